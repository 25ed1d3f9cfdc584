"""Tables as text, Markdown, LaTeX or CSV.

A column `x` may have companions `x_mcse` and `x_flag`; the readable formats show the three as one cell.
"""

import math
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import pandas as pd

from sim.analysis import latex
from sim.analysis.html_table import html_table
from sim.analysis.rounding import decimals_for, labels, rounded
from sim.studies.variables import BOUNDED, TITLES
from sim.wording import printable

_MARKS = {"high": "+", "low": "-"}
_UNDEFINED = "undefined"
#: The columns up to the last of these label the rows. The settings of a scenario come first.
_LAST_LABELS = ("method", "versus", "t")


class Cells(NamedTuple):
    headers: list[str]
    rows: list[list[str]]
    #: Which columns are numbers.
    numeric: list[bool]
    #: Further rows of headers, from the top. Equal neighbours are merged into one cell if the headers above them are
    #: equal too.
    groups: Sequence[list[str]] = ()


def widen(tidy: pd.DataFrame) -> pd.DataFrame:
    """The table of `summarise` with a column per measure."""
    keys = list(tidy.columns[: list(tidy.columns).index("measure")])
    rows: dict[tuple[Any, ...], dict[str, Any]] = {}
    counts: dict[tuple[Any, ...], dict[str, int]] = {}
    behind: dict[tuple[Any, ...], dict[str, int]] = {}
    names = list(tidy.columns[len(keys) :])
    for record in zip(*(tidy[column].tolist() for column in tidy.columns), strict=True):
        key, entry = record[: len(keys)], dict(zip(names, record[len(keys) :], strict=True))
        if key not in rows:
            rows[key] = dict(zip(keys, key, strict=True))
        row, name = rows[key], entry["measure"]
        row |= {name: entry["value"], f"{name}_mcse": entry["mcse"]}
        row.setdefault(f"{name}_flag", entry["flag"])  # an output may have that name
        if math.isnan(entry["value"]) and entry["completed"] and name in ("length", "interval_score"):
            row[f"{name}_flag"] = _UNDEFINED
        if entry.get("lowest_possible", 0) < entry.get("highest_possible", 0):
            row |= {f"{name}_lowest": entry["lowest_possible"], f"{name}_highest": entry["highest_possible"]}
        counts[key] = {c: entry[c] for c in ("fewest_at_a_point", "failed") if c in entry}
        behind.setdefault(key, {})[name] = entry["completed"]
    for key, own in behind.items():
        # Measures can have different numbers of replicates, as when there is an estimate but no interval. Show the
        # smallest number. Outputs are not counted, because a note reports their missing values.
        usual = [number for name, number in own.items() if number and name in TITLES]
        counts[key] = {"completed": min(usual, default=max(own.values()))} | counts[key]
    return with_bounds_beside_rates(pd.DataFrame([row | counts[key] for key, row in rows.items()]))


def with_bounds_beside_rates(table: pd.DataFrame) -> pd.DataFrame:
    """Put the columns `x_lowest` and `x_highest` after x. Beside `noncoverage`, its two sides get none."""
    columns = list(table.columns)
    for name in BOUNDED:
        bounds = [f"{name}_lowest", f"{name}_highest"]
        if bounds[0] not in columns:
            continue
        columns = [column for column in columns if column not in bounds]
        if name not in ("below", "above") or "noncoverage" not in table:
            after = columns.index(f"{name}_mcse") + 1
            columns[after:after] = bounds
    return table[columns]


def own_columns(table: pd.DataFrame) -> tuple[list[str], list[str]]:
    """The columns that label the rows, and the other columns. The `_mcse` and `_flag` companions are left out."""

    def is_companion(column: str) -> bool:
        is_flag = column.endswith("_flag") and f"{column}_mcse" not in table
        return (is_flag or column.endswith("_mcse")) and column[:-5] in table

    columns = [column for column in map(str, table.columns) if not is_companion(column)]
    count = max((k + 1 for k, column in enumerate(columns) if column in _LAST_LABELS), default=0)
    return columns[:count], columns[count:]


def cells(table: pd.DataFrame, decimals: int | None = None) -> Cells:
    """The table as text cells. With `decimals`, estimates get at least that many decimals, so that they align."""
    keys, others = own_columns(table)
    texts = (_column(table, column, decimals, column in keys) for column in (*keys, *others))
    rows = [list(row) for row in zip(*texts, strict=True)]
    return Cells([*keys, *others], rows, [pd.api.types.is_numeric_dtype(table[own]) for own in (*keys, *others)])


def legend(table: pd.DataFrame) -> str:
    notes = ["Monte Carlo standard errors are in brackets."] if any(str(c).endswith("_mcse") for c in table) else []
    if any(str(c).endswith("_flag") and table[c].isin(_MARKS).any() for c in table):
        what = "zero" if "versus" in table else "the nominal rate"
        notes.append(f"+ and - mark values above and below {what} by more than Monte Carlo error (95% limits).")
    return " ".join(notes)


def render(table: pd.DataFrame, style: str = "text", notes: Sequence[str] = (), decimals: int | None = None) -> str:
    """The table with its notes; CSV has no room for notes."""
    if style == "csv":
        return str(spreadsheet_safe(table).to_csv(index=False, lineterminator="\n"))
    return render_cells(cells(table, decimals), style, notes)


def render_cells(table: Cells, style: str, notes: Sequence[str] = ()) -> str:
    headers, rows, numeric, groups = table
    notes = [note for note in notes if note]
    if style == "latex":
        return latex.tabular([*groups, headers], rows, numeric, notes)
    if style == "html":
        return html_table([*groups, headers], rows, numeric, notes)
    if style == "markdown":  # it has one row of headers
        headers, groups = [", ".join(filter(None, own)) for own in zip(*groups, headers, strict=True)], []
    escape: Callable[[str], str] = _markdown if style == "markdown" else printable
    grid = [[escape(cell) for cell in row] for row in (headers, *rows)]
    widths = [max(3, *(len(row[k]) for row in grid)) for k in range(len(headers))]
    spans = [latex.spans(groups, level) for level in range(len(groups))]
    for text, start, stop in (span for level in reversed(spans) for span in level):
        widths[stop - 1] += max(len(text) - sum(widths[start:stop]) - 2 * (stop - start - 1), 0)
    padded = [[c.rjust(w) if n else c.ljust(w) for c, w, n in zip(row, widths, numeric, strict=True)] for row in grid]
    if style == "markdown":
        rule = ["-" * (width - 1) + (":" if number else "-") for width, number in zip(widths, numeric, strict=True)]
        lines = [f"| {' | '.join(row)} |" for row in (padded[0], rule, *padded[1:])]
    else:
        above = [[_spanning(text, sum(widths[a:b]) + 2 * (b - a - 1)) for text, a, b in level] for level in spans]
        lines = ["  ".join(row).rstrip() for row in (*above, *padded)]
    return "\n".join([*lines, *([""] if notes else []), *map(escape, notes)]) + "\n"


def _spanning(text: str, width: int) -> str:
    return (
        f" {printable(text)} ".center(width, "-") if text and len(text) + 4 <= width else printable(text).rjust(width)
    )


def spreadsheet_safe(table: pd.DataFrame) -> pd.DataFrame:
    """A spreadsheet would run text that starts like a formula; an apostrophe keeps it text."""

    def safe(value: Any) -> Any:
        return f"'{value}" if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")) else value

    table = table.rename(columns=safe)
    for column in table.columns:
        if not pd.api.types.is_numeric_dtype(table[column]):
            risky = {value: safe(value) for value in table[column].dropna().unique() if safe(value) != value}
            table[column] = table[column].replace(risky) if risky else table[column]
    return table


def _column(table: pd.DataFrame, column: str, decimals: int | None, is_label: bool) -> list[str]:
    given = table[column].tolist()
    values = [value if isinstance(value, float) else math.nan for value in given]
    if is_label:
        texts = labels(values)
    elif column == "p_value" and "p_value_mcse" not in table:
        texts = [
            "<0.0001" if value < 0.0001 else text for value, text in zip(values, rounded(values, None, 4), strict=True)
        ]
    elif column.endswith(("_lowest", "_highest")) and column.rpartition("_")[0] in BOUNDED:
        texts = rounded(values, None, 3)
    elif column == "cpu_ms":  # a timing is accurate to two digits at best
        texts = rounded(values, None, decimals_for(min((value for value in values if value > 0), default=10), 2))
    elif decimals is not None and column != "bandwidth":  # small values, such as a hazard per day, need more decimals
        largest = max((abs(value) for value in values if math.isfinite(value)), default=0)
        texts = rounded(values, None, max(decimals, decimals_for(largest, 2)) if largest > 1e-12 else decimals)
    else:
        texts = rounded(values, table[f"{column}_mcse"].astype(float).tolist() if f"{column}_mcse" in table else None)
    for k, value in enumerate(given):
        if not isinstance(value, float):
            texts[k] = "" if value is None else str(value)
    for k, flag in enumerate(table.get(f"{column}_flag", ()) if f"{column}_flag_mcse" not in table else ()):
        if texts[k]:
            texts[k] += _MARKS.get(flag, " ")
        elif flag == _UNDEFINED:
            texts[k] = _UNDEFINED
    return texts


def _markdown(text: str) -> str:
    return re.sub(r"([\\`*\[\]<>|&~$]|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", printable(text))
