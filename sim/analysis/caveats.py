"""What a reader of any table or figure must know about the replicates behind it."""

import json
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import xarray as xr

from sim.analysis import selection
from sim.analysis.selection import entries, estimands, point_completed
from sim.store.cube import PROCEDURE
from sim.studies.outputs import HOW_MANY
from sim.studies.readings import NO_INTERVAL
from sim.wording import count

_PARTS_IN_WORDS = {
    "estimate": "estimate, so bias, MSE and empirical SE are",
    "se": "standard error, so the model SE is",
    "pvalue": "p-value, so the rejection rate is",
}


def caveat(cube: xr.Dataset, shown: Collection[str] = (), of_single_scenarios: bool = True) -> str:
    """What a reader of any rate must know: that the study is incomplete, or that replicates failed.

    `shown` names what the reader sees. Missing values are reported only for the outputs among those names.
    """
    done, failed = int((cube.completed + cube.failed).sum()), int(cube.failed.sum())
    planned = int(cube.planned.where(cube.completed.notnull()).sum())
    planned -= int(cube.not_applicable.sum()) if "not_applicable" in cube else 0
    notes = (
        [f"Incomplete study: {100 * done // planned}% of the planned replicates are done."] if done < planned else []
    )
    if failed:
        notes.append(f"{failed:,} of {done:,} results failed and are left out of the rates.")
    if selection.is_subset(cube):  # the other counts are not known for it
        return " ".join([_subset(cube), *notes, *outdated(cube, shown)])
    notes += [note for prefix in estimands(cube) if (note := _gaps(cube, prefix))]
    notes += [note for prefix in estimands(cube) for note in _missing_parts(cube, prefix)]
    notes += [note for prefix in estimands(cube) for note in _infinite_estimates(cube, prefix)]
    notes += [*_missing_outputs(cube, shown), *_partly_applicable(cube), *outdated(cube, shown)]
    resamples = int(cube.failed_resample_count.sum()) if "failed_resample_count" in cube else 0
    if resamples:
        notes.append(f"{resamples:,} bootstrap refits failed and were left out.")
    if of_single_scenarios and {"worst", "vary"} & json.loads(cube.attrs["config"]).keys():
        notes.append(
            "The search chose each scenario's replicates by its results, so the values of single scenarios are biased."
        )
    return " ".join(notes)


def _subset(cube: xr.Dataset) -> str:
    """Which replicates are used, and how many."""
    used = (cube.replicate_failed == 0).compute(scheduler="synchronous")
    counts = used.sum("replicate")
    each = "method, scenario and grid point" if counts.sizes.get("t", 1) > 1 else "method and scenario"
    return f"{cube.attrs[selection.SUBSET]}: {_span(counts)} of the {_span(cube.completed)} completed for each {each}."


def _span(counts: xr.DataArray) -> str:
    known = counts.values[~np.isnan(counts.values)]
    if not known.size:
        return "0"
    return " to ".join(f"{int(number):,}" for number in sorted({known.min(), known.max()}))


def _gaps(cube: xr.Dataset, prefix: str) -> str | None:
    gaps = cube.get(f"{prefix}no_interval_count")
    if gaps is None or not gaps.any():
        return None
    worst, place = _where_most(cube, gaps)
    return (
        "Some points have no interval in some replicates, so their rates use only the other replicates: as few as "
        f"{int(point_completed(worst, prefix)):,} of {int(worst.completed):,}{place}."
    )


def _missing_parts(cube: xr.Dataset, prefix: str) -> Iterator[str]:
    """Notes on missing estimates, standard errors and p-values, unless they are missing together with the interval.

    There is no note for a method that never returns that part.
    """
    for part, words in _PARTS_IN_WORDS.items():
        counts = cube.get(f"{prefix}{part}_count")
        if counts is not None:
            given = counts + cube.get(f"{prefix}infinite_estimate_count", 0) if part == "estimate" else counts
            lacking = (cube.completed - given).where((given > 0) & (given != point_completed(cube, prefix)), 0)
            if lacking.any():
                worst, place = _where_most(cube, lacking)
                yield (
                    f"Some replicates have no {words} based on the other replicates: as few as "
                    f"{int(worst[counts.name]):,} of {int(worst.completed):,}{place}."
                )


def _infinite_estimates(cube: xr.Dataset, prefix: str) -> Iterator[str]:
    counts = cube.get(f"{prefix}infinite_estimate_count")
    if counts is not None and counts.any():
        worst, place = _where_most(cube, counts)
        yield (
            f"Infinite estimates are left out of the bias, the MSE and the empirical SE: {int(counts.sum()):,} in all, "
            f"and up to {int(worst[counts.name]):,} of {int(worst.completed):,}{place}."
        )


def outdated(cube: xr.Dataset, shown: Collection[str]) -> Iterator[str]:
    """Notes on stored results that should be computed again."""
    by_method = json.loads(cube.attrs.get("outdated_scores", "{}"))
    methods = [method for method in by_method if method in cube.method.values]
    if methods and set(shown) & set(selection.outputs(cube)):
        scores = ", ".join(dict.fromkeys(score for method in methods for score in by_method[method]))
        yield f"These scores used a truth that was corrected later: {scores}. They need --redo {','.join(methods)}."
    revisions = json.loads(cube.attrs["revisions"])
    failed = (entry["method"] for entry in entries(cube, "failures") if entry["reason"].endswith(NO_INTERVAL))
    if any(isinstance(revisions[method], str) for method in failed):
        yield (
            "An earlier covsim counted a result as failed if a limit was missing or the estimate was infinite. "
            "Resume with --retry-failed, so that its other parts count."
        )


def _where_most(cube: xr.Dataset, counts: xr.DataArray) -> tuple[xr.Dataset, str]:
    """The cell with the highest count, and its place in words."""
    worst = cube.isel(dict(zip(counts.dims, np.unravel_index(counts.values.argmax(), counts.shape), strict=True)))
    telling = [
        dim
        for dim in counts.coords
        if (cube[dim].size > 1 and dim != PROCEDURE) or (dim == "t" and selection.has_grid(cube))
    ]
    place = selection.scenario_label(cube, {str(dim): worst[dim].item() for dim in telling})
    return worst, f" at {place}" if place else ""


def _missing_outputs(cube: xr.Dataset, shown: Collection[str]) -> Iterator[str]:
    """Notes on outputs that some replicates lack. Failed replicates are counted, since they may have outputs too."""
    for name in (name for name in selection.outputs(cube) if name in shown):
        counts, done = cube[HOW_MANY + name], cube.completed + cube.failed
        lacking = (done - counts).where((counts > 0) & (counts != cube.completed), 0)
        if lacking.any():
            worst, place = _where_most(cube, lacking)
            yield (
                f"Some replicates have no {selection.title(cube, name)}, so its mean uses only the other "
                "replicates: as few as "
                f"{int(worst[counts.name]):,} of {int(worst.completed + worst.failed):,}{place}."
            )


def _partly_applicable(cube: xr.Dataset) -> Iterator[str]:
    """A note if a method applied to only some replicates. It can then look better than it is."""
    if "not_applicable" not in cube:
        return
    left_out = cube.not_applicable.where(cube.completed > 0, 0)
    if left_out.any():
        worst, place = _where_most(cube, left_out)
        done = worst.completed + worst.failed + worst.not_applicable
        yield (
            "A method was not applicable to some replicates of a scenario, so its results use only the others: "
            f"as few as {int(worst.completed):,} of {int(done):,}{place}."
        )


def not_applicable(cube: xr.Dataset) -> Iterator[str]:
    """A sentence for each method and reason."""
    places: dict[tuple[str, str], list[Any]] = {}
    for entry in entries(cube, "not_applicable"):
        places.setdefault((entry["method"], entry["reason"]), []).append(entry["scenario"])
    for (method, reason), own in list(places.items())[:5]:
        where = selection.scenario_label(cube, own[0]) if len(own) == 1 else count(len(own), "scenario")
        because = f": {reason}" if reason else ""
        yield f"{selection.names(cube).method(method)} is not applicable in {where}{because}."
