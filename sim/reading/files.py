"""From a file's rows to a table: title, header, row names and decimal mark."""

import gc
import sys
from collections import Counter
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from estimators.common.checks import MAX_SUBJECTS
from estimators.errors import InputError
from sim.reading import cells, roles
from sim.reading.foreign import foreign_format, read_foreign
from sim.reading.records import Record, read_records
from sim.reading.table import Column, Table
from sim.text_files import MAX_FILE_BYTES, read_bytes, unpacked
from sim.wording import count


def read_table(
    path: Path,
    *,
    name: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Table:
    """`name` is what messages call the file."""
    name = name or ("standard input" if str(path) == "-" else str(path))
    content = unpacked(sys.stdin.buffer.read(MAX_FILE_BYTES + 1) if str(path) == "-" else read_bytes(path), name)
    if kind := foreign_format(content, name):
        return read_foreign(content, kind, name, sheet)
    stream, delimiter, notes = read_records(content, name, encoding, sheet)
    collecting = gc.isenabled()
    gc.disable()  # the garbage collector would scan the growing list of rows again and again
    try:
        records = list(islice(stream, MAX_SUBJECTS + 1))
    finally:
        if collecting:
            gc.enable()
    if len(records) > MAX_SUBJECTS:
        raise InputError(f"{name} has more than the limit of {MAX_SUBJECTS:,} rows")
    width, first = _find_data(records, name)
    header, titles = _find_header(records[:first], width)
    body = [record for record in records[first:] if not _is_comment(record[1], width)]
    if skipped := titles + len(records) - first - len(body):
        notes.append(f"Skipped {count(skipped, 'line')} of titles or comments.")
    if header is not None and len(header) == width - 1 and delimiter and _has_row_names(body):
        header = ["", *header]  # R's write.table
    width = max(width, len(header or ()))
    needed = max(k for _, row in ((0, header or ["?"]), *body[:100]) for k, cell in enumerate(row, 1) if cell.strip())
    if short := [number for number, row in body if len(row) < min(needed, width)]:
        notes.append(f"{count(len(short), 'row')} ended early, first row {short[0]}; the absent cells count as empty.")
    for number, row in body:
        if len(row) != width:
            # In a file separated by spaces, there is no way to tell which cell is missing.
            if "".join(row[width:]).strip() or (len(row) < width and delimiter == " "):
                raise InputError(f"{name}, row {number}: it has {count(len(row), 'cell')}, but other rows have {width}")
            row[:] = row[:width] + [""] * (width - len(row))
    columns: list[Column] = []
    indent = 0  # tabs before the first column are indentation, not columns
    for k in range(width):
        raw = np.array([row[k] for _, row in body], dtype=object)
        title = header[k].strip() if header and k < len(header) else None
        if title or any(map(str.strip, raw)):
            columns.append(Column(title or None, k + 1 - indent, raw))
        elif not columns and delimiter == "\t":
            indent += 1
    if header and len(columns) > 2 and columns[0].name is None and len(set(columns[0].raw)) == len(body):
        notes.append(f"Took column {columns.pop(0).position} as row names.")
    table = Table(name, columns, np.array([number for number, _ in body]), notes)
    mark = decimal or _decimal_mark(table, delimiter)
    return replace(table, columns=[replace(column, decimal=mark) for column in columns])


def _is_comment(row: list[str], width: int = 0) -> bool:
    """Whether a row is a comment. One that starts with # but looks like data, as with the id #2, is not."""
    if not row[0].startswith("#") or (len(row) == width and any(map(cells.is_value, row))):
        return False
    return row[0].lower() not in cells.MISSING and not row[0].endswith(("!", "?"))  # a spreadsheet's errors


def _values(row: list[str]) -> int:
    """How many cells are data. In a header such as `age, yes, no`, none are."""
    values = list(filter(cells.is_value, row))
    names_only = roles.known_names(row) and not any(map(str.isdigit, "".join(values)))
    is_comment = _is_comment(row, len(row) if row[0] != "#" else 0)
    return 0 if is_comment or roles.is_count_header(row) or names_only else len(values)


def _find_data(records: list[Record], name: str) -> tuple[int, int]:
    """The width of the data rows, and the index of the first."""
    sample = [(k, row) for k, (_, row) in enumerate(records[:1000]) if _values(row) >= 1 and len(row) >= 2]
    if not sample:
        raise InputError(f"{name} holds no rows of numbers in two or more columns")
    width = Counter(len(row) for _, row in sample).most_common(1)[0][0]
    first = next((k for k, row in sample if _values(row) >= 2 and abs(len(row) - width) <= 1), sample[0][0])
    # Faulty rows just above count as data, so that they are reported and not skipped as titles.
    while first and _is_faulty_data(records[first - 1][1], width):
        first -= 1
    return width, first


def _is_faulty_data(row: list[str], width: int) -> bool:
    all_missing = len(row) == width and all(cells.normalised(cell) in cells.MISSING for cell in row)
    return all_missing or (_values(row) > 0 and (len(row) == width or cells.is_value(row[0])))


def _find_header(above: list[Record], width: int) -> tuple[list[str] | None, int]:
    """The header, and how many other lines stand above the data."""
    candidates = []
    for _, row in reversed(above):
        is_comment = _is_comment(row)
        row = [row[0].lstrip("# "), *row[1:]][row[0].strip() == "#" and len(row) > width :] if is_comment else row
        named, known = sum(bool(cell.strip()) for cell in row), roles.known_names(row)
        if (
            named >= 2
            and (width - 1 <= len(row) <= width or (known >= 2 and len(row) <= width + 1))
            and (known or not is_comment)
        ):
            candidates.append(row)
    header = max(candidates, key=roles.known_names, default=None)
    return header, len(above) - (header is not None)


def _has_row_names(body: list[Record]) -> bool:
    return len({row[0] for _, row in body}) == len(body) and any(row[-1].strip() for _, row in body)


def _decimal_mark(table: Table, delimiter: str) -> str:
    """The decimal mark is a point, unless the numbers show that it is a comma.

    Cells such as 1,234 fit both marks. They raise an error, unless the delimiter is a semicolon.
    """
    if not any("," in cell for column in table.columns for cell in column.raw):
        return "."
    doubtful = None
    for column in table.columns:
        for index, cell in enumerate(column.raw):
            evidence = cells.decimal_evidence(cells.normalised(cell)) if "," in cell or "." in cell else None
            if evidence in (".", ","):
                return evidence
            if evidence and "," in cell and doubtful is None:
                doubtful = index, column
    if doubtful is None:
        return "."
    if delimiter == ";":  # spreadsheets write semicolons where the decimal mark is a comma
        table.notes.append("Took the commas as decimal marks; --decimal . reads them as thousands separators.")
        return ","
    problem = "could have a decimal comma or a thousands separator; use --decimal , or --decimal ."
    raise InputError(table.fault(*doubtful, problem))
