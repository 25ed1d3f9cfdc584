"""The data tab's fit: computing it, showing it, and its downloads."""

import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from shiny import Outputs, render, req, ui

from estimators.errors import InputError
from sim.analysis import figures, tables
from sim.app import widgets
from sim.app.fields import Stage, default_method
from sim.app.jobs import Launch, PageJob, Pending
from sim.execution.messages.stopping import StoppedError
from sim.fitting.fit import fit
from sim.fitting.models import MODELS
from sim.fitting.quantiles import QUANTILE_LEGEND
from sim.fitting.result import FitResult, GroupedFit
from sim.reading.reading import Reading

_ONE_FIT = threading.Lock()  # `fit` collects its warnings through a global
_PENDING = {
    Pending.NOT_STARTED: "Press Compute to see the estimates and their intervals.",
    Pending.RUNNING: "",
    Pending.STOPPED: "The fit was stopped. Press Compute to start it again.",
    Pending.OTHER_CHOICES: "The choices have changed. Press Compute to see their estimates and intervals.",
}
#: The file that each button downloads. Each table on the page has one of its own.
_FILES = {
    "download": "covsim_fit.csv",
    "download_coefficients": "covsim_coefficients.csv",
    "download_quantiles": "covsim_quantiles.csv",
    "download_fit_png": "covsim_fit.png",
    "download_fit_pdf": "covsim_fit.pdf",
}


def arguments(launch: Launch) -> dict[str, Any]:
    """The method is always named, so that it is the one in the menu even if a bandwidth is given."""
    return {"method": default_method(MODELS[type(launch.reading.sample)])} | launch.chosen.arguments(Stage.FIT)


def work(launch: Launch) -> Any:
    def progress(done: int, total: int) -> None:
        if launch.stop.reason:
            raise StoppedError(launch.stop.reason)
        launch.done, launch.total = done, total

    with _ONE_FIT:
        return fit(launch.reading, progress=progress, **arguments(launch))


def view(outcome: Any, reading: Reading, worded: Callable[[object], str]) -> Any:
    """The reading's own notes and warnings are left out, because they stand above this."""
    if isinstance(outcome, Pending):
        return ui.p(_PENDING[outcome], class_="lead")
    if isinstance(outcome, Exception):
        return widgets.alert(worded(outcome))
    notes = [worded(note) for note in outcome.notes[1:] if note not in reading.notes]
    parts = [widgets.alert(worded(text), "warning") for text in outcome.warnings if text not in reading.warnings]
    parts.append(ui.p(" ".join(notes), class_="covsim-notes"))
    try:
        parts.append(widgets.image(outcome.plot(), "The estimates and their intervals"))
        parts.append(_buttons(download_fit_png="Download the figure", download_fit_pdf="Download it as PDF"))
    except InputError:
        parts.append(widgets.alert("There are too many groups or causes to draw.", "info"))
    coefficients, quantiles = outcome.coefficient_table(), outcome.quantile_table(in_words=True)
    if len(coefficients):
        parts += [_buttons(download_coefficients="Download the coefficients"), widgets.table(coefficients)]
    if len(quantiles):
        parts += [_buttons(download_quantiles="Download the quantiles"), widgets.table(quantiles)]
        parts.append(ui.p(QUANTILE_LEGEND, class_="covsim-notes"))
    return ui.TagList(*parts, _buttons(download="Download the table"), widgets.table(outcome.curve_table(), decimals=4))


def _buttons(**labels: str) -> ui.Tag:
    buttons = (ui.download_button(name, label, class_="btn-sm me-2") for name, label in labels.items())
    return ui.div(*buttons, class_="my-2")


def offer_downloads(output: Outputs, job: PageJob) -> None:
    def offer(name: str, filename: str) -> None:
        @output(id=name)
        @render.download_button(filename=filename)
        def _download() -> Iterator[bytes]:
            req(isinstance(job.outcome(), FitResult | GroupedFit))
            yield _content(name, job.outcome())

    for name, filename in _FILES.items():
        offer(name, filename)


def _content(name: str, result: FitResult | GroupedFit) -> bytes:
    frames = {
        "download": result.curve_table,
        "download_coefficients": result.coefficient_table,
        "download_quantiles": result.quantile_table,
    }
    if name in frames:
        return tables.render(frames[name](), "csv").encode()
    with TemporaryDirectory() as folder:
        path = Path(folder, _FILES[name])
        figures.save(result.plot(), path)
        return path.read_bytes()
