"""Checking after every sample whether the design's truth has changed, so that the replicate has its own truth."""

import copy
import pickle
import time
import timeit
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Self

import numpy as np

from estimators.common.types import Floats
from estimators.errors import InputError
from sim.designs import stacks
from sim.designs.contract import Design
from sim.designs.labels import order_of, shown
from sim.targets import ESTIMAND, Target
from sim.usercode import global_generators
from sim.usercode.fingerprint import state_digest
from sim.wording import describe_error, some_names, some_numbers

#: A truth that takes no longer than this is simply computed again for every sample.
_QUICK_SECONDS = 0.0002
#: Values that show whether a truth depends on its first argument.
_OTHER_POINTS = (0.37, 12.9)


@dataclass(eq=False)
class TruthTracker:
    """A design's `sample` may change what its `truth` returns, in any replicate.

    So the truth is computed again after each sample. If that is slower than looking at the design's state, it is
    computed only when that state has changed. Both ways give the same answer.
    """

    design: Design
    #: The estimands, with the truth that the design had at first.
    first: dict[str, Target]
    #: Whether there is no truth until there is a sample.
    needs_sample: bool = False
    #: Whether the truth differs in each call, as a Monte Carlo estimate does. One value is then used for all
    #: replicates.
    is_random: bool = False
    seconds: float = 0.0
    #: Whether estimates are compared with the truth. If not, there is no truth, or only scores can use it.
    judges: bool = True
    #: The first truth in the form that scores receive. `given` is the same for the latest sample.
    first_given: Any = None

    def __post_init__(self) -> None:
        self._goes_by_state: bool | None = None
        self._first_key: Any = None
        self._latest: tuple[Any, dict[str, Floats], Any] = None, {}, None
        self.given = self.first_given

    @classmethod
    def of(cls, design: Design, n: int, is_scored: bool = False) -> Self:
        """`is_scored` says that some score takes the truth."""
        if not design.has_truth:
            return cls(design, design.without_targets(), judges=False)
        if design.is_shipped:
            return cls._starting_with(design, design.truth(), is_scored)
        failure = None
        if not design.takes_sample:
            try:
                tracker = cls._without_a_sample(design, is_scored)
                if not (design.vectorised and tracker._is_moved_by_a_stack(n)):
                    return tracker
            except Exception as error:
                failure = error
        try:
            truth = _trial_truth(design, design.trial_sample(n), design.trial_size(n))
            return replace(cls._starting_with(design, truth, is_scored), needs_sample=True)
        except Exception as error:
            cause = error if isinstance(error, stacks.StackError) else failure or error
        if unsupplied := _unsupplied(design):
            raise InputError(f"the design's truth could not be computed ({cause}). It takes {unsupplied}")
        if isinstance(cause, InputError):
            raise cause
        raise InputError(f"the design's truth could not be computed: {describe_error(cause)}")

    @classmethod
    def _starting_with(cls, design: Design, truth: Any, is_scored: bool) -> Self:
        given = copy.deepcopy(design.as_given(truth)) if is_scored else None
        try:
            return cls(design, design.targets(truth), first_given=given)
        except (TypeError, ValueError):
            if given is None or (isinstance(given, float) and not np.isfinite(given)):
                raise
        return cls(design, design.without_targets(), judges=False, first_given=given)

    @classmethod
    def _without_a_sample(cls, design: Design, is_scored: bool) -> Self:
        tracker = cls._starting_with(design, design.truth(), is_scored)
        began = time.perf_counter()
        again = design.truth()
        tracker.seconds = time.perf_counter() - began
        tracker.is_random = bool(tracker._unless_first(tracker._values(again)))
        return tracker

    def _is_moved_by_a_stack(self, n: int) -> bool:
        if self.design.has_fixed_truth or self.is_random:
            return False
        before = _pickled(self._truth())
        with suppress(Exception):  # the run reports it
            self.design.trial_sample(n)
        return _pickled(self._truth()) != before

    def refuse_dependence_on_no_grid(self, n: int) -> None:
        """Without a grid, a truth may still take one first, under any name. But its value must not depend on that."""
        design = self.design
        if not _unsupplied(design):
            return
        sample = design.trial_sample(n) if self.needs_sample else None

        def truth_at(point: float) -> object:
            global_generators.seed(0)
            points = np.array([point])
            try:
                with warnings.catch_warnings(action="ignore"):
                    moved = replace(design, grid=points, written_grid=points)
                    truth = moved.truth() if sample is None else _trial_truth(moved, sample, design.trial_size(n))
                    return _pickled(self._values(truth) if self.judges else truth)
            except Exception:
                return None

        first = truth_at(0.0)
        # Many formulas are not defined for a negative point, so a failure there shows nothing.
        if all(truth_at(point) == first for point in _OTHER_POINTS) and truth_at(-7.3) in (first, None):
            return
        # A truth with its own random numbers differs anyway. It depends on the point if NaN spoils it.
        if truth_at(0.0) == first or truth_at(np.nan) is None:
            raise InputError(f"the design's truth depends on {_unsupplied(design)}")

    def in_words(self, has_moved: bool = False) -> str:
        """The truth and where it comes from. `has_moved` says that some sample has been seen to change it."""
        if not self.design.has_truth:
            return "none, so bias and coverage are not measured"
        if not self.judges:
            return f"for the scores only, from {self.design.truth_source}"
        if self.needs_sample or (has_moved and not self.design.has_fixed_truth):
            return f"one per replicate, from {self.design.truth_source}"
        target = self.first[""]
        names = target.coords.get(ESTIMAND, [])
        shown = [f"{name} = {_in_words(own)}" for name, own in zip(names, target.truth, strict=False)]
        return f"{some_names(shown, 6) or _in_words(target.truth)}, from {self.design.truth_source}"

    def before_sampling(self) -> None:
        """On the first call, record the design's state, and choose how to detect changes of the truth."""
        if self._goes_by_state is not None or self.design.has_fixed_truth or self.needs_sample:
            return
        self._goes_by_state = (self.is_random or self.seconds > _QUICK_SECONDS) and not self.design.has_hidden_state
        if self._goes_by_state:
            self._first_key = state_digest(self.design.given)
            again = timeit.timeit(lambda: state_digest(self.design.given), number=1)  # the first time reads source
            self._goes_by_state = self.is_random or again < self.seconds

    def own_truth(self, sample: Any) -> dict[str, Floats]:
        """The truth of the sample that was just drawn, by variable name.

        It is empty if the truth is still the first one.
        """
        if self.design.has_fixed_truth:
            return {}
        if self.needs_sample:
            truth = self.design.truth(sample)
            self.given = self.design.as_given(truth)
            return self._values(truth)
        if self._goes_by_state:
            key: Any = state_digest(self.design.given)
            if key == self._first_key:
                self.given = self.first_given
                return {}
            if key != self._latest[0] or self.is_random:
                self._note(key, self._truth())
        else:
            truth = self._truth()
            key = _pickled(truth)
            if key != self._latest[0]:
                self._note(key, truth)
        _, own, self.given = self._latest
        return own

    def own_truths(self, stack: Any, size: int) -> tuple[dict[str, Floats], list[Any]]:
        """`own_truth` for the stack that was just drawn, and the truth of each replicate as the scores get it."""
        if not self.needs_sample:
            if self.own_truth(stack):
                raise stacks.StackError(
                    "the truth has changed with this stack of samples. If each replicate has its own truth, "
                    "draw it with "
                    "the sample, and give the truth the argument `sample`"
                )
            return {}, [self.given] * size
        truth = _stacked_truth(self.design, stack, size, self.first[""])
        given = [None] * size if self.first_given is None else [stacks.rows_of(truth, k) for k in range(size)]
        if not self.judges:
            return {}, given
        names, points = self.first[""].coords.get(ESTIMAND), self.design.grid.size
        rows = [np.asarray(own, np.float64).reshape(size, -1) for own in (map(truth.get, names) if names else [truth])]
        values = np.stack([np.broadcast_to(row, (size, points)) for row in rows], axis=1)
        if not np.isfinite(values).all():
            raise InputError("the design's truth must be one finite number, or one per grid point")
        return {"truth": values if names else values[:, 0]}, given

    def _note(self, key: Any, truth: Any) -> None:
        given = None if self.first_given is None else copy.deepcopy(self.design.as_given(truth))
        self._latest = key, self._unless_first(self._values(truth)), given

    def _truth(self) -> Any:
        # Otherwise the number of warnings would depend on how changes are detected.
        with warnings.catch_warnings(action="ignore"):
            return self.design.truth()

    def _unless_first(self, truths: dict[str, Floats]) -> dict[str, Floats]:
        """The truths, or {} if they equal the first truth.

        Another processor may round differently, which is tolerated.
        """
        firsts = {f"{prefix}truth": target.truth for prefix, target in self.first.items()}
        return {} if all(np.allclose(own, firsts[k], rtol=1e-12, atol=0) for k, own in truths.items()) else truths

    def _values(self, truth: Any) -> dict[str, Floats]:
        if not self.judges:
            return {}
        targets = self.design.targets(truth)
        return {f"{prefix}truth": _in_order(targets[prefix], first) for prefix, first in self.first.items()}


def _stacked_truth(design: Design, stack: Any, size: int, first: Target | None = None) -> Any:
    """An estimand may have one number for all replicates, but that must stay as it was at `first`."""
    if design.has_targets:
        raise stacks.StackError("the targets of a vectorised design cannot change with the sample; use truth instead")
    truth = design.truth(stack)[0]
    if isinstance(truth, Mapping):
        known = dict(zip(first.coords.get(ESTIMAND, ()), first.truth, strict=False)) if first else {}
        truth = dict(truth)
        for name, own in truth.items():
            if isinstance(own, Real) and np.allclose(float(own), known.get(name, float(own)), rtol=1e-12, atol=0):
                truth[name] = np.full(size, own)
    return stacks.checked(truth, size, "the truth of a stack of samples")


def _trial_truth(design: Design, sample: Any, size: int) -> Any:
    """The truth of a `trial_sample`, or of the first replicate in it."""
    if not design.vectorised:
        return design.truth(sample)
    design.refuse_reordering("the truth of a stack could be in either order")
    return stacks.rows_of(_stacked_truth(design, sample, size), 0), None


def _unsupplied(design: Design) -> str:
    """Words on an argument of the truth that would get the grid, if the study has none."""
    call = design.users_truth_call
    if design.has_grid or call is None or call.grid_name in (None, "grid"):
        return ""
    return (
        f"its argument {call.grid_name}, but covsim has no value for that, because the study has no grid. "
        "Name it like the design's own argument, or n. If it stands for the points of a curve, set grid"
    )


def _in_words(truth: Floats) -> str:
    return f"{truth.flat[0]:g}" if np.ptp(truth) == 0 else f"({some_numbers(truth.ravel(), 4)})"


def _pickled(truth: Any) -> object:
    """A key that shows whether the truth has changed. Comparing keys is much faster than converting the truth."""
    try:
        return pickle.dumps(truth)
    except (pickle.PicklingError, AttributeError, TypeError):
        return object()


def _in_order(target: Target, first: Target) -> Floats:
    """The values of a replicate's own truth, in the order of the first one's labels."""

    def order(given: Any, wanted: Any, what: str) -> list[int]:
        found = order_of(tuple(given or ()), wanted or ())
        if found is None:
            raise InputError(
                f"the truth's {what} are {shown(given or ['none'])} here, but {shown(wanted or ['none'])} at first"
            )
        return found

    names = first.coords.get(ESTIMAND)
    rows = order(target.coords.get(ESTIMAND), names, "estimands")
    values = np.array(target.truth[rows] if names else target.truth, np.float64)
    for name in first.point_labels.keys() & target.point_labels.keys():
        row = values if name is None else values[(names or []).index(name)]
        row[:] = row[order(target.point_labels[name], first.point_labels[name], "labels")]
    return values
