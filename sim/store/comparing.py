"""Comparing a saved result with the same call when it is made again. Every such check in covsim uses this module."""

from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from estimators.common.types import Floats
from sim.calls.outcomes import Outcome
from sim.store.results import Results, RowKey
from sim.studies.outputs import Outputs

#: A value may differ by the first share of its variation between replicates, plus the second share of its size.
_OF_SPREAD, _OF_SIZE = 1e-5, 1e-10
#: An output may differ by this share of its size.
_OF_OUTPUT = 1e-6
#: The same three shares on another processor or with other libraries. An iterative fit can then stop one step earlier
#: or later, and single precision rounds differently.
_ELSEWHERE = 1e-3, 1e-7, 1e-3


@dataclass(frozen=True, eq=False)
class Computed:
    """What one call has given: a row and outputs, or the reason for its failure."""

    row: Floats
    outputs: Outputs = field(default_factory=dict)
    failure: str | None = None

    @classmethod
    def of(cls, outcome: Outcome) -> "Computed":
        if outcome.failure is not None:
            return cls(np.empty(0), failure=outcome.failure)
        return cls(outcome.value, outcome.outputs)

    @classmethod
    def among(cls, results: Results, call: RowKey) -> "Computed":
        outputs = {name: values.copy() for name, values in results.outputs_of(call).items()}
        return cls(results.row(call).copy(), outputs, results.failures.get(call))


@dataclass(frozen=True)
class Difference:
    #: A phrase whose subject is the replicate, such as "differs by up to 0.3".
    words: str
    is_rounding: bool = False
    #: If the rows agree, the names of the outputs that do not.
    outputs: tuple[str, ...] = ()


def any_difference(
    saved: Computed, new: Computed, peers: Floats, exempt: Collection[str] = (), is_elsewhere: bool = False
) -> Difference | None:
    """How the two differ. None if they are the same to the last bit, or if both have failed.

    `peers` are the rows of other replicates, which show how much each value varies. `exempt` names outputs to ignore.
    """
    if saved.failure is not None and new.failure is not None:
        return None
    if new.failure is not None:
        return Difference(f"now fails ({new.failure})")
    if saved.failure is not None:
        return Difference(f"now completes, but failed before ({saved.failure})")
    of_spread, of_size, of_output = _ELSEWHERE if is_elsewhere else (_OF_SPREAD, _OF_SIZE, _OF_OUTPUT)
    has_same_row = np.array_equal(saved.row, new.row, equal_nan=True)
    if not has_same_row and not _is_rounding(saved.row, new.row, peers, of_spread, of_size):
        return Difference(_in_words(saved.row, new.row))
    if names := _changed_outputs(saved.outputs, new.outputs, exempt, of_output):
        return Difference(f"differs in {', '.join(names)}", outputs=names)
    if not has_same_row:
        return Difference(_in_words(saved.row, new.row), is_rounding=True)
    if names := _changed_outputs(saved.outputs, new.outputs, exempt, 0):
        return Difference(f"differs in {', '.join(names)}", is_rounding=True)
    return None


def difference(
    saved: Computed, new: Computed, peers: Floats, exempt: Collection[str] = (), is_elsewhere: bool = False
) -> Difference | None:
    """Like `any_difference`, but rounding does not count."""
    found = any_difference(saved, new, peers, exempt, is_elsewhere)
    return None if found is None or found.is_rounding else found


def unequal_replicates(one: Results, other: Results, methods: tuple[int, int]) -> list[int]:
    """The replicates that are not the same to the last bit. `methods` has the method's id in each of the two."""
    ours, theirs = one.methods.index(methods[0]), other.methods.index(methods[1])
    pairs = [(one.rows[:, ours, 1:], other.rows[:, theirs, 1:])]
    unequal = (one.rows[:, ours, 0] == 0) != (other.rows[:, theirs, 0] == 0)
    absent = np.full((*one.rows.shape[:1], max(ours, theirs) + 1, 1, 1), np.nan)
    for name in one.outputs.keys() | other.outputs.keys():
        pairs.append((one.outputs.get(name, absent)[:, ours], other.outputs.get(name, absent)[:, theirs]))
    for first, second in pairs:
        unequal |= ~_equal(first, second).reshape(len(unequal), -1).all(axis=1)
    return [one.start + int(k) for k in np.flatnonzero(unequal)]


def _equal(one: Floats, other: Floats) -> np.ndarray:
    return np.asarray((one == other) | (np.isnan(one) & np.isnan(other)))


def _is_rounding(saved: Floats, new: Floats, peers: Floats, of_spread: float, of_size: float) -> bool:
    finite = np.ma.masked_invalid(peers)
    spread = np.ma.median(abs(finite - np.ma.median(finite, axis=0)), axis=0).filled(0)
    size = np.abs(np.where(np.isfinite(saved), saved, 0))
    with np.errstate(all="ignore"):
        is_close = np.abs(saved - new) <= of_spread * spread + of_size * (size + 1e-4 * size.max())
    return bool((_equal(saved, new) | is_close).all())


def _in_words(saved: Floats, new: Floats) -> str:
    if (np.isnan(saved) != np.isnan(new)).any():
        return "differs in which values it has"
    with np.errstate(all="ignore"):
        return f"differs by up to {np.fmax.reduce(np.abs(saved - new)):.3g}"


def _changed_outputs(saved: Outputs, new: Outputs, exempt: Collection[str], tolerance: float) -> tuple[str, ...]:
    """A missing value differs from any number."""
    changed = []
    for name in sorted((saved.keys() | new.keys()) - set(exempt)):
        one, other = saved.get(name, np.nan), new.get(name, np.nan)
        if not np.allclose(one, other, rtol=tolerance, atol=1e-6 * tolerance, equal_nan=True):
            changed.append(name)
    return tuple(changed)
