"""A fit or a check in the background. It belongs to the choices with which it began, and stops when they change."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any

from shiny import Session, reactive

from sim.app.chosen import Chosen
from sim.execution.messages.stopping import INTERRUPTED, StopRequest
from sim.reading.reading import Reading

_PROGRESS_SECONDS = 0.3


class Pending(Enum):
    """Why there is no result for the current choices."""

    NOT_STARTED = auto()
    RUNNING = auto()
    STOPPED = auto()
    OTHER_CHOICES = auto()


@dataclass(eq=False)
class Launch:
    """What the page and the working thread share."""

    chosen: Chosen
    reading: Reading
    stop: StopRequest = field(default_factory=StopRequest)
    done: int = 0
    total: int = 0


class PageJob:
    def __init__(self, session: Session, chosen: Callable[[], Chosen | None], work: Callable[[Launch], Any]) -> None:
        self._chosen = chosen
        self._launch: Launch | None = None
        self._outcome: reactive.Value[Any] = reactive.value(Pending.NOT_STARTED, name="outcome")
        #: The steps that the running job has done, and their total. Both are 0 until it knows them.
        self.progress = reactive.value((0, 0), name="progress")

        # Shiny runs these one after the other, so a stopped check has released its store before the next one begins.
        @reactive.extended_task
        async def task(launch: Launch) -> tuple[Launch, Any]:
            if launch.stop.reason:
                return launch, None
            working = asyncio.create_task(asyncio.to_thread(work, launch))
            await self._report_progress(launch, working)
            try:
                return launch, working.result()
            except Exception as error:  # any error becomes a message, so that the page keeps working
                return launch, error

        @reactive.effect
        def _finish() -> None:
            if task.status() == "success":
                launch, result = task.result()
                if launch is self._launch and not launch.stop.reason:
                    self._outcome.set(result)

        @reactive.effect(priority=1)
        def _stop_for_other_choices() -> None:
            if self.outcome() is not Pending.RUNNING:
                self.stop()

        self._task = task
        session.on_ended(self._end_work)

    def start(self, chosen: Chosen, reading: Reading) -> None:
        if self.outcome() is not Pending.RUNNING:
            self._launch = Launch(chosen, reading)
            self._outcome.set(Pending.RUNNING)
            self.progress.set((0, 0))
            self._task(self._launch)

    def stop(self) -> None:
        if self._outcome() is Pending.RUNNING:
            self._end_work()
            self._outcome.set(Pending.STOPPED)

    def outcome(self) -> Any:
        """The result or the error, if it was made from the current choices. Otherwise a `Pending`."""
        outcome, chosen = self._outcome(), self._chosen()
        if self._launch is None or chosen is None or chosen.file != self._launch.chosen.file:
            return Pending.NOT_STARTED
        return outcome if chosen == self._launch.chosen else Pending.OTHER_CHOICES

    async def _report_progress(self, launch: Launch, working: asyncio.Task[Any]) -> None:
        """Shiny's own timer, `invalidate_later`, prints a traceback if it is cancelled while the page is busy."""
        while not working.done():
            async with reactive.lock():
                if not launch.stop.reason:
                    self.progress.set((launch.done, launch.total))
                    await reactive.flush()
            await asyncio.wait([working], timeout=_PROGRESS_SECONDS)

    def _end_work(self) -> None:
        if self._launch is not None:
            self._launch.stop.reason = INTERRUPTED
