"""A study's table as `covsim summary` prints it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sim.analysis import headline, selection, tables
from sim.analysis.arrangement import Arrangement
from sim.analysis.measures import OF_TESTS, Measures, further_measures, has_tests, summarise
from sim.analysis.readable import CONDUCT, readable, without_empty_columns
from sim.analysis.selection import Source
from sim.wording import names_in, unknown

_FORMATS = ("text", "markdown", "latex", "csv")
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
        A store, or its cube from `load`, from which you may have selected.
    measures : list or dict, optional
        The same as for `summarise`. They can include functions of your own.
    rows, columns : list of str, optional
        The keys of the rows and of the columns: swept keys, "method", "measure", "t", "estimand", or "scenario" for all
        the swept keys.
    format : str
        "text", "markdown", "latex" or "csv".
    **options
        `at`, `between`, `versus` and `estimand`, as for `summarise`.

    Returns
    -------
    str
        The table, with its notes.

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
    usual = [*_USUAL, *OF_TESTS * has_tests(cube), *further_measures(cube, options.get("estimand") or "")]
    tidy = summarise(cube, measures=measures or (None if is_tidy else usual), **options)
    if is_tidy or tidy.empty:
        return tables.render(tidy, format)
    wide = tables.widen(tidy)
    empty = [name for name in dict.fromkeys(tidy.measure) if name not in without_empty_columns(cube, wide)]
    lacking = f"No method has {', '.join(empty)}." if measures and empty and "all" not in measures else ""
    return rendered(cube, wide, format, rows, columns, [lacking])


def rendered(
    cube: xr.Dataset,
    wide: pd.DataFrame,
    style: str = "text",
    rows: Sequence[str] = (),
    columns: Sequence[str] = (),
    notes: Sequence[str] = (),
) -> str:
    """A table that has a column per measure, with its notes."""
    if not (rows or columns):
        if style == "csv":
            return tables.render(wide, style)
        return tables.render_cells(readable(cube, wide, style == "latex"), style, [*notes, *headline.notes(cube, wide)])
    arrangement = Arrangement(cube, wide, rows, columns)
    if style == "csv":
        return tables.render(arrangement.numbers(), style)
    cells, own = arrangement.cells(style == "latex")
    return tables.render_cells(
        cells, style, [*own, *notes, *headline.notes(cube, wide.drop(columns=list(CONDUCT), errors="ignore"))]
    )
