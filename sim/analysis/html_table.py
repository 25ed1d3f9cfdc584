"""A table and its notes as a piece of HTML. All text is escaped."""

from collections.abc import Sequence
from html import escape

from sim.analysis.latex import spans


def html_table(headers: Sequence[list[str]], rows: list[list[str]], numeric: list[bool], notes: Sequence[str]) -> str:
    def row(tag: str, texts: list[str]) -> str:
        starts = (f'<{tag} class="number">' if is_number else f"<{tag}>" for is_number in numeric)
        return "".join(f"{start}{escape(text)}</{tag}>" for start, text in zip(starts, texts, strict=True))

    def section(tag: str, lines: list[str]) -> str:
        return f"<{tag}>{''.join(f'<tr>{line}</tr>' for line in lines)}</{tag}>"

    groups = [
        "".join(f'<th colspan="{stop - start}">{escape(text)}</th>' for text, start, stop in spans(headers, level))
        for level in range(len(headers) - 1)
    ]
    head, body = section("thead", [*groups, row("th", headers[-1])]), section("tbody", [row("td", own) for own in rows])
    return f"<figure><table>{head}{body}</table></figure>" + "".join(f"<p>{escape(note)}</p>" for note in notes)
