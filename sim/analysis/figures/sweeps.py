"""Any measure across the scenarios: against a swept key, in nested loops, or as lollipops."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patches import StepPatch

from estimators.errors import InputError
from sim.analysis import selection
from sim.analysis.calibration import Null
from sim.analysis.figures.panels import (
    NothingToDrawError,
    Panels,
    nothing_to_draw,
    settings_in_words,
    styles_of,
    tick_the_values,
)
from sim.analysis.figures.style import literal
from sim.analysis.measures import main_measure, names_behind, summarise
from sim.config.plan import LISTED
from sim.wording import unknown

_MOST_LOLLIPOPS = 120
_AT_ZERO = ("bias", "median_bias", "relative_bias", "relative_error_model_se", "relative_precision")


@dataclass(frozen=True, eq=False)
class _Values:
    """A row per scenario and method."""

    table: pd.DataFrame
    #: `keys` are the settings that vary. `apart` are further dimensions, such as `cause`, which get separate panels.
    keys: list[str]
    apart: list[str]
    label: str
    #: What the measure should be, if there is one such value.
    target: float | None
    #: The measure and the parts that it rests on, and the prefix of its estimand.
    shown: set[str]
    prefix: str

    @classmethod
    def of(cls, cube: xr.Dataset, measure: Any, estimand: str | None, at: float | None, null: Null | None) -> Self:
        """The measure can be a user's own, as {"q90": function}."""
        measures = [measure or main_measure(cube)]
        table = summarise(cube, measures=measures, estimand=estimand, at=at, null=null)
        if len(table) and table.measure.nunique() > 1:
            raise InputError("a figure shows one measure")
        measure = table.measure.iloc[0] if len(table) else measure
        if not table.empty:
            table = table[np.isfinite(table.value)]
        if table.empty:
            raise nothing_to_draw(cube, f"no method has a finite {measure}")
        dims = selection.scenario_dims(cube)
        keys = [key for key in (*dims, *selection.listed_keys(cube)) if key != LISTED and table[key].nunique() > 1]
        apart = [
            str(name)
            for name in table.columns[: table.columns.get_loc("method")]
            if name not in (*dims, *selection.listed_keys(cube))
        ]
        nominal = np.unique(cube.nominal.to_series().dropna())
        rate = float(nominal[0]) if nominal.size == 1 else np.nan
        targets = dict.fromkeys(("noncoverage", "simultaneous_noncoverage"), rate) | {"coverage": 1 - rate}
        sizes = np.unique(selection.significance_level(cube).to_series().dropna())
        targets["rejection"] = targets["adjusted_power"] = float(sizes[0]) if sizes.size == 1 else np.nan
        target = (targets | dict.fromkeys(_AT_ZERO, 0.0)).get(measure, np.nan)
        is_single = cube.sizes.get("t", 1) == 1 or (
            measure in selection.outputs(cube) and "t" not in cube[measure].dims
        )
        place = "" if is_single or "t" not in table else f", t = {table.t.iloc[0]}"
        label, prefix = selection.title(cube, measure) + place, selection.focus(cube, estimand)[1]
        shown = names_behind(measures, cube)
        return cls(table, keys, apart, label, None if np.isnan(target) else target, shown, prefix)

    def groups(self, names: list[str]) -> list[tuple[dict[str, Any], pd.DataFrame]]:
        found = self.table.groupby(names, sort=False) if names else [((), self.table)]
        return [(dict(zip(names, labels, strict=True)), rows) for labels, rows in found]


def plot_sweep(
    cube: xr.Dataset,
    ax: Any = None,
    estimand: str | None = None,
    measure: Any = None,
    x: str | None = None,
    at: float | None = None,
    null: Null | None = None,
) -> list[Axes]:
    """A measure against a swept setting, with 95% Monte Carlo limits."""
    values, listed = _Values.of(cube, measure, estimand, at, null), selection.listed_keys(cube)
    names = selection.names(cube)
    if x is not None:
        x, choices = names.key_of(x), [*selection.scenario_dims(cube), *listed]
        if x not in choices:
            raise unknown("swept key", x, choices)
    if x is None and not values.keys:
        return plot_lollipop(cube, ax, estimand, measure, at, null)
    x = x or max(values.keys, key=lambda key: (values.table[key].dtype.kind in "if", values.table[key].nunique()))
    # A listed setting that is determined by x needs no panels of its own.
    others = [key for key in values.keys if key != x and values.table.groupby(x)[key].nunique().max() > 1]
    groups, styles = values.groups([*values.apart, *others]), styles_of(cube)
    panels, categories = Panels([labels for labels, _ in groups], ax, cube), list(values.table[x].unique())
    is_number = pd.api.types.is_numeric_dtype(values.table[x])
    for axes, (_, rows) in zip(panels.axes, groups, strict=True):
        for k, (method, own) in enumerate(rows.groupby("method", sort=False)):
            own = own.sort_values(x) if is_number else own
            shift = 0.4 * ((k + 0.5) / rows.method.nunique() - 0.5)
            place = own[x] if is_number else own[x].map(categories.index) + shift
            style: dict[str, Any] = styles[method] | ({} if is_number else {"linestyle": "none"})
            axes.plot(place, own.value, markersize=4, label=literal(selection.method_label(cube, method)), **style)
            axes.vlines(place, own.lower, own.upper, color=style["color"], linewidth=1)
        if is_number:
            tick_the_values(axes, categories)
        else:
            axes.set_xticks(
                range(len(categories)), (literal(names.shown(own)) for own in categories), rotation=25, ha="right"
            )
        _draw_target(axes.axhline, values)
    panels.label(names.shown(x), values.label)
    return panels.finish(cube, shown=values.shown, prefix=values.prefix, null=null)


def plot_nested_loop(
    cube: xr.Dataset,
    ax: Any = None,
    estimand: str | None = None,
    measure: Any = None,
    at: float | None = None,
    null: Null | None = None,
) -> list[Axes]:
    """Nested-loop plot: a measure in every scenario, in the order of the settings drawn below it."""
    values = _Values.of(cube, measure, estimand, at, null)
    if not values.keys:
        raise NothingToDrawError("this figure needs a setting with several values, as in n=500,1000")
    keys = sorted(values.keys, key=lambda key: values.table[key].nunique())
    levels = {key: list(values.table[key].unique()) for key in keys}
    levels = {key: own if isinstance(own[0], str) else sorted(own) for key, own in levels.items()}
    ranks = pd.DataFrame({key: values.table[key].map(levels[key].index) for key in keys})
    place, order = ranks.groupby(keys).ngroup(), ranks.drop_duplicates().sort_values(keys)
    groups, styles, edges = values.groups(values.apart), styles_of(cube), np.arange(len(order) + 1)
    panels = Panels([labels for labels, _ in groups], ax, cube, share=False, columns=1, size=(10, 4 + 0.55 * len(keys)))
    for axes, (_, rows) in zip(panels.axes, groups, strict=True):
        for method, own in rows.groupby("method", sort=False):
            heights = np.full(len(order), np.nan)
            heights[place[own.index]] = own.value
            label = literal(selection.method_label(cube, method))
            _draw_steps(axes, heights, edges, color=styles[method]["color"], linewidth=1.2, label=label)
        _draw_target(axes.axhline, values)
        shown = [*rows.value, *([] if values.target is None else [values.target])]
        low, high = min(shown), max(shown)
        step = 0.17 * ((high - low) or abs(high) or 1)
        axes.set_ylim(low - 0.3 * step, high + 0.3 * step)
        axes.set_yticks([tick for tick in axes.get_yticks() if low - 0.3 * step <= tick <= high + 0.3 * step])
        for k, key in enumerate(keys):
            floor, own = low - (k + 1.2) * step, levels[key]
            _draw_steps(axes, floor + 0.45 * step * order[key] / (len(own) - 1), edges, color="0.4", linewidth=0.8)
            names = ", ".join(map(str, own)) if len(own) <= 8 else f"{own[0]}, {own[1]}, …, {own[-1]}"
            axes.text(
                0,
                floor + 0.52 * step,
                literal(f" {selection.names(cube).shown(key)}: {names}"),
                fontsize="small",
                color="0.25",
            )
        axes.set(xlim=(0, len(order)), ylim=(low - (len(keys) + 0.4) * step, high + 0.3 * step), xticks=[])
    panels.label(f"{len(order)} scenarios", values.label)
    return panels.finish(cube, shown=values.shown, prefix=values.prefix, null=null)


def _draw_steps(axes: Axes, heights: Any, edges: np.ndarray, **style: Any) -> None:
    """`Axes.stairs` would visit every step to find the limits of the axes, which takes seconds."""
    style |= {"baseline": None, "fill": False}
    axes.add_artist(StepPatch(heights, edges, **style))


def plot_lollipop(
    cube: xr.Dataset,
    ax: Any = None,
    estimand: str | None = None,
    measure: Any = None,
    at: float | None = None,
    null: Null | None = None,
) -> list[Axes]:
    """Lollipop plot: a measure by scenario and method, with 95% Monte Carlo limits in brackets."""
    values = _Values.of(cube, measure, estimand, at, null)
    groups, styles, methods = values.groups(values.apart), styles_of(cube), list(values.table.method.unique())
    most = max(len(rows) for _, rows in groups)
    if most > _MOST_LOLLIPOPS:
        raise NothingToDrawError(
            f"the figure would have {most} rows; select some scenarios, or try the kind nested_loop"
        )
    dims = selection.scenario_dims(cube)
    scenarios = values.table.apply(
        lambda row: settings_in_words(row[dims].to_dict(), cube).replace(f"{LISTED} = ", ""), axis=1
    )
    names = list(scenarios.unique())
    size = (8.5 if len(groups) == 1 else 5, 1.5 + 0.16 * len(names) * (len(methods) + 1))
    panels = Panels([labels for labels, _ in groups], ax, cube, size=size)
    for axes, (_, rows) in zip(panels.axes, groups, strict=True):
        for method, own in rows.groupby("method", sort=False):
            y = scenarios[own.index].map(names.index) + (methods.index(method) + 1) / (len(methods) + 1) - 0.5
            style: dict[str, Any] = styles[method] | {"linestyle": "none"}
            axes.hlines(y, values.target or 0, own.value, color=style["color"], linewidth=1.2)
            axes.plot(own.value, y, markersize=5, label=literal(selection.method_label(cube, method)), **style)
            for limit, bracket in ((own.lower, "$($"), (own.upper, "$)$")):
                axes.plot(
                    limit, y, linestyle="none", marker=bracket, markersize=7, markeredgewidth=0, color=style["color"]
                )
        _draw_target(axes.axvline, values)
        axes.set_yticks(range(len(names)), map(literal, names))
        axes.set_ylim(len(names) - 0.5, -0.5)
    panels.label(values.label, "")
    return panels.finish(cube, shown=values.shown, prefix=values.prefix, null=null)


def _draw_target(line: Any, values: _Values) -> None:
    if values.target is not None:
        line(values.target, color="0.35", linewidth=0.9, zorder=1, label="nominal" if values.target else "")
