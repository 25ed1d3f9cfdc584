"""Checking a few trial replicates for names in a method's result that covsim probably reads differently than meant."""

from collections.abc import Sequence

from sim.calls.reading.part_names import is_a_spread, may_be_own_inference, meaning
from sim.calls.reading.returns import Returned
from sim.studies.protocol import ContractError, Layout


def review_names(readings: Sequence[Returned], layout: Layout) -> list[str]:
    """Notes for the user, on one estimand of one method. A probable mistake raises ContractError."""
    return _about_names(readings, layout) + ([] if layout.has_truth else _without_truth(readings, layout))


def _about_names(readings: Sequence[Returned], layout: Layout) -> list[str]:
    stored = list(dict.fromkeys(name for one in readings for name in one.others))
    ignored = list(dict.fromkeys(name for one in readings for name in one.ignored))
    parts, notes = {part for one in readings for part in one.parts}, []
    if layout.has_truth and "estimate" not in parts and (parts or (len(stored) == 1 and not layout.is_scored)):
        for name in (name for name in stored + ignored if meaning(name) == "estimate"):
            raise ContractError(f"it returns {name!r} but no 'estimate'; rename it, or leave it out")
    doubtful, findings = list(filter(may_be_own_inference, stored)), []
    if doubtful and _instead(readings):
        findings.append(f"its {', '.join(doubtful)} is stored as an output")
    if ignored and (not layout.is_scored or any(map(may_be_own_inference, ignored))):
        findings.append(
            f"covsim does not store its {', '.join(ignored)}, because an output must be one number or one per grid "
            "point, and must have a plain name"
        )
    has_no_interval = not parts & {"se", "lower"} and any(map(may_be_own_inference, ignored))
    advice = _instead(readings) or ". Return the limits of an interval as lower and upper" * has_no_interval
    notes += ["; ".join(findings) + advice] * bool(findings)
    if "estimate" in parts and not parts & {"se", "lower"} and (spreads := list(filter(is_a_spread, stored))):
        notes.append(f"its {spreads[0]} is stored as an output. If it is a standard error, return it as se")
    if "t value" in stored and "se" in parts and not parts & {"df", "lower"}:
        notes.append(
            "it has a t value but no df, so its interval uses the normal distribution. Add df to use Student's t"
        )
    for names in {one.unread_names for one in readings if any(map(_is_a_word, one.unread_names))}:
        notes.append(
            f"its values ({', '.join(names)}) are read by position, as an interval. To store them under their names, "
            "return a dict, or a list in R"
        )
    return notes


def _is_a_word(name: str) -> bool:
    """Whether the name has letters and is no known name of a part. R's labels 2.5 % and 97.5 % are not words."""
    return any(map(str.isalpha, name)) and meaning(name) is None


def _without_truth(readings: Sequence[Returned], layout: Layout) -> list[str]:
    parts = {part for one in readings for part in one.parts}
    if "lower" in parts and not parts & {"pvalue", "se"} and not layout.is_scored:
        raise ContractError(
            "it returns an interval, but the design has no truth to judge it by. Set design.truth, or give the design "
            "truth(grid)"
        )
    is_judged_by_truth = "se" in parts or ("pvalue" not in parts and bool(parts))
    return ["the design has no truth for its estimates, so bias and coverage are not measured"] * is_judged_by_truth


def _instead(readings: Sequence[Returned]) -> str:
    """A note that covsim makes a Wald interval or p-value for this method, or "" if it does not.

    The method may be returning its own interval or p-value under a name that covsim does not know.
    """
    lacking = {
        part
        for one in readings
        if {"estimate", "se"} <= one.parts.keys()
        for part in {"lower", "pvalue"} - one.parts.keys()
    }
    if not lacking:
        return ""
    made = " and ".join(words for part, words in (("lower", "interval"), ("pvalue", "p-value")) if part in lacking)
    names = " and ".join(words for part, words in (("lower", "lower, upper"), ("pvalue", "pvalue")) if part in lacking)
    return (
        f". It is judged by the Wald {made}, which covsim computes from its estimate and se. "
        f"To use the method's own {made} instead, return {names} under exactly these names"
    )
