"""Figures of a bandwidth study."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from sim.analysis import selection
from sim.analysis.figures.panels import Panels, scenario_parts
from sim.analysis.figures.style import PALETTE
from sim.analysis.measures import Z

_CURVES = {
    "mse": ("MSE", "black", "-"),
    "bmse_par": ("bootstrap MSE, parametric step", PALETTE[1], "--"),
    "bmse_smo": ("bootstrap MSE, smoothed step", PALETTE[0], "-."),
}


def plot_bmse(cube: xr.Dataset, ax: Any = None) -> list[Axes]:
    """The mean squared error and the means of its two bootstrap estimates against the bandwidth, with
    95% Monte Carlo limits and the minima marked."""
    parts = scenario_parts(cube)
    panels = Panels([labels for labels, _ in parts], ax, cube, share=False)
    for axes, (_, part) in zip(panels.axes, parts, strict=True):
        part = part[[*_CURVES, *(f"{name}_mcse" for name in _CURVES)]].dropna("h", subset=["mse"])
        if not part.sizes["h"]:
            continue
        for name, (label, colour, dashes) in _CURVES.items():
            h, y, mcse = part.h.values, part[name].values, part[f"{name}_mcse"].values
            axes.plot(h, y, color=colour, linestyle=dashes, linewidth=1.4, label=label)
            axes.fill_between(h, y - Z * mcse, y + Z * mcse, color=colour, alpha=0.15, linewidth=0)
            axes.plot(h[y.argmin()], y.min(), "o", color=colour)
            axes.axvline(h[y.argmin()], color=colour, linestyle=dashes, linewidth=0.7)
            axes.set_ylim(0, 3 * max(float(part[curve].min()) for curve in _CURVES))
    panels.label("Bandwidth h", f"Mean squared error for {selection.estimands(cube)['']}")
    return panels.finish(cube)


def plot_chosen(cube: xr.Dataset, ax: Any = None) -> list[Axes]:
    """The distribution of the chosen bandwidths over the replicates, beside the best one."""
    parts = scenario_parts(cube)
    panels = Panels([labels for labels, _ in parts], ax, cube)
    for axes, (_, part) in zip(panels.axes, parts, strict=True):
        for step, label in (("par", "h_par, parametric step"), ("smo", "h_smo, smoothed step")):
            share, colour = part[f"h_{step}_share"].dropna("h"), _CURVES[f"bmse_{step}"][1]
            axes.fill_between(share.h, share, step="mid", color=colour, alpha=0.5, linewidth=0, label=label)
        if not np.isnan(float(part.h_best)):
            axes.axvline(float(part.h_best), color="black", linewidth=1, label="minimum of the MSE")
        axes.margins(y=0.05)
    for axes in panels.axes:
        axes.set_ylim(bottom=0)
    panels.label("Bandwidth h", "Share of replicates")
    return panels.finish(cube)
