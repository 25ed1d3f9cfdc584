"""The options that describe a table, and the question that is asked when they are not enough."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

from estimators.common.platforms import quoted
from estimators.errors import InputError

#: A column, by name or number.
Name = str | int
Names = Sequence[Name] | Name
#: The options that name one column each.
ROLES = ("time", "origin", "status", "positives", "negatives", "total", "cause", "left", "right", "interval")
DAYS = {"days": 1.0, "weeks": 7.0, "months": 365.25 / 12, "years": 365.25}


@dataclass(frozen=True)
class Options:
    """The reading flags of `covsim fit`; docs/data-files.md describes them."""

    layout: str | None = None
    columns: Names | None = None
    time: Name | None = None
    origin: Name | None = None
    status: Name | None = None
    positives: Name | None = None
    negatives: Name | None = None
    total: Name | None = None
    cause: Name | None = None
    causes: Names | None = None
    left: Name | None = None
    right: Name | None = None
    interval: Name | None = None
    event: Any = None
    no_event: Any = None
    unit: str | None = None
    covariates: Names | None = None
    categorical: Names | None = None
    weights: Name | None = None
    by: Name | None = None
    drop_incomplete: bool = False
    id: Name | None = None
    followed: bool = False

    def flags(self) -> str:
        """The options as flags, ready to paste into a shell."""
        words = []
        for field in fields(self):
            flag, value = "--" + field.name.replace("_", "-"), getattr(self, field.name)
            if value is True:
                words.append(flag)
            elif value is not None and value is not False:
                text = ",".join(map(str, listed(value))) or "none"
                words.append(f"{flag}{'=' if text.startswith('-') else ' '}{quoted(text)}")
        return " ".join(words)

    def arguments(self) -> str:
        """The options as arguments, ready to paste into a call of `sim.fit`."""
        given = {field.name: getattr(self, field.name) for field in fields(self)}
        return ", ".join(
            f"{name}={value!r}" for name, value in given.items() if value is not None and value is not False
        )


def listed(value: Any) -> list[Any]:
    return (
        [] if value is None else list(value) if hasattr(value, "__iter__") and not isinstance(value, str) else [value]
    )


class Question(InputError):
    """Several readings are plausible. Each answer is a description, and the options that choose it."""

    _request = "Add the {} of the right reading"

    def __init__(self, doubt: str, answers: Sequence[tuple[str, Options]]) -> None:
        lines = "".join(f"\n  {meaning}:\n      {options.flags()}" for meaning, options in answers)
        super().__init__(f"{doubt}. {self._request.format('flags')}:{lines}")
        arguments = "".join(f"\n  {meaning}:\n      {options.arguments()}" for meaning, options in answers)
        self.python_message = f"{doubt}. {self._request.format('arguments')}:{arguments}"
        self.doubt, self.answers = doubt, list(answers)


class UnsupportedError(Question):
    """The data seem to be of a kind that covsim cannot fit. The answers apply if they only look like that kind."""

    _request = "Only if your data are not of that kind, add these {}"
