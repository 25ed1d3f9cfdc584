"""Measures that are any function of the replicates: medians, and users' own. Their errors come from a bootstrap.

Whole replicates are resampled, so the error of an average over t, or of a difference between methods, is also correct.
"""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, Self

import numpy as np

from estimators.common.types import Floats
from estimators.errors import InputError
from sim.analysis.replicate_measures import PARTS, Measured, Replicates
from sim.studies.outputs import PER_REPLICATE
from sim.wording import describe_error, unknown

#: With this many resamples, a standard error is itself uncertain by about 4%.
_RESAMPLES = 400


@dataclass(frozen=True)
class Statistic:
    #: The names of the parts (such as estimate and truth) and outputs that it needs.
    takes: Sequence[str]
    #: Takes those arrays, with the axes (replicate, t), and returns a value per t. All have NaN in the same places.
    at_points: Callable[..., Floats]

    @classmethod
    def of(cls, name: str, function: Any, outputs: Sequence[str]) -> Self:
        """Wrap a user's function. The names of its parameters say which arrays over the replicates it takes."""
        if not callable(function):
            raise InputError(f"the measure {name} must be a function, such as lambda estimate, truth: …")
        choices = {own: own for own in (*PARTS, *outputs)} | {PER_REPLICATE + own: own for own in outputs}
        try:
            parameters = inspect.signature(function).parameters
        except ValueError:
            parameters = {}  # type: ignore[assignment]
        for key, own in parameters.items():
            if (
                key not in choices
                and own.default is own.empty
                and own.kind not in (own.VAR_KEYWORD, own.VAR_POSITIONAL)
            ):
                raise unknown(f"argument of the measure {name}:", key, (*PARTS, *outputs))
        if not (keys := [key for key in parameters if key in choices]):
            raise InputError(f"the measure {name} must name its arguments among {', '.join((*PARTS, *outputs))}")

        def at_point(columns: Sequence[Floats]) -> float:
            if not (kept := ~np.isnan(columns[0])).any():
                return np.nan
            try:
                value = np.asarray(function(**{key: own[kept] for key, own in zip(keys, columns, strict=True)}), float)
            except Exception as error:
                raise InputError(f"the measure {name} failed: {describe_error(error)}") from error
            if value.size != 1:
                raise InputError(f"the measure {name} must return one number, not {value.size}")
            return float(value.item())

        def at_points(*arrays: Floats) -> Floats:
            return np.array([at_point(columns) for columns in zip(*(array.T for array in arrays), strict=True)])

        return cls([choices[key] for key in keys], at_points)


def _medians(values: Floats) -> Floats:
    """The median of each column, ignoring NaN. This is many times quicker than `np.nanmedian`."""
    ordered = np.sort(np.ascontiguousarray(values.T))
    count, points = (~np.isnan(ordered)).sum(axis=1), np.arange(len(ordered))
    return (ordered[points, (count - 1) // 2] + ordered[points, count // 2]) / 2  # type: ignore[no-any-return]


MEDIANS = {
    "median_bias": Statistic(("estimate", "truth"), lambda estimate, truth: _medians(estimate - truth)),
    "median_length": Statistic(("lower", "upper"), lambda lower, upper: _medians(upper - lower)),
}


def bootstrapped(
    statistic: Statistic, replicates: Replicates, methods: int, places: list[np.ndarray], reference: int | None
) -> Measured:
    """The statistic averaged over each place, which is a set of grid points.

    If there is a `reference` method, the results are differences from it.
    """
    found = np.full((3, methods, len(places)), np.nan)
    theirs = [] if reference is None else [replicates.whole(statistic.takes, reference)]
    for method in set(range(methods)) - {reference}:
        sides = [replicates.whole(statistic.takes, method), *theirs]
        for k, points in enumerate(places):
            found[:, method, k] = _at_place(statistic, [[array[:, points] for array in side] for side in sides])
    return Measured(found[0], found[1], np.nan_to_num(found[2]))


def _at_place(statistic: Statistic, sides: list[list[Floats]]) -> tuple[float, float, int]:
    """The value, its error and the number of replicates.

    The seed is fixed, so a row of the table does not depend on which other rows are computed.
    """
    missing = reduce(np.logical_or, (np.isnan(array) for side in sides for array in side))
    kept = np.ix_(~missing.all(axis=1), ~missing.all(axis=0))
    sides = [[np.where(missing, np.nan, array)[kept] for array in side] for side in sides]
    if not (count := len(sides[0][0])):
        return np.nan, np.nan, 0

    def value(rows: Any) -> float:
        values = [statistic.at_points(*(array[rows] for array in side)) for side in sides]
        exists = ~np.isnan(sides[0][0][rows]).all(axis=0)
        return float((values[0] - sum(values[1:]))[exists].mean())

    rng = np.random.default_rng(0)
    with np.errstate(all="ignore"):
        resampled = [value(rng.integers(count, size=count)) for _ in range(_RESAMPLES * (count > 1))]
        return value(slice(None)), float(np.std(resampled, ddof=1)) if resampled else np.nan, count
