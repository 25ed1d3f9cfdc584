"""Performance measures from the replicates of one scenario, which are read piece by piece.

The measures are those of Morris, White and Crowther (2019). The errors of those that are not plain means come from the
delta method, which does not assume normal estimates. Neighbouring points are strongly
correlated, so an average over t, like a difference between methods, is formed within each replicate first. Its
standard error then comes from the spread between replicates.

A measure's *ingredients* are the per-replicate values from which it is computed. At each point, a measure uses only
the replicates that have all its ingredients. In a comparison of two methods, both must have them. `_ingredients` is
the one place that decides this.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from estimators.common.types import Floats
from sim.store.sums import joined
from sim.studies.coverage import finite, mean_where, measures_of_tests, pointwise_measures
from sim.studies.outputs import PER_REPLICATE
from sim.studies.protocol import DECISION, Average

SHARES = (
    "coverage",
    "noncoverage",
    "below",
    "above",
    "bias_eliminated_coverage",
    "simultaneous_noncoverage",
    "rejection",
)
#: The measures that are not plain means, with the values that they are computed from.
_DERIVED = {
    "empirical_se": ("error",),
    "rmse": ("mse",),
    "model_se": ("variance",),
    "relative_error_model_se": ("error", "variance"),
    "relative_precision": ("error", "reference_error"),
}
_INGREDIENTS = _DERIVED | {
    "bias_eliminated_coverage": ("any_error", "lower", "upper", "truth"),
    "simultaneous_noncoverage": ("noncoverage",),
}
_PIECE = 2048
PARTS = ("estimate", "truth", "se", "pvalue", "lower", "upper")
_STORED = (*PARTS, DECISION)

#: Arrays with the axes (method, replicate, t), by name.
Piece = dict[str, Floats]


class Measured(NamedTuple):
    """Arrays with the axes (method, place)."""

    value: Floats
    mcse: Floats
    replicates: Floats


class Replicates:
    def __init__(self, part: xr.Dataset, prefix: str, nominal: float, alpha: float, outputs: Sequence[str]) -> None:
        self._outputs = outputs
        names = [*(prefix + name for name in _STORED), *(PER_REPLICATE + name for name in outputs)]
        self._variables = part.assign({name: np.nan for name in names if name not in part})[names]
        self._has_truth = f"{prefix}mean_estimate" not in part or bool(part[f"{prefix}mean_estimate"].isnull().all())
        self._gaps, self._nominal, self._alpha = part.get(f"{prefix}no_interval_count"), nominal, alpha

    def measured(
        self, names: Sequence[str], places: list[np.ndarray], reference: int | None, anywhere: bool
    ) -> dict[str, Measured]:
        """The measures over each place, which is a set of grid points. With a `reference` method, differences from it.

        With `anywhere`, simultaneous non-coverage is over the whole grid, not over the place.
        """
        whole = [np.ones_like(points) for points in places] if anywhere else places
        measures = {
            name: _Measure(
                PER_REPLICATE * (name in self._outputs) + name,
                whole if name == "simultaneous_noncoverage" else places,
                reference,
            )
            for name in names
        }
        if centred := [measure for measure in measures.values() if measure.is_centred]:
            for piece in self._pieces(reference):
                for measure in centred:
                    measure.add_to_centres(piece)
        for piece in self._pieces(reference) if measures else ():
            for measure in measures.values():
                measure.add(piece)
        return {name: measure.result() for name, measure in measures.items()}

    def fewest_intervals(self, places: list[np.ndarray], reference: int | None) -> Floats:
        """For each method and place, the smallest number of intervals at any of its points."""
        pieces = self._pieces(reference)
        counts: Any = sum((~np.isnan(_ingredients("length", piece, reference)[0][0])).sum(axis=1) for piece in pieces)
        counts = counts.astype(np.float64)
        if self._gaps is not None:  # scenarios can have different grids
            has_gaps = (_as_array(self._gaps) > 0).any(axis=1)
            counts[(counts == 0) & ~has_gaps & counts.any(axis=1, keepdims=True)] = np.inf
        return np.nan_to_num(np.stack([counts[:, points].min(axis=1) for points in places], axis=-1), posinf=0)

    def _pieces(self, reference: int | None) -> Iterator[Piece]:
        step = max(self._variables.chunksizes.get("replicate", (_PIECE,)))
        for start in range(0, self._variables.sizes["replicate"], step):
            loaded = self._variables.isel(replicate=slice(start, start + step)).compute(scheduler="synchronous")
            arrays = np.broadcast_arrays(*map(_as_array, loaded.data_vars.values()))
            estimate, truth, se, pvalue, lower, upper, decision, *outputs = arrays
            piece = pointwise_measures(estimate, lower, upper, truth, self._nominal)
            with np.errstate(all="ignore"):
                piece |= measures_of_tests(se, pvalue, decision, self._alpha)
                piece |= {"lower": lower, "upper": upper, "truth": truth}
                piece["any_error"] = estimate - truth  # the limits of an infinite estimate count too
                piece["relative_bias"] = np.where(truth == 0, np.nan, piece["bias"] / truth)
            piece |= {"coverage": 1 - piece["noncoverage"], "mean_estimate": finite(estimate)}
            piece["error"] = piece["bias"] if self._has_truth else finite(estimate)  # only its spread is used
            piece["reference_error"] = np.broadcast_to(piece["error"][reference or 0], estimate.shape)
            yield piece | {PER_REPLICATE + name: values for name, values in zip(self._outputs, outputs, strict=True)}

    def whole(self, names: Sequence[str], method: int) -> list[Floats]:
        """These parts or outputs of one method, with the axes (replicate, t)."""
        variables = dict(zip((*_STORED, *self._outputs), self._variables.data_vars.values(), strict=True))
        arrays = [variables[name] for name in ("estimate", *names)]
        own = (array.isel(method=[method]) if "method" in array.dims else array for array in arrays)
        return [
            array[0] for array in np.broadcast_arrays(*(_as_array(a.compute(scheduler="synchronous")) for a in own))
        ][1:]


def _ingredients(name: str, piece: Piece, reference: int | None) -> list[list[Floats]]:
    """A measure's ingredients for all methods, and then for the reference method if there is one.

    Wherever one ingredient is missing, all are set to NaN.
    """
    sides = [[piece[key] for key in _INGREDIENTS.get(name, (name,))]]
    if reference is not None:
        sides.append([array[reference] for array in sides[0]])
    missing = reduce(np.logical_or, (np.isnan(array) for side in sides for array in side))
    return [[np.where(missing, np.nan, array) for array in side] for side in sides]


class _Measure:
    """Accumulates one measure.

    A first pass over the pieces finds the means, if it needs any. A second finds the spread.
    """

    def __init__(self, name: str, places: list[np.ndarray], reference: int | None) -> None:
        self._name, self._places = name, places
        self._reference = None if name == "relative_precision" else reference  # that is a comparison already
        self.is_centred = name in (*_DERIVED, "bias_eliminated_coverage")
        #: The sums that an `Average` needs. `_centres` has those of the ingredients at each point, for the methods and
        #: for the reference. `_sums` has those of the measure at each place.
        self._centres: Any = None
        self._sums: Any = None

    def add_to_centres(self, piece: Piece) -> None:
        ingredients = np.array(_ingredients(self._name, piece, self._reference))
        sums = _sums(finite(ingredients) if self._name == "bias_eliminated_coverage" else ingredients, axis=3)
        self._centres = sums if self._centres is None else joined(self._centres, sums)

    def add(self, piece: Piece) -> None:
        sides = _ingredients(self._name, piece, self._reference)
        present = ~np.isnan(sides[0][0])
        with np.errstate(all="ignore"):
            terms = [self._terms(side, self._averages(k), present) for k, side in enumerate(sides)]
            if self._name == "simultaneous_noncoverage":
                terms = [self._by_place(lambda at, own=own: np.fmax.reduce(own[..., at], axis=-1)) for own in terms]  # type: ignore[misc]
                values = _difference(terms)
            else:
                weights = present if self._name not in _DERIVED else (self._averages(0)[0].count > 0) | present
                values = self._by_place(lambda at: mean_where(_difference(terms)[..., at], weights[..., at]))
        sums = _sums(values, axis=1, counted=self._by_place(lambda at: present[..., at].any(axis=-1)))
        self._sums = sums if self._sums is None else joined(self._sums, sums)

    def result(self) -> Measured:
        average = Average(*self._sums)
        value, mcse, count = average.mean, average.mcse, average.count
        is_point = np.array([at.sum() == 1 or self._name == "simultaneous_noncoverage" for at in self._places])
        with np.errstate(all="ignore"):
            if self._name in _DERIVED:
                exists = self._averages(0)[0].count > 0
                at_points = _difference([self._value(self._averages(k)) for k in range(self._centres.shape[1])])
                value = self._by_place(lambda at: mean_where(at_points[..., at], exists[..., at]))[:, 0]
                # These terms are summed, not averaged, so the error of their mean is scaled up. Two replicates say
                # nothing about a fourth moment.
                mcse = mcse * (np.where(count > 2, count, np.nan) if "error" in _DERIVED[self._name] else count)
            elif self._name in SHARES and self._reference is None:
                mcse = np.where(is_point, np.sqrt(value * (1 - value) / count), mcse)
        return Measured(value, mcse, count)

    def _by_place(self, function: Callable[[np.ndarray], Any]) -> Any:
        return np.stack([function(points) for points in self._places], axis=-1)

    def _averages(self, side: int) -> list[Average]:
        """The average of each ingredient, with the axes (method, 1, t)."""
        if self._centres is None:
            return []
        return [Average(*sums[:, :, None]) for sums in np.moveaxis(self._centres[:, side], 1, 0)]

    def _value(self, averages: list[Average]) -> Floats:
        first, last = averages[0], averages[-1]
        if self._name == "relative_error_model_se":
            return 100 * (np.sqrt(last.mean) / first.sd - 1)
        if self._name == "relative_precision":
            return 100 * ((last.sd / first.sd) ** 2 - 1)
        return first.sd if self._name == "empirical_se" else np.sqrt(first.mean)

    def _terms(self, side: list[Floats], averages: list[Average], present: np.ndarray) -> Floats:
        """Each replicate's term of a mean. For a derived measure, its contribution to the error by the delta method."""
        if self._name == "bias_eliminated_coverage":
            _, lower, upper, truth = side
            centre = truth + averages[0].mean
            return np.where(present & ~np.isnan(centre), (lower <= centre) & (centre <= upper), np.nan)
        if self._name not in _DERIVED:
            return side[0]
        first, last, value = averages[0], averages[-1], self._value(averages)
        if self._name == "relative_error_model_se":
            influence = (100 + value) * (_on_root_mean(side[1], last) - _on_sd(side[0], first))
        elif self._name == "relative_precision":
            influence = 2 * (100 + value) * (_on_sd(side[1], last) - _on_sd(side[0], first))
        else:
            influence = value * (_on_sd if self._name == "empirical_se" else _on_root_mean)(side[0], first)
        return np.where(present, influence / first.count, 0)


def _on_sd(values: Floats, average: Average) -> Floats:
    """The influence of each value on the logarithm of the standard deviation."""
    squares = (values - average.mean) ** 2 * average.count / (average.count - 1)
    return np.where(average.sd == 0, 0, (squares / average.sd**2 - 1) / 2)


def _on_root_mean(values: Floats, average: Average) -> Floats:
    """The influence of each value on the logarithm of the root of the mean."""
    return np.where(average.mean == 0, 0, (values / average.mean - 1) / 2)


def _difference(sides: list[Floats]) -> Floats:
    return sides[0] - sides[1] if len(sides) > 1 else sides[0]


def _sums(values: Floats, axis: int, counted: np.ndarray | None = None) -> Floats:
    """The sums that an `Average` needs. A NaN that is `counted`, such as ∞ − ∞, makes the mean undefined."""
    counted = ~np.isnan(values) if counted is None else counted
    with np.errstate(all="ignore"):
        values = np.where(counted, values, 0)
        count, total = counted.sum(axis, keepdims=True), values.sum(axis, keepdims=True)
        deviations = np.where(counted, values - total / count, 0)
        return np.array([count.squeeze(axis), total.squeeze(axis), (values**2).sum(axis), (deviations**2).sum(axis)])


def _as_array(variable: xr.DataArray) -> Floats:
    """With the axes (method, replicate, t), any of which may have length 1."""
    missing = [dim for dim in ("method", "replicate", "t") if dim not in variable.dims]
    return np.asarray(variable.reset_coords(drop=True).expand_dims(missing).transpose("method", "replicate", "t"))
