"""Replaying one replicate in this process, to check it, look at it or debug it."""

from __future__ import annotations

import dataclasses
import traceback
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from estimators.common import checks
from estimators.common.types import Floats
from estimators.errors import InputError
from sim.analysis.selection import match_label
from sim.calls import samples, stacked
from sim.calls.blame import failure_reason
from sim.calls.call_warnings import collecting_warnings
from sim.calls.clock import CallClock
from sim.calls.one_by_one import result_of
from sim.calls.outcomes import DRAWING_FAILED, was_cut_short
from sim.calls.scenario import Drawn, Scenario, bind_scenario
from sim.calls.scoring import beside_scores, scores_of
from sim.config import catalogue, trees
from sim.config.display import DisplayNames
from sim.config.plan import DESIGN, LISTED
from sim.config.schema import Settings
from sim.execution.child.in_process import as_in_a_child, default_error_handling
from sim.execution.messages.payload import payloads
from sim.execution.reporting import runlog
from sim.not_applicable import is_not_applicable
from sim.r.values import RValue
from sim.store import legacy
from sim.store.code import finder_for
from sim.store.comparing import Computed, any_difference
from sim.store.manifest import Manifest, StoredScenario
from sim.store.reader import Snapshot
from sim.studies.outputs import Outputs, outputs_at
from sim.updating.extension import is_digest
from sim.usercode.finder import Finder
from sim.usercode.fingerprint import is_edit
from sim.usercode.sources import CodeRequest
from sim.wording import unknown

#: The number of neighbouring replicates that are read to see how much each value varies.
_PEERS = 64


@dataclass(frozen=True, eq=False)
class MethodReplay:
    #: The recomputed arrays, outputs and scores; empty if the method failed.
    arrays: dict[str, Floats]
    #: Whether they, or the failure, equal what is stored, bit for bit. None if there is nothing to compare.
    matches: bool | None
    verdict: str
    traceback: str | None = None
    #: Whether they differ only by as much as rounding on another processor or with another library could explain.
    is_rounding: bool = False
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Replay:
    scenario: dict[str, Any]
    replicate: int
    #: None if drawing it failed.
    sample: Any
    methods: dict[str, MethodReplay]
    #: This replicate's own truth, by variable name. It is empty if all replicates share one truth.
    truth: dict[str, Floats] = field(default_factory=dict)

    def sample_table(self) -> pd.DataFrame:
        """The sample as a table, if it is arrays of one length."""
        sample = self.sample
        if hasattr(sample, "columns") and callable(sample.columns):
            sample = sample.columns()
        elif dataclasses.is_dataclass(sample):
            sample = {own.name: getattr(sample, own.name) for own in dataclasses.fields(sample)}
        elif isinstance(sample, tuple):
            sample = dict(
                zip(getattr(sample, "_fields", [f"x{k + 1}" for k in range(len(sample))]), sample, strict=True)
            )
        try:
            if isinstance(sample, Mapping):
                return pd.DataFrame(
                    dict(zip(sample, np.broadcast_arrays(*map(np.atleast_1d, sample.values())), strict=True))
                )
            if isinstance(sample, pd.DataFrame) or np.ndim(sample) == 2:
                return pd.DataFrame(sample)
            return pd.DataFrame({"x": np.atleast_1d(np.asarray(sample, dtype=np.result_type(np.asarray(sample), int)))})
        except (ValueError, TypeError):
            raise InputError(
                f"a sample of type {type(self.sample).__name__} does not fit in a table. In Python, "
                "sim.replay(…).sample gives the whole sample"
            ) from None


def replay(
    store: str | Path,
    replicate: int,
    *,
    scenario: Mapping[str, Any] | None = None,
    methods: Sequence[str] | None = None,
    config_dir: str | Path | None = None,
) -> Replay:
    """Regenerate a replicate's sample, apply the methods, and compare with the store.

    It runs the code that is saved in the store, so trust the store as you would a script.

    Parameters
    ----------
    store : str or Path
        The folder of a study.
    replicate : int
        The replicate's index, counted from 0.
    scenario : dict, optional
        One value of each swept key, such as {"n": 500}. A key left out takes its first value.
    methods : list of str, optional
        By default all methods, except those that crashed or timed out in this replicate.
    config_dir : str or Path, optional
        Your own config folder, like `--config-dir`.

    Returns
    -------
    Replay
        It has `sample`, `sample_table()`, `truth` and `methods`. `methods` maps each method's name to a result with
        `arrays`, `matches`, `is_rounding`, `verdict`, `warnings` and `traceback`.

    Examples
    --------
    >>> import sim
    >>> cube = sim.run("experiment=banerjee_wellner", replicates=100, out="lr.zarr", progress=False)
    >>> again = sim.replay("lr.zarr", 17)
    >>> again.sample.n, again.methods["likelihood_ratio"].verdict
    (1000, 'matches the stored result bit for bit')
    """
    snapshot = Snapshot(store)
    manifest = snapshot.manifest
    stored = find_scenario(manifest, scenario or {})
    replicate = checks.whole_number(replicate, "replicate", 0, manifest.planned(stored) - 1)
    names = [
        manifest.plan.methods[match_label("method", m, manifest.plan.methods)] for m in methods or manifest.plan.methods
    ]
    folders = [*catalogue.config_folders([config_dir] if config_dir else []), *manifest.plan.config_folders]
    has_moved = config_dir is not None and manifest.code.is_gone()
    finder = finder_for(
        snapshot.root,
        manifest.code,
        CodeRequest(
            folders,
            fresh=None if has_moved else (),
            has_old_store=manifest.lacks_saved_code,
            freezes_folders=not has_moved,
        ),
    )
    original = _rebind(manifest, stored, names, finder)
    first = max(replicate - _PEERS // 2, 0)
    around = snapshot.results(stored, first, first + _PEERS)
    results, samples_drawn = {}, list[Drawn]()
    (payload,) = payloads([original], finder.sources)
    with (
        as_in_a_child(payload.search_path) as clock,
        payload.workspace.entered(),
        default_error_handling(),
        collecting_warnings(clock) as heard,
    ):
        bound = payload.unpack()

        @cache
        def draw() -> Drawn:
            samples_drawn.append(samples.one(bound, replicate, heard))
            return samples_drawn[0]

        for name in names:
            call = (replicate, manifest.method_ids[name])
            reason = around.failures.get(call, "")
            if was_cut_short(reason) and methods is None:
                results[name] = MethodReplay({}, None, f"{reason}; name the method to run it here anyway")
                continue
            row, outputs, failure, trace = _computed(bound, name, replicate, draw, clock, heard)
            peers = around.rows[:, around.methods.index(call[1])]
            saved, exempt = Computed.among(around, call), manifest.plan.unchecked_outputs(name)
            if name in manifest.outdated_scores or not saved.outputs:
                exempt = [*saved.outputs, *outputs]
            if row is None:
                found = _verdict(saved, Computed(np.empty(0), failure=failure), peers, exempt)
            else:
                found = _verdict(
                    saved, Computed(legacy.as_stored(bound.layout, row, saved.row), outputs), peers, exempt
                )
            if found.matches is False:
                found = replace(
                    found,
                    verdict=found.verdict
                    + _explanation(found, manifest, stored, original, name, finder.sources.r_packages),
                )
            arrays = {} if row is None else bound.layout.unpack(row)
            arrays = {output: np.squeeze(values) for output, values in outputs.items()} | arrays
            results[name] = replace(found, arrays=arrays, traceback=trace, warnings=tuple(dict.fromkeys(heard)))
            heard.clear()
    drawn = next(iter(samples_drawn), None)
    sample, truth = (None, {}) if drawn is None else (drawn.sample, drawn.truth)
    if not truth and stored.id in snapshot.with_own_truths:
        truth = {name: original.layout.constant(name) for name in original.layout.truths if drawn}
    sample = sample.in_python() if isinstance(sample, RValue) else sample
    return Replay(dict(stored.labels), replicate, sample, results, truth)


def _computed(
    scenario: Scenario, name: str, replicate: int, draw: Callable[[], Drawn], clock: CallClock, heard: list[str]
) -> tuple[Floats | None, Outputs, str, str | None]:
    """The row and the outputs of a call, or the reason for its failure and the traceback."""
    stage = DRAWING_FAILED
    try:
        with np.errstate(), warnings.catch_warnings():
            drawn, stage = draw(), ""
            if size := scenario.stack_sizes.get(name):
                heard.clear()
                found = stacked.outcomes_of(scenario, name, replicate - replicate % size, clock, heard)
                heard += found.batch.warnings.get(replicate % size, ())
                if replicate % size in found.errors:
                    raise found.errors[replicate % size]
                return found.batch.rows[replicate % size], outputs_at(found.batch.outputs, replicate % size), "", None
            result = result_of(scenario, name, drawn, clock, heard)
            taken = scenario.take(name, result)
            row, scores = scenario.row(taken, drawn), scores_of(scenario, result, drawn, heard)
            return row, beside_scores(scenario.reader.outputs_of(taken), scores, scenario, heard) | scores, "", None
    except (Exception, SystemExit) as error:
        failure = failure_reason(error, stage)
        return None, {}, failure, None if is_not_applicable(failure) else traceback.format_exc()


def find_scenario(manifest: Manifest, wanted: Mapping[str, Any]) -> StoredScenario:
    plan = manifest.plan
    axes = {key: [label for label, _ in axis] for key, axis in plan.axes.items()}
    wanted = {DisplayNames.of(plan.composed()).key_of(key): value for key, value in wanted.items()}
    for key in wanted.keys() - {*axes, *plan.listed_keys}:
        raise unknown("swept key", key, [*axes, *plan.listed_keys])
    for key in wanted.keys() & plan.listed_keys:
        own = dict(zip((label for label, _ in plan.axes[LISTED]), plan.listed_labels(key), strict=True))
        values = [own[name] for name in axes[LISTED]]
        axes[LISTED] = [name for name in axes[LISTED] if own[name] == values[match_label(key, wanted[key], values)]]
    labels = {
        key: values[match_label(key, wanted[key], values) if key in wanted else 0] for key, values in axes.items()
    }
    return next(scenario for scenario in manifest.scenarios if scenario.labels == labels)


def settings_of(manifest: Manifest, stored: StoredScenario) -> Settings:
    return next(settings for labels, settings in manifest.plan.scenarios() if labels == stored.labels)


def _rebind(manifest: Manifest, stored: StoredScenario, methods: Sequence[str], finder: Finder) -> Scenario:
    """The scenario, bound to its code. Only the code of the named methods is needed."""
    settings = settings_of(manifest, stored)
    with finder.at_work():
        bound = bind_scenario(stored.labels, replace(settings, method={m: settings.method[m] for m in methods}), finder)
    if stored.is_placeholder:
        raise InputError("this scenario has no results yet; `covsim resume` computes them")
    bound = bound.with_only_own_truths() if stored.layout.has_only_own_truths else bound
    bound = bound.with_stack_sizes(stored.stack_sizes)
    if bound.layout.coords != stored.layout.coords:
        raise InputError("the design's grid or estimands have changed since the run, so it cannot be replayed")
    return replace(
        bound, layout=bound.layout.extending(stored.layout), read_by_position=frozenset(manifest.inherited_methods)
    )


def _verdict(saved: Computed, new: Computed, peers: Floats, exempt: Sequence[str]) -> MethodReplay:
    failure, stored_failure = new.failure or "", saved.failure or ""
    if np.isnan(saved.row[0]):
        return MethodReplay({}, None, "not in the store yet" + (f"; it fails with {failure}" if failure else ""))
    if failure or stored_failure:
        was_reworded = stored_failure.startswith("EstimationError") and failure.startswith("EstimationError")
        if failure == stored_failure or was_reworded:
            verdict = failure if is_not_applicable(failure) else f"fails as it did in the run: {failure}"
            return MethodReplay({}, True, verdict)
        then, now = stored_failure or "it completed", failure or "it completes"
        return MethodReplay({}, False, f"DIFFERS: in the run, {then}; now, {now}")
    found = any_difference(saved, replace(new, row=new.row[: saved.row.size]), peers, exempt)
    if found is None:
        return MethodReplay({}, True, "matches the stored result bit for bit")
    if found.is_rounding:
        verdict = f"agrees with the stored result up to rounding: it {found.words}"
        return MethodReplay({}, False, verdict, is_rounding=True)
    return MethodReplay({}, False, f"DIFFERS from the stored result{found.words.removeprefix('differs')}")


def _explanation(
    found: MethodReplay,
    manifest: Manifest,
    stored: StoredScenario,
    bound: Scenario,
    method: str,
    r_packages: dict[str, str],
) -> str:
    changes = trees.differences(stored.identity, bound.identity())
    changes += trees.differences(stored.method_identities[method], bound.method_identity(method), f"method.{method}")
    if any(not is_digest(change) or is_edit(change[1], change[2], manifest.has_old_digests) for change in changes):
        return "; its code has changed since the run"
    if {method, DESIGN} & set(manifest.plan.unchecked):
        return "; it is `unchecked`, so it is not expected to give the same result again"
    if elsewhere := runlog.differences_from(manifest.runs, r_packages):
        return f"; its source is unchanged, but {'; '.join(elsewhere)}"
    if found.is_rounding:
        return "; another processor or library can cause such a difference"
    return "; its source is unchanged, so a file or a library that it uses may have changed"
