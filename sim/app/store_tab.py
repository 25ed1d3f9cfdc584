"""The tab that shows a result store."""

from typing import Any

import xarray as xr
from shiny import Inputs, reactive, render, req, ui

from estimators.errors import InputError
from sim.analysis import figures, headline, selection
from sim.analysis.readable import readable
from sim.analysis.verdict import verdicts
from sim.app import widgets
from sim.execution.reporting.status import status, status_lines
from sim.store.reader import load

_REFRESH_SECONDS = 3


def layout() -> Any:
    return ui.layout_sidebar(
        ui.sidebar(
            ui.input_text("store", "Path of a result store", placeholder="results/compare.zarr"),
            ui.input_action_button("open", "Open or refresh", class_="btn-primary"),
            ui.input_select("kind", "Figure", []),
            ui.input_select("estimand", "Estimand", []),
            width=320,
        ),
        ui.output_ui("store_progress"),
        ui.output_ui("store_figure"),
        ui.output_ui("store_table"),
        fillable=False,
    )


def connect(input: Inputs) -> None:
    @reactive.calc
    @reactive.event(input.open)
    def cube() -> xr.Dataset | InputError:
        try:
            return load(input.store().strip())
        except InputError as error:
            return error

    def opened() -> xr.Dataset:
        found = cube()
        req(isinstance(found, xr.Dataset))
        assert isinstance(found, xr.Dataset)
        return found

    @reactive.effect
    def _offer_figures() -> None:
        kinds = figures.kinds(opened())
        estimands = {prefix.rstrip("_"): label for prefix, label in selection.estimands(opened()).items()}
        if selection.ESTIMAND in opened().dims:
            estimands = {"": "all"} | {name: name for name in opened()[selection.ESTIMAND].values.tolist()}
        with reactive.isolate():
            chosen = input.kind() if input.kind() in kinds else figures.usual_kind(opened())
            ui.update_select("kind", choices=kinds, selected=chosen)
            ui.update_select(
                "estimand", choices=estimands, selected=input.estimand() if input.estimand() in estimands else ""
            )

    @render.ui
    def store_progress() -> Any:
        if isinstance(cube(), InputError):
            return widgets.alert(cube())
        try:
            found = status(opened().attrs["store"])
        except InputError as error:
            return widgets.alert(error)
        if found["state"] != "finished":
            reactive.invalidate_later(_REFRESH_SECONDS)
        first, *rest = status_lines(found)
        return ui.TagList(widgets.progress_bar(found["done"], found["planned"], first), ui.pre("\n".join(rest)))

    @render.ui
    def store_figure() -> Any:
        req(input.kind() in figures.kinds(opened()))
        options = {"estimand": input.estimand()} if input.estimand() else {}
        try:
            caption = figures.caption(opened(), input.kind())
            return ui.TagList(
                widgets.image(figures.plot(opened(), input.kind(), **options), caption),
                ui.p(caption, class_="covsim-notes"),
            )
        except InputError as error:
            return widgets.alert(error, "info")

    @render.ui
    def store_table() -> Any:
        table = headline.headline(opened())
        condensed = headline.overview(opened(), table)
        return ui.TagList(
            *map(ui.p, verdicts(opened())),
            widgets.table(readable(opened(), table) if condensed is None else condensed),
            ui.p(" ".join(headline.notes(opened(), table)), class_="covsim-notes"),
        )
