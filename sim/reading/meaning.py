"""The sentence that says what a row was taken to mean."""

from sim.reading.layouts import Parts
from sim.reading.table import Column


def row_meaning(parts: Parts, layout: str, identifier: Column | None, weight: Column | None) -> str:
    name = {role: f'"{column.label}"' for role, column in parts.given.items()}
    when = name.get("time") or f"the middle of {name.get('left')} and {name.get('right')}"
    ends = f"in {name['interval']}" if "interval" in name else f"after {name.get('left')} and by {name.get('right')}"
    who = "one subject" if weight is None else f'a number of identical subjects, given by "{weight.label}", each'
    if identifier is not None and layout != "survival":
        return (
            f'Each row is one visit of the subject in "{identifier.label}", whose event lies between the first visit '
            "that shows it and the visit before."
        )
    if layout == "status":
        return (
            f"Each row is {who} inspected once, at {when}, and {name['status']} says whether the event had happened "
            f"by then. If {when} is instead the time of the event or of censoring, as in ordinary right-censored "
            "data, this reading is wrong for you; use --layout survival."
        )
    if layout == "survival":
        return (
            f"Each row is {who} followed until {when}, and {name['status']} says whether the event happened exactly "
            "then or the subject was censored."
        )
    if layout == "cause":
        return (
            f"Each row is {who} inspected once, at {when}, and {name['cause']} says which event, if any, had happened "
            f"by then. If {when} is instead the time of the event or of censoring, this reading is wrong for you, and "
            "covsim cannot fit such competing risks."
        )
    if layout.endswith("counts"):
        what = "each event" if layout == "cause_counts" else "the event"
        return (
            f"Each row is a group of subjects inspected once, at {when}, and counts those who had had {what} by then."
        )
    if layout == "inspections":
        return (
            f"Each row is {who} inspected at {name['first']} and at {name['second']}, with the event before, between "
            "or after those times."
        )
    flag = f", unless {name['status']} says that the row is censored" if "status" in name else ""
    return f"Each row is {who} with the event at some time {ends}{flag}."
