"""Performance measures from the summary, for which no replicate needs to be read.

The summary serves only where it has the same value, error and count as the replicates would give.
"""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from estimators.common.types import Floats
from sim.analysis.parts import PartGroup
from sim.analysis.replicate_measures import Measured
from sim.measures.definitions import DEFINITIONS, ERROR, Product
from sim.measures.terms import mean_where
from sim.store.reader import summary_behind
from sim.studies.coverage import COUNTS, GRID_MEAN
from sim.studies.outputs import HOW_MANY

#: For each term, the variable that counts the replicates in which it is defined.
_COUNTS = {
    **COUNTS,
    **dict.fromkeys(("bias", "mse", "mae", "mean_estimate"), COUNTS[ERROR]),
    **dict.fromkeys(("noncoverage", "below", "above"), "point_completed"),
}
_GRID_MEANS = {"coverage": "mean_noncoverage", "noncoverage": "mean_noncoverage", "length": "mean_length"}


def valid_summary(cube: xr.Dataset) -> xr.Dataset | None:
    """The store's whole summary, if the cube is as `load` gave it, apart from a selection that keeps all replicates."""
    whole = summary_behind(cube)
    if whole is None or whole.attrs["format_version"] < 4:  # earlier ones have other errors of the spreads
        return None
    try:
        selected = whole.sel({dim: cube[dim].values for dim in whole.dims if dim in cube.coords})
        pairs = [(cube.variables[name], selected.variables[name]) for name in whole.data_vars]
    except KeyError:
        return None
    return (
        whole if all("replicate" not in ours.dims and ours.broadcast_equals(theirs) for ours, theirs in pairs) else None
    )


class Summary:
    """The summary of one estimand in some scenarios."""

    def __init__(self, group: PartGroup, prefix: str, outputs: Sequence[str], has_whole_grid: bool) -> None:
        self._group, self._prefix, self._outputs, self._has_whole_grid = group, prefix, outputs, has_whole_grid
        self._completed = group.read(["completed"])[0][:, 0]

    def measured(self, names: Sequence[str], places: list[np.ndarray], anywhere: bool) -> dict[str, Measured]:
        """Like `Replicates.measured`, but it leaves out the measures that it cannot give."""
        found = {}
        for name in names:
            at_places = [self._over(name, points, anywhere) for points in places]
            known = [own for own in at_places if own is not None and _is_complete(own)]
            if len(known) == len(places):
                found[name] = Measured(*(np.concatenate(arrays, axis=1) for arrays in zip(*known, strict=True)))
        return found

    def _over(self, name: str, points: np.ndarray, anywhere: bool) -> Measured | None:
        """The measure at one place, with the axes (row, 1)."""
        is_whole = self._has_whole_grid and (points.all() or (anywhere and name == "simultaneous_noncoverage"))
        if name == "simultaneous_noncoverage":
            count = self._count_over_grid(self._array("point_completed"))
            return self._with_count(name, count) if is_whole else None
        at_points = self._at_points(name)
        if at_points is None:
            return None
        if name in self._outputs and "t" not in self._group.first.dims(name):
            return at_points
        if points.sum() == 1:
            return Measured(*(array[:, points] for array in at_points))
        count = self._count_over_grid(at_points.replicates)
        mcse = self._array(f"{_GRID_MEANS.get(name, GRID_MEAN + name)}_mcse")
        if count is not None and not at_points.replicates.any():
            return Measured(np.nan * count, np.nan * count, count)
        if count is None or mcse is None or not is_whole or name in self._outputs:
            return None
        return Measured(mean_where(at_points.value, at_points.replicates > 0)[:, None], mcse, count)

    def _at_points(self, name: str) -> Measured | None:
        if name in self._outputs:
            return self._with_count(name, self._array(HOW_MANY + name))
        definition = DEFINITIONS.get(name)
        if definition is None or not _COUNTS.keys() >= set(definition.ingredients):
            return None
        counts = [self._count(term) for term in definition.ingredients]
        if name != "relative_error_model_se":
            found = self._with_count(name, counts[0])
            return _as_exact_share(found) if found is not None and name == "coverage" else found
        assert isinstance(definition, Product)
        sd, root, mcse = map(self._array, ("empirical_se", "model_se", f"{name}_mcse"))
        if sd is None or root is None or mcse is None or counts[0] is None or counts[1] is None:
            return None
        with np.errstate(all="ignore"):
            return Measured(definition.from_roots([sd, root]), mcse, np.minimum(counts[0], counts[1]))

    def _count(self, term: str) -> Floats | None:
        count, intervals = self._array(_COUNTS[term]), self._array("point_completed")
        if count is None:  # the methods are shipped ones, and each of their intervals has an estimate
            is_full = intervals is not None and bool((intervals == self._completed).all())
            return intervals if is_full else None
        estimates = self._array("mean_estimate")
        if estimates is not None and term in ("bias", "mse", "mae"):  # a scenario with mean estimates has no truth
            return np.where(np.isnan(estimates), count, 0)
        if estimates is not None and term == "mean_estimate" and count[np.isnan(estimates)].any():
            return None
        return count

    def _count_over_grid(self, counts: Floats | None) -> Floats | None:
        """It is known if all the completed replicates have values at the same points."""
        if counts is None or not ((counts == 0) | (counts == self._completed)).all():
            return None
        return counts.max(axis=1, keepdims=True)  # type: ignore[no-any-return]

    def _with_count(self, name: str, count: Floats | None) -> Measured | None:
        value, mcse = self._array(name), self._array(f"{name}_mcse")
        return None if value is None or mcse is None or count is None else Measured(value, mcse, count)

    def _array(self, name: str) -> Floats | None:
        """A variable with the axes (row, t), or None if the summary does not have it."""
        if self._prefix + name not in self._group.first:
            return None
        return np.asarray(self._group.read([self._prefix + name])[0][:, 0], np.float64)


def _as_exact_share(found: Measured) -> Measured:
    """The summary has 1 - noncoverage. That can differ in the last bit, which decides how 0.8765 is rounded."""
    with np.errstate(all="ignore"):
        return found._replace(value=np.rint(found.value * found.replicates) / found.replicates)


def _is_complete(found: Measured) -> bool:
    """Where sums cannot give an error, the replicates may."""
    return not (np.isnan(found.mcse) & (found.replicates > 0) & ~np.isinf(found.value)).any()
