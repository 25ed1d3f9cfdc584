"""A study's table for people to read. It has only the columns that apply to the study, under their display names."""

from dataclasses import dataclass

import pandas as pd
import xarray as xr

from sim.analysis import selection, tables
from sim.analysis.tables import Cells
from sim.config.plan import LISTED

MEASURE = "measure"
#: These columns describe how the run went. They are not measures, and a table arranged by `rows` and `columns` leaves
#: them out.
CONDUCT = ("completed", "failed", "fewest_at_a_point", "warned", "cpu_ms")


def without_empty_columns(cube: xr.Dataset, table: pd.DataFrame) -> pd.DataFrame:
    """The table without empty columns, and without those about the grid if there is none.

    The names of listed scenarios are replaced by their settings, if the names only repeat those.
    """
    keys, others = tables.own_columns(table)
    measures = [name for name in others if name not in CONDUCT]
    empty = [name for name in measures if table[name].isna().all() and not _is_flagged(table, name)]
    if not selection.has_grid(cube):
        empty += ["t", "worst_point", "any_point"]
    if "worst_point" in table and "mean_estimate" in cube and table.noncoverage.isna().all():
        empty += ["length"]  # without a truth, the intervals are only a by-product of the tests
    table = table[[name for name in table if name not in empty and (name[:-5] not in empty or name in others)]]
    if LISTED in keys and table[LISTED].str.contains("=").all():  # the names only repeat the settings
        place, settings = keys.index(LISTED), selection.listed_keys(cube)
        values = {key: table[LISTED].map(cube[key].to_series()) for key in settings}
        rest = table.drop(columns=[LISTED, *settings], errors="ignore")
        table = pd.concat([rest.iloc[:, :place], pd.DataFrame(values), rest.iloc[:, place:]], axis=1)
    return table


def _is_flagged(table: pd.DataFrame, name: str) -> bool:
    return bool(table.get(f"{name}_flag", pd.Series()).eq("undefined").any())


def readable(cube: xr.Dataset, table: pd.DataFrame, is_for_print: bool = False) -> Cells:
    """The table's cells. For print, measures have their titles. On a terminal they have the names used in commands."""
    table = without_empty_columns(cube, table)
    wording, cells = Wording(cube, is_for_print), tables.cells(table)
    keys, _ = tables.own_columns(table)
    rows = [[*map(wording.value, keys, row), *row[len(keys) :]] for row in cells.rows]
    return Cells(list(map(wording.header, cells.headers)), rows, cells.numeric)


@dataclass
class Wording:
    cube: xr.Dataset
    is_for_print: bool

    def __post_init__(self) -> None:
        if self.is_for_print:
            self.cube = selection.for_print(self.cube)
        self._names = selection.names(self.cube)

    def header(self, name: str) -> str:
        return selection.column_name(self.cube, name)

    def value(self, key: str, text: str) -> str:
        if key in ("method", "versus"):
            return self._names.method(text)
        return self.header(text) if key == MEASURE else self._names.labels.get(text, text)

    def with_key(self, key: str, text: str) -> str:
        is_plain = key in ("method", MEASURE, LISTED, "design", selection.ESTIMAND)
        return self.value(key, text) if is_plain else f"{self.header(key)} = {self.value(key, text)}"
