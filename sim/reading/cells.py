"""What the text in a cell means."""

import math
import re
import unicodedata

MISSING = frozenset({"", "na", "n/a", "nan", "null", ".", "#n/a", "#na", "<na>", "#nv"})
INFINITE = frozenset({"inf", "+inf", "infinity", "+infinity", "∞", "+∞"})
_WORDS = (
    ("true", "false"),
    ("yes", "no"),
    ("positive", "negative"),
    ("pos", "neg"),
    ("seropositive", "seronegative"),
    ("sero+", "sero-"),
    ("reactive", "non-reactive"),
    ("reactive", "nonreactive"),
    ("reactive", "non reactive"),
    ("detected", "not detected"),
    ("present", "absent"),
    ("infected", "uninfected"),
    ("infected", "not infected"),
    ("immune", "susceptible"),
    ("affected", "unaffected"),
    ("event", "no event"),
    ("dead", "alive"),
    ("+ve", "-ve"),
    ("positiv", "negativ"),
    ("positif", "négatif"),
    ("positivo", "negativo"),
    ("wahr", "falsch"),
    ("vrai", "faux"),
    ("ja", "nein"),
    ("oui", "non"),
    ("waar", "onwaar"),
    ("verdadero", "falso"),
)
FLAGS = {word: float(1 - k) for pair in (*_WORDS, "tf", "yn", "pn", "+-") for k, word in enumerate(pair)}
#: Words that always count as data. The rarer words above are more often column names.
_NEVER_NAMES = {word for pair in _WORDS[:4] for word in pair} | {
    "wahr",
    "falsch",
    "vrai",
    "faux",
    "ja",
    "nein",
    "+",
    "-",
}
_LETTERS = ({"t", "f", "true", "false"}, {"y", "n", "yes", "no"}, {"p", "n", "pos", "neg", "positive", "negative"})
_KINDS = ("left", "interval", "right", "exact")
NO_EVENT = frozenset({"none", "no", "no event", "no failure", "censored", "alive", "healthy", "negative", "neg", "0"})

_NUMBER = re.compile(r"[+-]?(\d{1,3}([.,' ]\d{3})+|\d*)([.,]\d*)?(?<=[\d.])(e[+-]?\d+)?", re.ASCII)
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{other}' ]\d{{3}})+(\{mark}\d*)?", re.ASCII)
    for mark, other in (".,", ",.")
}
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII)
DATE = re.compile(
    r"(\d{4}[-/]\d\d?[-/]\d\d?|\d\d?(?:[-/.]\d\d?[-/.]|[- ]?[a-z]{3}[- ]?)\d{4})([ t]\d\d?:\d\d(:[\d.]+)?)?", re.ASCII
)
_END = r"\s*([-+]?(?:\d+\.?\d*(?:e[-+]?\d+)?|\.\d+|inf|infinity|∞)|na|)\s*"
_BRACKETED = re.compile(rf"[(\[\]]{_END}[,;]{_END}[)\]\[]")
_AMOUNT = r"\s*(\d+(?:\.\d+)?)\s*"
_BAND = re.compile(
    rf"(?:{_AMOUNT}(?:-|to){_AMOUNT}|(?:<=?|≤){_AMOUNT}|(?:>=?|≥){_AMOUNT}|{_AMOUNT}\+)\s*(?:y|yrs?|years)?"
)
_LOOKALIKES = str.maketrans({"−": "-", "–": "-", "\u200b": None, "’": "'"})


def normalised(cell: str) -> str:
    """Give texts that look the same one spelling, by unifying accents, wide letters, spaces and letter case."""
    return unicodedata.normalize("NFKC", cell).translate(_LOOKALIKES).strip().lower()


def is_value(cell: str) -> bool:
    """Whether a cell is data rather than a name, under either decimal mark."""
    text = normalised(cell)
    if text.removeprefix("-") in INFINITE or text in _NEVER_NAMES:
        return True
    return text != "." and any(form.fullmatch(text) for form in (_NUMBER, DATE, _BRACKETED, _BAND))


def number(text: str, decimal: str) -> float | None:
    """The value of a normalised cell; None if it is not a number."""
    if text.removeprefix("-") in INFINITE:
        return -math.inf if text.startswith("-") else math.inf
    if _GROUPED[decimal].fullmatch(text):
        text = re.sub(rf"[^\d+\-{decimal}]", "", text)
    if decimal == ",":
        text = "" if "." in text else text.replace(",", ".")
    return float(text) if _PLAIN.fullmatch(text) else None


def bounds(text: str) -> tuple[float, float]:
    """The ends of a normalised cell such as (3,5], 5-9, <1 or 60+. Both are NaN for any other cell."""
    if match := _BRACKETED.fullmatch(text):
        left, right = (number(end, ".") for end in match.groups())
        return 0.0 if left in (None, -math.inf) else left, math.inf if right is None else right  # type: ignore[return-value]
    if match := _BAND.fullmatch(text):
        return float(match[1] or match[4] or match[5] or 0), float(match[2] or match[3] or math.inf)
    return math.nan, math.nan


def decimal_evidence(text: str) -> str | None:
    """The decimal mark that a normalised cell proves; "?" for one like 1,234, which fits both."""
    as_point, as_comma = number(text, "."), number(text, ",")
    if as_point == as_comma:
        return None
    return "." if as_comma is None else "," if as_point is None else "?"


def are_categories(words: set[str]) -> bool:
    """Whether the words are category codes, like F and M. Only the letters T/F, Y/N and P/N mean yes and no."""
    letters = {word for word in words if len(word) == 1 and word.isalpha()}
    return bool(letters) and not any(words <= spellings for spellings in _LETTERS)


def censoring_kinds(labels: list[str]) -> list[str] | None:
    """For labels such as Left, Interval and Right, each one's kind of censoring; None if they are other words."""
    texts = [re.sub(r"[\W_]|censor(ed|ing)?|cens", "", normalised(label)) for label in labels]
    if {"l", "i", "r"} <= set(texts) or {"ic", "rc"} <= set(texts):
        texts = [next((kind for kind in _KINDS if text in (kind[0], f"{kind[0]}c")), text) for text in texts]
    kinds = ["exact" if text in ("un", "not", "observed", "event") else text for text in texts]
    return kinds if len(kinds) > 1 and set(kinds) <= set(_KINDS) else None
