"""The figure of a search."""

from typing import Any

import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from sim.analysis import selection
from sim.analysis.figures.panels import NothingToDrawError, Panels, styles_of
from sim.analysis.figures.style import literal
from sim.analysis.searches.answer import finding_of
from sim.analysis.searches.finding import Finding, search_of
from sim.config.search import Solve

_MOST_NAMES = 25


def plot_search(cube: xr.Dataset, ax: Any) -> list[Axes]:
    """The estimates that the search has made, with 95% limits. A larger mark has more replicates. The shaded band shows
    the 95% limits of the answer."""
    search, found = search_of(cube), finding_of(cube)
    if search is None or found is None or found.points.empty:
        raise NothingToDrawError("this figure needs the results of sim.solve or sim.worst")
    if isinstance(search, Solve):
        panels = _solved(cube, ax, found, search)
        panels.label(selection.title(cube, search.key), selection.title(cube, search.measure))
    else:
        panels = _worst(cube, ax, found)
        panels.label("Scenario", f"{selection.title(cube, search.measure)}, at its worst point")
    panels.axes[0].fill_between([], [], color="0.5", alpha=0.3, linewidth=0, label="95% limits of the answer")
    return panels.finish(cube, shown=[search.measure])


def _solved(cube: xr.Dataset, ax: Any, found: Finding, search: Solve) -> Panels:
    keys = [key for key in found.table.columns[: list(found.table).index("method")] if cube[key].size > 1]
    titles = found.table[keys].drop_duplicates().to_dict("records") if keys else [{}]
    panels = Panels(titles, ax, cube)
    for axes, labels in zip(panels.axes, titles, strict=True):
        axes.axhline(search.target, color="0.4", linewidth=0.8, linestyle="--")
        for _, row in _having(found.table, labels).iterrows():
            points = _having(found.points, labels | {"method": row.method})
            colour = _draw_points(axes, cube, points, row.method, found.points.replicates.max())
            if pd.notna(row.value):
                axes.axvspan(row.lower, row.upper, color=colour, alpha=0.3, linewidth=0.5)
        if search.is_logarithmic:
            axes.set_xscale("log")
            axes.set_xticks(search.first_values()[::2])
            axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
            axes.xaxis.set_minor_formatter(NullFormatter())
    return panels


def _worst(cube: xr.Dataset, ax: Any, found: Finding) -> Panels:
    methods = found.points.method.unique().tolist()
    panels = Panels([selection.method_label(cube, method) for method in methods], ax, cube)
    for axes, method in zip(panels.axes, methods, strict=True):
        points, row = _having(found.points, {"method": method}), _having(found.table, {"method": method}).iloc[0]
        colour = _draw_points(axes, cube, points, method, found.points.replicates.max())
        axes.axhspan(row.lower, row.upper, color=colour, alpha=0.2, linewidth=0)
        named = points.iloc[:: -(-len(points) * min(len(methods), 2) // _MOST_NAMES)]
        axes.set_xticks(named["at"], map(literal, named.scenario), rotation=60, ha="right", fontsize="x-small")
    return panels


def _having(table: pd.DataFrame, labels: dict[Any, Any]) -> pd.DataFrame:
    for key, label in labels.items():
        table = table[table[key] == label]
    return table


def _draw_points(axes: Axes, cube: xr.Dataset, points: pd.DataFrame, method: str, most: int) -> Any:
    """Returns the method's colour."""
    style, label = styles_of(cube)[method], literal(selection.method_label(cube, method))
    sizes = 6 + 50 * (points.replicates / most) ** 0.5
    axes.vlines(points["at"], points.lower, points.upper, color=style["color"], linewidth=0.7, alpha=0.6)
    axes.scatter(points["at"], points.value, sizes, color=style["color"], marker=style["marker"], label=label)
    return style["color"]
