"""A table of cells that remembers where each came from, so that errors can point at it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from estimators._types import Flags, Floats
from estimators.errors import InputError
from sim.reading import cells
from sim.wording import unknown


@dataclass(frozen=True, eq=False)
class Column:
    #: None without a header.
    name: str | None
    #: Counted from 1, as in the file.
    position: int
    #: Numbers, or text.
    raw: np.ndarray
    decimal: str = "."
    #: The categories in order, for a pandas Categorical.
    levels: tuple[str, ...] = ()

    @property
    def label(self) -> str:
        return self.name or f"column {self.position}"

    @property
    def values(self) -> Floats:
        """NaN where a cell is missing or not a number. Yes and no are 1 and 0."""
        return self._parsed[0]

    @property
    def missing(self) -> Flags:
        return self._parsed[1]

    @cached_property
    def _parsed(self) -> tuple[Floats, Flags]:
        if self.raw.dtype != object:
            values = self.raw.astype(np.float64)
            return values, np.isnan(values)
        codes, distinct = pd.factorize(self.raw)
        joined = "".join(distinct)
        if joined.isascii() and "_" not in joined and not (self.decimal == "," and "." in joined):
            try:  # the common case, at C speed
                values = np.array([text.replace(self.decimal, ".") for text in distinct], dtype=np.float64)[codes]
                return values, np.isnan(values)
            except ValueError:
                pass
        texts = [cells.normalised(text) for text in distinct]
        found = [np.inf if text in cells.INFINITE else cells.number(text, self.decimal) for text in texts]
        words = {text for text, value in zip(texts, found, strict=True) if value is None} - cells.MISSING
        if all(value in (None, 0, 1) for value in found) and not cells.are_categories(words):
            found = [cells.FLAGS.get(text, value) for text, value in zip(texts, found, strict=True)]
        return np.array(found, dtype=np.float64)[codes], np.array([text in cells.MISSING for text in texts])[codes]


@dataclass(frozen=True, eq=False)
class Table:
    source: str
    columns: list[Column]
    #: Each row's number in its source.
    rows: np.ndarray
    #: What was passed over, for the user to see.
    notes: list[str] = field(default_factory=list)

    def find(self, wanted: str | int) -> Column:
        """A column by its name in any letter case, or by its number."""
        text = str(wanted).strip()
        for matches in (
            [c for c in self.columns if c.name == text],
            [c for c in self.columns if (c.name or "").casefold() == text.casefold()],
            [c for c in self.columns if str(c.position) == text],
        ):
            if len(matches) > 1:
                raise InputError(f"{self.source} has {len(matches)} columns named {text}; choose one by its number")
            if matches:
                return matches[0]
        raise unknown("column", text, [column.name or column.position for column in self.columns])

    def refuse(self, wrong: Flags, column: Column, problem: str) -> None:
        if wrong.any():
            self.refuse_row(int(wrong.argmax()), column, problem, int(wrong.sum()) - 1)

    def refuse_row(self, index: int, column: Column, problem: str, others: int = 0) -> NoReturn:
        cell = str(column.raw[index]).strip()[:40]
        place = f"column {column.position}" + (f" ({column.name})" if column.name else "")
        more = f" ({others:,} more {'row has' if others == 1 else 'rows have'} this fault)" if others else ""
        shown = "the empty cell" if not cell else repr(cell)
        raise CellError(f"{self.source}, row {self.rows[index]}, {place}: {shown} {problem}{more}", others + 1)


class CellError(InputError):
    def __init__(self, message: str, rows: int = 1) -> None:
        super().__init__(message)
        #: How many rows share the fault.
        self.rows = rows


def table_from_arrays(data: Any) -> Table:
    """From a DataFrame, a dict of columns, a tuple of columns, or a two-dimensional array of rows."""
    try:
        if isinstance(data, tuple):
            data = dict(enumerate(data))
        frame = pd.DataFrame({key: np.asarray(v) for key, v in data.items()} if isinstance(data, Mapping) else data)
    except (ValueError, TypeError) as error:
        raise InputError(f"the data do not form a table: {error}") from None
    if frame.empty:
        raise InputError("the data are empty")
    columns = []
    for position, (name, series) in enumerate(frame.items(), 1):
        if pd.api.types.is_numeric_dtype(series):
            raw = series.to_numpy(np.float64, na_value=np.nan)
        else:
            raw = np.array(["" if pd.isna(value) else str(value) for value in series.astype(object)], dtype=object)
        levels = tuple(map(str, series.cat.categories)) if isinstance(series.dtype, pd.CategoricalDtype) else ()
        columns.append(Column(name if isinstance(name, str) else None, position, raw, levels=levels))
    return Table("the data", columns, frame.index.to_numpy())
