"""The headline table of a coverage study, from the summary alone."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sim.analysis import selection
from sim.analysis.extremes import is_more_than_chance, possible_rates
from sim.analysis.measures import flag, has_tests, promised_rate, promised_size, share_limits
from sim.analysis.parts import Part, PartGroup
from sim.analysis.reading_notes import without_unasked_tests
from sim.analysis.study_headlines import conduct
from sim.analysis.tables import with_bounds_beside_rates
from sim.measures.terms import mean_where
from sim.studies.protocol import NULL_VALUE

_OF_ESTIMATES = ("mean_estimate", "bias", "empirical_se", "model_se", "rejection")


def coverage_headline(cube: xr.Dataset) -> pd.DataFrame:
    """Non-coverage and length, averaged over the grid, for every estimand.

    If some method gives a standard error, a p-value or no interval, the measures of estimates and tests are added. The
    outputs come last.
    """
    cube = without_unasked_tests(cube)
    rows, labels_of = [], selection.estimands(cube)
    has_gaps = any(gaps.any() for gaps in selection.of_estimands(cube, "no_interval_count"))
    never_missing = cube.get("no_interval_count", 1) == 0
    has_estimates_alone = (cube.noncoverage.isnull() & cube.bias.notnull() & never_missing).any()
    is_wide = has_tests(cube) or has_estimates_alone or "mean_estimate" in cube
    summary = cube[[name for name, variable in cube.data_vars.items() if "replicate" not in variable.dims]]
    counts = {f"{prefix}point_completed": selection.point_completed(cube, prefix) for prefix in labels_of}
    of_the_run = conduct(cube)
    whole = Part.of(summary.assign(counts | of_the_run))
    for prefix, estimand in labels_of.items():
        dims = selection.scenario_dims(cube)
        apart = [str(dim) for dim in cube[f"{prefix}mean_noncoverage"].dims if dim not in (*dims, "method")]
        measures = [prefix + name for name in ("noncoverage", *_OF_ESTIMATES) if prefix + name in cube]
        outputs = [] if prefix else selection.outputs(cube)
        places = [own for own in whole.split([*dims, *apart, "method"]) if not selection.is_unused(own[1])]
        if not places:
            continue
        group, averaged = PartGroup([part for _, part in places]), [*_OF_ESTIMATES, *outputs] if is_wide else outputs
        columns = _of_intervals(group, prefix) | _means(group, prefix, averaged)
        if "rejection" in columns and prefix + NULL_VALUE in whole:
            lower, _ = share_limits(columns["rejection"], columns["rejection_mcse"], _single(group, "completed"))
            columns["rejection_flag"] = flag(lower, np.inf, promised_size(group, prefix))
        is_empty = np.all([np.isnan(own).all(axis=(1, 2)) for own in group.read([*measures, *outputs])], axis=0)
        for k, (labels, part) in enumerate(places):
            completed, failed = int(part["completed"]), int(part["failed"])
            has_others = selection.ESTIMAND in labels or len(labels_of) > 1
            if is_empty[k] and (prefix or (has_others and completed > 0)):
                continue
            row: dict[str, Any] = {"estimand": estimand} if len(labels_of) > 1 else {}
            row |= labels | {name: values[k].item() for name, values in columns.items()}
            if failed:
                row |= _possible_rates(part, prefix, row)
            row |= {"completed": completed, "failed": failed}
            if has_gaps:
                row["fewest_at_a_point"] = completed - int(np.max(part.get(f"{prefix}no_interval_count", 0)))
            rows.append(row | {name: part[name].item() for name in of_the_run})
    return with_bounds_beside_rates(pd.DataFrame(rows))


def _possible_rates(part: Part, prefix: str, row: dict[str, Any]) -> dict[str, float]:
    """The lowest and highest rates that the failed replicates could have led to."""
    found, failed = {}, int(part["failed"])
    if not np.isnan(row["noncoverage"]):
        # If intervals are missing at different points, this count is too low. The bounds are then a little too wide.
        intervals = int(part[f"{prefix}point_completed"].max())
        bounds = possible_rates(row["noncoverage"], intervals, failed)
        found["noncoverage_lowest"], found["noncoverage_highest"] = map(float, bounds)
    if not np.isnan(row.get("rejection", np.nan)):
        bounds = possible_rates(
            part[f"{prefix}rejection"], part.get(f"{prefix}pvalue_count", part["completed"]), failed
        )
        found["rejection_lowest"], found["rejection_highest"] = (float(np.nanmean(own)) for own in bounds)
    return found


def _single(group: PartGroup, name: str) -> np.ndarray:
    """A variable that has one value per row."""
    return group.read([name])[0][:, 0, 0]


def _of_intervals(group: PartGroup, prefix: str) -> dict[str, np.ndarray]:
    rates, intervals = (own[:, 0] for own in group.read([f"{prefix}noncoverage", f"{prefix}point_completed"]))
    are_high = map(is_more_than_chance, rates, intervals, _promised(group, "noncoverage"))
    return {
        **_rate(group, f"{prefix}mean_noncoverage", "noncoverage", "noncoverage"),
        "worst_point": np.fmax.reduce(rates, axis=1),
        "worst_point_flag": np.where(list(are_high), "high", ""),
        **_rate(group, f"{prefix}simultaneous_noncoverage", "any_point", "simultaneous_noncoverage"),
        "length": _single(group, f"{prefix}mean_length"),
        "length_mcse": _single(group, f"{prefix}mean_length_mcse"),
    }


def _means(group: PartGroup, prefix: str, names: list[str]) -> dict[str, np.ndarray]:
    """The error of a mean over several points needs the replicates, so it is left to `summarise`."""
    found = {}
    for name in (name for name in names if prefix + name in group.first):
        values, mcse = (own[:, 0] for own in group.read([prefix + name, f"{prefix}{name}_mcse"]))
        known = ~np.isnan(values)
        found[name] = mean_where(values, known)
        found[f"{name}_mcse"] = np.where(known.sum(axis=1) == 1, mean_where(mcse, known), np.nan)
    return found


def _rate(group: PartGroup, variable: str, column: str, measure: str) -> dict[str, np.ndarray]:
    share, mcse = _single(group, variable), _single(group, f"{variable}_mcse")
    marks = flag(*share_limits(share, mcse, _single(group, "completed")), _promised(group, measure))
    return {column: share, f"{column}_mcse": mcse, f"{column}_flag": marks}


def _promised(group: PartGroup, measure: str) -> np.ndarray:
    rows = zip(_single(group, "method").tolist(), _single(group, "nominal").tolist(), strict=True)
    return np.array([promised_rate(method, measure, nominal) for method, nominal in rows])
