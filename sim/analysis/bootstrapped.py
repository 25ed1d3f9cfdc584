"""Measures that are any function of the replicates, such as medians and users' own. Their errors come from a bootstrap.

Whole replicates are resampled, so the error of an average over t, or of a difference between methods, is also correct.
A null scenario is resampled with the same indices. That is right whether or not it shares its random numbers.
"""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np

from estimators.common.types import Floats
from estimators.errors import InputError
from sim.analysis.replicate_measures import PARTS, Measured, Replicates
from sim.measures import calibrated
from sim.measures.terms import mean_where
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
    #: Turns the arrays into those that `at_points` takes. It treats each replicate by itself, so it is called once.
    prepare: Callable[..., list[Floats]] = lambda *arrays: list(arrays)
    #: The rates that `at_points` takes by name: "nominal" or "alpha".
    rates: Sequence[str] = ()
    #: Whether the same arrays of the null scenario follow. They have NaN in places of their own.
    needs_null: bool = False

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
        keys = [key for key in parameters if key in choices]
        if not keys:
            raise InputError(f"the measure {name} must name its arguments among {', '.join((*PARTS, *outputs))}")

        def at_point(columns: Sequence[Floats]) -> float:
            kept = ~np.isnan(columns[0])
            if not kept.any():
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


STATISTICS = {
    "median_bias": Statistic(("estimate", "truth"), lambda estimate, truth: _medians(estimate - truth)),
    "median_length": Statistic(("lower", "upper"), lambda lower, upper: _medians(upper - lower)),
    "calibrated_length": Statistic(
        ("estimate", "truth", "lower", "upper"),
        calibrated.calibrated_length,
        prepare=calibrated.scores_and_lengths,
        rates=("nominal",),
    ),
    "adjusted_power": Statistic(("pvalue",), calibrated.adjusted_power, rates=("alpha",), needs_null=True),
}


def bootstrapped(
    statistic: Statistic, scenarios: list[Replicates], methods: int, places: list[np.ndarray], reference: int | None
) -> Measured:
    """The statistic averaged over each place, which is a set of grid points.

    `scenarios` has the scenario to measure, and then its null scenario if the statistic needs one. If there is a
    `reference` method, the results are differences from it.
    """

    def arrays_of(method: int) -> Floats:
        return np.array([statistic.prepare(*own.whole(statistic.takes, method)) for own in scenarios])

    at_points = partial(statistic.at_points, **{name: scenarios[0].rates[name] for name in statistic.rates})
    found = np.full((3, methods, len(places)), np.nan)
    theirs = [] if reference is None else [arrays_of(reference)]
    for method in set(range(methods)) - {reference}:
        sides = np.array([arrays_of(method), *theirs])
        for k, points in enumerate(places):
            found[:, method, k] = _at_place(at_points, sides[..., points])
    return Measured(found[0], found[1], np.nan_to_num(found[2]))


def _at_place(at_points: Callable[..., Floats], arrays: Floats) -> tuple[float, float, int]:
    """The value, its error and the number of replicates. The axes are (method, scenario, array, replicate, t).

    The seed is fixed, so a row of the table does not depend on which other rows are computed.
    """
    missing: Any = np.isnan(arrays).any(axis=(0, 2))
    count = int((~missing[0]).any(axis=1).sum())
    if not count:
        return np.nan, np.nan, 0
    kept = np.ix_(~missing.all(axis=(0, 2)), ~missing[0].all(axis=0))
    sides = [
        [own[kept] for scenario in side for own in scenario] for side in np.where(missing[:, None], np.nan, arrays)
    ]
    is_present, size = ~missing[0][kept], len(sides[0][0])

    def value(rows: Any) -> float:
        values = [at_points(*(array[rows] for array in side)) for side in sides]
        difference = values[0] - sum(values[1:])
        # Methods can be equal after calibration. Their rounding errors must not look like a difference.
        difference = np.where(abs(difference) < 1e-12 * abs(values[0]), 0, difference)
        return float(mean_where(difference, is_present[rows].any(axis=0)))

    rng = np.random.default_rng(0)
    with np.errstate(all="ignore"):
        whole = value(slice(None))
        if count == 1 or not np.isfinite(whole):
            return whole, np.nan, count
        changes = [value(rng.integers(size, size=size)) - whole for _ in range(_RESAMPLES)]
        return whole, float(np.std(changes, ddof=1)), count
