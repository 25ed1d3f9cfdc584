"""How large is a rate at its worst, and where?"""

import numpy as np
import pandas as pd
import xarray as xr

from estimators.errors import InputError
from sim.analysis import selection
from sim.analysis.measures import wilson
from sim.analysis.searches.finding import Finding, most_replicates, with_estimand
from sim.config.plan import Label
from sim.config.search import Worst
from sim.searches.maximum import maximum, next_look
from sim.searches.solving import AT_LIMIT, FOUND, NO_VALUES, UNFINISHED
from sim.studies.outputs import HOW_MANY
from sim.wording import scenario_name, unknown

_RATES = ("noncoverage", "coverage", "below", "above", "simultaneous_noncoverage", "rejection")


def worst_case(cube: xr.Dataset, search: Worst) -> Finding:
    dims, most = selection.scenario_dims(cube), most_replicates(cube)
    rates, counts = _rates(cube, search.measure)
    is_lowest = with_estimand(cube, search.measure)[1] == "coverage"
    scenarios = [labels for labels, _ in selection.slices(cube[["planned"]], dims)]
    planned = cube.planned.transpose(*dims).values.ravel()
    inner = [str(dim) for dim in rates.dims if dim not in (*dims, "method")]
    places = [labels for labels, _ in selection.slices(xr.Dataset(coords={dim: cube[dim] for dim in inner}), inner)]
    done = cube.completed + cube.failed + cube.get("not_applicable", 0)
    rows, points, notes, to_extend = [], [], [], set[int]()
    for k, method in enumerate(cube.method.values.tolist()):
        own, trials = (part.isel(method=k).transpose(*dims, *inner).values for part in (rates, counts))
        own, trials = (part.reshape(len(scenarios), -1) for part in (1 - own if is_lowest else own, trials))
        found = maximum(own, trials, planned, search.within, most)
        replicates = int(done.isel(method=k).sum())
        if found is None:
            rows.append({"method": method, "replicates": replicates, "outcome": NO_VALUES})
            notes.append(f"method={method}: there is no value of {search.measure}.")
            continue
        to_extend.update(found.to_extend.tolist())
        outcome = UNFINISHED if found.to_extend.size else AT_LIMIT
        outcome = FOUND if found.upper - found.lower <= 2 * search.within else outcome
        if outcome == AT_LIMIT:
            notes.append(
                f"method={method}: the search has reached its limit, so its limits are wider than you asked. "
                "Raise `replicates` to go on."
            )
        place = scenarios[found.place[0]] | places[found.place[1]]
        figures = _figures(found.value, found.lower, found.upper, is_lowest)
        rows.append({"method": method} | place | figures | {"replicates": replicates, "outcome": outcome})
        for index in np.flatnonzero(~np.isnan(own).all(axis=1)):
            point = np.nanargmax(own[index])
            figures = _figures(own[index, point], *wilson(own[index, point], trials[index, point]), is_lowest)
            where = {"method": method, "at": index, "scenario": _short_name(cube, scenarios[index])}
            points.append(where | figures | {"replicates": planned[index]})
    shown = [dim for dim in (*dims, *inner) if dim != "t" or selection.has_grid(cube)]
    table = pd.DataFrame(rows).reindex(columns=["method", *shown, "value", "lower", "upper", "replicates", "outcome"])
    over = "scenarios and grid points" if "t" in shown else "scenarios"
    question = (
        f"The {'lowest' if is_lowest else 'largest'} {selection.names(cube).shown(search.measure)} over all {over}"
    )
    next_round = [(scenarios[index], next_look(int(planned[index]), most)) for index in sorted(to_extend)]
    return Finding(table, pd.DataFrame(points), question, notes, next_round)


def _short_name(cube: xr.Dataset, labels: dict[str, Label]) -> str:
    names = selection.names(cube)
    return scenario_name({names.shown(key): label for key, label in labels.items() if cube.sizes[key] > 1} or labels)


def _figures(value: float, lower: float, upper: float, is_complement: bool) -> dict[str, float]:
    if is_complement:
        return {"value": 1 - value, "lower": 1 - upper, "upper": 1 - lower}
    return {"value": value, "lower": lower, "upper": upper}


def _rates(cube: xr.Dataset, name: str) -> tuple[xr.DataArray, xr.DataArray]:
    """The rate in every cell, and the number of replicates behind it."""
    prefix, measure = with_estimand(cube, name)
    if name in selection.outputs(cube):
        rates, counts = cube[name], cube[HOW_MANY + name]
        # No values from 0 to 1 vary more than those that are either 0 or 1.
        if ((counts - 1) * cube[f"{name}_mcse"] ** 2 > rates * (1 - rates) + 1e-9).any():
            raise InputError(f"{name} is not a rate, because it has values below 0 or above 1")
        return rates, counts
    if measure not in _RATES:
        raise unknown("rate", name, [*_RATES, *selection.outputs(cube)])
    if name not in cube:
        raise InputError(f"no method has a value of {name}")
    counts = cube[f"{prefix}pvalue_count"] if measure == "rejection" else selection.point_completed(cube, prefix)
    return cube[name], counts.max([dim for dim in counts.dims if dim not in cube[name].dims])
