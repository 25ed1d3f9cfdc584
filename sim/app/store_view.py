"""The parts of the study tab as HTML. An error in a part becomes a message in its place."""

import os
import tempfile
import traceback
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Any

import xarray as xr
from shiny import ui

from estimators.common import platforms
from estimators.errors import EstimationError, InputError
from sim.analysis import commands, figures, headline, tables
from sim.analysis.searches.answer import answer_cells, finding_of
from sim.analysis.verdict import verdicts
from sim.app import widgets
from sim.app.store_commands import Selection, Words, ask_table, parsed
from sim.app.store_figures import ask_figure
from sim.app.store_form import Chosen, StoreForm
from sim.app.stores import LoadedStore
from sim.execution.reporting.status import status_lines
from sim.wording import count, describe_error, kind_of, printable, some_names

#: The HTML of each part, by the id of its place on the page.
Parts = dict[str, str]

_MOST_KINDS = 20
_TABLE_FILES = {
    "csv": ("csv", "CSV"),
    "md": ("markdown", "Markdown"),
    "tex": ("latex", "LaTeX"),
    "txt": ("text", "Text"),
}
_FIGURE_FILES = {"png": "PNG", "pdf": "PDF", "svg": "SVG"}


def html(*pieces: Any) -> str:
    return str(ui.TagList(*pieces))


def message(error: Exception) -> str:
    if isinstance(error, InputError | EstimationError):
        text = str(error)
    elif isinstance(error, OSError) and error.filename:
        text = f"cannot read {error.filename}: {error.strerror}"
    else:
        if os.environ.get("COVSIM_DEBUG"):
            traceback.print_exception(error)
        text = f"covsim could not show this. {describe_error(error)}"
    words = (word if len(word) < 160 else f"{word[:75]}…{word[-75:]}" for word in printable(text).split())
    return html(widgets.alert(" ".join(words)))


def progress(store: LoadedStore) -> Parts:
    """The count is that of the results shown, which may have been read a moment after the status."""
    found: dict[str, Any] = store.status | {"done": max(store.status["done"], store.done)}
    first, *rest = status_lines(found | {key: [] for key in ("scenarios", "failures", "not_applicable", "warnings")})
    if found["state"] == "finished":
        rest = []
    elif not store.done:
        rest.insert(0, "There are no results yet. They will appear here when the study has some.")
    elif store.done < found["done"]:
        rest.insert(0, f"The results below are from {store.done:,} of these replicates.")
    bar = widgets.progress_bar(found["done"], found["planned"], first)
    return {"store_progress": html(bar, *map(ui.div, rest)), "store_failures": _failures(found["failures"])}


def _failures(entries: list[dict[str, Any]]) -> str:
    """Failures are of one kind if their messages differ only in numbers."""
    kinds: dict[str, list[dict[str, Any]]] = {}
    for entry in entries:
        kinds.setdefault(kind_of(entry["reason"]), []).append(entry)
    totals = {kind: sum(entry["count"] for entry in own) for kind, own in kinds.items()}
    lines = []
    for kind in sorted(kinds, key=lambda kind: -totals[kind])[:_MOST_KINDS]:
        own = kinds[kind]
        methods = some_names(dict.fromkeys(entry["method"] for entry in own), 4)
        scenarios = count(len({str(entry["scenario"]) for entry in own}), "scenario")
        example = printable(own[0]["reason"])
        such_as = ", such as" if len({entry["reason"] for entry in own}) > 1 else ":"
        lines.append(f"{count(totals[kind], 'failure')} of {methods} in {scenarios}{such_as} {example}")
    if len(kinds) > _MOST_KINDS:
        lines.append(f"There are {len(kinds):,} kinds of failure in all. `covsim status` lists them.")
    return html(*map(ui.div, lines))


def results(store: LoadedStore, common: Selection, chosen: Chosen) -> tuple[Parts, dict[str, Words]]:
    """The figure and the table with their controls, and the words of the commands that they come from."""
    cube = commands.selected(store.cube, parsed(("plot", *common.part)))
    if not store.done:
        return {}, {}
    figure_form, table_form = StoreForm(chosen), StoreForm(chosen)
    words = {"table": ask_table(table_form, store, cube, common)}
    parts = _guarded(_table, "store_table", store, words["table"]).copy()
    figure_words = ask_figure(figure_form, store, cube, common) if cube.completed.any() else None
    if figure_words is None:
        parts["store_figure"] = html(widgets.alert("No figure can be drawn from these results.", "info"))
    else:
        words["figure"] = figure_words
        parts |= _guarded(_figure, "store_figure", store, figure_words)
    controls = {"store_figure_controls": html(figure_form.controls), "store_table_controls": html(table_form.controls)}
    return parts | controls, words


@lru_cache(maxsize=8)
def _guarded(make: Callable[[LoadedStore, Words], Parts], place: str, store: LoadedStore, words: Words) -> Parts:
    """It is cached, so that a choice for the table does not draw the figure again."""
    try:
        return make(store, words)
    except Exception as error:
        return {place: message(error)}


def _figure(store: LoadedStore, words: Words) -> Parts:
    options = parsed(words)
    caption = figures.caption(store.cube, options.kind)
    image = widgets.image(commands.plot(store.cube, options), caption)
    return {"store_figure": html(image, ui.p(caption), _command(words, "figure", _FIGURE_FILES))}


def _table(store: LoadedStore, words: Words) -> Parts:
    cube, text, table, with_answer = commands.summary(store.cube, parsed(words), "html")
    findings, overview = [], []
    if table is not None:
        findings = [ui.p(verdict) for verdict in verdicts(cube)]
        if with_answer:
            findings += _answer(cube)
        condensed = headline.overview(cube, table)
        if condensed is not None:
            overview = [ui.h6(f"Over all {cube.planned.size} scenarios"), ui.HTML(tables.render(condensed, "html"))]
    files = {suffix: label for suffix, (_, label) in _TABLE_FILES.items()}
    return {
        "store_answer": html(findings),
        "store_table": html(ui.HTML(text), _command(words, "table", files)),
        "store_overview": html(overview),
    }


def _answer(cube: xr.Dataset) -> list[Any]:
    found = finding_of(cube)
    if found is None:
        return []
    table = tables.render_cells(answer_cells(cube, found), "html", found.notes)
    return [ui.h6(f"{found.question}, with 95% Monte Carlo limits:"), ui.HTML(table)]


def _command(words: Words, what: str, files: dict[str, str]) -> ui.Tag:
    buttons = (
        ui.tags.button(label, type="button", data_file=f"{what}.{suffix}", class_="btn btn-sm btn-outline-primary")
        for suffix, label in files.items()
    )
    return ui.div(
        ui.div(f"Download the {what} as", *buttons, class_="d-flex align-items-center gap-2 mb-2"),
        ui.div(f"This command gives the same {what}:"),
        ui.tags.code(platforms.command_line(["covsim", *words])),
        class_="covsim-command",
    )


def file_content(store: LoadedStore, words: Words, suffix: str) -> bytes:
    """What the command writes with `--out`."""
    if words[0] == "summary":
        return commands.summary(store.cube, parsed(words), _TABLE_FILES[suffix][0]).text.encode()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"figure.{_FIGURE_FILES[suffix].lower()}")
        figures.save(commands.plot(store.cube, parsed(words)), path)
        return path.read_bytes()
