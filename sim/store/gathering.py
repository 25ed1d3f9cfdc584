"""Adding the results of a job array's shards to their store."""

from dataclasses import replace
from pathlib import Path

from sim.store.array import JobArray, remove_shards
from sim.store.counts import Counts
from sim.store.extension import Prospect, scenario_changes
from sim.store.joining import Origin
from sim.store.manifest import GROUP, JOURNAL, Manifest
from sim.store.merging import add_missing, scenario_key
from sim.store.reader import Snapshot
from sim.store.writer import StoreWriter
from sim.usercode.finder import Finder


def gather(root: Path) -> None:
    """Add the shards' results to the store, and remove the shards if all are finished.

    If there are no shards, only the summary is written.
    """

    def as_it_is() -> Prospect:
        return Prospect(root, Manifest.read(root), [], Finder.in_folders([]).sources, afresh=False)

    with StoreWriter(root, as_it_is, {}, lambda _: None) as store:
        if (array := JobArray.read(root)) is None:
            return add_missing(store, {})
        paths = (array.path(number) for number in range(1, array.total + 1))
        shards = [Snapshot(path, with_summary=False) for path in paths if (path / GROUP / JOURNAL).exists()]
        _take_on_notes(store, shards)
        add_missing(store, _fitting(array, store.manifest, shards))
        if not array.unfinished(Counts(store.manifest, store.read_journal().markers)):
            remove_shards(root)


def _fitting(array: JobArray, manifest: Manifest, shards: list[Snapshot]) -> dict[tuple[str, ...], list[Origin]]:
    """The shards' scenarios that still match the store, by `scenario_key`.

    The store may have changed since the array was submitted, and results that no longer match it are left out.
    """
    ours, found = {own.id: own for own in manifest.scenarios}, dict[tuple[str, ...], list[Origin]]()
    for shard in shards:
        ids = shard.manifest.method_ids
        shard.manifest.method_ids = {n: k for n, k in ids.items() if manifest.method_ids.get(n) == array.methods[k]}
        for theirs in shard.manifest.scenarios:
            scenario = ours.get(array.scenarios[theirs.id])
            if scenario and not scenario_changes(theirs, scenario, shard.manifest.method_ids):
                found.setdefault(scenario_key(scenario.labels), []).append((shard, theirs))
    return found


def _take_on_notes(store: StoreWriter, shards: list[Snapshot]) -> None:
    """Copy the shards' `unchecked` names to the store, and add one log entry for all their runs.

    The entry lists the kinds of processor that the shards used.
    """
    manifest, runs = store.manifest, [run for shard in shards for run in shard.manifest.runs if run.get("replicates")]
    if runs:
        job = manifest.runs[-1]["slurm_job"]
        entry = runs[-1] | {"cluster": "slurm", "slurm_job": job, "outcome": f"gathered from {len(shards)} shards"}
        entry["replicates"] = sum(run["replicates"] for run in runs)
        entry["processors"] = sorted({name for run in runs for name in run.get("processors", ())})
        manifest.runs[-1:] = [
            *manifest.runs[-1:] * (not manifest.runs[-1].get("outcome", "").startswith("gathered")),
            entry,
        ]
    unchecked = (name for shard in shards for name in shard.manifest.plan.unchecked)
    manifest.plan = replace(manifest.plan, unchecked=list(dict.fromkeys([*manifest.plan.unchecked, *unchecked])))
    store.save_manifest()
