"""The coverage study: how often do intervals miss the truth?"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from estimators._types import Floats
from estimators.errors import EstimationError, InputError
from sim.studies.protocol import Average, ContractError, Dims, Layout, Study, Variable
from sim.wording import describe_error

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from sim.config.schema import Settings

_PARTS = ("estimate", "lower", "upper")
_FIGURES = "sim.analysis.figures"


@dataclass(frozen=True, eq=False)
class Target:
    """One estimand. A design with several has `targets(grid)`, keyed by the prefix of their variables."""

    label: str
    truth: Floats
    #: Its dimensions, in order, with their coordinates.
    coords: dict[str, list[Any]] = field(default_factory=dict)


def pointwise_measures(
    estimate: Floats, lower: Floats, upper: Floats, truth: Floats, alpha: float | Floats
) -> dict[str, Floats]:
    """What each replicate contributes at each point; NaN where it has no interval.

    `below` marks a truth below the interval. The interval score is Gneiting and Raftery's (2007).
    """
    with np.errstate(invalid="ignore"):
        undefined = np.where(np.isnan(lower), np.nan, 0.0)
        below, above = undefined + (truth < lower), undefined + (truth > upper)
        error, length = estimate - truth, upper - lower
        distance = np.maximum(np.maximum(lower - truth, truth - upper), 0)
        return {
            "noncoverage": below + above,
            "below": below,
            "above": above,
            "length": length,
            "interval_score": length + 2 / alpha * distance,
            "bias": error,
            "mse": error * error,
        }


class CoverageStudy(Study):
    figures: ClassVar[dict[str, str]] = {
        "noncoverage": f"{_FIGURES}.curves:plot_noncoverage",
        "length": f"{_FIGURES}.curves:plot_length",
        "bias": f"{_FIGURES}.curves:plot_bias",
        "mse": f"{_FIGURES}.curves:plot_mse",
        "zip": f"{_FIGURES}.replicates:plot_zip",
        "heatmap": f"{_FIGURES}.scenarios:plot_heatmap",
        "rate": f"{_FIGURES}.scenarios:plot_rate",
        "band": f"{_FIGURES}.replicates:plot_band",
    }

    def layout(self, design: Any, settings: "Settings", grid: Floats) -> Layout:
        targets = design.targets(grid) if hasattr(design, "targets") else {"": _single_target(design, grid)}
        layout = Layout({}, {}, {"nominal": ((), round(1 - settings.level, 12))})
        for prefix, target in targets.items():
            layout.coords.update(target.coords)
            layout.variables.update({prefix + part: tuple(target.coords) for part in _PARTS})
            layout.constants[f"{prefix}truth"] = (tuple(target.coords), target.truth)
            layout.estimands[prefix] = target.label
        layout.variables.update(mean_bandwidth=(), unstudentised_points=(), failed_resamples=())
        return layout

    def arrays(self, result: Any, layout: Layout) -> dict[str, Any]:
        by_target = result if isinstance(result, dict) and "" in result else {"": result}
        arrays: dict[str, Any] = {}
        for prefix in layout.estimands.keys() & by_target.keys():
            arrays |= _checked_parts(by_target[prefix], prefix, layout.shape(layout.variables[f"{prefix}lower"]))
        main = by_target[""]
        if (bandwidth := getattr(main, "bandwidth", None)) is not None:
            arrays["mean_bandwidth"] = np.mean(bandwidth)
        unstudentised = getattr(main, "unstudentised", None)
        arrays["unstudentised_points"] = 0 if unstudentised is None else np.count_nonzero(unstudentised)
        arrays["failed_resamples"] = getattr(main, "failed_resamples", 0)
        return arrays

    def measure(self, values: Mapping[str, Floats], layout: Layout) -> dict[str, Floats]:
        measures = {name: values[name] for name in ("mean_bandwidth", "unstudentised_points", "failed_resamples")}
        for prefix in layout.estimands:
            estimate, lower, upper = (values[prefix + part] for part in _PARTS)
            truth, alpha = layout.constant(f"{prefix}truth"), layout.constant("nominal")
            pointwise = pointwise_measures(estimate, lower, upper, truth, alpha)
            shape = (len(lower), *layout.shape(_apart(layout, prefix)), -1)
            misses, lengths = pointwise["noncoverage"].reshape(shape), pointwise["length"].reshape(shape)
            whole = {
                "simultaneous_noncoverage": misses.max(axis=-1),
                "mean_noncoverage": misses.mean(axis=-1),
                "mean_length": lengths.mean(axis=-1),
            }
            measures |= {prefix + name: value for name, value in (pointwise | whole).items()}
        return measures

    def reduce(self, averages: Mapping[str, Average], layout: Layout) -> dict[str, Variable]:
        cube = averages["mean_bandwidth"].as_mean("chosen_bandwidth", ())
        cube |= averages["unstudentised_points"].as_count("unstudentised_count", ())
        cube |= averages["failed_resamples"].as_count("failed_resample_count", ())
        for prefix in layout.estimands:
            dims: Dims = layout.variables[f"{prefix}lower"]
            for name in (f"{prefix}noncoverage", f"{prefix}below", f"{prefix}above"):
                cube |= averages[name].as_count(f"{name}_count", dims) | averages[name].as_share(name, dims)
            for name in ("length", "interval_score", "bias", "mse"):
                cube |= averages[prefix + name].as_mean(prefix + name, dims)
            cube |= averages[f"{prefix}bias"].as_spread(f"{prefix}empirical_se", dims)
            name = f"{prefix}simultaneous_noncoverage"
            cube |= averages[name].as_share(name, _apart(layout, prefix))
            for name in (f"{prefix}mean_noncoverage", f"{prefix}mean_length"):
                cube |= averages[name].as_mean(name, _apart(layout, prefix))
        return cube

    def headline(self, cube: "xr.Dataset") -> "pd.DataFrame":
        from sim.analysis.measures import coverage_headline

        return coverage_headline(cube)

    def running(self, averages: Mapping[str, Average]) -> dict[str, float]:
        return {"non-coverage": float(np.mean(averages["mean_noncoverage"].mean))}

    def least_mcse(self, averages: Mapping[str, Average], further: int) -> float:
        # Counts of misses and of covers can only grow. At least one of each is assumed, so that a
        # run without a miss so far does not look exact.
        worst = 0.0
        for name, misses in averages.items():
            is_pointwise = name.endswith("noncoverage") and name.removesuffix("noncoverage") + "below" in averages
            if is_pointwise and misses.count.any():
                rarer = np.maximum(np.minimum(misses.total, misses.count - misses.total), 1)
                total = np.maximum(misses.count + further, 2)
                worst = max(worst, float(np.sqrt(rarer * (total - rarer) / total**3).max()))
        return worst


def _apart(layout: Layout, prefix: str) -> Dims:
    """The dimensions that whole-curve measures keep, as `cause`: all but the last, which they run along."""
    return layout.variables[f"{prefix}lower"][:-1]


def _single_target(design: Any, grid: Floats) -> Target:
    try:
        truth = np.asarray(design.truth(grid.copy()) if callable(design.truth) else design.truth, dtype=np.float64)
    except Exception as error:
        raise InputError(f"the design's truth could not be computed: {describe_error(error)}") from None
    if truth.shape not in ((), grid.shape) or not np.isfinite(truth).all():
        raise InputError(
            f"the design's truth must be one finite number, or one per grid point ({grid.size}); "
            f"it has shape {truth.shape}"
        )
    return Target(getattr(design, "estimand", "estimand"), np.broadcast_to(truth, grid.shape), {"t": grid.tolist()})


def _checked_parts(result: Any, prefix: str, shape: tuple[int, ...]) -> dict[str, Floats]:
    expected = "(lower, upper) or (estimate, lower, upper)"
    if hasattr(result, "lower") and hasattr(result, "upper") and not isinstance(result, str):
        parts = {part: getattr(result, part, None) for part in _PARTS}
    elif isinstance(result, Mapping) and "lower" in result and "upper" in result:
        parts = {part: result.get(part) for part in _PARTS}
    elif (isinstance(result, tuple | list) or np.ndim(result) > 0) and len(result) in (2, 3):
        parts = dict(zip(_PARTS[-len(result) :], result, strict=True))
    else:
        size = f" of length {len(result)}" if isinstance(result, tuple | list) or np.ndim(result) > 0 else ""
        raise ContractError(f"it returned a {type(result).__name__}{size}; expected {expected}")
    arrays: dict[str, Floats] = {}
    for part, value in parts.items():
        if value is None and part == "estimate":
            continue
        try:
            array = np.asarray(value, dtype=np.float64)
        except (TypeError, ValueError):
            raise ContractError(f"its {part} is not numbers; expected {expected}") from None
        if array.shape != shape and not (array.size and np.isnan(array).all()) and (array.shape, shape) != ((), (1,)):
            raise ContractError(f"its {part} has shape {array.shape}; expected {shape}, one value per grid point")
        arrays[prefix + part] = array
    if f"{prefix}estimate" in arrays and np.count_nonzero(~np.isfinite(arrays[f"{prefix}estimate"])):
        raise EstimationError("the estimate is not finite")
    if np.count_nonzero(~(arrays[f"{prefix}lower"] <= arrays[f"{prefix}upper"])):
        raise EstimationError("a limit is NaN, or lower exceeds upper")
    return arrays


STUDY = CoverageStudy()
