"""Tables as text, Markdown, LaTeX or CSV.

A column `x` may have companions `x_mcse` and `x_flag`; the readable formats show the three as one cell.
"""

import math
import re
from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

from sim.analysis.rounding import decimals_for, labels, rounded
from sim.wording import printable

_MARKS = {"high": "+", "low": "-"}
_UNDEFINED = "undefined"
#: The columns up to these say which row it is: the settings of a scenario come first.
_LAST_LABELS = ("method", "t")
_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": "$<$",
    ">": "$>$",
    "|": "$|$",
    "β": r"$\beta$",
    "₀": "$_0$",
    "[": "{[}",
}


def widen(tidy: pd.DataFrame) -> pd.DataFrame:
    """The table of `summarise` with a column per measure."""
    keys = list(tidy.columns[: list(tidy.columns).index("measure")])
    rows: dict[tuple[Any, ...], dict[str, Any]] = {}
    counts: dict[tuple[Any, ...], dict[str, int]] = {}
    for entry in tidy.to_dict("records"):
        key, name = tuple(entry[k] for k in keys), entry["measure"]
        row = rows.setdefault(key, dict(zip(keys, key, strict=True)))
        row |= {name: entry["value"], f"{name}_mcse": entry["mcse"], f"{name}_flag": entry["flag"]}
        if math.isnan(entry["value"]) and entry["completed"] and name in ("length", "interval_score"):
            row[f"{name}_flag"] = _UNDEFINED
        # An estimate can stand where there is no interval, and the other way round.
        least = min(filter(None, (entry["completed"], counts.get(key, {}).get("completed"))), default=0)
        counts[key] = {"completed": least} | {c: entry[c] for c in ("fewest_at_a_point", "failed") if c in entry}
    return pd.DataFrame([row | counts[key] for key, row in rows.items()])


def cells(table: pd.DataFrame, decimals: int | None = None) -> tuple[list[str], list[list[str]], list[bool]]:
    """The headers, the rows as text, and which columns are numbers. `decimals` aligns estimates."""
    columns = [str(c) for c in table.columns if not (str(c).endswith(("_mcse", "_flag")) and str(c)[:-5] in table)]
    last_label = max((k for k, column in enumerate(columns) if column in _LAST_LABELS), default=-1)
    texts = (_column(table, column, decimals, k <= last_label) for k, column in enumerate(columns))
    rows = [list(row) for row in zip(*texts, strict=True)]
    return columns, rows, [pd.api.types.is_numeric_dtype(table[column]) for column in columns]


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
    headers, rows, numeric = cells(table, decimals)
    notes = [note for note in notes if note]
    if style == "latex":
        head, *body = (" & ".join(map(_latex, row)) + r" \\" for row in (headers, *rows))
        columns = "".join("r" if number else "l" for number in numeric)
        lines = [rf"\begin{{tabular}}{{{columns}}}", r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}"]
        return "\n".join([*lines, *(f"% {printable(note)}" for note in notes)]) + "\n"
    escape: Callable[[str], str] = _markdown if style == "markdown" else printable
    grid = [[escape(cell) for cell in row] for row in (headers, *rows)]
    widths = [max(3, *(len(row[k]) for row in grid)) for k in range(len(headers))]
    padded = [[c.rjust(w) if n else c.ljust(w) for c, w, n in zip(row, widths, numeric, strict=True)] for row in grid]
    if style == "markdown":
        rule = ["-" * (width - 1) + (":" if number else "-") for width, number in zip(widths, numeric, strict=True)]
        lines = [f"| {' | '.join(row)} |" for row in (padded[0], rule, *padded[1:])]
    else:
        lines = ["  ".join(row).rstrip() for row in padded]
    return "\n".join([*lines, *([""] if notes else []), *map(escape, notes)]) + "\n"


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
    elif column == "p_value":
        texts = [
            "<0.0001" if value < 0.0001 else text for value, text in zip(values, rounded(values, None, 4), strict=True)
        ]
    elif column == "cpu_ms":  # a timing has two digits at best
        texts = rounded(values, None, decimals_for(min((value for value in values if value > 0), default=10), 2))
    elif decimals is not None and column != "bandwidth":  # a hazard per day needs more
        largest = max((abs(value) for value in values if math.isfinite(value)), default=0)
        texts = rounded(values, None, max(decimals, decimals_for(largest, 2)) if largest > 1e-12 else decimals)
    else:
        texts = rounded(values, table[f"{column}_mcse"].astype(float).tolist() if f"{column}_mcse" in table else None)
    for k, value in enumerate(given):
        if not isinstance(value, float):
            texts[k] = "" if value is None else str(value)
    for k, flag in enumerate(table.get(f"{column}_flag", ())):
        if texts[k]:
            texts[k] += _MARKS.get(flag, " ")
        elif flag == _UNDEFINED:
            texts[k] = _UNDEFINED
    return texts


def _markdown(text: str) -> str:
    return re.sub(r"([\\`*\[\]<>|&~$]|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", printable(text))


def _latex(text: str) -> str:
    return "".join(_LATEX.get(c, f"\\{c}" if c in "&%$#_{}" else c) for c in printable(text))
