"""From a statistic and a scheme to intervals."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from estimators._random import stream_key
from estimators.common import checks
from estimators.common.interval import Interval
from estimators.common.types import Floats, Ints, Seed
from estimators.errors import EstimationError, InputError
from estimators.general_bootstrap import limits
from estimators.general_bootstrap.means import Means, OfMeans
from estimators.general_bootstrap.schemes import OfUnits, Resampling, Scheme, Tile, derived_key, scheme_for
from estimators.general_bootstrap.statistics import Function, Statistic
from estimators.general_bootstrap.values import estimates_and_errors

INTERVALS = ("normal", "basic", "percentile", "bca", "studentised", "double")
_INNER_BOOTSTRAPS = {"studentised": 50, "double": 249}
#: The streams of the inner bootstraps are numbered from here, which is beyond those of groups and strata.
_INNER_STREAMS = 1 << 40


def bootstrap(
    sample: Any,
    statistic: Callable[..., Any],
    intervals: str | Sequence[str] = "percentile",
    *,
    level: float = 0.95,
    bootstraps: int = 999,
    seed: Seed = None,
    **options: Any,
) -> dict[str, Interval]:
    """Bootstrap intervals for any statistic of one data set, all from the same resamples.

    Parameters
    ----------
    sample : array, dict, data frame or tuple
        It has a row per subject. A tuple holds independent groups.
    statistic : callable
        A function of the sample that gives a number, an array, or a dict or series by name. It is faster if it takes
        `axis` as in SciPy, or if it is a numba function. `of_means` gives the fastest form.
    intervals : str or list of str
        Any of "normal", "basic", "percentile", "bca", "studentised" and "double".
    level : float
        The confidence level.
    bootstraps : int
        The number of resamples.
    seed : int or Generator, optional
        The source of the random numbers.
    **options
        `se`, `inner_bootstraps`, `paired`, `strata`, `clusters`, `block_length`, `m`, `rate` and `resample`, as for
        `sim.bootstrap`. Here `strata` and `clusters` can also be arrays of labels.

    Returns
    -------
    dict of Interval
        The intervals by name. Their `estimate`, `lower` and `upper` have the form of the statistic's value.
        `failed_resamples` counts the resamples that were left out, because the statistic raised an error or gave NaN.

    Examples
    --------
    >>> import numpy as np
    >>> from estimators import bootstrap
    >>> x = np.random.default_rng(1).exponential(size=40)
    >>> found = bootstrap(x, np.mean, ["percentile", "bca"], seed=1)
    >>> round(found["bca"].estimate, 2), found["bca"].upper > found["percentile"].upper
    (1.31, True)
    """
    names = [intervals] if isinstance(intervals, str) else list(intervals)
    procedure = Bootstrap(statistic, **options)
    for name in names:
        procedure.check(name)
    resampled = Resampled(procedure, sample, checks.level(level), checks.bootstraps(bootstraps), stream_key(seed))
    return {name: resampled[name] for name in names}


class Bootstrap:
    """All that does not depend on the sample."""

    def __init__(
        self,
        statistic: Callable[..., Any],
        se: Callable[..., Any] | None = None,
        inner_bootstraps: int | None = None,
        rate: float = 0.5,
        **scheme: Any,
    ) -> None:
        for name in scheme:
            checks.choice(name, ("se", "inner_bootstraps", "rate", *Resampling.__dataclass_fields__), "option")
        self.resampling, self.rate = Resampling(**scheme), checks.positive(rate, "rate")
        self.function, self.se = Function(statistic, "statistic"), None if se is None else Function(se, "se")
        self.terms = Function(statistic.terms, "terms") if isinstance(statistic, OfMeans) else None
        if inner_bootstraps is not None:
            checks.whole_number(inner_bootstraps, "inner_bootstraps", 2, 1_000_000)
        self.inner_bootstraps = inner_bootstraps

    def check(self, interval: str) -> None:
        checks.choice(interval, INTERVALS, "interval")
        if self.resampling.m is not None and interval in ("bca", "double"):
            raise InputError(f"the interval {interval} is not defined for the m out of n bootstrap")

    def statistic_for(self, scheme: Scheme) -> Statistic:
        if self.terms is not None and isinstance(scheme, OfUnits) and not scheme.is_grouped:
            assert isinstance(self.function.function, OfMeans)
            return Means(self.function.function, self.terms, scheme)
        return Statistic(self.function, scheme.sample)


class Resampled(Mapping[str, Interval]):
    """The intervals for one sample. Each is computed when it is asked for, and does not depend on the others."""

    def __init__(self, procedure: Bootstrap, sample: Any, level: float, bootstraps: int, key: np.uint64) -> None:
        self._procedure, self._level, self._bootstraps, self.key = procedure, level, bootstraps, key
        self._scheme = scheme_for(sample, procedure.resampling)
        self._statistic = statistic = procedure.statistic_for(self._scheme)
        if isinstance(statistic, Means) and isinstance(self._scheme, OfUnits) and procedure.se is None:
            self._scheme.values_each = statistic.values_each  # no resample is ever built
        #: The columns of the statistic's values that have the estimates, and those that have their standard errors.
        self._columns: Ints | slice
        self._se_columns: Ints | None
        split = estimates_and_errors(statistic.form)
        self._form, self._columns, self._se_columns = split or (statistic.form, slice(None), None)
        self._estimate = statistic.estimate[self._columns]
        self._whole = np.concatenate([statistic.on_tile(tile) for tile in self._tiles()])

    def __iter__(self) -> Iterator[str]:
        return iter(INTERVALS)

    def __len__(self) -> int:
        return len(INTERVALS)

    def __getitem__(self, name: str) -> Interval:
        if name not in INTERVALS:
            raise KeyError(name)
        estimate, level, used = self._estimate, self._level, self._values()
        if name == "studentised":
            se, used = self._pivots()
            found = limits.studentised(estimate, se, used, level)
        elif name == "double":
            shares = self._of_inner(name, lambda inner: limits.share_below(inner, estimate))[1]
            found, used = limits.double(used, shares, level), np.where(np.isnan(shares), np.nan, used)
        elif name == "bca":
            found = limits.bca(estimate, used, self._jackknives(), level)
        elif name == "percentile":
            found = limits.percentile(used, level)
        else:
            found = (limits.basic if name == "basic" else limits.normal)(estimate, used, level)
        is_failed, failed = np.isnan(used), 0
        if np.count_nonzero(is_failed) == used.size:
            error = self._statistic.first_error
            cause = "it gave NaN" if error is None else f"{type(error).__name__}: {error}"
            raise EstimationError(f"the statistic or its se failed on every resample ({cause})") from error
        if np.count_nonzero(is_failed):
            failed = int(np.count_nonzero((is_failed & ~np.isnan(estimate)).any(axis=1)))
        lower, upper = map(self._form.value, found)
        return Interval(self._form.value(estimate), lower, upper, failed_resamples=failed)

    def _tiles(self) -> Iterator[Tile]:
        return self._scheme.tiles(self.key, self._bootstraps)

    def _values(self) -> Floats:
        """The estimates in the resamples. Those of m out of n are moved towards the estimate, as if m were n."""
        values = self._whole[:, self._columns]
        if self._procedure.resampling.m is None:
            return values
        assert isinstance(self._scheme, OfUnits)
        (group,) = self._scheme.groups
        return self._estimate + (values - self._estimate) * (group.draws / group.units) ** self._procedure.rate  # type: ignore[no-any-return]

    def _pivots(self) -> tuple[Floats, Floats]:
        """The standard error of the estimate, and the studentised resamples."""
        statistic, values = self._statistic, self._whole[:, self._columns]
        if self._procedure.se is not None:
            own = Statistic(self._procedure.se, self._scheme.sample, self._form)
            pairs = [(self._again(tile), own.on_tile(tile)) for tile in self._tiles()]
            se, (values, errors) = own.estimate, map(np.concatenate, zip(*pairs, strict=True))
            statistic.first_error = statistic.first_error or own.first_error
        elif self._se_columns is not None:
            se, errors = statistic.estimate[self._se_columns], self._whole[:, self._se_columns]
        elif isinstance(statistic, Means) and statistic.has_delta_method:
            se, errors = statistic.delta_se()[0], np.concatenate([statistic.delta_se(tile) for tile in self._tiles()])
        elif self._procedure.resampling.m is not None:
            raise InputError("the studentised interval of the m out of n bootstrap needs a standard error. Give `se`")
        else:
            se = limits.mean_and_sd(values)[1]
            values, errors = self._of_inner("studentised", lambda inner: limits.mean_and_sd(inner)[1])
        return se, limits.pivots(self._estimate, values, errors)

    def _again(self, tile: Tile) -> Floats:
        """A user's scheme may use a global generator, so a tile that is drawn again need not be the same."""
        return self._statistic.on_tile(tile)[:, self._columns]

    def _of_inner(self, interval: str, summary: Callable[[Floats], Floats]) -> tuple[Floats, Floats]:
        """For each resample, its estimate and a summary of the estimates in its own resamples."""
        count = self._procedure.inner_bootstraps or _INNER_BOOTSTRAPS[interval]
        values, found = list[Floats](), np.full((self._bootstraps, self._estimate.size), np.nan)
        for tile in self._tiles():
            for b, own in enumerate(self._again(tile)):
                if not np.isnan(own).all():
                    tiles = self._scheme.inner(tile, b).tiles(
                        derived_key(self.key, _INNER_STREAMS + len(values)), count
                    )
                    found[len(values)] = summary(np.concatenate([self._again(inner) for inner in tiles]))
                values.append(own)
        return np.array(values), found

    def _jackknives(self) -> list[Floats]:
        scheme = self._scheme
        if not isinstance(scheme, OfUnits):  # the user's scheme has no units, so the rows serve
            scheme = OfUnits.of(scheme.sample, Resampling(self._procedure.resampling.paired))
        found = []
        for number, group in enumerate(scheme.groups):
            values = self._statistic.jackknife(scheme, number)[:, self._columns]
            found += [values] if group.strata is None else [values[members] for members in group.strata]
        return [own for own in found if len(own) > 1] or [0 * self._estimate[None]]
