"""What `covsim summary` and `covsim plot` show, given a store's cube and their parsed flags. The app shows the same."""

from argparse import Namespace
from collections.abc import Collection
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr

from estimators.errors import InputError
from sim.analysis import calibration, conditions, figures, headline, printed, selection


class SummaryTable(NamedTuple):
    #: The selected part of the store.
    cube: xr.Dataset
    #: The table with its notes.
    text: str
    #: None if the flags ask for another table than the headline. Verdicts and an overview go only with the headline.
    headline: pd.DataFrame | None
    #: Whether a search's answer goes with it.
    with_answer: bool


def summary(whole: xr.Dataset, options: Namespace, style: str) -> SummaryTable:
    cube, wanted = selected(whole, options, also=options.versus), selectors(options)
    asked = {"at": options.at, "between": options.range, "versus": options.versus, "estimand": options.estimand}
    asked["null"] = null_scenario(options)
    is_asked = options.measures or any(value is not None for value in asked.values()) or _narrows_points(wanted, cube)
    if is_asked or options.where or ((options.rows or options.columns) and cube.attrs["study"] == "coverage"):
        layout = {"rows": options.rows, "columns": options.columns, "format": style}
        return SummaryTable(cube, printed.table(cube, measures=options.measures, **layout, **asked), None, False)
    table = headline.headline(cube)
    return SummaryTable(cube, printed.rendered(cube, table, style, options.rows, options.columns), table, not wanted)


def plot(whole: xr.Dataset, options: Namespace, ax: Any = None) -> Any:
    given = {
        name: getattr(options, name)
        for name in ("estimand", "at", "replicate", "measure", "x", "uniform")
        if getattr(options, name) is not None
    }
    if options.null:
        given["null"] = null_scenario(options)
    return figures.plot(selected(whole, options), options.kind, ax=ax, **given)


def selected(whole: xr.Dataset, options: Namespace, also: str | None = None) -> xr.Dataset:
    """The selected part of the store. It keeps the method `also` and the null scenario, which comparisons need."""
    wanted, null = selectors(options, whole), null_scenario(options)
    if also and "method" in wanted:
        wanted["method"] = [*wanted["method"], also]
    settings = calibration.null_settings(whole, null) if null else {}
    for name, labels in wanted.items():
        key = selection.names(whole).key_of(name)
        if key in settings:
            labels.insert(0, settings[key])
    cube = selection.select(whole, wanted)
    return conditions.where(cube, options.where, options.estimand) if options.where else cube


def selectors(options: Namespace, cube: xr.Dataset | None = None) -> dict[str, list[str]]:
    """The wanted labels of each key. With the cube, a label that contains commas stays in one piece."""
    wanted = {}
    for word in options.selectors:
        name, equals, values = word.partition("=")
        if not equals:
            raise InputError(f"expected a selector such as n=500, not {word!r}")
        name = "method" if name in ("methods", "procedure") else name
        is_one_label = values.startswith(("[", "{")) and name != "method"
        wanted[name] = [values] if is_one_label else values.strip("[]").split(",")
        if cube is None:
            continue
        key = selection.names(cube).key_of(name)
        if key in cube.coords:
            wanted[name] = _whole_labels(values, set(map(str, cube[key].values))) or wanted[name]
    return wanted | ({"method": options.method} if options.method else {})


def _whole_labels(text: str, labels: Collection[str]) -> list[str] | None:
    """The labels that give this text when they are joined by commas, or None if there are none."""
    parts, found = text.split(","), []
    while parts:
        length = next((k for k in range(len(parts), 0, -1) if ",".join(parts[:k]) in labels), None)
        if length is None:
            return None
        found.append(",".join(parts[:length]))
        parts = parts[length:]
    return found


def null_scenario(options: Namespace) -> dict[str, str] | None:
    if not options.null:
        return None
    settings = {}
    for word in options.null:
        key, equals, value = word.partition("=")
        if not equals or key in settings:
            raise InputError(f"--null takes one value for each key, as in design.effect=0, not {word!r}")
        settings[key] = value
    return settings


def _narrows_points(keys: Collection[str], cube: xr.Dataset) -> bool:
    """Whether these selectors choose grid points. That needs the replicates, as the headline averages whole grids."""
    return bool(set(keys) & set(cube.dims) - {*cube.completed.coords, "cause", "estimand"})
