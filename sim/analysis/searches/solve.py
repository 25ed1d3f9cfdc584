"""Which value of a key reaches a target?"""

import json
import math
from typing import Any

import pandas as pd
import xarray as xr

from estimators.errors import InputError
from sim.analysis import selection
from sim.analysis.measures import summarise
from sim.analysis.replicate_measures import SHARES
from sim.analysis.searches.finding import Finding, most_replicates, with_estimand
from sim.config.plan import STREAM
from sim.config.search import Solve
from sim.searches import solving
from sim.searches.solving import Point, Solution
from sim.wording import scenario_name


def solved(cube: xr.Dataset, search: Solve) -> Finding:
    estimates = _estimates(cube, search)
    others = [dim for dim in selection.scenario_dims(cube) if dim != search.key]
    keys = [*others, *(name for name in (selection.ESTIMAND, "cause", "coefficient") if name in estimates), "method"]
    rows, notes, goals = [], [], dict[tuple[Any, ...], int]()
    for _, own in estimates.groupby(keys, sort=False):
        labels = own[keys].iloc[:1].to_dict("records")[0]
        points = [Point(*row) for row in own[["at", "value", "mcse", "replicates"]].itertuples(index=False)]
        solution = solving.solve(points, search, most_replicates(cube), _shares_samples(cube, search.key))
        for at, goal in solution.goals.items():
            place = (*(labels[dim] for dim in others), at)
            goals[place] = max(goal, goals.get(place, 0))
        row = labels | {"value": solution.value, "lower": solution.lower, "upper": solution.upper}
        if search.is_whole:
            row["smallest"] = None if math.isnan(solution.value) else math.ceil(solution.value - 1e-9)
        rows.append(row | {"replicates": int(own.done.sum()), "outcome": solution.outcome})
        if note := _note(solution, points, search):
            telling = {key: label for key, label in labels.items() if key == "method" or cube[key].size > 1}
            notes.append(f"{scenario_name(telling)}: {note}")
    table = pd.DataFrame(rows).astype({"smallest": "Int64"} if search.is_whole else {})
    name, measure = (selection.names(cube).shown(key) for key in (search.key, search.measure))
    question = f"The value of {name} from {search.low:g} to {search.high:g} at which {measure} is {search.target:g}"
    if selection.has_grid(cube) and cube.sizes["t"] > 1:
        question += ", on average over the grid"
    next_round = [(dict(zip((*others, search.key), place, strict=True)), goal) for place, goal in goals.items()]
    return Finding(table, estimates, question, notes, next_round)


def _estimates(cube: xr.Dataset, search: Solve) -> pd.DataFrame:
    """The table of `summarise` for the scenarios that the search has used."""
    prefix, measure = with_estimand(cube, search.measure)
    if measure == "all":
        raise InputError("the target must name one measure")
    values = cube[search.key].values
    cube = cube.isel({search.key: (values >= search.low) & (values <= search.high)})
    found = summarise(cube, measures=[measure], estimand=prefix.rstrip("_") or None)
    if found.empty:
        raise InputError(f"no method has a value of {search.measure}")
    done = cube.completed + cube.failed + cube.get("not_applicable", 0)
    counts = xr.Dataset({"replicates": cube.planned, "done": done}).reset_coords(drop=True).to_dataframe()
    found = found.merge(counts.reset_index(), on=list(counts.index.names)).query("replicates > 0")
    found = found.assign(at=found[search.key])
    is_share = measure in SHARES or measure in selection.outputs(cube)
    # A rate of 0 or 1 is not exact just because nothing else has been seen yet.
    is_extreme = is_share & found.value.isin([0, 1]) & (found.mcse == 0)
    found.loc[is_extreme, "mcse"] = 2 / (found.completed[is_extreme] + 4)
    found.loc[found.mcse.isna() & (found.value.abs() < math.inf), "value"] = math.nan
    return found


def _shares_samples(cube: xr.Dataset, key: str) -> bool:
    """Whether different values of the key have the same random numbers."""
    config = json.loads(cube.attrs["config"])
    designs = config["designs"].values() if "designs" in config else [config["design"]]
    has_own_stream = key.startswith("design.") and all(STREAM not in design for design in designs)
    return key != "n" and not has_own_stream


def _note(solution: Solution, points: list[Point], search: Solve) -> str | None:
    key, measure = search.key, search.measure
    known = sorted(point for point in points if not math.isnan(point.value))
    if solution.outcome == solving.NO_VALUES:
        return f"there is no value of {measure}."
    if solution.outcome == solving.OUTSIDE:
        ends = " and ".join(f"{point.value:.3g} at {key} = {point.at:g}" for point in (known[0], known[-1]))
        return f"the range does not contain the answer. {measure} is {ends}."
    if solution.outcome == solving.NOT_MONOTONE:
        return (
            f"{measure} is not monotone in {key}, so there is no single answer. Plot it, and choose a narrower range."
        )
    if solution.outcome == solving.AT_LIMIT and math.isnan(solution.value):
        return "the search has reached its limit. The answer may lie at an end of the range, or beyond it."
    if solution.outcome == solving.AT_LIMIT:
        return "the search has reached its limit, so its limits are wider than you asked. Raise `replicates` to go on."
    if search.is_whole and solution.outcome == solving.FOUND:
        first, last = (math.ceil(limit - 1e-9) for limit in (solution.lower, solution.upper))
        if first != last:
            return f"within these limits, the smallest {key} that reaches the target is from {first} to {last}."
    return None
