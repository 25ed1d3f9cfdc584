"""A measure against t, a line per method and a panel per scenario."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from sim.analysis import selection
from sim.analysis.figures.panels import NothingToDrawError, Panels, require_values, styles_of, tick_the_values
from sim.analysis.figures.style import literal
from sim.analysis.measures import Z
from sim.analysis.replicate_measures import SHARES
from sim.designs.contract import UNNAMED

_MOST_CATEGORIES = 30
_POSITIVE = (
    "length",
    "calibrated_length",
    "interval_score",
    "mse",
    "rmse",
    "mae",
    "empirical_se",
    "model_se",
    "below",
    "above",
    "rejection",
)
_LONGER_TITLES = {"length": "Mean interval length", "mse": "Mean squared error"}


def plot_measure(cube: xr.Dataset, ax: Any, estimand: str | None, measure: str) -> list[Axes]:
    """Draw any measure that the summary has."""
    cube, prefix = selection.focus(cube, estimand)
    name = prefix + measure
    require_values(cube, name)
    dims = [str(dim) for dim in cube[name].dims if dim != "method"]
    along = _abscissa(cube, dims)
    if along != "t" and "t" in dims and cube.sizes["t"] == 1:
        cube = cube.isel(t=0)
    if cube[along].dtype.kind not in "if" and cube.sizes[along] > _MOST_CATEGORIES:
        raise NothingToDrawError(
            f"the figure would have {cube.sizes[along]} labels on its axis; try the kind nested_loop"
        )
    parts = list(selection.slices(cube, [dim for dim in dims if dim != along and dim in cube.dims]))
    # Named estimands can have different units, so they share a y-axis only for rates.
    is_shared = measure in SHARES or selection.ESTIMAND not in dims
    panels, styles = Panels([labels for labels, _ in parts], ax, cube, share=is_shared), styles_of(cube)
    is_curve = cube[along].dtype.kind in "if" and cube.sizes[along] > 1
    x = cube[along].values if is_curve else np.arange(cube.sizes[along])
    for axes, (_, part) in zip(panels.axes, parts, strict=True):
        methods = [method for method in part.method.values if part[name].sel({"method": method}).notnull().any()]
        for k, method in enumerate(methods):
            y, mcse = (part[variable].sel({"method": method}).values for variable in (name, f"{name}_mcse"))
            style: dict[str, Any] = {**styles[method], "label": literal(selection.method_label(cube, method))}
            known = np.isfinite(y)
            if np.isinf(y).any():  # a mark on the upper edge, where the curve would leave the picture
                edge: dict[str, Any] = {"marker": "^", "linestyle": "none", "color": style["color"], "clip_on": False}
                at = (x if is_curve else x + 0.5 * ((k + 0.5) / len(methods) - 0.5))[np.isinf(y)]
                axes.add_artist(Line2D(at, np.ones(at.size), transform=axes.get_xaxis_transform(), **edge))
                axes.plot([], [], marker="^", linestyle="none", color="0.3", label="infinite")
                y = np.where(known, y, np.nan)
            if not is_curve:
                shifted, style["linestyle"] = x + 0.5 * ((k + 0.5) / len(methods) - 0.5), "none"
                axes.plot(shifted, y, **style)
                axes.vlines(shifted, y - Z * mcse, y + Z * mcse, color=style["color"])
                continue
            style["marker"] = None if known.sum() > 25 else style["marker"]
            axes.plot(x[known], y[known], linewidth=1.4, markersize=4, **style)
            if measure != "noncoverage":
                limits = (y - Z * mcse)[known], (y + Z * mcse)[known]
                axes.fill_between(x[known], *limits, color=style["color"], alpha=0.15, linewidth=0)
        if is_curve and along != "t":
            tick_the_values(axes, x)
        elif not is_curve:
            is_long = sum(len(str(label)) for label in cube[along].values) > 70 / min(len(parts), 2)
            slanted: dict[str, Any] = {"rotation": 30, "ha": "right"} if is_long else {}
            axes.set_xticks(x, (literal(selection.names(cube).shown(own)) for own in cube[along].values), **slanted)
            axes.set_xlim(-0.5, x[-1] + 0.5)
        if measure == "noncoverage":
            _draw_nominal(axes, part, prefix, x if is_curve else np.linspace(-0.5, x[-1] + 0.5, max(x.size, 2)))
        elif measure == "bias":
            axes.axhline(0, color="0.4", linewidth=0.8)
        elif measure in ("coverage", "rejection"):
            targets = np.unique(1 - part.nominal if measure == "coverage" else selection.significance_level(part))
            if targets.size == 1:
                axes.axhline(targets[0], color="0.35", linewidth=0.9, zorder=1, label="nominal")
    y_label = _title(cube, prefix, measure)
    if measure == "noncoverage":
        y_label += _scale_rates(
            panels.axes, cube[name] + (0 if is_curve else Z * cube[f"{name}_mcse"]), float(cube.nominal.max())
        )
    elif measure in _POSITIVE:
        for axes in panels.axes:
            top = max(other.dataLim.y1 for other in (panels.axes if is_shared else [axes]))
            axes.set_ylim(0, 1.05 * top if top > 0 else 1)
    panels.label(selection.title(cube, along), y_label)
    return panels.finish(cube, shown=[measure], prefix=prefix)


def _title(cube: xr.Dataset, prefix: str, measure: str) -> str:
    is_own = measure in (*selection.names(cube).labels, *selection.outputs(cube))
    title, estimand = selection.title(cube, measure), selection.estimands(cube)[prefix]
    if is_own:
        return title
    of = f" {'of' if measure.endswith('coverage') else 'for'} {estimand}" if estimand != UNNAMED else ""
    return _LONGER_TITLES.get(measure, title) + of


def _abscissa(cube: xr.Dataset, dims: list[str]) -> str:
    """The dimension on the x-axis. It is t, unless the study has a single point and varies something else."""
    varying = [dim for dim in dims if cube.sizes[dim] > 1]
    for dim in ("t", "coefficient"):
        if dim in varying:
            return dim
    varying = [dim for dim in varying if dim != selection.ESTIMAND]
    return max(varying, key=lambda dim: (cube[dim].dtype.kind in "if", cube.sizes[dim]), default=dims[0])


def _draw_nominal(axes: Axes, part: xr.Dataset, prefix: str, x: np.ndarray) -> None:
    """At each point, the band is that of the method with the fewest replicates there."""
    completed = selection.point_completed(part, prefix)
    fewest = completed.where(completed > 0, np.inf).min("method")
    nominal, counts = (
        np.resize(np.asarray(v, dtype=float), x.size) for v in (part.nominal, fewest.where(fewest < np.inf))
    )
    half = Z * np.sqrt(nominal * (1 - nominal) / counts)
    axes.fill_between(
        x,
        np.maximum(nominal - half, 0),
        nominal + half,
        color="0.87",
        linewidth=0,
        zorder=0,
        label="95% Monte Carlo band",
    )
    axes.plot(x, nominal, color="0.35", linewidth=0.9, zorder=1, label="nominal")


def _scale_rates(panels: list[Axes], rates: xr.DataArray, nominal: float) -> str:
    """A square-root scale keeps the region near nominal readable beside a method that fails badly."""
    worst = float(rates.max()) if rates.notnull().any() else 0.0
    top = min(max(1.08 * worst, 2.2 * nominal), 1.0)
    is_wide = worst > 5 * nominal
    for axes in panels:
        if is_wide:
            axes.set_yscale("function", functions=(lambda y: np.sqrt(np.maximum(y, 0)), np.square))
            ticks = [tick for tick in (0, 0.01, 0.05, 0.1, 0.2, 0.3, 0.5, 0.75, 1) if tick <= top]
            axes.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
        axes.set_ylim(0, top)
    return (" (square-root scale)" if len(panels) == 1 else "\n(square-root scale)") if is_wide else ""
