"""The data tab's check: running it, and showing its verdict."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import xarray as xr
from shiny import ui

from estimators.errors import InputError
from sim.analysis import figures
from sim.analysis.verdict import covers, verdicts
from sim.app import fitting, widgets
from sim.app.chosen import Chosen
from sim.app.fields import FIELDS, Stage
from sim.app.jobs import Launch, Pending
from sim.app.messages import label_of
from sim.execution.driver.loop import run_study
from sim.execution.reporting.progress import Reporter, Standing
from sim.fitting.check import check_request
from sim.store.reader import load

#: The fields of the fit that a check can use.
_USED = ("method", "level", "seed", "at")
_PENDING = {
    Pending.STOPPED: "The check was stopped. If you start it again, it continues from there.",
    Pending.OTHER_CHOICES: "The choices have changed since the check began, so it has no verdict on them.",
}


@dataclass(frozen=True, eq=False)
class FinishedCheck:
    cube: xr.Dataset
    notes: list[str]


class _Counter(Reporter):
    def __init__(self, launch: Launch) -> None:
        self._launch = launch

    def update(self, standing: Standing) -> None:
        self._launch.done, self._launch.total = standing.done, standing.planned


def work(launch: Launch) -> FinishedCheck:
    used = {name: value for name, value in fitting.arguments(launch).items() if name in _USED}
    # A store keeps the methods of earlier runs, so each method gets its own.
    stem = re.sub(r"\W", "_", launch.chosen.file.name.partition(".")[0], flags=re.ASCII)[:60]
    request, notes = check_request(launch.reading, name=f"{stem}-{used['method']}", **used)
    result = run_study(request, launch.stop, _Counter(launch))
    if not result.finished:
        raise InputError(f"the check stopped early: {result.outcome}")
    return FinishedCheck(load(request.out), notes)


def view(outcome: Any, chosen: Chosen, worded: Callable[[object], str]) -> Any:
    if outcome is Pending.NOT_STARTED:
        return None
    if outcome is Pending.RUNNING:
        return _what_is_ignored(chosen)
    if isinstance(outcome, Pending):
        return widgets.alert(_PENDING[outcome], "secondary")
    if isinstance(outcome, Exception):
        return widgets.alert(worded(outcome))
    heading, kind = _judgement(outcome.cube, chosen)
    verdict, *remarks = map(worded, verdicts(outcome.cube))
    return ui.TagList(
        ui.div(ui.h5(heading), verdict, class_=f"alert alert-{kind}", role="alert"),
        _what_is_ignored(chosen),
        ui.p(" ".join(remarks), class_="covsim-notes"),
        ui.tags.details(
            ui.tags.summary("The miss rates, and what was assumed"),
            widgets.image(figures.plot(outcome.cube, "noncoverage"), "Non-coverage under each truth"),
            ui.p(" ".join(map(worded, outcome.notes[1:])), class_="covsim-notes"),
            class_="mb-3",
        ),
    )


def _judgement(cube: xr.Dataset, chosen: Chosen) -> tuple[str, str]:
    """The verdict's heading and colour. It is green only if it is about the intervals that the fit shows."""
    is_sound = covers(cube.isel(method=0))
    if is_sound is None:
        return "The check has no verdict", "warning"
    if not is_sound:
        return "✗ The intervals miss too often", "danger"
    if cube.failed.any():
        return "The method failed on some samples", "warning"
    if _ignored(chosen):
        return "The check found no fault, but it did not use all your choices", "warning"
    return "✓ The check found no fault", "success"


def _ignored(chosen: Chosen) -> list[str]:
    return [name for name, _ in chosen.entries if FIELDS[name].stage is Stage.FIT and name not in _USED]


def _what_is_ignored(chosen: Chosen) -> ui.Tag:
    scope = "The check estimates F(t), with the default bandwidth and its own number of resamples."
    if not _ignored(chosen):
        return ui.p(scope, class_="covsim-notes")
    return widgets.alert(f"{scope} It does not use your {', '.join(map(label_of, _ignored(chosen)))}.", "warning")
