"""The button that runs `check` on the data that were read."""

import asyncio
from collections.abc import Callable
from typing import Any

from shiny import Inputs, reactive, render, ui

from estimators.errors import EstimationError, InputError
from sim.analysis import figures
from sim.app import widgets
from sim.execution.reporting.progress import Reporter, Standing
from sim.fitting.check import check
from sim.reading.reading import Reading


class _Counter(Reporter):
    done = planned = 0

    def update(self, standing: Standing) -> None:
        self.done, self.planned = standing.done, standing.planned


def connect(input: Inputs, reading: Callable[[], Any], worded: Callable[[object], str]) -> None:
    counter = _Counter()
    checked: reactive.Value[object] = reactive.value(None)

    @ui.bind_task_button(button_id="check")
    @reactive.extended_task
    async def study(data: Reading, options: dict[str, Any]) -> Any:
        try:
            return await asyncio.to_thread(check, data, progress=counter, **options)
        except (InputError, EstimationError, OSError) as error:
            return error

    @reactive.effect
    @reactive.event(input.check)
    def _start() -> None:
        if isinstance(found := reading(), Reading):
            counter.done = counter.planned = 0
            checked.set(found)
            study(found, {name: input[name]() for name in ("method", "level", "seed")})

    @render.ui
    def check_result() -> Any:
        if study.status() == "running":
            reactive.invalidate_later(0.3)
            label = (
                f"Simulating: {counter.done:,} of {counter.planned:,}" if counter.planned else "Starting the workers…"
            )
            return widgets.progress_bar(counter.done, counter.planned, label)
        if study.status() not in ("success", "error") or checked() is not reading():
            return None
        if isinstance(cube := study.result(), Exception):
            return widgets.alert(worded(cube))
        return ui.TagList(
            *(widgets.alert(line, "info") for line in cube.verdict.splitlines()),
            widgets.image(figures.plot(cube, "noncoverage"), "Non-coverage under each truth"),
            ui.p(" ".join(map(worded, cube.assumed.splitlines()[1:])), class_="covsim-notes"),
        )
