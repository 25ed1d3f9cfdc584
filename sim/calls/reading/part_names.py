"""The names of the parts of a result, and the other spellings of them that covsim knows."""

import difflib
from functools import lru_cache

from sim.studies.coverage import PARTS, TESTS

#: `df` only serves to make the interval and the p-value.
NAMED = (*PARTS, *TESTS, "df")

#: R's names, in broom's tables and in those of `summary`. Each has one meaning, so it is simply read.
SYNONYMS = {
    "Estimate": "estimate",
    **dict.fromkeys(("std.error", "Std. Error"), "se"),
    "conf.low": "lower",
    "conf.high": "upper",
    **dict.fromkeys(("p.value", "Pr(>|t|)", "Pr(>|z|)", "Pr(>F)", "Pr(>Chi)", "Pr(>Chisq)"), "pvalue"),
}
#: The names under which a result can state the confidence level of its limits.
LEVELS = ("level", "conf.level", "conf_level", "confidence_level")

_HATS = tuple(f"{name}hat" for name in ("theta", "beta", "mu", "p", "f", "y"))
_SPELLINGS = {
    "estimate": ("est", "hat", "point", "coef", "value", "mean", "theta", "fit", "pointestimate", *_HATS),
    "lower": ("lo", "low", "lb", "lcl", "lwr", "left", "cilow", "cilower", "conflow"),
    "upper": ("hi", "high", "up", "ub", "ucl", "upr", "right", "cihigh", "ciupper", "confhigh"),
}
_SPREADS = ("sd", "stderr", "stderror", "std", "var", "variance")


@lru_cache(maxsize=1024)
def meaning(name: str) -> str | None:
    """The part (estimate, lower or upper) that a name probably means, or None."""
    letters = _letters(name)
    for part, spellings in _SPELLINGS.items():
        if letters in spellings or (part != "estimate" and part in letters):
            return part
    return next(iter(difflib.get_close_matches(letters, PARTS, n=1, cutoff=0.8)), None)


def is_a_spread(name: str) -> bool:
    return _letters(name) in _SPREADS


def is_a_standard_error(name: str) -> bool:
    return _letters(name) in ("stderr", "stderror")


def may_be_own_inference(name: str) -> bool:
    """Whether it may be the method's own p-value or limit."""
    letters = _letters(name)
    return meaning(name) in PARTS[1:] or letters in ("p", "ci", "") or letters.startswith(("pval", "conf", "interval"))


def is_no_limit(name: str) -> bool:
    return _letters(name) in (*_SPREADS, "se", "pvalue", "statistic", "df")


def _letters(name: str) -> str:
    return "".join(filter(str.isalpha, name.lower()))
