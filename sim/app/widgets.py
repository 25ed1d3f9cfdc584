"""Pieces that both tabs show. Shiny escapes all the text in them."""

import base64
from collections.abc import Callable
from typing import Any, TypeVar

import pandas as pd
from shiny import reactive, ui

from sim.analysis import figures, tables

T = TypeVar("T")


def alert(message: object, kind: str = "danger") -> ui.Tag:
    return ui.div(str(message), class_=f"alert alert-{kind}", role="alert")


def image(axes: Any, description: str) -> ui.Tag:
    encoded = base64.b64encode(figures.as_png(axes)).decode()
    return ui.img(src=f"data:image/png;base64,{encoded}", alt=description, class_="covsim-figure")


def table(frame: pd.DataFrame | tables.Cells, decimals: int | None = None) -> ui.Tag:
    headers, rows, numeric, _ = frame if isinstance(frame, tables.Cells) else tables.cells(frame, decimals)

    def row(cell: Any, texts: list[str]) -> ui.Tag:
        return ui.tags.tr(
            *(cell(text, class_="text-end" if right else None) for text, right in zip(texts, numeric, strict=True))
        )

    body = ui.tags.tbody(*(row(ui.tags.td, texts) for texts in rows))
    return ui.tags.table(ui.tags.thead(row(ui.tags.th, headers)), body, class_="table table-sm covsim-table")


def progress_bar(done: int, total: int, label: str) -> ui.Tag:
    share = f"{100 * done / max(total, 1):.0f}"
    bar = ui.div(class_="progress-bar", style=f"width: {share}%")
    return ui.div(ui.div(label), ui.div(bar, class_="progress mb-3", role="progressbar", aria_valuenow=share))


def distinct(compute: Callable[[], T], priority: int) -> reactive.Value[T]:
    """A value that follows `compute`, but disturbs its readers only when it differs from the one before.

    `priority` must be higher than that of its readers, so that they never see an old value.
    """
    # Without a name, Shiny searches the call stack for one, which is slow.
    value: reactive.Value[T] = reactive.value(name=compute.__name__)

    @reactive.effect(priority=priority)
    def _follow() -> None:
        new = compute()
        with reactive.isolate():
            if not value.is_set() or value() != new:
                value.set(new)

    return value
