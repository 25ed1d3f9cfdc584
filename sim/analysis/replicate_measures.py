"""Performance measures from the replicates of one scenario, which are read piece by piece.

Neighbouring points are strongly correlated, so an average over t, like a difference between methods, is formed within
each replicate first. Its standard error then comes from the spread between replicates.

At each point, a measure uses only the replicates that have all its ingredients. In a comparison of two methods, both
must have them. `_ingredients` is the one place that decides this.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from estimators.common.types import Floats
from sim.measures.average import Average
from sim.measures.definitions import DEFINITIONS, ERROR, REFERENCE_ERROR, Mean, Product
from sim.measures.terms import finite, mean_where, of_estimates, of_tests
from sim.store.sums import joined
from sim.studies.outputs import PER_REPLICATE
from sim.studies.protocol import DECISION

#: Two shares are more than a mean at each point: one needs the bias first, and the other is of the whole curve.
_INGREDIENTS = {name: definition.ingredients for name, definition in DEFINITIONS.items()} | {
    "bias_eliminated_coverage": ("any_error", "lower", "upper", "truth"),
    "simultaneous_noncoverage": ("noncoverage",),
}
SHARES = (
    *(name for name, definition in DEFINITIONS.items() if isinstance(definition, Mean) and definition.is_share),
    *("bias_eliminated_coverage", "simultaneous_noncoverage"),
)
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
        self._gaps, self.rates = part.get(f"{prefix}no_interval_count"), {"nominal": nominal, "alpha": alpha}
        if "t" in part.get("replicate_failed", part.failed).dims:  # a mask can empty a point that had no gaps
            self._gaps = None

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
            piece = of_estimates(estimate, lower, upper, truth, self.rates["nominal"])
            with np.errstate(all="ignore"):
                piece |= of_tests(se, pvalue, decision, self.rates["alpha"])
                piece |= {"lower": lower, "upper": upper, "truth": truth}
                piece["any_error"] = estimate - truth  # the limits of an infinite estimate count too
                piece["relative_bias"] = np.where(truth == 0, np.nan, piece["bias"] / truth)
            piece["mean_estimate"] = finite(estimate)
            piece[ERROR] = piece["bias" if self._has_truth else "mean_estimate"]
            piece[REFERENCE_ERROR] = np.broadcast_to(piece[ERROR][reference or 0], estimate.shape)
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
        self._definition = DEFINITIONS.get(name, Mean(name))
        self.is_centred = isinstance(self._definition, Product) or name == "bias_eliminated_coverage"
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
                weights = present
                if isinstance(self._definition, Product):
                    weights = present | (self._averages(0)[0].count > 0)
                values = self._by_place(lambda at: mean_where(_difference(terms)[..., at], weights[..., at]))
        sums = _sums(values, axis=1, counted=self._by_place(lambda at: present[..., at].any(axis=-1)))
        self._sums = sums if self._sums is None else joined(self._sums, sums)

    def result(self) -> Measured:
        average = Average(*self._sums)
        value, mcse, count = average.mean, average.mcse, average.count
        is_point = np.array([at.sum() == 1 or self._name == "simultaneous_noncoverage" for at in self._places])
        with np.errstate(all="ignore"):
            if isinstance(self._definition, Product):
                exists = self._averages(0)[0].count > 0
                at_points = _difference(
                    [self._definition.value(self._averages(k)) for k in range(self._centres.shape[1])]
                )
                value = self._by_place(lambda at: mean_where(at_points[..., at], exists[..., at]))[:, 0]
                # These terms are summed, not averaged, so the error of their mean is scaled up. Two replicates say
                # nothing about a fourth moment.
                mcse = mcse * (np.where(count > 2, count, np.nan) if ERROR in self._definition.ingredients else count)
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

    def _terms(self, side: list[Floats], averages: list[Average], present: np.ndarray) -> Floats:
        """Each replicate's term of a mean. For a product, its contribution to the error by the delta method."""
        if self._name == "bias_eliminated_coverage":
            _, lower, upper, truth = side
            centre = truth + averages[0].mean
            return np.where(present & ~np.isnan(centre), (lower <= centre) & (centre <= upper), np.nan)
        if isinstance(self._definition, Mean):
            return self._definition.per_replicate(side[0])
        return np.where(present, self._definition.influence(side, averages) / averages[0].count, 0)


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
