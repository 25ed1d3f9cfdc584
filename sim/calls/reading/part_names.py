"""The names of the parts of a result, and the other spellings of them that covsim knows."""

import difflib
from collections.abc import Collection
from functools import lru_cache
from typing import Any

from sim.studies.coverage import PARTS, TESTS

#: `df` only serves to make the interval and the p-value.
NAMED = (*PARTS, *TESTS, "df")
#: The output under which a method gives the decision of its own test.
REJECT = "reject"

#: R's names, in broom's tables and in those of `summary`. Each has one meaning, so it is simply read.
_SYNONYMS = {
    "Estimate": "estimate",
    **dict.fromkeys(("std.error", "Std. Error"), "se"),
    "conf.low": "lower",
    "conf.high": "upper",
    **dict.fromkeys(("p.value", "Pr(>|t|)", "Pr(>|z|)", "Pr(>F)", "Pr(>Chi)", "Pr(>Chisq)"), "pvalue"),
}
#: The columns of nlme's tables. Alone, such names could mean anything, so they count only together.
_OF_NLME = {"Value": "estimate", "Std.Error": "se", "DF": "df", "p-value": "pvalue"}
_MARKS_OF_NLME = {"Value", "Std.Error", "t-value", "p-value"}
#: The names under which a result can state the confidence level of its limits.
LEVELS = ("level", "conf.level", "conf_level", "confidence_level")


def parts_among(names: Collection[Any]) -> dict[str, str]:
    """For each part that has one of these names, that name."""
    known = _SYNONYMS | _OF_NLME if _MARKS_OF_NLME.issubset(names) else _SYNONYMS
    found = {part: name for name, part in known.items() if name in names}
    return found | {part: part for part in NAMED if part in names}


# The rest serves only a tuple, series or table of two or three values, which is otherwise read by position.

_HATS = tuple(f"{name}hat" for name in ("theta", "beta", "mu", "p", "f", "y"))
_SPELLINGS = {
    "estimate": ("est", "hat", "point", "coef", "value", "mean", "theta", "fit", "pointestimate", *_HATS),
    "lower": ("lo", "low", "lb", "lcl", "lwr", "left", "cilow", "cilower", "conflow"),
    "upper": ("hi", "high", "up", "ub", "ucl", "upr", "right", "cihigh", "ciupper", "confhigh"),
}
_NO_LIMITS = ("sd", "stderr", "stderror", "std", "var", "variance", "se", "pvalue", "statistic", "df")


@lru_cache(maxsize=1024)
def meaning(name: str) -> str | None:
    """The part (estimate, lower or upper) that a name probably means, or None."""
    letters = _letters(name)
    for part, spellings in _SPELLINGS.items():
        if letters in spellings or (part != "estimate" and part in letters):
            return part
    return next(iter(difflib.get_close_matches(letters, PARTS, n=1, cutoff=0.8)), None)


def is_no_limit(name: str) -> bool:
    return _letters(name) in _NO_LIMITS


def _letters(name: str) -> str:
    return "".join(filter(str.isalpha, name.lower()))
