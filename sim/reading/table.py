"""A table of cells that remembers where each came from, so that errors can point at it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from estimators.common.types import Flags, Floats
from estimators.errors import InputError
from sim.reading import cells, roles
from sim.reading.options import listed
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
    #: If `raw` holds a statistical package's value labels, these are the numbers that they stand for.
    codes: Floats | None = None

    @property
    def label(self) -> str:
        return self.name or f"column {self.position}"

    @property
    def roles(self) -> frozenset[str]:
        return roles.roles_of(self.name)

    @cached_property
    def values(self) -> Floats:
        """The cells as numbers, with NaN where one is missing or not a number.

        Yes and no are 1 and 0, even if they are value labels of other codes.
        """
        values, missing = self._parsed
        return self.codes if self.codes is not None and np.isnan(values[~missing]).any() else values

    @property
    def missing(self) -> Flags:
        return self._parsed[1]

    @cached_property
    def categories(self) -> tuple[np.ndarray, list[str]]:
        """Each row's level, −1 if it is missing; and the levels, in declared, numerical or alphabetical order."""
        if self.levels:
            keys = pd.Series(self.raw).map({level: k for k, level in enumerate(self.levels)})
        else:
            keys = pd.Series(self._texts if np.isnan(self.values[~self.missing]).any() else self.values)
        codes = pd.factorize(keys.mask(self.missing), sort=True)[0]
        present, first = np.unique(codes, return_index=True)
        spelled = self.raw[first[present >= 0]]
        return codes, [cell.strip() if isinstance(cell, str) else f"{cell:.15g}" for cell in spelled]

    @property
    def is_whole(self) -> bool:
        values = self.values[~self.missing]
        return bool((np.isfinite(values) & (np.floor(values) == values)).all())

    @cached_property
    def has_words(self) -> bool:
        return self.raw.dtype == object and not any(map(str.isdigit, "".join(self.categories[1][:10])))

    @cached_property
    def kinds(self) -> np.ndarray | None:
        """Each row's kind of censoring, if the cells are words such as Left, Interval and Right."""
        codes, labels = self.categories
        found = cells.censoring_kinds(labels) if self.raw.dtype == object and len(labels) < 8 else None
        return None if found is None else np.array([*found, ""])[codes]

    @cached_property
    def bounds(self) -> Floats:
        """The lower and upper ends of cells such as (3,5] or 5-9, as two rows. A plain number is both its ends."""
        rows, texts = pd.factorize(self._texts)
        return np.where(np.isnan(self.values), np.array([cells.bounds(text) for text in texts])[rows].T, self.values)

    @cached_property
    def has_bands(self) -> bool:
        others = np.isnan(self.values) & ~self.missing
        return bool(
            others.any()
            and 2 * others.sum() > (~self.missing).sum()
            and np.isfinite(self.bounds[0, others]).mean() > 0.5
        )

    @cached_property
    def dates(self) -> Floats | None:
        """The dates in days, or None unless most cells are dates.

        Two rows if either the day or the month could be first.
        """
        some = self.raw[~self.missing][:20].tolist() if self.raw.dtype == object else []
        if 2 * sum(bool(cells.DATE.fullmatch(cells.normalised(cell))) for cell in some) <= len(some):
            return None
        texts = pd.Series(self._texts).str.upper().str.replace(r"(?<!:\d\d)[/.]", "-", regex=True)
        forms = ["ISO8601", "%d%b%Y", "%d-%b-%Y", "%d %b %Y", "%d-%m-%Y"]
        if "." not in some[0]:
            forms.append("%m-%d-%Y")
        moments = [pd.to_datetime(texts, format=form, errors="coerce") for form in forms]
        days = np.array([(moment - pd.Timestamp(0)) / pd.Timedelta(days=1) for moment in moments])
        read = np.isfinite(days).sum(axis=1)
        return days[read == read.max()] if np.count_nonzero(read == read.max()) == 2 else days[read.argmax()]

    def holds(self, code: Any) -> Flags:
        """Where a cell is this code or value label, however either is spelled."""
        text = cells.normalised(str(code))
        if text in cells.MISSING:
            return self.missing
        value = cells.number(text, ".")
        if text in ("true", "false", "t", "f") and np.isin(self.values[~self.missing], (0, 1)).all():
            value = cells.FLAGS[text]  # the logical columns of R, pandas and Parquet arrive as numbers
        numbers = self.values if self.codes is None else self.codes
        return np.asarray(self._texts == text if value is None else (numbers == value) | (self._texts == text))

    def take(self, rows: np.ndarray) -> Self:
        return replace(self, raw=self.raw[rows], codes=None if self.codes is None else self.codes[rows])

    def blanked(self, rows: Flags) -> Self:
        return (
            replace(self, raw=np.where(rows, "" if self.raw.dtype == object else np.nan, self.raw))
            if rows.any()
            else self
        )

    @cached_property
    def _texts(self) -> np.ndarray:
        if self.raw.dtype != object:
            return np.full(self.raw.size, "", dtype=object)
        rows, distinct = pd.factorize(self.raw)
        return np.array([cells.normalised(text) for text in distinct], dtype=object)[rows]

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
        found = [cells.number(text, self.decimal) for text in texts]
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
    #: Notes for the user on what was skipped or assumed while the file was read.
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

    def find_all(self, *options: Any) -> list[Column]:
        """The columns that these options name. The word "none" alone means no column, even if one has that name."""
        lists = [list(listed(names)) for names in options]
        return [self.find(name) for names in lists if names != ["none"] for name in names]

    def at(self, position: int) -> Column:
        return next(column for column in self.columns if column.position == position)

    def name_of(self, column: Column) -> str:
        """How a flag can refer to this column: by its name if that is unique and usable, or else by its number."""
        name = column.name or ""
        is_alone = [c.name for c in self.columns].count(name) == 1
        return name if is_alone and name.isprintable() and "," not in name else str(column.position)

    def take(self, rows: Flags) -> Self:
        return replace(self, columns=[column.take(rows) for column in self.columns], rows=self.rows[rows])

    def require(self, column: Column, missing: Flags | None = None, problem: str = "is a missing value") -> None:
        wrong = column.missing if missing is None else missing
        if wrong.any():
            problem = self.fault(int(wrong.argmax()), column, problem, int(wrong.sum()) - 1)
            raise IncompleteError(f"{problem}; --drop-incomplete leaves such rows out", wrong)

    def refuse(self, wrong: Flags, column: Column, problem: str, advice: str = "") -> None:
        if wrong.any():
            fault = self.fault(int(wrong.argmax()), column, problem, int(wrong.sum()) - 1)
            raise CellError(fault + advice, wrong, has_remedy=bool(advice))

    def fault(self, index: int, column: Column, problem: str, others: int = 0) -> str:
        cell = str(column.raw[index]).strip()[:40]
        place = f"column {column.position}" + (f" ({column.name})" if column.name else "")
        more = f" ({others:,} more {'row has' if others == 1 else 'rows have'} this fault)" if others else ""
        shown = repr(cell) if cell else "the empty cell"
        return f"{self.source}, row {self.rows[index]}, {place}: {shown} {problem}{more}"


class CellError(InputError):
    def __init__(self, message: str, wrong: Flags, has_remedy: bool = False) -> None:
        super().__init__(message)
        #: Whether the message gives advice on how to remove the error.
        self.has_remedy = has_remedy
        #: The rows that share the fault, and their number.
        self.wrong, self.rows = wrong, int(wrong.sum())


class IncompleteError(CellError):
    """A value that the reading needs is missing."""


def table_from_arrays(data: Any, source: str = "the data") -> Table:
    """From a DataFrame, a dict of columns, a tuple of columns, or a two-dimensional array of rows."""
    try:
        if isinstance(data, tuple):
            data = dict(enumerate(data))
        if isinstance(data, Mapping):  # match the columns by position, not by their indexes
            data = {key: v.array if isinstance(v, pd.Series) else v for key, v in data.items()}
        frame = pd.DataFrame(data)
    except (ValueError, TypeError) as error:
        raise InputError(f"the data do not form a table: {error}") from None
    if frame.empty:
        raise InputError("the data are empty")
    columns = []
    for position, (name, series) in enumerate(frame.items(), 1):
        if pd.api.types.is_timedelta64_dtype(series):
            # A timedelta has no fixed unit, so it must not be read as a number.
            series = series.map(lambda span: f"timedelta {span}", na_action="ignore")
        elif isinstance(series.dtype, pd.DatetimeTZDtype):
            series = series.dt.tz_convert(None)
        if pd.api.types.is_numeric_dtype(series):
            raw = series.to_numpy(np.float64, na_value=np.nan)
        else:
            raw = np.array(["" if pd.isna(value) else str(value) for value in series.astype(object)], dtype=object)
        levels = tuple(map(str, series.cat.categories)) if isinstance(series.dtype, pd.CategoricalDtype) else ()
        columns.append(Column(name if isinstance(name, str) else None, position, raw, levels=levels))
    return Table(source, columns, frame.index.to_numpy())
