"""Performance measures from the replicates of some scenarios, which are read piece by piece.

Neighbouring points are strongly correlated, so an average over t, like a difference between methods, is formed within
each replicate first. Its standard error then comes from the spread between replicates.

At each point, a measure uses only the replicates that have all its ingredients. In a comparison of two methods, both
must have them. `_ingredients` is the one place that decides this.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from estimators.common.types import Floats
from sim.analysis.parts import PartGroup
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
PARTS = ("estimate", "truth", "se", "pvalue", "lower", "upper")

#: Arrays with the axes (row, replicate, t), by name. A row is one method in one scenario.
Piece = dict[str, Floats]
#: For each row, the row that it is compared with.
Rows = np.ndarray | None


class Measured(NamedTuple):
    """Arrays with the axes (row, place)."""

    value: Floats
    mcse: Floats
    replicates: Floats


class Replicates:
    def __init__(self, group: PartGroup, prefix: str, outputs: Sequence[str] = ()) -> None:
        self._group, self._prefix, self._outputs = group, prefix, outputs
        #: Those of the first scenario.
        self.rates = {"nominal": group.first.nominal, "alpha": group.first.alpha}

    def measured(
        self,
        names: Sequence[str],
        places: list[np.ndarray],
        reference: int | Mapping[str, Sequence[int]] | None,
        anywhere: bool,
    ) -> dict[str, Measured]:
        """The measures over each place, which is a set of grid points. With a `reference` method, differences from it.

        Each measure can have its own reference in each scenario. With `anywhere`, simultaneous non-coverage is over the
        whole grid, not over the place.
        """
        whole = [np.ones_like(points) for points in places] if anywhere else places
        rows = {name: self._rows(reference[name] if isinstance(reference, Mapping) else reference) for name in names}
        measures = {
            name: _Measure(
                PER_REPLICATE + name if name in self._outputs else name,
                whole if name == "simultaneous_noncoverage" else places,
                rows[name],
            )
            for name in names
        }
        if not measures:
            return {}
        pieces = partial(self._pieces, rows.get("relative_precision"), with_tests="rejection" in names)
        is_small = self._group.first.cube.sizes["replicate"] <= self._group.first.piece_size
        kept = list(pieces()) if is_small else None
        if centred := [measure for measure in measures.values() if measure.is_centred]:
            for piece in kept or pieces():
                for measure in centred:
                    measure.add_to_centres(piece)
        for piece in kept or pieces():
            for measure in measures.values():
                measure.add(piece)
        return {name: measure.result() for name, measure in measures.items()}

    def fewest_intervals(self, places: list[np.ndarray], reference: int | None) -> Floats:
        """For each row and place, the smallest number of intervals at any of its points."""
        pieces, rows = self._pieces(None, with_tests=False), self._rows(reference)
        counts: Any = sum((~np.isnan(_ingredients("length", piece, rows)[0][0])).sum(axis=1) for piece in pieces)
        counts = counts.astype(np.float64)
        part, gaps = self._group.first, f"{self._prefix}no_interval_count"
        # Scenarios can have different grids. But a mask can also empty a point that had no gaps.
        if gaps in part and not ("replicate_failed" in part and "t" in part.dims("replicate_failed")):
            has_gaps = (self._group.read([gaps])[0] > 0).any(axis=1)
            counts[(counts == 0) & ~has_gaps & counts.any(axis=1, keepdims=True)] = np.inf
        return np.nan_to_num(np.stack([counts[:, points].min(axis=1) for points in places], axis=-1), posinf=0)

    def whole(self, names: Sequence[str], method: int) -> list[Floats]:
        """These parts or outputs of one method in the first scenario, with the axes (replicate, t)."""
        return [array[0] for array in self._read(["estimate", *names], method=slice(method, method + 1))][1:]

    def _rows(self, method: int | Sequence[int] | None) -> Rows:
        group = self._group
        return None if method is None else group.for_rows(group.methods * np.arange(len(group.parts)) + method)

    def _pieces(self, reference: Rows, with_tests: bool) -> Iterator[Piece]:
        """`reference` is that of the relative precision. By default it is the first method."""
        group, step = self._group, self._group.first.piece_size
        rates = np.array([(part.nominal, part.alpha) for part in group.parts])
        nominal, alpha = (group.for_rows(own)[:, None, None] for own in rates.T)
        has_truth = np.isnan(group.read([f"{self._prefix}mean_estimate"])[0]).all(axis=(1, 2))
        has_truth = group.for_rows(has_truth.reshape(len(group.parts), -1).all(axis=1))[:, None, None]
        names = ["estimate", "truth", "se", "lower", "upper", *self._outputs]
        if with_tests:
            names += ["pvalue", DECISION]
        for start in range(0, group.first.cube.sizes["replicate"], step):
            read = dict(zip(names, self._read(names, replicate=slice(start, start + step)), strict=True))
            estimate, truth, lower, upper = read["estimate"], read["truth"], read["lower"], read["upper"]
            pvalue, decision = (read.get(name, np.full(1, np.nan)) for name in ("pvalue", DECISION))
            piece = of_estimates(estimate, lower, upper, truth, nominal)
            with np.errstate(all="ignore"):
                piece |= of_tests(read["se"], pvalue, decision, alpha)
                piece |= {"lower": lower, "upper": upper, "truth": truth}
                piece["any_error"] = estimate - truth  # the limits of an infinite estimate count too
                piece["relative_bias"] = np.where(truth == 0, np.nan, piece["bias"] / truth)
            piece["mean_estimate"] = finite(estimate)
            piece[ERROR] = np.where(has_truth, piece["bias"], piece["mean_estimate"])
            piece[REFERENCE_ERROR] = piece[ERROR][self._rows(0) if reference is None else reference]
            yield piece | {PER_REPLICATE + name: read[name] for name in self._outputs}

    def _read(self, names: Sequence[str], **slices: slice) -> Sequence[Floats]:
        variables = [PER_REPLICATE + name if name in self._outputs else self._prefix + name for name in names]
        return np.broadcast_arrays(*self._group.read(variables, **slices))


def _ingredients(name: str, piece: Piece, reference: Rows) -> list[list[Floats]]:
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

    def __init__(self, name: str, places: list[np.ndarray], reference: Rows) -> None:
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
        """The average of each ingredient, with the axes (row, 1, t)."""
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
