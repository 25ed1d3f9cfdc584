"""Opening a store for a request. All checks are made before anything is written.

The "trial" is the check that calls new users' code on a few replicates; see `repeatability.py`.
"""

from collections.abc import Callable, Collection
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from estimators.errors import InputError
from sim.config.plan import DESIGN
from sim.config.request import Request
from sim.execution.messages.control_pool import ControlPool
from sim.execution.messages.payload import Payload, payloads, with_sources
from sim.execution.messages.stopping import TIME_LIMIT, StoppedError
from sim.execution.preflight import edited_code
from sim.execution.preflight.argument_warnings import about_arguments, check_targets, unused_labels, unused_sweeps
from sim.execution.preflight.earlier_revision import require_unchanged
from sim.execution.preflight.local_runner import LocalRunner, runner_for
from sim.execution.preflight.repeatability import Findings, RepeatabilityCheck
from sim.execution.preflight.resume_check import ChangedError, ResumeCheck
from sim.execution.preflight.shown_reading import about_old_failures, about_the_truth, how_it_is_read
from sim.execution.reporting import runlog
from sim.execution.reporting.progress import NOTE
from sim.store.comparing import Computed
from sim.store.controls import Control
from sim.store.counts import Counts
from sim.store.manifest import Manifest
from sim.studies.readings import ResultReading
from sim.updating.extension import StoreUpdate, reconcile, ways_on
from sim.updating.writer import StoreWriter
from sim.wording import some_names

_CAUSES = {
    DESIGN: "Make `sample` a function of n and rng alone. Copy an array before you shuffle or change it. Keep no "
    "state between calls. Use `rng`, and do not create another generator",
    "method": "Give the method the argument `rng`, and do not create another generator. Do not keep any state from "
    "earlier calls of this method or of another one",
    "R": 'If it uses mclapply, put RNGkind("L\'Ecuyer-CMRG") at the top of its file. If it uses a cluster, call '
    "clusterSetRNGStream(cluster, sample.int(1e9, 1)) in the function. Do not seed from the time, and do not keep any "
    "state from earlier calls, as with <<-",
}


class StoreDiffersError(InputError):
    """The code no longer gives the stored results. Another machine would not help."""


class Preflight:
    """Checks a request and opens its store. `reason_to_stop` is polled while users' code runs."""

    def __init__(
        self,
        request: Request,
        say: Callable[[str], None],
        reason_to_stop: Callable[[], str | None],
        shared_folder: Path | None = None,
    ) -> None:
        """Saved data files are unpacked in `shared_folder`. If that is None, a temporary folder is used."""
        self._request, self._say, self._reason_to_stop = request, say, reason_to_stop
        self._shared_folder = shared_folder
        #: The payloads of the store's scenarios, once the store is open.
        self.payloads: list[Payload] = []
        #: Seconds per replicate of the methods that the trial has timed.
        self.seconds: dict[str, float] = {}
        #: The controls, once the store is open.
        self.controls: ControlPool
        #: By method and scenario index, the replicates that have completed in the trial.
        self._completed: dict[str, dict[int, list[tuple[int, Computed]]]] = {}
        #: The outputs that are known so far, and whether the methods returned nothing but outputs in the trial.
        self._outputs: set[str] = set()
        self._has_outputs_alone = False
        self._readings: dict[str, list[ResultReading]] = {}

    def note_output(self, name: str) -> None:
        if name not in self._outputs and self._update.manifest.leaves_out(name):
            self._say(f"warning: the output {name} is left out, because the cube already uses that name. Rename it")
        self._outputs.add(name)

    def add_values(self, key: str, values: Collection[float]) -> None:
        """Add the scenarios that have these new values of a swept key, with their payloads."""
        first, scenarios = self.payloads[0], self._update.add_values(key, values)
        for payload in payloads(scenarios, self._update.sources):
            self.payloads.append(replace(payload, projects=first.projects, versions=first.versions, run=first.run))

    def writer(self, once_locked: Callable[[], None] = lambda: None) -> StoreWriter:
        """`once_locked` may refuse the run. It is called before any other check."""
        self._once_locked = once_locked
        return StoreWriter(self._request.out, self._propose, runlog.new_entry(self._request.cluster.kind), self._say)

    def _propose(self) -> StoreUpdate:
        self._once_locked()
        update = self._reconcile()
        previews: edited_code.Previews = {}
        if update.edits:
            update, previews = self._settle_edits()
        elif edited := update.sources.edited_files():
            self._say(
                f"{NOTE}the project has changed since the study was saved "
                f"({some_names([Path(path).name for path in edited], 3)}), so the study continues with the saved code "
                "and settings. To use the edited version of a method, add --redo METHOD. The design's code "
                "changes only if you redo all the methods. To use an edited truth function, name it again with "
                "design.truth._target_=…, or run the study again."
            )
        sources = update.sources
        if sources.workspace.hides_other_files:
            self._say(
                f"{NOTE}this computer does not let covsim make symbolic links. So in its working folder, your code "
                "finds only the saved code and the files that `files` names."
            )
        if update.afresh:
            for warning in unused_sweeps(update):
                self._say(f"warning: {warning}")
        for name in sorted(update.of_earlier_revision):
            with self._runner() as runner:
                require_unchanged(name, update, self.payloads, runner)
        if any(scenario.has_users_code for scenario in update.scenarios):
            try:
                self._examine()
            except StoppedError as error:
                # Past the time limit nothing is computed, so a new store can be saved without the checks.
                if not (update.afresh and str(error) == TIME_LIMIT):
                    raise
        if previews:
            with self._runner() as runner:
                edited_code.require_same_previews(previews, update, self.payloads, runner)
        if reading := how_it_is_read(update, self._counts, self._readings):
            self._say(NOTE + reading)
        for warning in (*about_the_truth(update), *about_old_failures(update, self._counts)):
            self._say(f"warning: {warning}.")
        self._outputs |= self._counts.outputs().keys()
        check_targets(update, self._outputs, self._has_outputs_alone)
        if "labels" in self._request.chosen:
            for warning in unused_labels(update, self._outputs):
                self._say(f"warning: {warning}")
        update.manifest.code, update.contents = sources.seal()
        self.payloads = with_sources(self.payloads, sources)
        self._gather_controls()
        return update

    def _reconcile(self, kept: Collection[str] = ()) -> StoreUpdate:
        self._update = update = reconcile(self._request, self._shared_folder, kept)
        self._counts = Counts(update.manifest, update.markers)
        self.payloads = payloads(update.scenarios, update.sources)
        #: The methods that have been compared with the store under this version of the code.
        self._compared: set[str] = set()
        return update

    def _runner(self) -> LocalRunner:
        return runner_for(self._request.cluster, self._poll, self._say)

    def _settle_edits(self) -> tuple[StoreUpdate, edited_code.Previews]:
        """Go back to the saved version of all edited code that cannot be compared in every stored replicate."""
        update, names = self._update, self._comparable_methods()
        with self._runner() as runner:
            compared = self._compare_with_store(names, runner)
            kept = {name for name in update.edits if name != DESIGN and name not in compared}
            if DESIGN in update.edits and not compared.issuperset(names):
                if update.corrected and update.edit_of(DESIGN):  # the new truth is in the edited code
                    self._require_same_samples(runner)
                elif not update.corrected:
                    kept.add(DESIGN)
            self._take_on_projects(runner)
            edited = {name: evidence for name in sorted(kept) if (evidence := update.edit_of(name))}
            previews = edited_code.previews(update, self.payloads, set(edited), runner)
        keys = {key for name in kept for key in update.edits[name].keys or ()}
        if not keys:
            self._compared = set(names)
            return update, {}
        redone = ",".join(names if DESIGN in edited else edited)
        try:
            update = self._reconcile(keys)
        except InputError as error:
            advice = f"The stored results take too long to compare with the edited code. Add --redo {redone}"
            raise InputError(f"the study cannot continue with its saved code: {error}. {advice}") from None
        update.edits = {}  # all that is left of them has been compared
        if edited:
            evidence = "; ".join(dict.fromkeys(edited.values()))
            owners = ", ".join("the design" if name == DESIGN else name for name in edited)
            self._say(
                f"warning: the code has changed since the study was saved ({evidence}). Not all stored results were "
                f"compared with it, so the study continues with the saved code of {owners}. "
                f"To use the edited code, add --redo {redone}"
            )
        return update, previews

    def _require_same_samples(self, runner: LocalRunner) -> None:
        request = self._request
        as_saved = Request(Manifest.read(request.out).plan, request.out, request.cluster, None, is_resume=True)
        saved = reconcile(as_saved)
        theirs = payloads(saved.scenarios, saved.sources)
        with self._runner() as other:
            edited_code.require_same_samples(saved, (other, theirs), self._update, (runner, self.payloads))

    def _take_on_projects(self, runner: LocalRunner) -> None:
        for project, copy in zip(self._update.sources.projects, runner.projects(self.payloads[0]), strict=False):
            project.take_on(copy)

    def _gather_controls(self) -> None:
        manifest = self._update.manifest
        here = runlog.environment(self.payloads[0].versions)
        is_elsewhere = bool(runlog.differences_from(manifest.runs, self._update.sources.r_packages))
        self.controls = ControlPool(self._update, "" if is_elsewhere else here)
        for name, by_index in self._completed.items():
            if not self.controls.has_any(name):
                tried = (Control.of(name, manifest.scenarios[k].id, own, here) for k, own in by_index.items())
                self.controls.add(filter(None, tried))
        if manifest.plan.shard:
            known = {control.method for control in manifest.controls}
            manifest.controls += [control for control in self.controls.for_shards() if control.method not in known]

    def _poll(self) -> None:
        if reason := self._reason_to_stop():
            raise StoppedError(reason)

    def _examine(self) -> None:
        update, manifest = self._update, self._update.manifest
        proven = self._counts.proven_methods()
        # Methods whose results all come from store format 1 have never had a trial.
        self._untried = [name for name in proven if not self._has_timed_results(name)]
        own = self._methods_with_own_code()
        has_own_design = not all(scenario.design.is_shipped for scenario in update.scenarios)
        to_try = [name for name in own if name not in proven or name in self._untried]
        with ExitStack() as stack:
            first, second = self._runner(), self._runner()
            for runner in (first, second) if has_own_design or to_try else (first,):
                stack.enter_context(runner)
            trial = RepeatabilityCheck((first, second), update.scenarios, manifest.plan.replicate_timeout)
            if has_own_design:
                self._try_designs(trial)
            self._try_methods(trial, to_try)
            self._compare_with_store([name for name in self._comparable_methods() if name not in self._compared], first)
            self._take_on_projects(first)

    def _methods_with_own_code(self) -> list[str]:
        scenario = self._update.scenarios[0]
        return [name for name, method in scenario.methods.items() if scenario.scores or not method.is_shipped]

    def _comparable_methods(self) -> list[str]:
        """The methods that have stored results in which the user's code had a part."""
        has_own_design = not all(scenario.design.is_shipped for scenario in self._update.scenarios)
        own = self._methods_with_own_code()
        return [name for name in self._counts.proven_methods() if has_own_design or name in own]

    def _has_timed_results(self, method: str) -> bool:
        return any(self._counts.cells(scenario.id)[method].timed for scenario in self._update.manifest.scenarios)

    def _try_designs(self, trial: RepeatabilityCheck) -> None:
        update = self._update
        kinds: dict[str, list[int]] = {}
        for index, scenario in enumerate(update.scenarios):
            if not scenario.design.is_shipped:
                kinds.setdefault(str(scenario.settings.design["_target_"]), []).append(index)
        for indices in kinds.values():
            self._judge(DESIGN, trial.of_design(indices, self.payloads))

    def _try_methods(self, trial: RepeatabilityCheck, names: list[str]) -> None:
        refusals = []
        self._has_outputs_alone = len(names) == len(self._update.manifest.plan.methods)
        for name in names:
            try:
                findings = trial.of_method(name, self.payloads)
                self._judge(name, findings)
            except InputError as error:
                refusals.append(str(error))
                continue
            warnings = about_arguments(name, self._update, self._request.chosen, findings)
            if not self._request.was_submitted:
                for warning in warnings:
                    self._say(f"warning: {warning}")
            self._judge_outputs(name, findings)
            self._readings[name] = findings.readings
            if findings.has_own_truths:
                self._update.note_moving_truths()
        if refusals:
            raise InputError(". Also, ".join(refusals))

    def _judge_outputs(self, name: str, findings: Findings) -> None:
        manifest = self._update.manifest
        self._has_outputs_alone &= bool(findings.outputs) and not findings.has_parts
        for output in sorted(findings.outputs):
            self.note_output(output)
        varying = sorted(findings.varying_outputs - set(manifest.plan.unchecked_outputs(name)))
        if varying and {name, DESIGN}.isdisjoint(manifest.plan.unchecked):
            self._say(
                f"warning: method {name}: its {', '.join(varying)} has another value each time the same replicate is "
                "computed. That is normal for a timing. The output is stored, and is now listed in `unchecked`."
            )
            unchecked = [*manifest.plan.unchecked, *(f"{name}.{output}" for output in varying)]
            manifest.plan = replace(manifest.plan, unchecked=unchecked)

    def _judge(self, name: str, findings: Findings) -> None:
        plan, subject = self._update.manifest.plan, "the design" if name == DESIGN else f"method {name}"
        self._completed[name] = findings.completed
        if findings.seconds is not None:
            self.seconds[name] = findings.seconds
        # A store that an earlier release accepted and computed correctly must still resume.
        is_inherited = bool(self._untried if name == DESIGN else name in self._untried)
        is_inherited &= self._update.edit_of(name) is None
        way_through = f"If that is intended, add unchecked={name}"
        # Repeated samples are certainly wrong, so an inherited design is refused too. A mistake in a method's return
        # value is only inferred, so an inherited method gets just a warning.
        is_excused = name in plan.unchecked or (is_inherited and name != DESIGN)
        if findings.mistake and not is_excused:
            advice = f". {way_through}" if name == DESIGN else ""
            raise InputError(f"{subject}: {findings.mistake}{advice}")
        for note in filter(None, [None if name in plan.unchecked else findings.mistake, *findings.notes]):
            self._say(f"warning: {subject}: {note}")
        if findings.unrepeatable is None or {name, DESIGN} & set(plan.unchecked):
            return
        finding = (
            f"{subject} gave another result when {findings.unrepeatable} was computed again in another order, so "
            "the study could not be repeated, replayed or safely resumed"
        )
        if not is_inherited:
            raise InputError(f"{finding}. {self._advice_on_repeating(name)}. {way_through}")
        self._say(f"warning: {finding}. It is now listed in `unchecked`.")
        self._update.manifest.plan = replace(plan, unchecked=[*plan.unchecked, name])

    def _advice_on_repeating(self, name: str) -> str:
        scenario = self._update.scenarios[0]
        if name == DESIGN:
            return _CAUSES["R" if scenario.design_in_r else DESIGN]
        return _CAUSES["R" if scenario.methods[name].is_in_r else "method"]

    def _compare_with_store(self, names: list[str], runner: LocalRunner) -> set[str]:
        """Raise InputError if a method no longer gives its stored results. Returns those that were compared in all."""
        update, changed = self._update, dict[str, ChangedError]()
        checks: dict[str, ResumeCheck | None] = dict.fromkeys(names)
        for name in names:
            if {name, DESIGN}.isdisjoint(update.manifest.plan.unchecked):
                checks[name] = check = ResumeCheck(name, update, self.payloads, runner, self._say)
                try:
                    check.compare_some()
                except ChangedError as error:
                    changed[name] = error
                    del checks[name]
        compared, refused = edited_code.compare_all_if_affordable(update, checks, self._say)
        changed |= refused
        changed = {name: changed[name] for name in names if name in changed}
        if not changed:
            return compared
        first, *others = changed.values()
        also = f"; the same applies to {', '.join(list(changed)[1:])}" if others else ""
        retry = "If the edit only fixes the method's failures, add --retry-failed. " if first.may_retry else ""
        advice = f"{retry}{ways_on([*changed, *update.repair.redo])}"
        if update.sources.saved.origins and any(map(update.edit_of, update.edits)):
            advice += ". To continue with the saved code instead, use `covsim resume`"
        raise StoreDiffersError(f"{first}{also}. A store never mixes two versions. {advice}")
