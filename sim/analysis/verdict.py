"""The plain verdict on each method of a `covsim check`."""

import json

import numpy as np
import xarray as xr

from sim.analysis import selection

#: A rate is too high where it is above this many times the nominal one, by this many standard errors.
_TOLERATED, _CERTAIN = 1.5, 2.5
_FEWEST_REPLICATES = 100


def verdicts(cube: xr.Dataset) -> list[str]:
    """Sentences; none for any other study."""
    designs = json.loads(cube.attrs["config"]).get("designs", {})
    if not designs or not all(
        str(own.get("_target_")).startswith("sim.designs.like_data.") for own in designs.values()
    ):
        return []
    found = [_verdict(cube.sel({"method": method})) for method in cube.method.values]
    return [
        *found,
        f"This is evidence under the truths fitted to your data ({', '.join(cube.design.values)}), not a guarantee: "
        "the real one may be none of them.",
    ]


def _verdict(part: xr.Dataset) -> str:
    method, nominal, failed = part.method.item(), float(part.nominal.max()), int(part.failed.sum())
    failures = f" It failed on {failed:,} of {int((part.completed + part.failed).sum()):,} samples." * bool(failed)
    if part.completed.min() < _FEWEST_REPLICATES:
        return (
            f"{method}: no verdict, as that needs {_FEWEST_REPLICATES} completed replicates under each truth.{failures}"
        )
    faults = [fault for prefix in selection.estimands(part) if (fault := _fault(part, prefix))]
    average = f"on average it misses {float(part.noncoverage.mean()):.1%} of the time (nominal {100 * nominal:g}%)"
    finding = f"misses too often {'; and '.join(faults)}" if faults else "nowhere misses clearly too often"
    return f"{method} {finding}; {average}. Its intervals are {float(part.length.mean()):.3g} long.{failures}"


def _fault(part: xr.Dataset, prefix: str) -> str | None:
    rate, limit = part[f"{prefix}noncoverage"], _TOLERATED * part.nominal
    is_high = rate > limit + _CERTAIN * np.sqrt(limit * (1 - limit) / selection.point_completed(part, prefix))
    if not is_high.any():
        return None
    along = str(rate.dims[-1])
    worst = rate.isel(rate.where(is_high).argmax(...))
    points, marked = rate[along].values, is_high.any([dim for dim in rate.dims if dim != along]).values
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)
    if along == "t":
        where = "at t = " + ", ".join(f"{points[a]:g}" + f" to {points[b - 1]:g}" * int(b - a > 1) for a, b in edges)
    else:
        where = f"for the coefficient of {', '.join(points[marked])}"
    details = [f"t = {worst.t.item():g}"] if along == "t" else []
    if "cause" in rate.dims:
        details.append(f"cause {worst.cause.item()}")
    return f"{where}: up to {float(worst):.0%} ({', '.join([*details, f'{worst.design.item()} truth'])})"
