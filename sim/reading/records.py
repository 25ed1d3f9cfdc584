"""Splitting a text file or a workbook into numbered rows of cells."""

import csv
import io
import re
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice

from estimators.errors import InputError
from sim.reading import cells
from sim.text_files import MAX_FILE_BYTES, decode
from sim.wording import describe_error, unknown

Record = tuple[int, list[str]]

_SPACES = " "
_DELIMITERS = "\t;,|"
_SAMPLE_LINES = 300
_WORD = re.compile(r'"((?:[^"]|"")*)"|(\S+)')
_RUN_TOGETHER = re.compile(r"[\d\s.,;|+-]+")


def read_records(
    content: bytes, name: str, encoding: str | None, sheet: str | None
) -> tuple[Iterator[Record], str, list[str]]:
    """The rows that are not blank, the delimiter (empty for a workbook), and notes for the user."""
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name} is an old .xls or a protected workbook; save it as .xlsx or CSV")
    if content.startswith(b"PK\x03\x04"):
        rows, notes = _workbook_rows(content, name, sheet)
        return _not_blank(rows), "", notes
    text = decode(content, name, encoding)
    delimiter = _detect_delimiter("\n".join(islice(filter(str.strip, text[: 1 << 20].split("\n")), _SAMPLE_LINES)))
    return _not_blank(_split(text, delimiter, name)), delimiter, []


def _not_blank(rows: Iterable[Record]) -> Iterator[Record]:
    return (record for record in rows if "".join(record[1]).strip())


def _split(text: str, delimiter: str, name: str) -> Iterator[Record]:
    if delimiter == _SPACES:
        for number, line in enumerate(io.StringIO(text), 1):
            yield (number, [quoted or bare for quoted, bare in _WORD.findall(line)] if '"' in line else line.split())
        return
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for row in reader:
            yield number, row
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{name}, row {number}: {error}; is a quotation mark left open?") from None


def _detect_delimiter(sample: str) -> str:
    """The delimiter that gives the most values in rows of one width.

    Spaces also occur inside cells, so they are chosen only if no other delimiter splits the file cleanly.
    """

    def score(delimiter: str) -> tuple[int, bool]:
        rows = [row for _, row in _not_blank(_split(sample, delimiter, "the file")) if any(map(cells.is_value, row))]
        width, regular = Counter(map(len, rows)).most_common(1)[0] if rows else (0, 0)
        entries = [cell for row in rows if len(row) == width > 1 for cell in row]
        values = sum(map(cells.is_value, entries))
        garbled = sum(
            not cells.is_value(c) and len(c.strip()) > 1 and bool(_RUN_TOGETHER.fullmatch(c)) for c in entries
        )
        return values - garbled, regular == len(rows) and not garbled and values > regular

    scores = {delimiter: score(delimiter) for delimiter in _DELIMITERS if delimiter in sample}
    best = max(scores, key=lambda delimiter: scores[delimiter][0], default=_SPACES)
    return _SPACES if best == _SPACES or (not scores[best][1] and score(_SPACES)[0] > scores[best][0]) else best


def _workbook_rows(content: bytes, name: str, sheet: str | None) -> tuple[list[Record], list[str]]:
    import warnings

    import openpyxl

    try:
        if sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(content)).infolist()) > 2 * MAX_FILE_BYTES:
            raise InputError(f"{name} unpacks to more than the limit of {MAX_FILE_BYTES >> 29} GiB")
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions that do not matter here
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            titles = [page.title for page in book.worksheets]
            if sheet is not None and sheet not in titles:
                raise unknown("sheet", sheet, titles)
            for title in titles if sheet is None else [sheet]:
                book[title].reset_dimensions()  # some programs state them wrongly
                rows = [
                    (number, ["" if value is None else str(value) for value in row])
                    for number, row in enumerate(book[title].iter_rows(values_only=True), 1)
                ]
                if any(cells.is_value(cell) for _, row in rows for cell in row):
                    width = max(len(row) for _, row in rows)
                    note = f"Read the sheet {title!r}; --sheet chooses among {', '.join(titles)}."
                    return [(n, row + [""] * (width - len(row))) for n, row in rows], [note] if len(titles) > 1 else []
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{name} is not a readable .xlsx workbook ({describe_error(error)})") from None
    return [], []
