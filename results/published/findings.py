"""Write the tables of docs/findings.md from the files in this folder. This runs no simulation.

    python results/published/findings.py

The line before each table of the page names it, as in `<!-- table: bands -->`. findings_tables.py has a maker of each
name. The text between the tables is never changed.
"""

import re
import sys
from pathlib import Path

from findings_tables import TABLES, NotPublished, Published, Row

FOLDER = Path(__file__).resolve().parent
PAGE = FOLDER.parents[1] / "docs/findings.md"
#: The name in the marker of a table that has no maker, because it holds words and not results.
BY_HAND = "by hand"

_MARKER = re.compile(r"^<!-- table: (.*) -->$", re.MULTILINE)
_TABLE = re.compile(r"^(?:<!-- table: (?P<name>.*) -->\n)?(?P<lines>(?:\|.*\n?)+)", re.MULTILINE)


class PageError(Exception):
    """The tables of the page do not match up with their makers."""


def rewritten(page: str, folder: Path = FOLDER) -> str:
    """The page with its tables made afresh."""
    _check_markers(page)

    def replacement(found: re.Match[str]) -> str:
        name = found["name"]
        if name == BY_HAND:
            return found[0]
        table = TABLES[name]
        return f"<!-- table: {name} -->\n{_markdown(table.header, list(table.rows(Published(folder))))}"

    return _TABLE.sub(replacement, page)


def _check_markers(page: str) -> None:
    tables = list(_TABLE.finditer(page))
    for table in tables:
        if table["name"] is None:
            line = page.count("\n", 0, table.start()) + 1
            raise PageError(f"the table in line {line} needs `<!-- table: NAME -->` in the line before it")
    with_a_table = {table.start() for table in tables}
    for marker in _MARKER.finditer(page):
        if marker.start() not in with_a_table:
            raise PageError(f"no table begins in the line after the marker {marker[1]}")

    names = [table["name"] for table in tables if table["name"] != BY_HAND]
    for name in names:
        if name not in TABLES:
            raise PageError(f"the marker {name} has no maker in findings_tables.py")
    for name in TABLES:
        if names.count(name) != 1:
            raise PageError(f"the table {name} needs one marker, but has {names.count(name)}")
    # If two markers were exchanged, each table would be written under the other's text.
    for name, expected in zip(names, TABLES, strict=True):
        if name != expected:
            raise PageError(f"the marker {name} stands where the order of findings_tables.py has {expected}")


def _markdown(header: Row, rows: list[Row]) -> str:
    lines = [_line(header), "|" + "---|" * len(header), *map(_line, rows)]
    return "\n".join(lines) + "\n"


def _line(cells: Row) -> str:
    return "|" + "".join(f" {cell} |" if cell else " |" for cell in cells)


def write() -> None:
    before = PAGE.read_text(encoding="utf-8")
    try:
        after = rewritten(before)
    except (PageError, NotPublished) as error:
        sys.exit(f"docs/findings.md was not written: {error}")
    if after != before:
        PAGE.write_text(after, encoding="utf-8")
        print("The tables of docs/findings.md have changed. Check the figures in the text around them.")


if __name__ == "__main__":
    write()
