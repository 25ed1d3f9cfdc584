"""A study's table as `covsim summary` prints it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sim.analysis import calibration, caveats, headline, reading_notes, selection, tables
from sim.analysis.arrangement import Arrangement
from sim.analysis.measures import (
    OF_TESTS,
    Measures,
    further_measures,
    has_tests,
    is_a_band,
    measures_of,
    names_behind,
    usual_measures,
)
from sim.analysis.readable import CONDUCT, readable, without_empty_columns
from sim.analysis.selection import Source
from sim.analysis.summary_measures import valid_summary
from sim.wording import names_in, unknown

_FORMATS = ("text", "markdown", "latex", "csv", "html")
_USUAL = ("noncoverage", "below", "above", "length", "bias", "mse")


def table(
    source: Source,
    *,
    measures: Measures | None = None,
    rows: str | Sequence[str] = (),
    columns: str | Sequence[str] = (),
    format: str = "text",
    **options: Any,
) -> str:
    """A table of a coverage study's measures with their Monte Carlo errors, ready for a paper.

    Parameters
    ----------
    source : Dataset, str or Path
        A store, or its cube from `load`, from which you may have selected. Replicates that you have masked with
        xarray's `where` are left out.
    measures : list or dict, optional
        The same as for `summarise`. They can include functions of your own.
    rows, columns : list of str, optional
        The keys of the rows and of the columns: swept keys, "method", "measure", "t", "estimand", or "scenario" for all
        the swept keys.
    format : str
        "text", "markdown", "latex", "csv" or "html".
    **options
        `at`, `between`, `versus`, `estimand` and `null`, as for `summarise`.

    Returns
    -------
    str
        The table, with its notes. CSV has no room for them, so those on what covsim made go to the terminal.

    Examples
    --------
    >>> import sim
    >>> cube = sim.run("experiment=banerjee_wellner", replicates=100, out="lr.zarr", progress=False)
    >>> print(sim.table(cube, measures=["length"], at=[0.5, 1], rows="method", columns="t").split("\\n\\n")[0])
                      ----------- length -----------
    method                   t = 0.5         t = 1.0
    likelihood_ratio  0.196 (0.004)   0.156 (0.003)
    """
    if format not in _FORMATS:
        raise unknown("format", format, _FORMATS)
    cube = selection.as_cube(source)
    if options.get("estimand") and selection.ESTIMAND in cube.dims:
        cube, _ = selection.focus(cube, options.pop("estimand"))
    rows, columns = (names_in(own) if isinstance(own, str) else own for own in (rows, columns))
    if "t" in (*rows, *columns) and "t" in cube.coords and options.get("at") is options.get("between") is None:
        options["at"] = np.atleast_1d(cube.t.values)
    is_tidy = format == "csv" and not (rows or columns)
    prefix = selection.focus(cube, options.get("estimand"))[1]
    is_chosen, summary = bool(measures), valid_summary(cube)
    null = options.get("null")
    if not measures:
        if null is None:
            cube = reading_notes.without_unasked_tests(cube)
        measures = usual_measures(cube, prefix, null) if is_tidy else _usual_columns(cube, prefix, null)
    tidy, shown = measures_of(cube, summary, measures=measures, **options), names_behind(measures, cube)
    explained = calibration.calibration_notes(cube, shown, prefix, null)
    if not tidy.empty:
        explained += calibration.missing_value_notes(tidy[tidy.measure.isin(shown)])
    if format == "csv":
        subset = [caveats.caveat(cube, shown)] if selection.is_subset(cube) else []
        reading_notes.tell_terminal([*subset, *reading_notes.made_notes(cube, shown, prefix), *explained])
    if is_tidy or tidy.empty:
        returned = reading_notes.nothing_to_show(cube, cube.method.values.tolist()) if tidy.empty else []
        return tables.render(tidy, format, returned)
    wide = tables.widen(tidy)
    if format == "latex":
        cube = selection.for_print(cube)
    notes = [*headline.notes_under(cube, wide, shown, prefix), *explained]
    empty = [name for name in dict.fromkeys(tidy.measure) if name not in without_empty_columns(cube, wide)]
    if is_chosen and empty and "all" not in measures:
        notes.insert(0, f"No method has {', '.join(empty)}.")
    if format != "csv" and len(empty) == tidy.measure.nunique():  # there is nothing to lay out
        rows = columns = ()
    return _laid_out(cube, wide, format, rows, columns, notes)


def _usual_columns(cube: xr.Dataset, prefix: str, null: calibration.Null | None) -> list[str]:
    measures = list(_USUAL)
    if selection.has_grid(cube) and any(map(is_a_band, cube.method.values.tolist())):
        measures.insert(0, "simultaneous_noncoverage")
    if has_tests(cube):
        measures += OF_TESTS
    return [*measures, *further_measures(cube, prefix, null)]


def rendered(
    cube: xr.Dataset, table: pd.DataFrame, style: str = "text", rows: Sequence[str] = (), columns: Sequence[str] = ()
) -> str:
    """A headline with its notes."""
    if style == "csv":
        reading_notes.tell_terminal(reading_notes.made_notes(reading_notes.without_unasked_tests(cube), table.columns))
    if style == "latex":
        cube = selection.for_print(cube)
    shown = table.drop(columns=list(CONDUCT), errors="ignore") if rows or columns else table
    return _laid_out(cube, table, style, rows, columns, headline.notes(cube, shown))


def _laid_out(
    cube: xr.Dataset, wide: pd.DataFrame, style: str, rows: Sequence[str], columns: Sequence[str], notes: Sequence[str]
) -> str:
    """A table that has a column per measure, in this style."""
    if not (rows or columns):
        if style == "csv":
            return tables.render(wide, style)
        return tables.render_cells(readable(cube, wide, style == "latex"), style, notes)
    arrangement = Arrangement(cube, wide, rows, columns)
    if style == "csv":
        return tables.render(arrangement.numbers(), style)
    cells, own = arrangement.cells(style == "latex")
    return tables.render_cells(cells, style, [*own, *notes])
