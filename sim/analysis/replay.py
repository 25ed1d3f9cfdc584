"""Replaying one replicate in this process, to check it, look at it or debug it."""

import dataclasses
import traceback
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from estimators import _checks
from estimators._types import Floats
from estimators.errors import InputError
from sim.analysis.selection import match_label
from sim.config import catalogue, trees
from sim.config.targets import Targets
from sim.execution.block import WORKER_DIED, failure_reason
from sim.store.manifest import Manifest, StoredScenario
from sim.store.reader import Snapshot
from sim.studies.scenario import Scenario, bind_scenario
from sim.wording import unknown


@dataclass(frozen=True, eq=False)
class MethodReplay:
    #: The recomputed arrays; empty if the method failed.
    arrays: dict[str, Floats]
    #: Whether they, or the failure, equal what is stored, bit for bit. None if there is nothing to compare.
    matches: bool | None
    verdict: str
    traceback: str | None = None


@dataclass(frozen=True, eq=False)
class Replay:
    scenario: dict[str, Any]
    replicate: int
    #: None if drawing it failed.
    sample: Any
    methods: dict[str, MethodReplay]

    def sample_table(self) -> pd.DataFrame:
        """The sample as a table, if it is arrays of one length."""
        sample = self.sample
        if hasattr(sample, "columns") and callable(sample.columns):
            sample = sample.columns()
        elif dataclasses.is_dataclass(sample):
            sample = {field.name: getattr(sample, field.name) for field in dataclasses.fields(sample)}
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
            raise InputError(f"a sample of type {type(self.sample).__name__} does not fit in a table") from None


def replay(
    store: str | Path,
    replicate: int,
    *,
    scenario: Mapping[str, Any] | None = None,
    methods: Sequence[str] | None = None,
    config_dir: str | Path | None = None,
) -> Replay:
    """Regenerate a replicate's sample, apply the methods, and compare with the store.

    `scenario` picks one value of each swept key, as {"n": 500}; a key left out takes its first value.
    """
    snapshot = Snapshot(store)
    manifest = snapshot.manifest
    stored = find_scenario(manifest, scenario or {})
    replicate = _checks.whole_number(replicate, "replicate", 0, manifest.planned(stored) - 1)
    names = [
        manifest.plan.methods[match_label("method", m, manifest.plan.methods)] for m in methods or manifest.plan.methods
    ]
    bound = rebind(manifest, stored, names, config_dir)
    rows, reasons = (read(stored, replicate, replicate + 1)[0] for read in (snapshot.rows, snapshot.reasons))
    results, sample = {}, None
    with threadpool_limits(1):
        for name in names:
            k = manifest.plan.methods.index(name)
            row = trace = None
            stage = "drawing the sample: "
            try:
                sample = bound.sample(replicate) if sample is None else sample
                if reasons[k] == WORKER_DIED and methods is None:
                    results[name] = MethodReplay({}, None, f"{WORKER_DIED}; name the method to run it here anyway")
                    continue
                stage = ""
                row, failure = bound.layout.pack(bound.apply(name, sample, replicate)), ""
            except Exception as error:
                trace, failure = traceback.format_exc(), stage + failure_reason(error)
            matches, verdict = _compare(row, failure, rows[k], reasons[k])
            if matches is False and _code_changed(stored, bound, name):
                verdict += "; its code has changed since the run"
            results[name] = MethodReplay({} if row is None else bound.layout.unpack(row), matches, verdict, trace)
    return Replay(dict(stored.labels), replicate, sample, results)


def find_scenario(manifest: Manifest, wanted: Mapping[str, Any]) -> StoredScenario:
    axes = {key: [label for label, _ in axis] for key, axis in manifest.plan.axes.items()}
    for key in wanted.keys() - axes.keys():
        raise unknown("swept key", key, axes)
    labels = {
        key: values[match_label(key, wanted[key], values) if key in wanted else 0] for key, values in axes.items()
    }
    return next(scenario for scenario in manifest.scenarios if scenario.labels == labels)


def rebind(
    manifest: Manifest, stored: StoredScenario, methods: Sequence[str], config_dir: str | Path | None = None
) -> Scenario:
    """The scenario with its code; only that of the named methods is needed."""
    settings = next(settings for labels, settings in manifest.plan.scenarios() if labels == stored.labels)
    settings.method = {name: settings.method[name] for name in methods}
    folders = [*catalogue.config_folders([config_dir] if config_dir else []), *manifest.plan.config_folders]
    return bind_scenario(stored.labels, settings, Targets(folders))


def _compare(row: Floats | None, failure: str, stored_row: Floats, stored_failure: str) -> tuple[bool | None, str]:
    if np.isnan(stored_row[0]):
        return None, "not in the store yet" + (f"; it fails with {failure}" if failure else "")
    if row is None or stored_failure:
        if failure == stored_failure:
            return True, f"fails as it did in the run: {failure}"
        return (False, f"DIFFERS: in the run, {stored_failure or 'it completed'}; now, {failure or 'it completes'}")
    if np.array_equal(row, stored_row, equal_nan=True):
        return True, "matches the stored result bit for bit"
    return False, f"DIFFERS from the stored result, by up to {np.nanmax(np.abs(row - stored_row)):.3g}"


def _code_changed(stored: StoredScenario, bound: Scenario, method: str) -> bool:
    return bool(
        trees.differences(stored.identity, bound.identity())
        or trees.differences(stored.method_identities[method], bound.method_identity(method))
    )
