"""The questions about a file. Each stays on the page with its answer, which the user can change."""

from collections.abc import Callable
from contextlib import suppress

from shiny import ui

from estimators.errors import InputError
from sim.app.chosen import Chosen, GivenAnswer
from sim.app.messages import label_of, settings_in_page_terms
from sim.reading.options import Question, UnsupportedError


def view(chosen: Chosen, unanswered: Question | None, owner: str, worded: Callable[[object], str]) -> ui.TagList:
    """A choice in these menus sets the input `replied` to the owner, the question's position and the answer's index."""

    def menu(position: int, question: Question, index: int | None) -> ui.Tag:
        is_unsupported = isinstance(question, UnsupportedError)
        label = "Choose only if your data are not of that kind" if is_unsupported else "Which is right?"
        answers = {"": "Choose…"} | {str(k): meaning for k, (meaning, _) in enumerate(question.answers)}
        name, selected = f"answer{position + 1}" if position else "answer", "" if index is None else str(index)
        sent = f"['{owner}', {position}, event.target.value]"
        return ui.div(
            ui.p(worded(question.doubt), class_="mb-1"),
            ui.input_select(name, label, answers, selected=selected, width="100%"),
            onchange=f"Shiny.setInputValue('replied', {sent}, {{priority: 'event'}})",
        )

    boxes = [
        ui.div(menu(position, reply.question, reply.index), _effect(reply, chosen), class_="alert alert-light")
        for position, reply in enumerate(chosen.replies)
    ]
    if unanswered is not None:
        kind = "danger" if isinstance(unanswered, UnsupportedError) else "warning"
        boxes.append(ui.div(menu(len(boxes), unanswered, None), class_=f"alert alert-{kind}", role="alert"))
    return ui.TagList(*boxes)


def _effect(reply: GivenAnswer, chosen: Chosen) -> ui.Tag:
    settings = reply.changes()
    with suppress(InputError):  # an entry cannot be read, and a message of its own says so
        settings = reply.settings(chosen.stated())
    sentences = [f"This answer sets {settings_in_page_terms(settings)}."] if settings else []
    for name in reply.changes():
        if name not in settings:
            sentences.append(f"Your later choice of {label_of(name)} is used instead of the answer's.")
    return ui.div(" ".join(sentences), class_="covsim-notes")
