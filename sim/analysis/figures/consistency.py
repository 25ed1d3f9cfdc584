"""Figures of a consistency study."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes

from sim.analysis import selection
from sim.analysis.figures.panels import NothingToDrawError, Panels, scenario_parts
from sim.analysis.figures.style import PALETTE
from sim.studies.consistency import BIN_WIDTH

_MOST_POINTS = 2000


def plot_exceedance(cube: xr.Dataset, ax: Any = None) -> list[Axes]:
    """The probability that the error exceeds ε. For a consistent estimator the curves fall as n grows."""
    if "n" not in cube.dims:
        raise NothingToDrawError("this figure needs n as a sweep, not in the list of scenarios")
    groups, names = scenario_parts(cube, keep="n"), selection.estimands(cube)
    wanted = [(labels, part, prefix) for labels, part in groups for prefix in ("coefficient_", "")]
    panels = Panels([{"estimand": names[prefix]} | labels for labels, _, prefix in wanted], ax, columns=2)
    colours = colormaps["viridis"](np.linspace(0, 0.85, cube.sizes["n"]))
    for axes, (_, part, prefix) in zip(panels.axes, wanted, strict=True):
        curves = part[f"{prefix}exceedance"]
        for n, colour in zip(part.n.values, colours, strict=True):
            axes.plot(curves.epsilon, curves.sel(n=n), color=colour, label=f"n = {n}")
        axes.set_xlim(0, max(curves.epsilon.values[(curves > 0.002).any("n").values], default=1) or 1)
        axes.set_ylim(0, 1.02)
    panels.label("ε", "P(error > ε)")
    return panels.finish(cube)


def plot_scatter(cube: xr.Dataset, ax: Any = None) -> list[Axes]:
    """The estimates of the first two coefficients in up to 2000 replicates."""
    selection.require_replicates(cube)
    parts, names = scenario_parts(cube), cube.coefficient.values.tolist()
    panels = Panels([labels for labels, _ in parts], ax, cube)
    for axes, (_, part) in zip(panels.axes, parts, strict=True):
        points = part.coefficient_estimate.isel(replicate=slice(_MOST_POINTS)).values
        truth = part.coefficient_truth.values
        if len(names) == 1:  # then against the baseline's estimate
            points = np.column_stack((points, part.estimate.isel(replicate=slice(_MOST_POINTS))))
            truth = np.append(truth, part.truth)
        axes.scatter(points[:, 0], points[:, 1], s=5, alpha=0.4, color=PALETTE[0], linewidths=0, label="estimates")
        axes.plot(truth[0], truth[1], "+", color=PALETTE[3], markersize=14, markeredgewidth=2, label="truth")
        if axes is not panels.axes[0]:
            axes.sharex(panels.axes[0])
    second = f"coefficient of {names[1]}" if len(names) > 1 else selection.estimands(cube)[""]
    panels.label(f"Estimated coefficient of {names[0]}", f"Estimated {second}")
    return panels.finish(cube)


def plot_histogram(cube: xr.Dataset, ax: Any = None) -> list[Axes]:
    """The distribution of the smoothed estimate's error over the replicates, with its bootstrap approximation.

    That is the resampled minus the original estimate, shown pooled over the replicates and for the first replicate
    alone.
    """
    parts = scenario_parts(cube)
    panels = Panels([labels for labels, _ in parts], ax, cube, share=False)
    for axes, (_, part) in zip(panels.axes, parts, strict=True):
        for name, label, colour in (
            ("monte_carlo_share", "Monte Carlo", PALETTE[3]),
            ("bootstrap_share", "bootstrap, pooled", PALETTE[0]),
        ):
            axes.fill_between(
                part.error, part[name] / BIN_WIDTH, step="mid", color=colour, alpha=0.45, linewidth=0, label=label
            )
        if "replicate" in part.dims:
            first = part.bootstrap_histogram.isel(replicate=0) / BIN_WIDTH
            axes.step(part.error, first, where="mid", color="black", linewidth=0.6, label="bootstrap, first replicate")
        reach = np.abs(part.error.values[(part.monte_carlo_share > 0).values]).max(initial=0) + 2 * BIN_WIDTH
        axes.set(xlim=(-reach, reach), ylim=(0, None))
    panels.label(f"Error in {selection.estimands(cube)['']}", "Density")
    return panels.finish(cube)
