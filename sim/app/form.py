"""The controls of the data tab, and the record that they make.

Each file, and each sheet of a workbook, has inputs of its own. So an entry cannot reach other data, even if the browser
sends it late.
"""

from collections.abc import Callable
from itertools import count
from pathlib import Path
from typing import Any

from shiny import Inputs, Outputs, reactive, render, ui

from sim import shipped
from sim.app import fields, widgets
from sim.app.chosen import Chosen, GivenAnswer, OpenedFile
from sim.app.fields import FIELDS, Entry, FieldKind, Stage
from sim.fitting.models import Model
from sim.reading.table import Table

#: A new file is taken in before anything else reacts.
_FIRST = 3
#: Shiny cannot empty a file control, which would go on naming the last upload.
_FORGET_UPLOAD = """if ($('#example').val()) {
    $('#file').closest('.input-group').find(':text').val(''); $('#file_progress').css('visibility', 'hidden') }"""


def sidebar() -> ui.Sidebar:
    def places(group: dict[str, fields.FormField]) -> list[ui.Tag]:
        return [ui.output_ui(f"field_{name}") for name in group]

    examples = {"": ""} | {path.name: path.stem.replace("_", " ") for path in shipped.examples()}
    example = ui.input_select("example", "or a simulated example", examples, selected="current_status.csv")
    return ui.sidebar(
        ui.input_file("file", "Open a data file"),
        ui.div(example, onchange=_FORGET_UPLOAD),
        *places(fields.MAIN),
        ui.accordion(
            ui.accordion_panel("Columns", *places(fields.COLUMNS)),
            ui.accordion_panel("More options", *places(fields.MORE)),
            open=False,
        ),
        width=340,
        gap="0",
        class_="covsim-form",
    )


class DataForm:
    def __init__(self, input: Inputs) -> None:
        self._input, numbers = input, count()
        self._file: reactive.Value[OpenedFile | None] = reactive.value(None, name="file")
        self._replies: reactive.Value[dict[str, tuple[GivenAnswer, ...]]] = reactive.value({}, name="replies")
        #: The current record, or None while no file is open.
        self.chosen = reactive.calc(self._gather)

        @reactive.effect(priority=_FIRST)
        @reactive.event(input.file)
        def _open_upload() -> None:
            upload = input.file()[0]
            self._file.set(OpenedFile(next(numbers), Path(upload["datapath"]), upload["name"]))
            ui.update_select("example", selected="")

        @reactive.effect(priority=_FIRST)
        @reactive.event(input.example)
        def _open_example() -> None:
            examples, file = {path.name: path for path in shipped.examples()}, self._file()
            if input.example() in examples:
                self._file.set(OpenedFile(next(numbers), examples[input.example()], input.example()))
            elif file and file.path in examples.values():
                self._file.set(None)

    def owner(self, stage: Stage = Stage.READING) -> str:
        """Names the data to which this stage's entries belong."""
        file = self._file()
        if file is None:
            return ""
        if stage is Stage.FILE:
            return str(file.number)
        return f"{file.number}_{str(self._entry('sheet')).encode().hex()}"

    def keep_replies(self, chosen: Chosen) -> None:
        self._replies.set(self._replies() | {self.owner(): chosen.replies})

    def _key(self, name: str) -> str:
        return f"{name}_{self.owner(FIELDS[name].stage)}"

    def _entry(self, name: str) -> Entry:
        given = self._input[self._key(name)]
        entry = given() if given.is_set() else None
        if isinstance(entry, str) and FIELDS[name].control is FieldKind.TEXT:
            entry = entry.strip()
        if name == "method" and fields.is_default_method(entry):
            return ""  # stands for the default of whichever model the other choices lead to
        return entry or FIELDS[name].initial

    def _gather(self) -> Chosen | None:
        file = self._file()
        if file is None:
            return None
        entries = {name: self._entry(name) for name in FIELDS}
        changed = tuple((name, entry) for name, entry in entries.items() if entry != FIELDS[name].initial)
        return Chosen(file, changed, self._replies().get(self.owner(), ()))

    def show(
        self, name: str, output: Outputs, table: Callable[[], Table | None], model: Callable[[], Model | None]
    ) -> None:
        """Draw a field for each new file, and again whenever its menu changes."""

        def offer() -> tuple[str, dict[str, str]]:
            items, entry = fields.menu(name, table(), model()), self._entry(name)
            if FIELDS[name].control not in (FieldKind.TEXT, FieldKind.TICK):
                # A choice stays in its menu even if it no longer applies. Computing then says what is wrong with it.
                own = entry if isinstance(entry, tuple) else [str(entry)]
                remark = " (not for these data)" if model() else ""
                items = items | {item: item + remark for item in own if item and item not in items}
            return self._key(name), items

        offered = widgets.distinct(offer, priority=1)

        @output(id=f"field_{name}", suspend_when_hidden=False)
        @render.ui
        def _field() -> ui.Tag:
            key, items = offered()
            with reactive.isolate():
                entry, found = self._entry(name), model()
            if name == "method" and not entry and found:
                entry = fields.default_method(found)
            return _sending_as(key, name, _control(name, entry, items))


def _control(name: str, entry: Any, items: dict[str, str]) -> ui.Tag:
    field = FIELDS[name]
    if field.control is FieldKind.TEXT:
        return ui.input_text(name, field.label, entry, placeholder=field.hint)
    if field.control is FieldKind.TICK:
        return ui.input_checkbox(name, field.label, entry)
    if field.control is FieldKind.COLUMNS:
        options: Any = {"placeholder": field.hint, "closeAfterSelect": True}
        return ui.input_selectize(name, field.label, items, selected=list(entry), multiple=True, options=options)
    return ui.input_select(name, field.label, items, selected=entry)


def _sending_as(key: str, name: str, tag: ui.Tag) -> ui.Tag:
    """Make the control with the id `name` send its entries to the input `key`."""
    if tag.attrs.get("id") == name:
        tag.attrs["data-input-id"] = key
    for child in tag.children:
        if isinstance(child, ui.Tag):
            _sending_as(key, name, child)
    return tag
