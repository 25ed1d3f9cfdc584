"""Checking a few trial replicates for values that covsim cannot store or cannot judge."""

from collections.abc import Sequence

from sim.calls.reading.returns import Returned
from sim.studies.protocol import ContractError, Layout


def review_names(readings: Sequence[Returned], layout: Layout) -> list[str]:
    """Warnings on one estimand of one method. A result that can give no measure raises ContractError."""
    notes = []
    ignored = dict.fromkeys(name for one in readings for name in one.ignored)
    if ignored and not layout.is_scored:
        notes.append(
            f"covsim does not store its {', '.join(ignored)}, because an output must be one number or one per grid "
            "point, and must have a plain name"
        )
    for names in {one.unread_names for one in readings if one.unread_names}:
        notes.append(
            f"its values ({', '.join(names)}) are read by position, as an interval. To store them under their names, "
            "return a dict, or a list in R"
        )
    if not layout.has_truth:
        notes += _without_truth({part for one in readings for part in one.parts}, layout)
    return notes


def _without_truth(parts: set[str], layout: Layout) -> list[str]:
    if "lower" in parts and not (parts & {"pvalue", "se"} or layout.is_scored or layout.has_null_value):
        raise ContractError(
            "it returns an interval, but the design has no truth to judge it by. Set design.truth, or set null_value "
            "to use the interval as a test"
        )
    if "se" in parts or (parts and "pvalue" not in parts):
        return ["the design has no truth for its estimates, so bias and coverage are not measured"]
    return []
