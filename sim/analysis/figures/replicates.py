"""Figures of single replicates."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from estimators.errors import EstimationError, InputError
from sim.analysis import selection
from sim.analysis.figures.panels import NothingToDrawError, Panels, require_values, settings_in_words, styles_of
from sim.analysis.figures.style import PALETTE, literal

_MOST_INTERVALS = 1000


def plot_zip(cube: xr.Dataset, ax: Any = None, estimand: str | None = None, at: float | None = None) -> list[Axes]:
    """Zip plot: the intervals of up to 1000 replicates at one point, with the farthest from the truth on top.

    With correct coverage, the intervals that miss begin at the dashed line.
    """
    selection.require_replicates(cube)
    cube, prefix = selection.focus(cube, estimand)
    require_values(cube, f"{prefix}noncoverage")
    if "t" in cube[f"{prefix}truth"].dims:
        grid = cube.t.values.tolist()
        cube = cube.isel(t=[len(grid) // 2 if at is None else selection.match_label("t", at, grid)])
    parts = _parts(cube, prefix, exclude=("replicate",))
    panels = Panels([panel_title(cube, labels) for labels, _ in parts], ax)
    for axes, (_, part) in zip(panels.axes, parts, strict=True):
        first = part if selection.is_subset(cube) else part.isel(replicate=slice(_MOST_INTERVALS))
        estimate, lower, upper = (
            (first[prefix + name] - first[f"{prefix}truth"]).values for name in ("estimate", "lower", "upper")
        )
        known = np.flatnonzero(~np.isnan(lower))[:_MOST_INTERVALS]
        estimate, lower, upper = estimate[known], lower[known], upper[known]
        missed = (lower > 0) | (upper < 0)
        height = 100 * (np.argsort(np.lexsort((_distance(lower, upper), missed))) + 0.5) / max(missed.size, 1)
        lower, upper = _within_view(axes.set_xlim, lower, upper, np.append(estimate, 0))
        for chosen, colour, label in ((~missed, PALETTE[5], "covers"), (missed, PALETTE[3], "misses")):
            axes.hlines(height[chosen], lower[chosen], upper[chosen], color=colour, linewidth=0.8, label=label)
        axes.axvline(0, color="black", linewidth=0.8)
        axes.locator_params("x", nbins=5)
        axes.axhline(
            100 * (1 - float(part.nominal)), color="black", linewidth=0.8, linestyle="--", label="nominal level"
        )
    panels.label(f"Interval minus true {selection.estimands(cube)[prefix]}", "Centile of distance from the truth")
    return panels.finish(cube, shown=["lower", "upper"], prefix=prefix)


def _distance(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """The distance of each interval's midpoint from the truth, which is at 0, in half-lengths of the interval.

    A one-sided interval is ranked by its finite limit.
    """
    with np.errstate(all="ignore"):
        nearest = np.maximum(lower, -upper)  # above 0 for a miss
        size = np.abs(nearest[np.isfinite(nearest)]).mean() if np.isfinite(nearest).any() else 1
        two_sided = np.nan_to_num(np.abs(lower + upper) / (upper - lower))
        return np.where(np.isfinite(upper - lower), two_sided, np.exp(nearest / size))


def _within_view(
    set_limits: Callable[[float, float], Any], lower: np.ndarray, upper: np.ndarray, others: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Infinite limits run to the edge of the panel."""
    if not (np.isinf(lower).any() or np.isinf(upper).any()):
        return lower, upper
    values = np.concatenate([lower, upper, others])
    finite = values[np.isfinite(values)]
    margin = 0.15 * np.ptp(finite) or 1.0
    edges = finite.min() - margin, finite.max() + margin
    set_limits(*edges)
    return np.clip(lower, *edges), np.clip(upper, *edges)


def plot_band(
    cube: xr.Dataset, ax: Any = None, estimand: str | None = None, replicate: int | None = None
) -> list[Axes]:
    """One replicate's intervals, with the estimates and the truth."""
    selection.require_replicates(cube)
    cube, prefix = selection.focus(cube, estimand)
    if "t" not in cube[f"{prefix}truth"].dims or cube.sizes["t"] < 2:
        raise NothingToDrawError("a band needs a grid of at least two points")
    require_values(cube, f"{prefix}mse" if cube[f"{prefix}length"].isnull().all() else f"{prefix}length")
    held = cube.indexes["replicate"]
    replicate = int(held[0]) if replicate is None else replicate
    if replicate not in held:
        raise InputError(f"there is no replicate {replicate}; they run from {held[0]} to {held[-1]}")
    parts = _parts(cube, prefix, exclude=("replicate", "t"))
    is_shared = selection.ESTIMAND not in cube.dims and not np.isinf(cube[f"{prefix}length"]).any()
    panels, styles = (
        Panels([panel_title(cube, labels | {"replicate": replicate}) for labels, _ in parts], ax, share=is_shared),
        styles_of(cube),
    )
    for axes, (labels, part) in zip(panels.axes, parts, strict=True):
        one = part.sel(replicate=replicate).compute()
        known = one[f"{prefix}truth"].notnull()
        one = one.isel(t=known.values) if known.any() else one
        t, colour = one.t.values, styles[labels["method"]]["color"]
        lower, upper, *others = (one[prefix + name].values for name in ("lower", "upper", "truth", "estimate"))
        lower, upper = _within_view(axes.set_ylim, lower, upper, np.concatenate(others))
        band = axes.fill_between(t, lower, upper, color=colour, alpha=0.3, linewidth=0)
        absent = np.pad(np.isnan(lower), 1, constant_values=True)
        alone = absent[:-2] & ~absent[1:-1] & absent[2:]
        if alone.any():  # a band needs two points
            axes.vlines(t[alone], lower[alone], upper[alone], color=colour, alpha=0.3, linewidth=4)
        band.set_label("intervals" if cube.sizes["method"] == 1 else "")
        axes.plot(t, one[f"{prefix}truth"], color="black", linestyle="--", linewidth=1, label="truth", zorder=3)
        fits = {} if prefix else _fits(cube, labels, replicate, t, float(one.mean_bandwidth.max()))
        draw_fits(axes, t, fits or {"estimate": one[f"{prefix}estimate"].values})
        if one[f"{prefix}lower"].isnull().all():
            reason = "left out, failed, or not yet run" if selection.is_subset(cube) else "failed, or not yet run"
            axes.text(0.5, 0.5, reason, transform=axes.transAxes, ha="center")
    panels.label("t", selection.estimands(cube)[prefix])
    return panels.finish(cube, shown=["lower", "upper"], prefix=prefix)


def draw_fits(axes: Axes, t: np.ndarray, fits: dict[str, Any]) -> None:
    """Step functions as steps, and arrays as curves over t."""
    for name, fit in fits.items():
        if isinstance(fit, np.ndarray):
            axes.plot(t, fit, color=PALETTE[8] if name != "SMLE" else PALETTE[0], linewidth=1.3, label=literal(name))
        else:
            x = np.concatenate(([t.min()], fit.times[(fit.times > t.min()) & (fit.times < t.max())], [t.max()]))
            axes.step(x, fit(x), where="post", color="0.35", linewidth=0.9, label=literal(name))


def _parts(cube: xr.Dataset, prefix: str, exclude: tuple[str, ...]) -> list[tuple[dict[str, Any], xr.Dataset]]:
    """A part per method and scenario. If that gives too many panels, only the first scenario is shown."""
    dims = [str(dim) for dim in cube[f"{prefix}lower"].dims if dim not in exclude]
    if np.prod([cube.sizes[dim] for dim in dims]) > 12:
        cube = cube.isel({dim: [0] for dim in selection.scenario_dims(cube)})
    parts = list(selection.slices(cube, dims))
    return [(labels, part) for labels, part in parts if part[f"{prefix}length"].notnull().any()] or parts


def panel_title(cube: xr.Dataset, labels: dict[str, Any]) -> str:
    hidden = ("method",) if selection.has_grid(cube) else ("method", "t")
    others = settings_in_words({key: own for key, own in labels.items() if key not in hidden}, cube)
    return f"{selection.method_label(cube, labels['method'])}\n{others}"


def _fits(cube: xr.Dataset, labels: dict[str, Any], replicate: int, t: np.ndarray, bandwidth: float) -> dict[str, Any]:
    """The MLE and SMLE of the regenerated sample. Drawing a figure never runs a user's code."""
    from sim.analysis.replay import find_scenario, settings_of
    from sim.calls.scenario import with_shipped_design
    from sim.store.manifest import Manifest

    if "store" not in cube.attrs:
        return {}
    manifest = Manifest.read(Path(cube.attrs["store"]))
    stored = find_scenario(manifest, {key: labels[key] for key in json.loads(cube.attrs["sweep"])})
    scenario = with_shipped_design(stored.labels, settings_of(manifest, stored))
    if scenario is None or scenario.design.fits is None:
        return {}
    try:
        fits = scenario.design.fits(
            scenario.sample(replicate), t, None if np.isnan(bandwidth) else bandwidth, scenario.settings.kernel
        )
    except EstimationError:
        return {}
    return {name: fit[labels["cause"] - 1] if "cause" in labels else fit for name, fit in fits.items()}
