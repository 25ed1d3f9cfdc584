"""What the text in a cell means."""

import re
import unicodedata

MISSING = frozenset({"", "na", "n/a", "nan", "null", ".", "#n/a", "#na", "<na>", "#nv"})
INFINITE = frozenset({"inf", "+inf", "infinity", "+infinity", "∞", "+∞"})
_WORDS = (
    ("true", "false"),
    ("yes", "no"),
    ("positive", "negative"),
    ("pos", "neg"),
    ("wahr", "falsch"),
    ("vrai", "faux"),
    ("ja", "nein"),
    ("oui", "non"),
    ("waar", "onwaar"),
    ("verdadero", "falso"),
)
_LONG_FLAGS = {word: float(1 - k) for pair in _WORDS for k, word in enumerate(pair)}
FLAGS = _LONG_FLAGS | {"t": 1.0, "f": 0.0, "y": 1.0, "n": 0.0}

_NUMBER = re.compile(r"[+-]?(\d{1,3}([.,' ]\d{3})+|\d*)([.,]\d*)?(?<=[\d.])(e[+-]?\d+)?", re.ASCII)
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{other}' ]\d{{3}})+(\{mark}\d*)?", re.ASCII)
    for mark, other in (".,", ",.")
}
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII)
_LOOKALIKES = str.maketrans({"−": "-", "\u200b": None, "’": "'"})


def normalised(cell: str) -> str:
    """One spelling for what looks the same: accents, wide letters, odd spaces and letter case."""
    return unicodedata.normalize("NFKC", cell).translate(_LOOKALIKES).strip().lower()


def is_value(cell: str) -> bool:
    """Whether a cell is data rather than a name, under either decimal mark."""
    text = normalised(cell)
    return text in INFINITE or text in _LONG_FLAGS or (text != "." and bool(_NUMBER.fullmatch(text)))


def number(text: str, decimal: str) -> float | None:
    """The value of a normalised cell; None if it is not a number."""
    if _GROUPED[decimal].fullmatch(text):
        text = re.sub(rf"[^\d+\-{decimal}]", "", text)
    if decimal == ",":
        text = "" if "." in text else text.replace(",", ".")
    return float(text) if _PLAIN.fullmatch(text) else None


def decimal_evidence(text: str) -> str | None:
    """The decimal mark that a normalised cell proves; "?" for one like 1,234, which fits both."""
    as_point, as_comma = number(text, "."), number(text, ",")
    if as_point == as_comma:
        return None
    return "." if as_comma is None else "," if as_point is None else "?"


def are_categories(words: set[str]) -> bool:
    """Single letters mean yes and no only as the pair T and F, or Y and N; else they are codes, like F and M."""
    letters = {word for word in words if len(word) == 1}
    return bool(letters) and not (words <= {"t", "f", "true", "false"} or words <= {"y", "n", "yes", "no"})
