"""The tab that fits a data file."""

import asyncio
import threading
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from shiny import Inputs, reactive, render, ui

from estimators.errors import EstimationError, InputError
from sim import shipped
from sim.analysis import tables
from sim.app import widgets
from sim.fitting.fit import fit, usable_methods
from sim.fitting.models import MODELS
from sim.fitting.result import STATISTICS, FitResult
from sim.methods import competing_risks
from sim.methods.bandwidths import number_or_rule
from sim.reading.detection import Reading, describe, interpret
from sim.reading.files import read_table
from sim.reading.layouts import LAYOUTS
from sim.wording import names_in

_ONE_FIT = threading.Lock()  # `fit` collects its warnings through a global


def layout() -> Any:
    examples = {path.name: path.stem.replace("_", " ") for path in shipped.examples()}
    reading = ui.accordion_panel(
        "More options",
        ui.input_text("bandwidth", "Bandwidth", placeholder="from the data"),
        ui.input_numeric("seed", "Seed", 1, min=0),
        ui.input_select(
            "layout", "Layout (--layout)", {"": "detect", **{k: f"{k}: {v.meaning}" for k, v in LAYOUTS.items()}}
        ),
        ui.input_text("columns", "Columns (--columns)", placeholder="detect"),
        ui.input_text("covariates", "Covariates (--covariates)", placeholder="all other columns"),
        ui.input_text("weights", "Frequencies (--weights)", placeholder="detect"),
        ui.input_select("decimal", "Decimal mark (--decimal)", {"": "detect", ".": "point", ",": "comma"}),
    )
    return ui.layout_sidebar(
        ui.sidebar(
            ui.input_file("file", "Open a data file"),
            ui.input_select("example", "or a simulated example", {"": "", **examples}, selected="current_status.csv"),
            ui.input_select("statistic", "Statistic", []),
            ui.input_select("method", "Method", []),
            ui.input_numeric("level", "Level", 0.95, min=0.5, max=0.999, step=0.01),
            ui.input_numeric("bootstraps", "Resamples", 1000, min=0, step=100),
            ui.input_task_button("compute", "Compute"),
            ui.accordion(reading, open=False),
            width=320,
            gap="0.5rem",
        ),
        ui.output_ui("what_was_read"),
        ui.output_ui("fit_progress"),
        ui.output_ui("fit_result"),
        fillable=False,
    )


def connect(input: Inputs) -> None:
    counted = [0, 0]
    fitted_reading: reactive.Value[object] = reactive.value(None)

    @reactive.effect
    @reactive.event(input.file)
    def _prefer_upload() -> None:
        ui.update_select("example", selected="")

    @reactive.calc
    def reading() -> Reading | InputError | None:
        example = {path.name: path for path in shipped.examples()}.get(input.example())
        if example is None and not input.file():
            return None
        path, name = (
            (example, example.name) if example else (Path(input.file()[0]["datapath"]), input.file()[0]["name"])
        )
        try:
            table = read_table(path, name=name, decimal=input.decimal() or None)
            return interpret(
                table,
                input.layout() or None,
                names_in(input.columns()),
                names_in(input.covariates()) or None,
                weights=input.weights().strip() or None,
            )
        except InputError as error:
            return error

    @reactive.effect
    def _offer_choices() -> None:
        if isinstance(found := reading(), Reading):
            model = MODELS[type(found.sample)]
            ui.update_select("method", choices=list(usable_methods(model.name)), selected=model.default_method)
            has_hazards = model.name == competing_risks.MODEL
            ui.update_select(
                "statistic", choices=STATISTICS if has_hazards else {"distribution": STATISTICS["distribution"]}
            )

    @ui.bind_task_button(button_id="compute")
    @reactive.extended_task
    async def computation(data: Reading, options: dict[str, Any]) -> FitResult | Exception:
        def work() -> FitResult:
            with _ONE_FIT:
                return fit(data, progress=lambda *counts: counted.__setitem__(slice(None), counts), **options)

        try:
            return await asyncio.to_thread(work)
        except (InputError, EstimationError) as error:
            return error

    @reactive.effect
    @reactive.event(input.compute)
    def _start() -> None:
        if isinstance(found := reading(), Reading):
            counted[:] = 0, 0
            fitted_reading.set(found)
            options = {name: input[name]() for name in ("method", "statistic", "level", "bootstraps", "seed")}
            computation(found, options | {"bandwidth": number_or_rule(input.bandwidth())})

    @render.ui
    def what_was_read() -> Any:
        found = reading()
        if found is None:
            return ui.p("Open a file or choose an example.")
        return widgets.alert(found) if isinstance(found, InputError) else ui.h5(describe(found.sample))

    @render.ui
    def fit_progress() -> Any:
        if computation.status() != "running":
            return None
        reactive.invalidate_later(0.2)
        done, total = counted
        return widgets.progress_bar(done, total, f"Resampling: {done:,} of {total:,}" if total else "Fitting…")

    @render.ui
    def fit_result() -> Any:
        if computation.status() not in ("success", "error") or fitted_reading() is not reading():
            return None
        result = computation.result()
        if isinstance(result, Exception):
            return widgets.alert(result)
        figure = None
        with suppress(InputError):  # too many causes to draw
            figure = widgets.image(result.plot(), "The estimates and their intervals")
        return ui.TagList(
            ui.p(" ".join(result.notes[1:]), class_="covsim-notes"),
            *(widgets.alert(warning, "warning") for warning in result.warnings),
            figure,
            widgets.table(result.coefficient_table()) if result.coefficients else None,
            ui.div(ui.download_button("download", "Download the table"), class_="my-3"),
            widgets.table(result.table(), decimals=4),
        )

    @render.download(filename="covsim_fit.csv", media_type="text/csv")
    def download() -> Iterator[str]:
        if isinstance(result := computation.result(), FitResult):
            yield tables.render(result.flat_table(), "csv")
