"""Showing how a run is going: a bar on a terminal, plain periodic lines elsewhere."""

import sys
import time
import warnings
from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from sim.python_errors import in_python_terms
from sim.wording import count, duration

#: The prefix of a message that is not a warning, but is shown even when progress is hidden.
NOTE = "note: "


@dataclass(frozen=True)
class Standing:
    done: int
    planned: int
    failed: int
    workers: int
    rate: float | None
    figures: dict[str, float]

    @property
    def seconds_left(self) -> float | None:
        return (self.planned - self.done) / self.rate if self.rate else None

    def details(self) -> str:
        parts = [f"{self.done:,}/{self.planned:,}"]
        if self.rate:
            parts += [f"{self.rate:,.{0 if self.rate >= 100 else 1 if self.rate >= 1 else 3}f}/s"]
            parts += [f"{duration(self.seconds_left)} left"] if self.done < self.planned else []
        parts += [f"{name} {value:.3f}" for name, value in self.figures.items()]
        parts += [f"{self.failed:,} failed"] if self.failed else []
        parts += [] if self.workers or self.done >= self.planned else ["waiting for workers"]
        return ", ".join(parts)


class RateMeter:
    """Replicates per second over about the later half of the run, which leaves out the start-up."""

    def __init__(self) -> None:
        self._samples: deque[tuple[float, int]] = deque()
        self._began: float | None = None

    def update(self, done: int) -> float | None:
        now = time.monotonic()
        if self._began is None and self._samples and done != self._samples[-1][1]:
            self._began = now
        if self._began is None:
            self._samples = deque([(now, done)])
            return None
        if done != self._samples[-1][1]:
            self._samples.append((now, done))
        while len(self._samples) > 2 and now - self._samples[1][0] > min((now - self._began) / 2 + 1, 1800):
            self._samples.popleft()
        since, then = self._samples[0]
        return (done - then) / (now - since) if done > then else None


class Reporter:
    """The base class of reporters. It shows nothing."""

    def update(self, standing: Standing) -> None:
        pass

    def say(self, message: str) -> None:
        pass

    def close(self) -> None:
        pass


class WarningReporter(Reporter):
    """Shows no progress. What a user must not miss becomes a Python warning."""

    def say(self, message: str) -> None:
        if message.startswith("warning: "):
            warnings.warn(message.removeprefix("warning: "), stacklevel=2)
        elif message.startswith(NOTE):
            print(message, file=sys.stderr)


class InPython(Reporter):
    """Wraps another reporter, and replaces command-line flags in its messages with the Python arguments."""

    def __init__(self, reporter: Reporter) -> None:
        self._reporter = reporter

    def update(self, standing: Standing) -> None:
        self._reporter.update(standing)

    def say(self, message: str) -> None:
        self._reporter.say(in_python_terms(message))

    def close(self) -> None:
        self._reporter.close()


class LineReporter(Reporter):
    def __init__(self) -> None:
        self._began = time.monotonic()
        self._due = 0.0
        self._unshown: Standing | None = None

    def update(self, standing: Standing) -> None:
        elapsed = time.monotonic() - self._began
        self._unshown = standing
        if elapsed >= self._due and (standing.rate or elapsed > 10):
            self._due = elapsed + min(max(elapsed / 5, 5), 300)
            self.close()

    def say(self, message: str) -> None:
        with suppress(OSError):  # a closed terminal or a full log must not end the run
            print(message, file=sys.stderr, flush=True)

    def close(self) -> None:
        if self._unshown is not None:
            workers = f", {count(self._unshown.workers, 'worker')}" if self._unshown.workers else ""
            self.say(f"[{time.strftime('%H:%M:%S')}] replicates {self._unshown.details()}{workers}")
        self._unshown = None


class BarReporter(Reporter):
    def __init__(self) -> None:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TextColumn

        details = TextColumn("{task.description}", markup=False)
        self._bar = Progress(BarColumn(None), details, console=Console(stderr=True), auto_refresh=False, expand=True)
        self._task: Any = None

    def update(self, standing: Standing) -> None:
        with suppress(OSError):
            if self._task is None:
                self._bar.start()
                self._task = self._bar.add_task("")
            self._bar.update(
                self._task,
                description=standing.details(),
                completed=standing.done,
                total=standing.planned,
                refresh=True,
            )

    def say(self, message: str) -> None:
        with suppress(OSError):
            self._bar.console.print(message, markup=False, highlight=False, emoji=False, soft_wrap=True)

    def close(self) -> None:
        with suppress(OSError):
            if self._task is not None:
                self._bar.stop()


def default_reporter() -> Reporter:
    return BarReporter() if sys.stderr.isatty() else LineReporter()
