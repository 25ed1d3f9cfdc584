"""A table as LaTeX, with the rules of the package booktabs. Every cell is text: nothing in it is read as a command."""

import itertools
import re
import unicodedata
from collections.abc import Sequence

from sim.wording import printable

_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi chi psi "
    "omega Gamma Delta Theta Xi Pi Sigma Phi Psi Omega"
)
_IN_MATHS = {
    **{letter: f"\\{name}" for letter, name in zip("αβγδεζηθικλμνξπρστυφχψωΓΔΘΞΠΣΦΨΩ", _GREEK.split(), strict=True)},
    **{digit: f"_{k}" for k, digit in enumerate("₀₁₂₃₄₅₆₇₈₉")},
    **{digit: f"^{k}" for k, digit in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")},
    **{"Λ": r"\Lambda", "≤": r"\leq", "≥": r"\geq", "≠": r"\neq", "≈": r"\approx", "∞": r"\infty", "√": r"\surd"},
    **{"−": "-", "±": r"\pm", "×": r"\times", "<": "<", ">": ">", "|": "|"},
}
_ESCAPES = {
    **{letter: f"${code}$" for letter, code in _IN_MATHS.items()},
    **{letter: f"\\{letter}" for letter in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    # After \\ or a rule, LaTeX would read these as the start of an optional argument.
    **{"[": "{[}", "*": "{*}"},
}


def spans(headers: Sequence[list[str]], level: int) -> list[tuple[str, int, int]]:
    """The cells of one row of headers, as (text, first column, last column + 1)."""
    found, start = [], 0
    for path, columns in itertools.groupby(zip(*headers[: level + 1], strict=True)):
        stop = start + len(list(columns))
        found.append((path[-1], start, stop))
        start = stop
    return found


class Footnote(str):
    """A note that the reader of the paper must see too. Other notes are comments, for the author."""


def tabular(headers: Sequence[list[str]], rows: list[list[str]], numeric: list[bool], notes: Sequence[str]) -> str:
    lines = [rf"\begin{{tabular}}{{{''.join('r' if number else 'l' for number in numeric)}}}", r"\toprule"]
    for cells in (spans(headers, level) for level in range(len(headers) - 1)):
        lines.append(_line([rf"\multicolumn{{{stop - start}}}{{c}}{{{_text(text)}}}" for text, start, stop in cells]))
        lines.append(" ".join(rf"\cmidrule(lr){{{start + 1}-{stop}}}" for text, start, stop in cells if text))
    lines += [_line(list(map(_text, headers[-1]))), r"\midrule"]
    lines += (_line([_number(c) if n else _text(c) for c, n in zip(row, numeric, strict=True)]) for row in rows)
    lines += [r"\bottomrule", r"\end{tabular}"]
    lines += (rf"\par{{\footnotesize {_text(note)}\par}}" for note in notes if isinstance(note, Footnote))
    notes = [note for note in notes if not isinstance(note, Footnote)]
    return "\n".join([*lines, *(f"% {printable(note)}" for note in (*notes, r"It needs \usepackage{booktabs}.")), ""])


def _line(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


def _text(text: str) -> str:
    return "".join(_ESCAPES.get(letter, letter) for letter in unicodedata.normalize("NFC", printable(text)))


def _number(text: str) -> str:
    """A number with real minus signs. A mark after it takes no room, so that the digits stay aligned."""
    number, mark = re.fullmatch(r"(.*?)([-+ ]?)", text).groups()  # type: ignore[union-attr]
    number = _text(re.sub(r"^-", "−", number).replace("inf", "∞"))
    return number + (rf"\rlap{{$^{{{mark}}}$}}" if mark.strip() else "")
