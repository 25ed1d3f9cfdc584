"""The plain verdict on each method of a `covsim check`."""

import json

import numpy as np
import xarray as xr

from sim.analysis import selection
from sim.designs import like_data

#: A rate is too high if it exceeds _TOLERATED times the nominal rate by more than _CERTAIN standard errors.
_TOLERATED, _CERTAIN = 1.5, 2.5
_FEWEST_REPLICATES = 100


def verdicts(cube: xr.Dataset) -> list[str]:
    """The verdicts as sentences. A study that is not a check has none."""
    designs = json.loads(cube.attrs["config"]).get("designs", {})
    if not designs or not all(
        str(own.get("_target_")).startswith("sim.designs.like_data.") for own in designs.values()
    ):
        return []
    parts = {str(method): cube.sel({"method": method}) for method in cube.method.values}
    judged = {name: _faults(part) for name, part in parts.items() if part.completed.min() >= _FEWEST_REPLICATES}
    sound = sorted((name for name in judged if not judged[name]), key=lambda name: float(parts[name].length.mean()))
    design = getattr(like_data, next(iter(designs.values()))["_target_"].rpartition(".")[2], None)
    advice = _advice(sound, [name for name in getattr(design, "safest", ()) if name not in parts])
    return [
        *(_verdict(part, judged.get(name)) + (advice if judged.get(name) else "") for name, part in parts.items()),
        f"This is evidence under the truths fitted to your data ({', '.join(cube.design.values)}), not a guarantee: "
        "the real one may be none of them.",
    ]


def covers(part: xr.Dataset) -> bool | None:
    """Whether the verdict on this one method is good. None if there are too few replicates."""
    return not _faults(part) if part.completed.min() >= _FEWEST_REPLICATES else None


def _advice(sound: list[str], untried: list[str]) -> str:
    if sound:
        return (
            f" Use {sound[0]} instead."
            if len(sound) == 1
            else f" Use {sound[0]} instead: it has the shortest intervals among the methods that cover."
        )
    if untried:
        return f" Try {untried[0]} instead, and check it with --method {untried[0]}."
    return " No method that was checked does better, so raise --level and check again."


def _verdict(part: xr.Dataset, faults: list[str] | None) -> str:
    """`faults` is None if there are too few replicates."""
    method, nominal, failed = part.method.item(), float(part.nominal.max()), int(part.failed.sum())
    failures = f" It failed on {failed:,} of {int((part.completed + part.failed).sum()):,} samples." if failed else ""
    if faults is None:
        return (
            f"{method}: no verdict, as that needs {_FEWEST_REPLICATES} completed replicates under each truth.{failures}"
        )
    finding = f"misses too often {'; and '.join(faults)}" if faults else "does not clearly miss too often at any point"
    by_point = part.noncoverage.mean("design").max(set(part.noncoverage.dims) - {"design", "t"})
    sentences = [
        f"{method} {finding}.",
        f"Its intervals for the curve miss {float(part.noncoverage.mean()):.1%} of the time on average "
        f"(nominal {100 * nominal:g}%). Averaged over the truths, its worst point is "
        f"t = {float(by_point.idxmax()):g}, with {float(by_point.max()):.1%}. "
        f"The intervals are {float(part.length.mean()):.3g} long on average.",
    ]
    if "coefficient_noncoverage" in part:
        rates = part.coefficient_noncoverage.mean(part.completed.dims).to_series()
        each = ", ".join(f"{rate:.1%} for {name}" for name, rate in rates.items())
        sentences.append(f"Those for the coefficients miss {each}.")
    return " ".join(sentences) + failures


def _faults(part: xr.Dataset) -> list[str]:
    return [fault for prefix in selection.estimands(part) if (fault := _fault(part, prefix))]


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
        ranges = (f"{points[a]:g} to {points[b - 1]:g}" if b - a > 1 else f"{points[a]:g}" for a, b in edges)
        where = "at t = " + ", ".join(ranges)
    else:
        where = f"for the coefficient of {', '.join(points[marked])}"
    details = [f"t = {worst.t.item():g}"] if along == "t" else []
    if "cause" in rate.dims:
        details.append(f"cause {worst.cause.item()}")
    return f"{where}: up to {float(worst):.0%} ({', '.join([*details, f'{worst.design.item()} truth'])})"
