"""The headline table of a coverage study, from the summary alone."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sim.analysis.parts import Part
from sim.analysis import selection
from sim.analysis.extremes import is_more_than_chance, possible_rates
from sim.analysis.measures import flag, has_tests, promised_rate, promised_size, share_limits
from sim.analysis.reading_notes import without_unasked_tests
from sim.analysis.study_headlines import conduct
from sim.analysis.tables import with_bounds_beside_rates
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
        for labels, part in whole.split([*dims, *apart, "method"]):
            if selection.is_unused(part):
                continue
            has_others = selection.ESTIMAND in labels or len(labels_of) > 1
            is_optional = prefix or (has_others and part["completed"] > 0)
            if is_optional and all(np.isnan(part[name] ).all() for name in (*measures, *outputs)):
                continue
            row: dict[str, Any] = {"estimand": estimand} if len(labels_of) > 1 else {}
            row |= labels | _of_intervals(part, prefix)
            row |= _means(part, prefix, [*_OF_ESTIMATES * bool(is_wide), *outputs])
            if "rejection" in row and prefix + NULL_VALUE in part:
                lower, _ = share_limits(row["rejection"], row["rejection_mcse"], float(part["completed"]))
                row["rejection_flag"] = flag(lower, np.inf, promised_size(part, prefix))
            if part["failed"] > 0:
                row |= _possible_rates(part, prefix, row)
            row |= {"completed": int(part["completed"]), "failed": int(part["failed"])}
            if has_gaps:
                row["fewest_at_a_point"] = row["completed"] - int(np.max(part.get(f"{prefix}no_interval_count", 0)))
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
        bounds = possible_rates(part[f"{prefix}rejection"], part.get(f"{prefix}pvalue_count", part["completed"]), failed)
        found["rejection_lowest"], found["rejection_highest"] = (float(np.nanmean(own)) for own in bounds)
    return found


def _of_intervals(part: Part, prefix: str) -> dict[str, Any]:
    rates, intervals = part[f"{prefix}noncoverage"] , part[f"{prefix}point_completed"]
    is_high = is_more_than_chance(rates, intervals, promised_rate(part["method"].item(), "noncoverage", part.nominal))
    return {
        **_rate(part, f"{prefix}mean_noncoverage", "noncoverage", "noncoverage"),
        "worst_point": float(np.fmax.reduce(rates, axis=None)),
        "worst_point_flag": "high" if is_high else "",
        **_rate(part, f"{prefix}simultaneous_noncoverage", "any_point", "simultaneous_noncoverage"),
        "length": float(part[f"{prefix}mean_length"]),
        "length_mcse": float(part[f"{prefix}mean_length_mcse"]),
    }


def _means(part: Part, prefix: str, names: list[str]) -> dict[str, float]:
    """The error of a mean over several points needs the replicates, so it is left to `summarise`."""
    found = {}
    for name in (name for name in names if prefix + name in part):
        values, mcse = (np.ravel(part[prefix + name + end] ) for end in ("", "_mcse"))
        known = ~np.isnan(values)
        found[name] = float(values[known].mean()) if known.any() else np.nan
        found[f"{name}_mcse"] = float(mcse[known][0]) if known.sum() == 1 else np.nan
    return found


def _rate(part: Part, variable: str, column: str, measure: str) -> dict[str, Any]:
    share, mcse = float(part[variable]), float(part[f"{variable}_mcse"])
    limits = share_limits(share, mcse, float(part["completed"]))
    marked = flag(*limits, promised_rate(part["method"].item(), measure, part.nominal))
    return {column: share, f"{column}_mcse": mcse, f"{column}_flag": marked}
