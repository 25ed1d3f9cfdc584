"""Adding the results of a job array's shards to their store."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from sim.store.array import JobArray, remove_shards, set_shards_aside
from sim.store.controls import CHANGED_OUTSIDE
from sim.store.counts import Counts
from sim.store.manifest import GROUP, MANIFEST, Manifest
from sim.store.reader import Snapshot
from sim.updating.extension import StoreUpdate, is_vacant, scenario_changes
from sim.updating.joining import Origin
from sim.updating.merging import add_missing, scenario_key
from sim.updating.writer import StoreWriter
from sim.usercode.finder import Finder
from sim.usercode.versions import unlike_files


def gather(root: Path, say: Callable[[str], None], removes_unfinished: bool = False) -> None:
    """Add the shards' results to the store, and remove the shards if all are finished.

    If some results do not belong in the store, the shards are set aside instead. If there are no shards, only the
    summary is written.
    """

    def as_it_is() -> StoreUpdate:
        return StoreUpdate(root, Manifest.read(root), [], Finder.in_folders([]), afresh=False)

    array = JobArray.read(root)
    if array is not None and is_vacant(root):
        return _set_aside(root, "it has been deleted", say)
    with StoreWriter(root, as_it_is, {}, lambda _: None) as store:
        if array is None:
            return add_missing(store, {})
        paths = (array.path(number) for number in range(1, array.total + 1))
        shards = [Snapshot(path, with_summary=False) for path in paths if (path / GROUP / MANIFEST).exists()]
        fitting = [shard for shard in shards if _fits(array, store.manifest, shard)]
        sources: dict[tuple[str, ...], list[Origin]] = {}
        ours = {own.id: own for own in store.manifest.scenarios}
        for shard in fitting:
            for theirs in shard.manifest.scenarios:
                sources.setdefault(scenario_key(ours[array.scenarios[theirs.id]].labels), []).append((shard, theirs))
        _take_on_notes(store, fitting)
        add_missing(store, sources)
        if any(shard.markers for shard in shards if shard not in fitting):
            _set_aside(root, "its study or its code has changed since the array was submitted", say)
        elif removes_unfinished or not array.unfinished(Counts(store.manifest, store.read_journal().markers)):
            remove_shards(root)


def _set_aside(root: Path, reason: str, say: Callable[[str], None]) -> None:
    say(
        f"warning: the results of a job array cannot be added to {root}, because {reason}. Its shards are now in "
        f"{set_shards_aside(root)}. `covsim merge` can join them into a store of their own."
    )


def _fits(array: JobArray, manifest: Manifest, shard: Snapshot) -> bool:
    """Whether the store still has the shard's scenarios and methods, with the same saved code."""
    ids, ours = shard.manifest.method_ids, {own.id: own for own in manifest.scenarios}
    if any(manifest.method_ids.get(name) != array.methods[number] for name, number in ids.items()):
        return False
    if any(unlike_files(manifest.code, shard.manifest.code)) or array.replicates > manifest.plan.replicates:
        return False
    for theirs in shard.manifest.scenarios:
        scenario = ours.get(array.scenarios[theirs.id])
        if scenario is None or scenario_changes(theirs, scenario, ids):
            return False
    return True


def _take_on_notes(store: StoreWriter, shards: list[Snapshot]) -> None:
    """Copy the shards' `unchecked` names to the store, and add one log entry for all their runs.

    The entry lists the kinds of processor that the shards used.
    """
    manifest, runs = store.manifest, [run for shard in shards for run in shard.manifest.runs if run.get("replicates")]
    outcomes = (shard.manifest.runs[-1].get("outcome", "") for shard in shards if shard.manifest.runs)
    change = next((outcome for outcome in outcomes if outcome.startswith(CHANGED_OUTSIDE)), None)
    if (runs or change) and manifest.runs:
        last = manifest.runs[-1]
        outcome = f"gathered from {len(shards)} shards" + (f". A shard stopped, because {change}" if change else "")
        entry = (runs or [last])[-1] | {"cluster": "slurm", "slurm_job": last["slurm_job"], "outcome": outcome}
        entry["replicates"] = sum(run["replicates"] for run in runs)
        entry["processors"] = sorted({name for run in runs for name in run.get("processors", ())})
        if last.get("outcome", "").startswith("gathered"):
            manifest.runs.pop()
        manifest.runs.append(entry)
    unchecked = (name for shard in shards for name in shard.manifest.plan.unchecked)
    manifest.plan = replace(manifest.plan, unchecked=list(dict.fromkeys([*manifest.plan.unchecked, *unchecked])))
    store.save_manifest()
