"""Sending R the calls of many replicates at once, because a quick call takes less time than a message.

R answers each call as soon as it is done, and the answers are read in order. So timeouts, crashes, warnings and errors
belong to the same call as they would without this module, and the numbers are the same too.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import Any, Self, cast

from sim.calls.clock import DRAWING, CallClock
from sim.calls.outcomes import Call
from sim.calls.scenario import Drawn, Scenario
from sim.methods.shared import SharedWork
from sim.r import wire
from sim.r.function import RFunction
from sim.r.queue import Queue
from sim.r.values import KEPT

#: About how long the calls of one message should take.
_MESSAGE_SECONDS = 0.05
#: In place of a sample whose draw has failed.
_FAILED = wire.Encoded.of(None)
_KEPT = wire.Encoded.of(KEPT)

#: A function that waits for a sample, or raises the error of drawing it.
_Sample = Callable[[], Drawn]


class Lookahead:
    """It takes the place of a scenario whose methods are all in R. The first replicate is made in the usual way.

    If the design is in the same file as the methods, its samples never leave R. Otherwise, all the samples of a message
    are drawn before the first method is called.
    """

    def __init__(self, scenario: Scenario, calls: Sequence[Call], clock: CallClock, heard: list[str]) -> None:
        self._scenario, self._calls, self._clock, self._heard = scenario, calls, clock, heard
        self._design = scenario.design_in_r
        self._methods = {name: cast(RFunction, scenario.methods[name].function) for _, name in calls}
        self._functions = [*self._methods.values(), *filter(None, [self._design])]
        self._stays_in_r = self._design is not None and len({own.file for own in self._functions}) == 1
        #: Unknown until a sample has been seen.
        self._may_draw_ahead = True if self._stays_in_r else None
        #: The calls of the latest message, and the time at which they began.
        self._sent, self._began = range(0), 0.0
        self._queue = Queue()
        #: By the index of the replicate's first call.
        self._samples: dict[int, _Sample] = {}
        self._results: dict[Call, Callable[[], Any]] = {}

    @classmethod
    def if_suitable(cls, scenario: Scenario, calls: Sequence[Call], clock: CallClock, heard: list[str]) -> Self | None:
        """Scores, truths, oracles and Python methods could read the design's state, so they need the usual order."""
        if (
            scenario.scores
            or scenario.design.vectorised
            or (scenario.design_in_r and not scenario.design.has_fixed_truth)
        ):
            return None
        methods = (scenario.methods[name] for _, name in calls)
        is_suitable = all(method.is_in_r and not (method.is_oracle or method.returned_as) for method in methods)
        return cls(scenario, calls, clock, heard) if is_suitable else None

    def has_sent(self, index: int) -> bool:
        """Whether R has been given this call. R can do no other work until it has answered."""
        return index in self._sent

    def draw(self, index: int) -> Drawn:
        """The sample of the call with this index."""
        if index not in self._samples or self._queue.is_lost:
            self._queue_from(index)
            self._clock.point_at(index, DRAWING)
        if index in self._samples:
            return self._samples.pop(index)()
        drawn = self._scenario.draw(self._calls[index][0])
        if self._may_draw_ahead is None:  # a text may be the name of a file that the next draw overwrites
            self._may_draw_ahead = not wire.holds_text(drawn.sample)
        return drawn

    def result(self, name: str, drawn: Drawn) -> Any:
        waiting = self._results.pop((drawn.replicate, name), None)
        if waiting is None:
            return self._scenario.result(name, drawn)
        return self._scenario.result(name, self._scenario.draw(drawn.replicate)) if self._queue.is_lost else waiting()

    def _queue_from(self, first: int) -> None:
        """Queue as many replicates as the time of the earlier calls allows, or none if that is only one."""
        done, now = first - self._sent.start if self._began else 0, self._clock.wall()
        stop = first + done * min(_MESSAGE_SECONDS / max(now - self._began, 1e-9), 16)
        self._sent, self._began, self._queue = range(first, first), now, Queue()
        self._samples, self._results, replicates = {}, {}, {}
        for replicate, indices in groupby(range(first, len(self._calls)), lambda index: self._calls[index][0]):
            own = list(indices)
            if own[-1] >= stop:
                break
            replicates[replicate] = own
        if len(replicates) > 1 and self._may_draw_ahead and self._queue.connect(self._functions):
            self._fill(replicates)

    def _fill(self, replicates: dict[int, list[int]]) -> None:
        methods = self._scenario.methods
        try:
            requests = {name: function.requests(methods[name].arguments) for name, function in self._methods.items()}
        except TypeError:  # the usual way reports what cannot be sent to R
            return
        draws = map(self._drawing(), replicates)
        for indices, draw in zip(replicates.values(), draws if self._stays_in_r else list(draws), strict=True):
            first = indices[0]
            self._samples[first], given = (draw, _KEPT) if self._stays_in_r else self._drawn_now(first, draw)
            try:
                sample = given if given is _KEPT else wire.Encoded.of(wire.as_sample(given))
            except Exception:  # the usual way reports it
                return
            if self._queue.is_lost:
                return
            self._sent = range(self._sent.start, indices[-1] + 1)
            for replicate, name in (self._calls[index] for index in indices if given is not _FAILED):
                request = requests[name](self._scenario.generator(replicate, methods[name].stream), sample)
                self._results[replicate, name] = self._queue.add(self._methods[name], request)

    def _drawing(self) -> Callable[[int], _Sample]:
        """A function that queues the draw of a replicate. A design in Python draws only when it is waited for."""
        scenario = self._scenario
        if self._design is None:
            return lambda replicate: partial(scenario.draw, replicate)
        design = replace(self._design, returns="kept") if self._stays_in_r else self._design
        request = design.requests({"n": scenario.settings.n, **scenario.design.given.arguments})

        def queued(replicate: int) -> _Sample:
            waiting = self._queue.add(design, request(scenario.generator(replicate)))
            return lambda: Drawn(replicate, waiting(), {}, SharedWork())

        return queued

    def _drawn_now(self, index: int, draw: _Sample) -> tuple[_Sample, Any]:
        """Returns a function that gives the draw again with its warnings or its error, and the sample itself."""
        drawn: Drawn | BaseException
        self._clock.point_at(index, DRAWING)
        try:
            drawn = draw()
        except (Exception, SystemExit) as error:
            drawn = error
        said, self._heard[:] = list(self._heard), []

        def again() -> Drawn:
            self._heard += said
            if isinstance(drawn, BaseException):
                raise drawn
            return drawn

        return again, _FAILED if isinstance(drawn, BaseException) else drawn.sample
