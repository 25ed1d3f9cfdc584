"""Fitting a table to the width of an A4 page. A wider one is continued below, with its row labels repeated."""

import html
from collections.abc import Iterator

from sim.analysis.tables import Cells

#: Widths are in digits of the tables' font. report.html makes room for a whole page of them, on screen and on paper.
_PAGE, _PADDING = 104, 2
#: The page may break a longer word anywhere. Other text is broken only at its spaces.
_LONGEST_WORD = 22


def blocks(table: Cells, keys: int) -> Iterator[Cells]:
    """The table in as few parts as fit, of about equal width. Its first `keys` columns label the rows."""
    widths = _widths(table)
    if keys > 1 and sum(widths) > _PAGE and sum(widths[:keys]) > 0.6 * _PAGE:
        yield from blocks(_with_keys_joined(table, keys), 1)
        return
    room, rest = _PAGE - sum(widths[:keys]), widths[keys:]
    fewest = len(_groups(rest, room))
    groupings = (_groups(rest, size) for size in range(room + 1))
    even = next(groups for groups in groupings if len(groups) == fewest)
    for group in even:
        chosen = [*range(keys), *(keys + k for k in group)]
        headers, *rows = ([row[k] for k in chosen] for row in (table.headers, *table.rows))
        yield Cells(headers, rows, [table.numeric[k] for k in chosen])


def _widths(table: Cells) -> list[int]:
    """The least room that each column needs."""
    found = []
    for k, (header, is_number) in enumerate(zip(table.headers, table.numeric, strict=True)):
        texts = {row[k] for row in table.rows}
        width = max(map(_number_width if is_number else _text_width, texts), default=0)
        found.append(max(width, min(_longest_word(header), _LONGEST_WORD) + 1) + _PADDING)
    return found


def _number_width(text: str) -> int:
    """Points, spaces and brackets are narrower than digits."""
    return len(text) - sum(map(text.count, ". ()")) // 2


def _text_width(text: str) -> int:
    """A short text is given room for one line, and a long one for its longest word."""
    return min(max(map(len, text.splitlines()), default=0), max(_longest_word(text), 14), _LONGEST_WORD)


def row_html(row: list[str], numeric: list[bool], tag: str = "td") -> str:
    """A template would take seconds for the cells of thousands of scenarios."""
    cells = []
    for text, is_number in zip(row, numeric, strict=True):
        kind = "number" if is_number else ""
        if len(text) > _LONGEST_WORD and _longest_word(text) > _LONGEST_WORD:
            kind += " long"
        opening = f'{tag} class="{kind}"' if kind else tag
        cells.append(f"<{opening}>{html.escape(text)}</{tag}>")
    return f"<tr>{''.join(cells)}</tr>"


def _longest_word(text: str) -> int:
    return max(map(len, text.replace("\n", " ").split(" ")))


def _groups(widths: list[int], room: int) -> list[list[int]]:
    """The columns, in order, in groups that fill this room."""
    groups: list[list[int]] = [[]]
    for k, width in enumerate(widths):
        if groups[-1] and sum(widths[own] for own in groups[-1]) + width > room:
            groups.append([])
        groups[-1].append(k)
    return groups


def _with_keys_joined(table: Cells, keys: int) -> Cells:
    """The labels of each row in one column, whose text can take several lines."""
    rows = []
    for row in table.rows:
        labels = (f"{header}={cell}" for header, cell in zip(table.headers[:keys], row, strict=False))
        rows.append([", ".join(labels), *row[keys:]])
    return Cells(["Settings", *table.headers[keys:]], rows, [False, *table.numeric[keys:]])
