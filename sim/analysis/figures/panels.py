"""The frame that all figures share: a grid of panels, one legend, and the study's caveats."""

import json
import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import pyplot
from matplotlib.axes import Axes

from estimators.errors import InputError
from sim.analysis import selection
from sim.analysis.figures.style import literal, method_styles

MOST_PANELS = 64


class NothingToDrawError(InputError):
    """This figure does not apply to this cube."""


def styles_of(cube: xr.Dataset) -> dict[str, dict[str, Any]]:
    """From all the study's methods, so that selecting some changes no colour."""
    return method_styles(list(dict.fromkeys([*json.loads(cube.attrs["config"])["methods"], *cube.method.values])))


def scenario_parts(cube: xr.Dataset, keep: str | None = None) -> list[tuple[dict[str, Any], xr.Dataset]]:
    """A part per scenario and method, the method named only if there are several."""
    cube = cube.isel(method=0) if cube.sizes["method"] == 1 else cube
    return list(
        selection.slices(cube, [d for d in (*selection.scenario_dims(cube), "method") if d in cube.dims and d != keep])
    )


class Panels:
    """Axes with the given titles: the caller's, or those of a new figure."""

    def __init__(
        self,
        titles: Sequence[Mapping[str, Any] | str],
        ax: Any,
        *,
        share: bool = True,
        columns: int | None = None,
        size: tuple[float, float] | None = None,
    ) -> None:
        count, self._is_own = len(titles), ax is None
        if count > MOST_PANELS:
            raise NothingToDrawError(f"the figure would have {count} panels; select some scenarios, as in n=1000")
        if ax is None:
            columns = columns or (2 if count == 4 else min(count, 3 if count <= 9 else 4))
            rows = math.ceil(count / columns)
            width, height = size or ((8.5, 4.6) if count == 1 else (4.6, 3.4) if columns == 2 else (3.7, 2.8))
            _, grid = pyplot.subplots(
                rows,
                columns,
                figsize=(width * columns, height * rows + 0.8),
                sharey=share,
                squeeze=False,
                layout="constrained",
            )
            for spare in grid.flat[count:]:
                spare.remove()
            ax = grid.flat[:count]
        self.axes: list[Axes] = list(np.ravel(ax))
        self._columns = columns if self._is_own and share else 1
        if len(self.axes) != count:
            raise InputError(f"this figure has {count} panels but got {len(self.axes)} axes; select with cube.sel(...)")
        for axes, title in zip(self.axes, titles, strict=True):
            text = title if isinstance(title, str) else ", ".join(f"{k} = {v}" for k, v in title.items())
            lines = (textwrap.fill(line, 42 if count > 1 else 90) for line in text.splitlines())
            axes.set_title(literal("\n".join(lines)), fontsize="medium")
            axes.spines[["top", "right"]].set_visible(False)

    def label(self, x: str, y: str) -> None:
        for k, axes in enumerate(self.axes):
            axes.set_xlabel(literal(x))
            axes.set_ylabel(literal(y) if k % (self._columns or 1) == 0 else "")

    def finish(self, cube: xr.Dataset | None, legend: bool = True) -> list[Axes]:
        drawn = [artist for axes in self.axes for artist in (*axes.lines, *axes.collections, *axes.patches)]
        labelled = ((str(artist.get_label()), artist) for artist in drawn)
        entries = {label: artist for label, artist in labelled if label and not label.startswith(("_child", "_no"))}
        figure: Any = self.axes[0].figure
        if legend and entries and self._is_own:
            widths = [0.55 + 0.07 * len(label) for label in entries]  # inches
            columns = (
                len(entries)
                if sum(widths) < figure.get_figwidth()
                else max(int(figure.get_figwidth() / max(widths)), 1)
            )
            figure.legend(
                entries.values(), entries, loc="outside lower center", ncols=columns, frameon=False, fontsize="small"
            )
        elif legend and entries:
            self.axes[0].legend(entries.values(), entries, frameon=False, fontsize="small")
        if cube is not None and (caveat := selection.caveat(cube)):
            style: dict[str, Any] = {"color": "#B00020", "fontsize": "small"}
            if self._is_own:
                figure.suptitle(textwrap.fill(caveat, int(14 * figure.get_figwidth())), **style)
            else:
                first = self.axes[0]
                first.text(0.01, 0.99, textwrap.fill(caveat, 60), transform=first.transAxes, va="top", **style)
        return self.axes
