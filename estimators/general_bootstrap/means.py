"""Statistics that are functions of means.

A resample is a vector of counts, so the means of all resamples are one matrix product. The same terms give the means
without one subject, for BCa, and the standard error by the delta method.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from estimators.common.types import Floats
from estimators.errors import InputError
from estimators.general_bootstrap import _kernels
from estimators.general_bootstrap.schemes import OfUnits, Tile, UnitTile, own_copy
from estimators.general_bootstrap.statistics import Function, Statistic
from estimators.general_bootstrap.values import ValueForm, agree, by_name

_EPSILON = float(np.finfo(np.float64).eps)
_MOST_MEANS = 1 << 20
#: With more terms, or with tiles of fewer resamples, BLAS is faster than `_kernels.means`.
_FEW_TERMS, _FEWEST_RESAMPLES = 24, 16


def of_means(terms: Callable[..., Any], combine: Callable[..., Any]) -> OfMeans:
    """A statistic that is a function of some means. The bootstrap is fastest for this form.

    Parameters
    ----------
    terms : callable
        It takes the sample, and returns a list of arrays with one row per subject. Each row must depend on its own
        subject alone, because the terms are computed once and then resampled.
    combine : callable
        It gets the mean of each term as an argument, with the resamples on the first axis. It returns the statistic
        with the resamples on the first axis too, as an array or as a dict of arrays by estimand.

    Returns
    -------
    callable
        The statistic, for `bootstrap`. You can also call it on a sample.

    Examples
    --------
    >>> import numpy as np
    >>> from estimators import of_means
    >>> variance = of_means(lambda x: [x, x**2], lambda mean, square: square - mean**2)
    >>> variance(np.array([1.0, 2.0, 6.0]))
    4.666666666666666
    """
    if not (callable(terms) and callable(combine)):
        raise InputError("of_means takes two functions, terms and combine")
    return OfMeans(terms, combine)


@dataclass(frozen=True)
class OfMeans:
    """Saved objects refer to this class, so it must keep its name and its fields."""

    terms: Callable[..., Any]
    combine: Callable[..., Any]

    def __call__(self, sample: Any) -> Any:
        terms = terms_of(Function(self.terms, "terms"), sample)
        return _first(self.combine(*(term.mean(axis=0, keepdims=True) for term in terms)))


def terms_of(function: Function, sample: Any) -> list[Floats]:
    terms = function(sample)
    if not isinstance(terms, list | tuple) or not terms or any(map(np.isscalar, terms)):
        raise InputError("terms must return a list of arrays with one row per subject, such as [x, x**2]")
    return [np.asarray(term, np.float64) for term in terms]


def _first(value: Any) -> Any:
    """The value of a stack of one resample."""
    named = by_name(value)
    if named is not None:
        return {name: _first(part) for name, part in named.items()}
    if np.shape(value)[:1] != (1,):
        raise InputError(
            f"combine gave a value of shape {np.shape(value)} for one resample. The first axis of its arguments is the "
            "resample, and it must keep that axis"
        )
    first = np.asarray(value)[0]
    return first if first.ndim else float(first)


class Means(Statistic):
    """The statistic on the resamples of a single group."""

    def __init__(self, statistic: OfMeans, terms: Function, scheme: OfUnits) -> None:
        (self._group,), self._combine = scheme.groups, statistic.combine
        found = terms_of(terms, own_copy(scheme.sample))
        if any(len(term) != self._group.size for term in found):
            raise InputError(f"each of the terms must have one row for each of the {self._group.size} subjects")
        edges = list(accumulate((term[0].size for term in found), initial=0))
        #: For each term, its columns, and the shape of its means.
        self._places = [
            (slice(start, stop), (-1, *term.shape[1:]))
            for term, (start, stop) in zip(found, pairwise(edges), strict=True)
        ]
        self._terms = np.concatenate([term.reshape(len(term), -1) for term in found], axis=1)
        #: For each unit, the sums of the terms and the number of rows.
        self._sums, self._sizes = self._terms, np.ones(self._group.units)
        if self._group.clusters is not None:
            self._sums = np.array([self._terms[members].sum(axis=0) for members in self._group.clusters])
            self._sizes = np.array(list(map(len, self._group.clusters)), np.float64)
        self.has_delta_method = self._group.is_of_rows
        self.values_each = max(self._group.units, self._terms.shape[1])
        self._mean: Floats = np.add.reduce(self._terms, keepdims=True) / self._group.size
        value = _first(self._combined(self._mean))
        self.form = ValueForm(value)
        self.estimate, self.first_error, self._is_checked = self.form.row(value), None, False

    def on_tile(self, tile: Tile) -> Floats:
        means = self._means(tile)
        if self._is_checked:
            return self._values(means)
        found, self._is_checked = self._values(np.concatenate([means, self._mean])), True
        if not agree(found[-1], self.estimate, found):
            raise InputError("the value of combine for a resample depends on the others. Look for a missing `axis`")
        return found[:-1]

    def jackknife(self, scheme: OfUnits, number: int) -> Floats:
        length = self._group.block_length
        blocks = self._group.units // length
        sums = self._sums[: blocks * length].reshape(blocks, length, -1).sum(axis=1)
        sizes = self._sizes[: blocks * length].reshape(blocks, length).sum(axis=1, keepdims=True)
        with np.errstate(all="ignore"):
            means = (self._sums.sum(axis=0) - sums) / (self._group.size - sizes)
        return np.concatenate([self._values(part) for part in np.array_split(means, -(-means.size // _MOST_MEANS))])

    def _means(self, tile: Tile) -> Floats:
        """The terms are not centred here, so that the mean of an indicator can be exactly 0."""
        assert isinstance(tile, UnitTile)
        if tile.stream is not None and self._sums.shape[1] <= _FEW_TERMS and tile.count >= _FEWEST_RESAMPLES:
            return _kernels.means(*tile.stream, tile.count, self._group.draws, self._sums.T.copy())
        counts = _kernels.counts(tile.units[0], self._group.units)
        sizes = self._group.draws if self._group.clusters is None else (counts @ self._sizes)[:, None]
        return counts @ self._sums / sizes  # type: ignore[no-any-return]

    def _combined(self, means: Floats) -> Any:
        return self._combine(*[means[:, columns].copy().reshape(shape) for columns, shape in self._places])

    def _values(self, means: Floats) -> Floats:
        """If the call fails, it is made again on each half, to find the resamples that cause it."""
        try:
            value = self._combined(means)
        except Exception as error:
            if len(means) == 1:
                return self.failed(error)[None]
            return np.concatenate([self._values(half) for half in np.array_split(means, 2)])
        try:
            return self.form.rows(value, len(means))
        except InputError as error:
            raise InputError(f"combine must keep the resamples on the first axis, but {error}") from None

    def delta_se(self, tile: Tile | None = None) -> Floats:
        """The standard error in each resample, or else in the sample."""
        counts: Floats = np.ones((1, self._group.size))
        means = self._mean
        if isinstance(tile, UnitTile):
            counts, means = _kernels.counts(tile.units[0], self._group.units), self._means(tile)
        draws = counts[0].sum()
        scores, steps, step_sizes = self._directions
        with np.errstate(all="ignore"):
            slopes = [self._values(means + step) - self._values(means - step) for step in steps]
            gradients = np.reshape(slopes, (len(steps), len(means), self.form.width)) / (2 * step_sizes[:, None, None])
            found = np.empty((len(means), self.form.width))
            for column in range(self.form.width):
                influence = gradients[:, :, column].T @ scores.T
                influence -= (counts * influence).sum(axis=1, keepdims=True) / draws
                found[:, column] = np.sqrt((counts * influence**2).sum(axis=1)) / draws
        return found

    @cached_property
    def _directions(self) -> tuple[Floats, Floats, Floats]:
        """The principal components of the centred terms: each subject's scores, a small step along each, and its size.

        Terms such as x and x² move together, and `combine` may not bear a step in one of them alone. A step is the
        larger, the more digits its component has lost to the terms' offsets.
        """
        centred, size = self._terms - self._mean, self._group.size
        scale = np.sqrt((centred**2).mean(axis=0))
        is_varying = scale > 8 * _EPSILON * abs(self._mean[0])
        standardised = np.where(is_varying, centred / np.where(is_varying, scale, 1), 0)
        scores, spreads, axes = np.linalg.svd(standardised / math.sqrt(size), full_matrices=False)
        noise = _EPSILON * (1 + np.max(abs(self._mean[0][is_varying]) / scale[is_varying], initial=0))
        kept = spreads > 30 * noise
        sizes = np.minimum(np.cbrt(noise / spreads[kept]), 0.05)
        return scores[:, kept] * math.sqrt(size), (sizes * spreads[kept])[:, None] * axes[kept] * scale, sizes
