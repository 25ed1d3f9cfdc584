"""A search's answer for its user, and its next round for the driver."""

import textwrap
from dataclasses import replace
from pathlib import Path

import pandas as pd
import xarray as xr

from sim.analysis import selection, tables
from sim.analysis.rounding import decimals_for
from sim.analysis.searches.finding import Finding, search_of
from sim.analysis.searches.solve import solved
from sim.analysis.searches.worst import worst_case
from sim.config.request import Round
from sim.config.search import Solve
from sim.searches.solving import UNFINISHED


def finding_of(cube: xr.Dataset) -> Finding | None:
    """What the search in this cube has found. None if the study is no search, or has no results yet."""
    search, cube = search_of(cube), selection.as_cube(cube)
    if search is None or not cube.completed.any():
        return None
    found = solved(cube, search) if isinstance(search, Solve) else worst_case(cube, search)
    if (found.table.outcome == UNFINISHED).any():
        return replace(found, notes=["The search has not finished. Resume it.", *found.notes])
    return found


def next_round(store: Path) -> Round:
    found = finding_of(selection.as_cube(store))
    return [] if found is None else found.next_round


def answer_cells(cube: xr.Dataset, found: Finding) -> tables.Cells:
    """The answer's table, without the keys that have only one value."""
    search, names = search_of(cube), selection.names(cube)
    assert search is not None
    decimals, columns = decimals_for(search.within, 2), {}
    for key, values in found.table.drop(columns="outcome").items():
        if key in ("value", "lower", "upper"):
            columns[key] = ["" if pd.isna(value) else f"{value:.{decimals}f}" for value in values]
        elif key == "method":
            columns[key] = [names.method(method) for method in values]
        elif key not in cube.dims or cube[key].size > 1:
            columns[names.shown(str(key))] = [_label(value) for value in values]
    numeric = [key in ("value", "lower", "upper", "smallest", "replicates") for key in columns]
    return tables.Cells(list(columns), [list(row) for row in zip(*columns.values(), strict=True)], numeric)


def _label(value: object) -> str:
    if pd.isna(value):
        return ""
    return f"{value:g}" if isinstance(value, float) else str(value)


def answer_text(cube: xr.Dataset) -> str:
    """The answer as the command line prints it. It is empty if the study is no search."""
    found = finding_of(cube)
    if found is None:
        return ""
    question = textwrap.fill(tables.printable(f"{found.question}, with 95% Monte Carlo limits:"), 110)
    return f"{question}\n\n{tables.render_cells(answer_cells(cube, found), 'text', found.notes)}"
