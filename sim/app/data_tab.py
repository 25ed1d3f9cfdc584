"""The tab that fits a data file."""

import asyncio
import re
import threading
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from shiny import Inputs, reactive, render, ui

from estimators.errors import EstimationError, InputError
from sim import shipped
from sim.analysis import tables
from sim.app import checking, widgets
from sim.fitting.fit import fit
from sim.fitting.methods import usable_methods, with_role
from sim.fitting.models import MODELS
from sim.fitting.quantiles import QUANTILE_LEGEND
from sim.fitting.result import STATISTICS, FitResult, GroupedFit
from sim.methods import competing_risks
from sim.methods.bandwidths import number_or_rule
from sim.methods.declare import Role
from sim.reading.files import read_table
from sim.reading.options import Options, Question
from sim.reading.reading import Reading, describe, interpret
from sim.reading.table import Table
from sim.wording import names_in

_ONE_FIT = threading.Lock()  # `fit` collects its warnings through a global
_ROLES = {
    "time": "Inspection time",
    "origin": "Times are counted from",
    "status": "Status",
    "positives": "Number positive",
    "negatives": "Number negative",
    "total": "Number inspected",
    "cause": "Cause",
    "left": "Left end",
    "right": "Right end",
    "weights": "Frequencies",
}
_SURVIVAL = "exact or right-censored times"
_LISTS = {"causes": "Counts per cause", "covariates": "Covariates", "categorical": "Categorical covariates"}


def without_flags(message: object) -> str:
    """Remove the advice on flags, which messages give after their last semicolon. The app has menus instead."""
    text = str(message).replace("--layout survival", f"the kind of data “{_SURVIVAL}”")
    return re.sub(r"; [^;]*--[a-z].*", "", text).rstrip(".") + "."


def _probabilities(text: str) -> list[float]:
    try:
        return [float(part) for part in names_in(text)]
    except ValueError:
        raise InputError(f"write the quantiles as 0.25, 0.5, not as {text!r}") from None


def layout() -> Any:
    examples = {path.name: path.stem.replace("_", " ") for path in shipped.examples()}
    columns = ui.accordion_panel(
        "Columns",
        *(ui.input_select(role, label, {"": ""}) for role, label in _ROLES.items()),
        *(ui.input_selectize(role, label, [], multiple=True) for role, label in _LISTS.items()),
        ui.input_text("event", "Code of the event"),
        ui.input_text("no_event", "Code for no event"),
    )
    more = ui.accordion_panel(
        "More options",
        ui.input_checkbox("drop_incomplete", "Leave out incomplete rows"),
        ui.input_text("curves", "Covariate values of the Cox curves", placeholder="dose=1; dose=2"),
        ui.input_text("bandwidth", "Bandwidth", placeholder="from the data"),
        ui.input_numeric("seed", "Seed", 1, min=0),
        ui.input_select("decimal", "Decimal mark", {"": "detect", ".": "point", ",": "comma"}),
        ui.input_text("sheet", "Sheet or data frame", placeholder="the first"),
    )
    return ui.layout_sidebar(
        ui.sidebar(
            ui.input_file("file", "Open a data file"),
            ui.input_select("example", "or a simulated example", {"": "", **examples}, selected="current_status.csv"),
            ui.input_select("layout", "Kind of data", {"": "detect", "survival": _SURVIVAL}),
            ui.input_select("id", "Subject ID, if each row is one visit", {"": ""}),
            ui.input_select("by", "Fit a separate curve for each value of", {"": ""}),
            ui.input_text("quantiles", "Quantiles of the time", placeholder="0.5 for the median"),
            ui.input_select("statistic", "Statistic", []),
            ui.input_select("method", "Method", []),
            ui.input_numeric("level", "Level", 0.95, min=0.5, max=0.999, step=0.01),
            ui.input_numeric("bootstraps", "Resamples", 1000, min=0, step=100),
            ui.input_task_button("compute", "Compute"),
            ui.input_task_button("check", "Will it cover on data like these?", type="secondary"),
            ui.accordion(columns, more, open=False),
            width=320,
            gap="0.5rem",
        ),
        ui.output_ui("what_was_read"),
        ui.output_ui("check_result"),
        ui.output_ui("fit_progress"),
        ui.output_ui("fit_result"),
        fillable=False,
    )


def connect(input: Inputs) -> None:
    counted = [0, 0]
    fitted_reading: reactive.Value[object] = reactive.value(None)

    @reactive.effect
    @reactive.event(input.file)
    def _prefer_upload() -> None:
        ui.update_select("example", selected="")

    @reactive.calc
    def table() -> Table | InputError | None:
        example = {path.name: path for path in shipped.examples()}.get(input.example())
        if example is None and not input.file():
            return None
        path, name = (
            (example, example.name) if example else (Path(input.file()[0]["datapath"]), input.file()[0]["name"])
        )
        try:
            return read_table(path, name=name, decimal=input.decimal() or None, sheet=input.sheet().strip() or None)
        except InputError as error:
            return error

    @reactive.effect
    def _offer_columns() -> None:
        found = table()
        names = {found.name_of(c): c.label for c in found.columns} if isinstance(found, Table) else {}
        for role in (*_ROLES, "by", "id"):
            ui.update_select(role, choices={"": ""} | names, selected="")
        ui.update_select("layout", selected="")
        for role in _LISTS:
            ui.update_selectize(role, choices=names, selected=[])

    @reactive.calc
    def stated() -> Options:
        given = {role: input[role]() or None for role in (*_ROLES, *_LISTS, "layout", "id", "by", "event", "no_event")}
        return Options(**given, drop_incomplete=input.drop_incomplete())

    #: The last answer to a question, with the table and the menus that it was given for.
    answered: reactive.Value[tuple[object, Options, Options] | None] = reactive.value(None)

    @reactive.effect
    @reactive.event(input.answer)
    def _take_answer() -> None:
        if input.answer() and isinstance(question := reading(), Question):
            answered.set((table(), stated(), question.answers[int(input.answer())][1]))

    @reactive.calc
    def reading() -> Reading | InputError | None:
        found, options, last = table(), stated(), answered()
        if not isinstance(found, Table):
            return found
        if (
            last
            and last[0] is found
            and replace(last[1], by=options.by, drop_incomplete=options.drop_incomplete) == options
        ):
            options = replace(last[2], by=options.by, drop_incomplete=options.drop_incomplete)
        try:
            return interpret(found, options)
        except InputError as error:
            return error

    checking.connect(input, reading, without_flags)

    @reactive.effect
    def _offer_choices() -> None:
        if isinstance(found := reading(), Reading):
            model = MODELS[type(found.sample)]
            ui.update_select(
                "method", choices=list(usable_methods(model.name)), selected=with_role(model, Role.DEFAULT).name
            )
            has_hazards = model.name == competing_risks.MODEL
            ui.update_select(
                "statistic", choices=STATISTICS if has_hazards else {"distribution": STATISTICS["distribution"]}
            )

    @ui.bind_task_button(button_id="compute")
    @reactive.extended_task
    async def computation(data: Reading, options: dict[str, Any]) -> FitResult | GroupedFit | Exception:
        def work() -> Any:
            given: dict[str, Any] = options | {"quantiles": _probabilities(options["quantiles"])}
            with _ONE_FIT:
                return fit(data, progress=lambda *counts: counted.__setitem__(slice(None), counts), **given)

        try:
            return await asyncio.to_thread(work)
        except (InputError, EstimationError) as error:
            return error

    @reactive.effect
    @reactive.event(input.compute)
    def _start() -> None:
        if isinstance(found := reading(), Reading):
            counted[:] = 0, 0
            fitted_reading.set(found)
            options = {
                name: input[name]() for name in ("method", "statistic", "quantiles", "level", "bootstraps", "seed")
            }
            curves = [part for part in input.curves().split(";") if part.strip()]
            computation(found, options | {"bandwidth": number_or_rule(input.bandwidth()), "curves": curves})

    @render.ui
    def what_was_read() -> Any:
        found = reading()
        if found is None:
            return ui.p("Open a file or choose an example.")
        if isinstance(found, Question):
            answers = {"": "Choose…"} | {str(k): meaning for k, (meaning, _) in enumerate(found.answers)}
            menu = ui.input_select("answer", "Which is right?", answers, width="100%")
            return ui.TagList(widgets.alert(without_flags(found.doubt), "warning"), menu)
        if isinstance(found, InputError):
            return widgets.alert(without_flags(found))
        return ui.TagList(ui.h5(describe(found.sample)), ui.p(without_flags(found.meaning)))

    @render.ui
    def fit_progress() -> Any:
        if computation.status() != "running":
            return None
        reactive.invalidate_later(0.2)
        done, total = counted
        return widgets.progress_bar(done, total, f"Resampling: {done:,} of {total:,}" if total else "Fitting…")

    @render.ui
    def fit_result() -> Any:
        if not isinstance(found := reading(), Reading) or computation.status() == "running":
            return None
        if computation.status() not in ("success", "error") or fitted_reading() is not found:
            doubts = (widgets.alert(without_flags(warning), "warning") for warning in found.warnings)
            return ui.TagList(*doubts, ui.p("Press Compute to see the estimates and their intervals.", class_="lead"))
        result = computation.result()
        if isinstance(result, Exception):
            return widgets.alert(without_flags(result))
        figure, quantiles = None, result.quantile_table(in_words=True)
        with suppress(InputError):  # too many causes to draw
            figure = widgets.image(result.plot(), "The estimates and their intervals")
        return ui.TagList(
            ui.p(" ".join(without_flags(n) for n in result.notes[1:] if n != found.meaning), class_="covsim-notes"),
            *(widgets.alert(without_flags(warning), "warning") for warning in result.warnings),
            figure,
            widgets.table(coefficients) if len(coefficients := result.coefficient_table()) else None,
            *([widgets.table(quantiles), ui.p(QUANTILE_LEGEND, class_="covsim-notes")] if len(quantiles) else []),
            ui.div(ui.download_button("download", "Download the table"), class_="my-3"),
            widgets.table(result.curve_table(), decimals=4),
        )

    @render.download_button(filename="covsim_fit.csv", media_type="text/csv")
    def download() -> Iterator[str]:
        if isinstance(result := computation.result(), FitResult | GroupedFit):
            yield tables.render(result.flat_table(), "csv")
