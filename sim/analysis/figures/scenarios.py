"""Figures that compare scenarios."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import TwoSlopeNorm
from matplotlib.ticker import LogLocator

from sim.analysis import selection
from sim.analysis.figures.panels import NothingToDrawError, Panels, require_values, settings_in_words, styles_of
from sim.analysis.figures.style import literal


def _apart(variable: xr.DataArray) -> list[str]:
    """Only the grid is averaged over. Scenarios, named estimands, causes and coefficients are not comparable."""
    return [str(dim) for dim in variable.dims if dim not in ("method", "t")]


def plot_heatmap(cube: xr.Dataset, ax: Any = None, estimand: str | None = None) -> list[Axes]:
    """Mean non-coverage over the grid for every scenario and method, with the worst point in brackets."""
    cube, prefix = selection.focus(cube, estimand)
    require_values(cube, f"{prefix}noncoverage")
    parts = list(selection.slices(cube, _apart(cube[f"{prefix}noncoverage"])))
    if len(parts) > 100:
        raise NothingToDrawError(f"the heat map would have {len(parts)} rows; select some scenarios")
    rates = np.array([part[f"{prefix}noncoverage"].transpose("method", ...).values for _, part in parts])
    rates = np.ma.masked_invalid(rates.reshape(len(parts), cube.sizes["method"], -1))
    means, worst = rates.mean(axis=2), rates.max(axis=2)
    ratios = means / np.array([[float(part.nominal)] for _, part in parts])
    title, has_grid = f"Non-coverage of {selection.estimands(cube)[prefix]}", rates.shape[2] > 1
    if has_grid:
        title += ": mean (worst point)"
    panels = Panels([title], ax, size=(4.5 + 1.1 * cube.sizes["method"], max(1.6 + 0.32 * len(parts), 2.6)))
    axes = panels.axes[0]
    image = axes.imshow(ratios, cmap="RdBu_r", norm=TwoSlopeNorm(1, 0, 3), aspect="auto")
    for (row, column), ratio in np.ndenumerate(ratios.filled(np.nan)):
        if not np.isnan(ratio):
            colour = "white" if not 0.3 < ratio < 2.3 else "black"
            text = f"{means[row, column]:.3f}"
            if has_grid:
                text += f" ({worst[row, column]:.2f})"
            axes.text(column, row, text, ha="center", va="center", fontsize="small", color=colour)
    methods = [literal(selection.method_label(cube, method)) for method in cube.method.values]
    axes.set_xticks(range(len(methods)), methods, rotation=25, ha="right")
    axes.set_yticks(range(len(parts)), [literal(settings_in_words(labels, cube)) for labels, _ in parts])
    axes.figure.colorbar(image, ax=axes, label="Mean ÷ nominal", extend="max")
    panels.label("Method", "Scenario")
    return panels.finish(cube, legend=False, shown=["noncoverage"], prefix=prefix)


def plot_rate(cube: xr.Dataset, ax: Any = None, estimand: str | None = None) -> list[Axes]:
    """Root mean squared error over the grid against n, on log axes, with the least-squares rate."""
    if cube.sizes.get("n", 0) < 2:
        raise NothingToDrawError("a rate needs at least two sample sizes, as in n=500,1000,2000")
    cube, prefix = selection.focus(cube, estimand)
    require_values(cube, f"{prefix}mse")
    parts = list(selection.slices(cube, [dim for dim in _apart(cube[f"{prefix}mse"]) if dim != "n"]))
    panels, styles, sizes = Panels([labels for labels, _ in parts], ax, cube), styles_of(cube), cube.n.values
    for axes, (_, part) in zip(panels.axes, parts, strict=True):
        mse = part[f"{prefix}mse"]
        errors = mse.mean([dim for dim in mse.dims if dim not in ("n", "method")]) ** 0.5
        for method in part.method.values:
            y, style = errors.sel({"method": method}).values, styles[method]
            known = y > 0
            if known.sum() > 1:
                slope, intercept = np.polyfit(np.log(sizes[known]), np.log(y[known]), 1)
                label = f"{literal(selection.method_label(cube, method))}: $n^{{{slope:.2f}}}$"
                axes.plot(sizes, y, color=style["color"], marker=style["marker"], linestyle="none")
                axes.plot(sizes, np.exp(intercept) * sizes**slope, **style, markevery=[], label=label)
        if axes.lines:
            axes.set(xscale="log", yscale="log")
            axes.set_xticks(sizes, map(str, sizes))
            axes.set_xticks([], minor=True)
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5, 7)))
            axes.yaxis.set_major_formatter("{x:g}")
            axes.yaxis.set_minor_formatter("")
            axes.legend(frameon=False, fontsize="small" if len(parts) == 1 else "x-small")
    panels.label(selection.title(cube, "n"), f"Root mean squared error for {selection.estimands(cube)[prefix]}")
    return panels.finish(cube, legend=False)
