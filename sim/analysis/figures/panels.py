"""The frame that all figures share: a grid of panels, one legend, and the study's caveats."""

import json
import textwrap
from collections.abc import Collection, Mapping, Sequence
from typing import Any, cast

import numpy as np
import xarray as xr
from matplotlib import pyplot
from matplotlib.axes import Axes

from estimators.errors import InputError
from sim.analysis import caveats, reading_notes, selection
from sim.analysis.calibration import Null, calibration_notes
from sim.analysis.figures.style import literal, method_styles
from sim.config.display import DisplayNames
from sim.config.plan import LISTED

MOST_PANELS, _MOST_COLUMNS = 64, 8


class NothingToDrawError(InputError):
    """This figure does not apply to this cube."""


class AxesCountError(InputError):
    """The figure can be drawn, but not on the given number of axes."""


def require_values(cube: xr.Dataset, variable: str) -> None:
    """Raise if the variable has no values. A study without completed replicates still gets an empty figure."""
    if cube.completed.any() and (variable not in cube or cube[variable].isnull().all()):
        raise nothing_to_draw(cube, f"no method has a value of {variable}, so there is nothing to draw")


def nothing_to_draw(cube: xr.Dataset, reason: str) -> NothingToDrawError:
    returned = reading_notes.nothing_to_show(cube, np.ravel(cube.method.values).tolist())
    return NothingToDrawError(". ".join([reason, *(note.rstrip(".") for note in returned[:3])]))


def styles_of(cube: xr.Dataset) -> dict[str, dict[str, Any]]:
    """The styles are chosen for all the study's methods, so that selecting some methods changes no colour."""
    return method_styles(list(dict.fromkeys([*json.loads(cube.attrs["config"])["methods"], *cube.method.values])))


def scenario_parts(cube: xr.Dataset, keep: str | None = None) -> list[tuple[dict[str, Any], xr.Dataset]]:
    """A part per scenario and method, the method named only if there are several."""
    cube = cube.isel(method=0) if cube.sizes["method"] == 1 else cube
    return list(
        selection.slices(cube, [d for d in (*selection.scenario_dims(cube), "method") if d in cube.dims and d != keep])
    )


def settings_in_words(labels: Mapping[str, Any], cube: xr.Dataset | None) -> str:
    names = DisplayNames() if cube is None else selection.names(cube)

    def in_words(key: str, label: Any) -> str:
        if key == LISTED and cube is not None and "=" in label:  # the scenario's name only repeats its settings
            return settings_in_words(selection.listed_settings(cube.sel({LISTED: label})), cube)
        return f"{names.shown(key)} = {names.labels.get(label, label)}"

    return ", ".join(in_words(key, label) for key, label in labels.items())


def _as_rows_and_columns(titles: Sequence[Mapping[str, Any] | str]) -> list[tuple[int, int]] | None:
    """Each panel's place, if several keys vary: the last goes across, and the others go down."""
    settings = [title for title in titles if not isinstance(title, str)]
    varying = [key for key in (settings[0] if settings else ()) if len({own[key] for own in settings}) > 1]
    if len(varying) < 2:
        return None
    down, across = ([tuple(own[key] for key in keys) for own in settings] for keys in (varying[:-1], varying[-1:]))
    rows, columns = (list(dict.fromkeys(labels)) for labels in (down, across))
    places = [(rows.index(row), columns.index(column)) for row, column in zip(down, across, strict=True)]
    return places if len(rows) * len(columns) < 2 * len(places) and len(columns) <= _MOST_COLUMNS else None


def tick_the_values(axes: Axes, values: Any) -> None:
    """Put ticks at the values of a swept key, if they are few and far enough apart."""
    values = np.unique(values)
    if 1 < values.size <= 8 and np.diff(values).min() > np.ptp(values) / 12:
        axes.set_xticks(values, [f"{value:g}" for value in values])


class Panels:
    """Axes with the given titles. They are the caller's, or those of a new figure. `cube` gives the display names."""

    def __init__(
        self,
        titles: Sequence[Mapping[str, Any] | str],
        ax: Any,
        cube: xr.Dataset | None = None,
        *,
        share: bool = True,
        columns: int | None = None,
        size: tuple[float, float] | None = None,
    ) -> None:
        count, self._is_own = len(titles), ax is None
        if count > MOST_PANELS:
            raise NothingToDrawError(f"the figure would have {count} panels; select some scenarios, as in n=1000")
        places = None if columns else _as_rows_and_columns(titles)
        columns = (
            max(column for _, column in places) + 1
            if places
            else columns or (2 if count == 4 else min(count, 3 if count <= 9 else 4))
        )
        places = places or [divmod(k, columns) for k in range(count)]
        if ax is None:
            rows = max(places)[0] + 1
            width, height = size or ((8.5, 4.6) if count == 1 else (4.6, 3.4) if columns == 2 else (3.7, 2.8))
            _, grid = pyplot.subplots(
                rows,
                columns,
                figsize=(width * columns, height * rows + 0.8),
                sharey=share,
                squeeze=False,
                layout="constrained",
            )
            for spare in set(np.ndindex(grid.shape)) - set(places):
                cast(Axes, grid[spare]).remove()
            ax = [grid[place] for place in places]
        self.axes: list[Axes] = list(np.ravel(ax))
        #: Whether each is the first of its row.
        self._is_first = [not (self._is_own and share) or (row, column - 1) not in places for row, column in places]
        if len(self.axes) != count:
            raise AxesCountError(
                f"this figure has {count} panels but got {len(self.axes)} axes; select with cube.sel(...)"
            )
        for axes, title in zip(self.axes, titles, strict=True):
            text = title if isinstance(title, str) else settings_in_words(title, cube)
            lines = (textwrap.fill(line, 42 if count > 1 else 90) for line in text.splitlines())
            axes.set_title(literal("\n".join(lines)), fontsize="medium")
            axes.spines[["top", "right"]].set_visible(False)

    def label(self, x: str, y: str) -> None:
        for axes, is_first in zip(self.axes, self._is_first, strict=True):
            axes.set_xlabel(literal(x))
            axes.set_ylabel(literal(y) if is_first else "")
            if is_first:
                axes.tick_params(labelleft=True)

    def finish(
        self,
        cube: xr.Dataset | None,
        legend: bool = True,
        shown: Collection[str] = (),
        prefix: str = "",
        null: Null | None = None,
    ) -> list[Axes]:
        """Add the legend and the notes. `shown` names the measures that are drawn, and `prefix` their estimand."""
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
        if cube is not None:
            notes = [*reading_notes.made_notes(cube, shown, prefix), *calibration_notes(cube, shown, prefix, null)]
            self._add_notes(caveats.caveat(cube, shown), notes)
        return self.axes

    def _add_notes(self, caveat: str, notes: list[str]) -> None:
        first = self.axes[0]
        figure: Any = first.figure
        width = int(14 * figure.get_figwidth()) if self._is_own else 60
        text = literal("\n".join(textwrap.fill(note, width) for note in (caveat, *notes) if note))
        style: dict[str, Any] = {"color": "#B00020" if caveat else "0.3", "fontsize": "small"}
        if text and self._is_own:
            figure.set_figheight(figure.get_figheight() + 0.15 * text.count("\n"))
            figure.suptitle(text, **style)
        elif text:
            first.text(0.01, 0.99, text, transform=first.transAxes, va="top", **style)
