"""The tab that shows a result store.

The browser keeps the choices in the page's address, and sends them whenever they change (store_tab.js). The server
answers with the parts of the page. It sends them together, so the progress always belongs to the numbers under it.
"""

import asyncio
import base64
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import parse_qs

from shiny import Inputs, reactive, ui
from shiny.session import require_active_session

from sim.analysis.flags import store_path
from sim.app import store_view
from sim.app.store_commands import Words, ask_selection
from sim.app.store_form import StoreForm, as_options
from sim.app.store_view import Parts, html, message
from sim.app.stores import LoadedStore, find_stores, load_store

#: Seconds between two looks at the store. Slurm's controller and a large folder are asked less often.
_OFTEN, _SELDOM = 2, 10
#: Matplotlib cannot draw for two pages at once.
_ONE_PAGE = threading.Lock()


def layout() -> Any:
    def parts(*names: str) -> list[ui.Tag]:
        return [ui.div(id=f"store_{name}", class_="covsim-part") for name in names]

    script, style = (Path(__file__).with_suffix(suffix).read_text("utf-8") for suffix in (".js", ".css"))
    path = ui.div(
        ui.tags.input(id="store_path", aria_label="Path", placeholder="or type a path", class_="form-control"),
        ui.tags.button("Open", id="store_open", type="button", class_="btn btn-primary"),
        class_="input-group input-group-sm",
    )
    results = parts("answer", "figure_controls", "figure", "table_controls", "table", "overview")
    return ui.div(
        ui.head_content(ui.tags.style(ui.HTML(style))),
        ui.layout_sidebar(
            ui.sidebar(*parts("list"), path, *parts("selection"), width=280, gap=10),
            ui.div("Working…", id="store_working", role="status"),
            ui.div(*parts("progress", "failures"), *results),
            fillable=False,
        ),
        ui.tags.script(ui.HTML(script)),
        id="store_tab",
    )


class Viewer:
    """What one page shows. Its methods can be slow, so they run in a thread."""

    def __init__(self) -> None:
        self._store: LoadedStore | None = None
        self._words: dict[str, Words] = {}
        self._found: list[str] = []
        self._read_at = self._listed_at = 0.0
        #: The last results, with the store and the choices that they are for.
        self._last: tuple[LoadedStore, str, Parts] | None = None

    def look(self, query: str) -> Iterator[tuple[Parts, bool]]:
        """The page for these choices, and whether it is whole. Results can take long, so a new store comes first."""
        chosen = parse_qs(query)
        text = chosen.get("store", [""])[0]
        parts = {"store_list": self._list(text)}
        if not text:
            parts["store_progress"] = html(ui.p("Choose a study, or type the path of its store.", class_="lead"))
            yield parts, True
            return
        last, form = self._store, StoreForm(chosen)
        try:
            store = self._store = self._read(store_path(text))
            common = ask_selection(form, store)
            parts |= store_view.progress(store) | {"store_selection": html(form.controls)}
            if last is None or last.path != store.path:
                yield parts.copy(), False
            if self._last is None or self._last[:2] != (store, query):
                with _ONE_PAGE:
                    results, self._words = store_view.results(store, common, chosen)
                self._last = store, query, results
            parts |= self._last[2]
        except Exception as error:
            parts["store_answer" if "store_progress" in parts else "store_progress"] = message(error)
        yield parts, True

    def _list(self, text: str) -> str:
        if time.monotonic() > self._listed_at + _SELDOM:
            self._found, self._listed_at = find_stores(), time.monotonic()
        form, paths = StoreForm({}), as_options(filter(None, [*self._found, text]))
        form.one("store", "Study", {"": "Choose…"} | paths)
        return html(form.controls or "No store was found under the working folder.")

    def _read(self, path: Path) -> LoadedStore:
        last = self._store
        if last is not None and last.path == path:
            asks_slurm = last.status["jobs"] != []
            if time.monotonic() < self._read_at + (_SELDOM if asks_slurm else _OFTEN):
                return last
        store = load_store(path, last)
        self._read_at = time.monotonic()
        return store

    def download(self, name: str) -> dict[str, object]:
        """`name` is such as table.csv. The file comes from the results on the page, even if the study has gone on."""
        what, _, suffix = name.partition(".")
        try:
            assert self._last is not None
            store = self._last[0]
            with _ONE_PAGE:
                content = store_view.file_content(store, self._words[what], suffix)
        except Exception as error:
            return {"place": f"store_{what}", "problem": message(error)}
        stem = store.path.absolute().name.removesuffix(".zarr")
        return {"name": f"{stem}-{name}", "content": base64.b64encode(content).decode()}


def connect(input: Inputs) -> None:
    session, viewer, woken = require_active_session(None), Viewer(), asyncio.Event()
    downloads: list[str] = []
    sent: Parts = {}
    query: str | None = None  # while another tab is shown

    @reactive.effect
    def _take_choices() -> None:
        nonlocal query
        query = input.store_choices()
        woken.set()

    @reactive.effect
    def _take_download() -> None:
        downloads.append(input.store_download())
        woken.set()

    async def show(asked: str) -> None:
        nonlocal sent
        steps = viewer.look(asked)
        while True:
            step = await asyncio.to_thread(next, steps, None)
            if step is None or asked != query:
                break
            parts, is_whole = step
            changed = {place: parts.get(place, "") for place in sent | parts if parts.get(place) != sent.get(place)}
            await session.send_custom_message("store_parts", {"parts": changed, "answers": asked if is_whole else None})
            sent = parts

    async def follow() -> None:
        while True:
            woken.clear()
            started = time.monotonic()
            while downloads:
                await session.send_custom_message(
                    "store_file", await asyncio.to_thread(viewer.download, downloads.pop(0))
                )
            if query is not None:
                await show(query)
            # The pause grows with the work, to leave the processor to a running study.
            pause = min(_OFTEN + 2 * (time.monotonic() - started), 2 * _SELDOM)
            with suppress(TimeoutError):
                await asyncio.wait_for(woken.wait(), pause)

    following = asyncio.create_task(follow())

    @session.on_ended
    def _stop() -> None:
        following.cancel()
