"""The tab that fits a data file. All that it shows is made from the current record of the choices."""

from typing import Any

from shiny import Inputs, Outputs, Session, reactive, render, ui

from sim.app import checking, fitting, form, questions, widgets
from sim.app.chosen import Chosen
from sim.app.fields import FIELDS, Stage
from sim.app.jobs import PageJob, Pending
from sim.app.messages import in_page_terms
from sim.fitting.models import MODELS, Model
from sim.reading.options import Question
from sim.reading.reading import Reading, describe
from sim.reading.table import Table

#: The fields and the results scroll separately, and the buttons and the progress stay in sight.
_STYLE = """
.covsim-form .shiny-input-container { margin-bottom: .5rem !important; }
.covsim-form .control-label { margin-bottom: .1rem; }
.covsim-form .shiny-file-input-progress { margin-bottom: 0; }
.covsim-data.main { padding-top: 0 !important; }
.covsim-data .alert { padding-block: .5rem; margin-bottom: .5rem; }
.covsim-actions { position: sticky; top: 0; z-index: 2; display: flex; gap: .75rem; align-items: center;
    padding-block: .75rem; margin-bottom: .75rem; background: white; border-bottom: 1px solid #ddd; }
.covsim-actions .btn { padding: .5rem 1rem; white-space: nowrap; }
.covsim-actions .progress { margin-bottom: 0 !important; }
.covsim-actions .recalculating { opacity: 1 !important; }
.covsim-actions .shiny-html-output > div { flex: 1; font-size: .85rem; }
"""
_SHOW_TOP = "this.closest('.main').scrollTo(0, 0)"


def layout() -> Any:
    actions = ui.div(
        ui.input_action_button("compute", "Compute", class_="btn-primary", onclick=_SHOW_TOP),
        ui.input_action_button("check", "Will it cover on data like these?", onclick=_SHOW_TOP),
        ui.output_ui("stopping"),
        ui.div(ui.output_ui("fit_progress"), ui.output_ui("check_progress"), class_="d-flex flex-fill gap-2"),
        class_="covsim-actions",
    )
    return ui.layout_sidebar(
        form.sidebar(),
        ui.head_content(ui.tags.style(_STYLE)),
        actions,
        ui.output_ui("what_was_read"),
        ui.output_ui("check_result"),
        ui.output_ui("fit_result"),
        fillable=False,
        class_="covsim-data",
        height="calc(100vh - 90px)",
    )


def connect(input: Inputs, output: Outputs, session: Session) -> None:
    controls = form.DataForm(input)

    def choices_for(stage: Stage) -> reactive.Value[Chosen | None]:
        def part() -> Chosen | None:
            whole = controls.chosen()
            return None if whole is None else whole.up_to(stage)

        return widgets.distinct(part, priority=2)

    for_file, for_reading, chosen = map(choices_for, Stage)
    fit, check = PageJob(session, chosen, fitting.work), PageJob(session, chosen, checking.work)

    @reactive.calc
    def opened() -> Table | Exception | None:
        record = for_file()
        try:
            return None if record is None else record.table()
        except Exception as error:  # any error becomes a message, so that the page keeps working
            return error

    @reactive.calc
    def reading() -> Reading | Exception | None:
        record, found = for_reading(), opened()
        if not isinstance(found, Table):
            return found
        return None if record is None else record.reading(found)

    def table() -> Table | None:
        found = opened()
        return found if isinstance(found, Table) else None

    def model() -> Model | None:
        found = reading()
        return MODELS[type(found.sample)] if isinstance(found, Reading) else None

    def worded(message: object) -> str:
        return in_page_terms(message, table())

    def first_question() -> Question | None:
        return next((found for found in (reading(), fit.outcome()) if isinstance(found, Question)), None)

    unanswered = widgets.distinct(first_question, priority=1)
    for name in FIELDS:
        controls.show(name, output, table, model)
    fitting.offer_downloads(output, fit)

    @reactive.effect
    @reactive.event(input.replied)
    def _take_answer() -> None:
        owner, position, value = input.replied()
        record, found, question = chosen(), table(), unanswered()
        if record is None or found is None or owner != controls.owner():
            return
        index = int(value) if value else None
        if position < len(record.replies):
            controls.keep_replies(record.changing_reply(position, index, found))
        elif question is not None and index is not None and index < len(question.answers):
            controls.keep_replies(record.answering(question, index))

    @reactive.effect
    def _enable_buttons() -> None:
        for name in ("compute", "check"):
            ui.update_action_button(name, disabled=not isinstance(reading(), Reading))

    def start_on(button: str, job: PageJob) -> None:
        @reactive.effect(priority=-1)  # after an answer that arrives with the click
        @reactive.event(input[button])
        def _start() -> None:
            record, found = chosen(), reading()
            if record is not None and isinstance(found, Reading):
                job.start(record, found)

    start_on("compute", fit)
    start_on("check", check)

    @reactive.effect
    @reactive.event(input.stop_job)
    def _stop() -> None:
        fit.stop()
        check.stop()

    @render.ui
    def stopping() -> Any:
        if fit.outcome() is Pending.RUNNING or check.outcome() is Pending.RUNNING:
            return ui.input_action_button("stop_job", "Stop", class_="btn-outline-danger")
        return None

    @render.ui
    def fit_progress() -> Any:
        return _progress(fit, "Fitting…", "Resampling")

    @render.ui
    def check_progress() -> Any:
        return _progress(check, "Starting the check…", "Simulating")

    @render.ui
    def what_was_read() -> Any:
        record, found = for_reading(), reading()
        if record is None:
            return ui.p("Open a file or choose an example.")
        asked = questions.view(record, unanswered(), controls.owner(), worded)
        if not isinstance(found, Reading):
            return ui.TagList(asked, None if isinstance(found, Question) else widgets.alert(worded(found)))
        return ui.TagList(
            asked,
            ui.h5(f"{record.file.name}: {describe(found.sample)}"),
            ui.p(worded(found.meaning), class_="mb-1"),
            ui.p(" ".join(worded(note) for note in found.notes if note != found.meaning), class_="covsim-notes"),
            *(widgets.alert(worded(warning), "warning") for warning in found.warnings),
        )

    @render.ui
    def check_result() -> Any:
        record = chosen()
        return None if record is None else checking.view(check.outcome(), record, worded)

    @render.ui
    def fit_result() -> Any:
        found = reading()
        if isinstance(found, Reading) and not isinstance(fit.outcome(), Question):
            return fitting.view(fit.outcome(), found, worded)
        return None


def _progress(job: PageJob, starting: str, counting: str) -> ui.Tag | None:
    if job.outcome() is not Pending.RUNNING:
        return None
    done, total = job.progress()
    return widgets.progress_bar(done, total, f"{counting}: {done:,} of {total:,}" if total else starting)
