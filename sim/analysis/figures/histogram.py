"""The histogram of a value that each replicate has."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from scipy.stats import binom

from estimators.common.types import Floats
from estimators.errors import InputError
from sim.analysis import selection
from sim.analysis.conditions import replicate_values
from sim.analysis.figures.panels import NothingToDrawError, Panels, nothing_to_draw, styles_of
from sim.analysis.figures.replicates import panel_title
from sim.wording import count

_BINS, _MOST_COLUMNS = 20, 5
_TITLES = {"length": "Length", "rejection": "Rejection", "mean_bandwidth": "Bandwidth"}


def plot_histogram(
    cube: xr.Dataset,
    ax: Any = None,
    estimand: str | None = None,
    measure: str | None = None,
    at: float | None = None,
    uniform: Sequence[float] | None = None,
) -> list[Axes]:
    """Histogram of a value over the replicates. If it is uniform, each bar ends in the grey band with 95% chance."""
    if not isinstance(measure, str):
        raise NothingToDrawError("a histogram needs the name of a value, as in --measure pvalue, estimate or an output")
    selection.require_replicates(cube)
    cube, prefix = selection.focus(cube, estimand)
    if "t" in replicate_values(cube, prefix, measure).dims:
        grid = cube.t.values.tolist()
        cube = cube.isel(t=[len(grid) // 2 if at is None else selection.match_label("t", at, grid)])
    elif at is not None:
        raise InputError(f"{measure} does not depend on t")
    values = replicate_values(cube, prefix, measure).broadcast_like(cube.completed)
    values = values.transpose(..., "method", "replicate").compute(scheduler="synchronous")
    finite = values.values[np.isfinite(values.values)]
    if not finite.size:
        raise nothing_to_draw(cube, f"no method has a finite {measure}")
    uniform_edges: Any = None
    if uniform is not None:
        _check_range(values, measure, uniform)
        uniform_edges = _edges(finite, *uniform)
    elif measure == "pvalue":
        uniform_edges = np.linspace(0, 1, _BINS + 1)
    parts = selection.slices(values.to_dataset(name="own"), [str(dim) for dim in values.dims if dim != "replicate"])
    samples = [(labels, part.own.values) for labels, part in parts if part.own.notnull().any()]
    titles = [f"{panel_title(cube, labels).rstrip()}\n{_size(own)}" for labels, own in samples]
    methods = len({labels["method"] for labels, _ in samples})
    columns = methods if 1 < methods <= _MOST_COLUMNS else None
    panels, styles = Panels(titles, ax, share=False, columns=columns), styles_of(cube)
    for axes, (labels, own) in zip(panels.axes, samples, strict=True):
        shown = own[np.isfinite(own)]
        bins = uniform_edges
        if bins is None:
            spread = shown if shown.size else finite
            bins = _edges(spread, spread.min(), spread.max())
        axes.stairs(_counts(shown, bins), bins, color=styles[labels["method"]]["color"], linewidth=1.6)
        if uniform_edges is not None:
            low, high = binom.interval(0.95, shown.size, np.diff(bins) / np.ptp(bins))
            axes.stairs(high, bins, baseline=low, fill=True, color="0.87", zorder=0, label="95% band for a uniform bar")
        axes.set_ylim(bottom=0)
    panels.label(_TITLES.get(measure) or selection.title(cube, measure), "Replicates")
    return panels.finish(cube, shown=[measure], prefix=prefix)


def _check_range(values: xr.DataArray, name: str, uniform: Sequence[float]) -> None:
    if np.shape(uniform) != (2,) or not -np.inf < uniform[0] < uniform[1] < np.inf:
        raise InputError("uniform must be the lowest and the highest possible value, as in 0,99 for a rank")
    low, high = float(values.min()), float(values.max())
    if low < uniform[0] or high > uniform[1]:
        raise InputError(f"{name} runs from {low:g} to {high:g}, which is outside {uniform[0]:g} to {uniform[1]:g}")


def _edges(values: Floats, low: float, high: float) -> Floats:
    """Whole numbers, such as ranks, get bins that hold equally many of them. Only the last bin may hold fewer."""
    if high - low <= 1e-12 * abs(high):  # a constant, perhaps with rounding errors
        return np.array([low - 0.5, high + 0.5])
    if (np.append(values, [low, high]) % 1).any():
        return np.histogram_bin_edges(values, _BINS, (low, high))
    width = math.ceil((high - low + 1) / _BINS)
    return np.append(np.arange(low, high + 1, width), high + 1) - 0.5


def _counts(values: Floats, edges: Floats) -> Floats:
    """A bin includes its upper edge, as a test rejects at p = alpha. So the p-values k / 20 fill the bins evenly."""
    slack = 1e-9 * np.diff(edges).min()
    return np.bincount(np.searchsorted(edges[1:-1] + slack, values), minlength=len(edges) - 1).astype(float)


def _size(values: Floats) -> str:
    words = count(int(np.isfinite(values).sum()), "replicate")
    infinite = int(np.isinf(values).sum())
    return f"{words}, without {infinite:,} infinite" if infinite else words
