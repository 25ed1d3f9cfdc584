"""One record of everything that the user chose on the data tab.

A record belongs to one file. Whatever the tab shows was made from a record, and is shown only while that record equals
the current one.
"""

from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, Self

from estimators.errors import InputError
from sim.app.fields import FIELDS, Entry, Stage
from sim.reading.files import read_table
from sim.reading.options import ROLES, Options, Question, listed
from sim.reading.reading import Reading, interpret
from sim.reading.table import Table


@dataclass(frozen=True)
class OpenedFile:
    #: Counts the files that the page has opened, so a file that is opened again is a new one.
    number: int
    path: Path
    name: str


@dataclass(frozen=True, eq=False)
class GivenAnswer:
    """The user's answer to a question. It keeps its effect even if later choices stop the question from being asked."""

    question: Question
    index: int
    #: The options that led to the question, and what the fields alone said at that time.
    asked: Options
    stated: Options

    @property
    def meaning(self) -> str:
        return self.question.answers[self.index][0]

    def changes(self) -> dict[str, Any]:
        answer = self.question.answers[self.index][1]
        values = {field.name: getattr(answer, field.name) for field in fields(answer)}
        return {name: value for name, value in values.items() if value != getattr(self.asked, name)}

    def settings(self, stated: Options) -> dict[str, Any]:
        """The changes that still hold. A field that was changed after the answer takes precedence."""
        kept = {
            name: value for name, value in self.changes().items() if getattr(stated, name) == getattr(self.stated, name)
        }
        if kept.get("covariates"):  # a column that got another role is no longer a covariate
            roles = [getattr(stated, role) for role in (*ROLES, "by", "id", "weights")]
            kept["covariates"] = [name for name in listed(kept["covariates"]) if name not in roles]
        return kept


@dataclass(frozen=True)
class Chosen:
    file: OpenedFile
    #: The fields that differ from their initial entry.
    entries: tuple[tuple[str, Entry], ...]
    replies: tuple[GivenAnswer, ...] = ()

    def entry(self, name: str) -> Entry:
        return dict(self.entries).get(name, FIELDS[name].initial)

    def up_to(self, stage: Stage) -> Self:
        """The part of the record that this stage depends on."""
        entries = tuple((name, entry) for name, entry in self.entries if FIELDS[name].stage.value <= stage.value)
        return replace(self, entries=entries, replies=() if stage is Stage.FILE else self.replies)

    def arguments(self, stage: Stage) -> dict[str, Any]:
        """The entries as arguments of `fit`. The other arguments keep their defaults."""
        found = {}
        for name, entry in self.entries:
            field = FIELDS[name]
            if field.stage is stage:
                try:
                    found[name] = field.parse(entry)
                except ValueError:
                    raise InputError(f"“{field.label}” needs {field.example}") from None
        return found

    def table(self) -> Table:
        return read_table(self.file.path, name=self.file.name, **self.arguments(Stage.FILE))

    def stated(self) -> Options:
        return Options(**self.arguments(Stage.READING))

    def reading(self, table: Table) -> Reading | Exception:
        try:
            return _interpreted(table, _combined(self.stated(), self.replies))
        except InputError as error:
            return error

    def answering(self, question: Question, index: int) -> Self:
        stated = self.stated()
        return replace(
            self, replies=(*self.replies, GivenAnswer(question, index, _combined(stated, self.replies), stated))
        )

    def changing_reply(self, position: int, index: int | None, table: Table) -> Self:
        """Change an answer, or withdraw it. The later answers stay as long as their questions would still be asked."""
        replies = self.replies[:position]
        if index is None:
            return replace(self, replies=replies)
        replies += (replace(self.replies[position], index=index),)
        for later in self.replies[position + 1 :]:
            asked = _combined(later.stated, replies)
            question = _interpreted(table, asked)
            if not isinstance(question, Question) or question.doubt != later.question.doubt:
                break
            meanings = [meaning for meaning, _ in question.answers]
            if later.meaning not in meanings:
                break
            replies += (GivenAnswer(question, meanings.index(later.meaning), asked, later.stated),)
        return replace(self, replies=replies)


def _combined(stated: Options, replies: tuple[GivenAnswer, ...]) -> Options:
    options = stated
    for reply in replies:
        options = replace(options, **reply.settings(stated))
    return options


def _interpreted(table: Table, options: Options) -> Reading | Exception:
    try:
        return interpret(table, options)
    except Exception as error:  # any error becomes a message, so that the page keeps working
        return error
