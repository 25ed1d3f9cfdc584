"""Joining stores of one study into a new one."""

from __future__ import annotations

import itertools
import os
import shutil
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from datetime import UTC, datetime
from functools import reduce
from pathlib import Path

import numpy as np

from estimators.common.types import Floats
from estimators.errors import InputError
from sim.config import catalogue, trees
from sim.config.plan import DESIGN, LISTED, Label, Plan
from sim.config.schema import SCIENCE_KEYS
from sim.store.counts import Counts
from sim.store.cube import build_cube
from sim.store.extension import Change, Prospect, described, scenario_changes
from sim.store.journal import largest_block
from sim.store.manifest import Manifest, StoredScenario
from sim.store.reader import Snapshot
from sim.store.results import Results, difference_in_words, excess_over_rounding
from sim.store.sums import StudySums
from sim.store.writer import StoreWriter
from sim.studies.protocol import Layout, refuse_unlike_dimensions
from sim.studies.scenario import bind_scenario
from sim.usercode.finder import Finder
from sim.wording import scenario_name, unknown

#: A store, and one of its scenarios.
Origin = tuple[Snapshot, StoredScenario]


def merge(
    *stores: str | Path, out: str | Path, along: str | Sequence[str] = (), config_dir: str | Path | Sequence[str] = ()
) -> Path:
    """Write a store with all the scenarios, methods and replicates of the given ones, which stay as they are.

    Where the stores overlap they must agree. `resume` computes what none of them has.

    Parameters
    ----------
    *stores : str or Path
        Two or more.
    out : str or Path
        The new store, which must not exist.
    along : str or list of str
        Settings that differ and are to become dimensions. Any other that differs is a conflict.
    config_dir : str or Path, optional
        Your own config folder, as `--config-dir`.

    Returns
    -------
    Path
        Of the new store.

    Examples
    --------
    >>> import sim
    >>> cube = sim.run("experiment=banerjee_wellner", replicates=100, out="lr.zarr", progress=False)
    >>> other = sim.run("experiment=banerjee_wellner", n=50, replicates=100, out="small.zarr", progress=False)
    >>> sorted(sim.load(sim.merge("lr.zarr", "small.zarr", out="both.zarr")).n.values.tolist())
    [50, 1000]
    """
    target = Path(out).expanduser()
    if len(stores) < 2:
        raise InputError("merge needs at least two stores")
    if target.exists():
        raise InputError(f"{target} exists; merge writes a new store, so give another name")
    snapshots = [Snapshot(store) for store in stores]
    for snapshot in snapshots:
        if target.resolve().is_relative_to(snapshot.root.resolve()):
            raise InputError(f"cannot write {target}: that would change the input {snapshot.root}")
        if any(marker.retry for marker in snapshot.markers):
            raise InputError(f"the failures of {snapshot.root} are being retried; resume it first")
    folders = catalogue.config_folders([config_dir] if isinstance(config_dir, str | Path) else config_dir)
    plan = _joint_plan([s.manifest.plan for s in snapshots], [along] if isinstance(along, str) else along, folders)
    sources = _sources(plan, snapshots)
    manifest = _joint_manifest(plan, sources, snapshots)
    place = target.resolve()
    partial = place.with_name(f".{place.name}.{os.getpid()}.partial")  # so that no half-merged store has the name
    try:
        with StoreWriter(partial, lambda: Prospect(partial, manifest, []), {}, lambda _: None) as store:
            counts, sums = Counts(manifest), StudySums(manifest)
            for scenario in manifest.scenarios:
                for results in _blocks(manifest, scenario, sources.get(_key(scenario.labels), [])):
                    marker, chunk = results.encode(scenario.id)
                    store.commit([(marker, chunk)])
                    counts.add(marker)
                    sums.add_stored(store.folder, marker)
            store.save_summary(build_cube(manifest, counts, sums))
        partial.replace(place)
    finally:
        shutil.rmtree(partial, ignore_errors=True)
    return target


def _joint_plan(plans: Sequence[Plan], along: Sequence[str], folders: list[str]) -> Plan:
    for key in along:
        if key.split(".")[0] not in set(SCIENCE_KEYS) - {"study"} or key == "method":
            raise unknown("key", key, set(SCIENCE_KEYS) - {"study", "method"})
        if all(key not in plan.axes and trees.get(plan.settings, key) is None for plan in plans):
            raise InputError(f"none of the stores sets {key}, so they cannot be merged along it")
    if len({LISTED in plan.axes for plan in plans}) > 1:
        raise InputError(
            "only some of the stores have a list of scenarios; resume the others' settings into one that has"
        )
    named_designs = {plan.design_name for plan in plans} - {"custom"}
    differ = any(trees.differences(plans[0].settings["design"], plan.settings["design"]) for plan in plans)
    keys = dict.fromkeys([*(key for plan in plans for key in plan.axes), *along])
    if len(named_designs) > 1 and differ and "design" not in plans[0].listed_keys:
        keys["design"] = None
    widened = []
    for plan in plans:
        axes = {key: next(own for own in (plan, *plans) if _depends_on(own, key)).axis(key) for key in keys}
        widened.append(replace(plan, axes=axes))
    joint, *others = widened
    for plan in others:
        joint = plan.including(joint)
    targets = {plan.target_mcse for plan in plans}
    return replace(
        joint,
        experiment=plans[0].experiment,
        replicates=max(plan.replicates for plan in plans),
        target_mcse=None if None in targets else min(filter(None, targets)),
        config_folders=list(dict.fromkeys([*folders, *joint.config_folders])),
        replicate_timeout=next((plan.replicate_timeout for plan in plans if plan.replicate_timeout), None),
        unchecked=list(dict.fromkeys(name for plan in plans for name in plan.unchecked)),
    )


def _depends_on(plan: Plan, key: str) -> bool:
    """A store without some method holds for every value of that method's settings."""
    return key in plan.axes or not key.startswith("method.") or key.split(".")[1] in plan.methods


def _key(labels: dict[str, Label]) -> tuple[str, ...]:
    return tuple(map(str, labels.values()))


def _sources(plan: Plan, snapshots: Sequence[Snapshot]) -> dict[tuple[str, ...], list[Origin]]:
    """By the labels that each scenario has in the joint plan."""
    sources: dict[tuple[str, ...], list[Origin]] = {}
    for snapshot in snapshots:
        for scenario in snapshot.manifest.scenarios:
            own = snapshot.manifest.plan
            choices = [
                [scenario.labels.get(key, own.axis(key)[0][0])] if _depends_on(own, key) else dict(axis)
                for key, axis in plan.axes.items()
            ]
            for labels in itertools.product(*choices):
                sources.setdefault(tuple(map(str, labels)), []).append((snapshot, scenario))
    return sources


def _joint_manifest(
    plan: Plan, sources: dict[tuple[str, ...], list[Origin]], snapshots: Sequence[Snapshot]
) -> Manifest:
    revisions = _revisions(snapshots)
    scenarios, finder = [], Finder(plan.config_folders)
    for number, (labels, settings) in enumerate(plan.scenarios()):
        methods = {name: settings.method[name] | {"revision": revisions[name]} for name in plan.methods}
        if own := sources.get(_key(labels)):
            first = max((stored for _, stored in own), key=lambda stored: stored.layout.has_only_own_truths)
            layout = reduce(Layout.extending, (stored.layout for _, stored in own), first.layout)
            identity = asdict(replace(settings, method=None)) | {"design revision": first.identity["design revision"]}
            scenario = StoredScenario(number, labels, identity, methods, layout)
            scenario.has_unchecked_truths = any(stored.has_unchecked_truths for _, stored in own)
        else:  # only the design can say what the truth is there
            bound = bind_scenario(labels, replace(settings, method={}), finder)
            scenario = StoredScenario(number, labels, bound.identity(), methods, bound.layout)
        for snapshot, stored in own or ():
            if changes := scenario_changes(stored, scenario, stored.method_identities):
                raise InputError(_conflict(changes, snapshot, snapshots))
        scenario.stopped_at = _stopping_point(plan, own or [])
        scenarios.append(scenario)
    refuse_unlike_dimensions({scenario_name(scenario.labels): scenario.layout for scenario in scenarios})
    manifest = Manifest(plan, scenarios, {name: k for k, name in enumerate(plan.methods)}, len(plan.methods))
    manifest.oracles = list(dict.fromkeys(name for snapshot in snapshots for name in snapshot.manifest.oracles))
    manifest.has_old_digests = any(snapshot.manifest.has_old_digests for snapshot in snapshots)
    manifest.inherited_methods = sorted({name for s in snapshots for name in s.manifest.inherited_methods})
    runs = sorted((run for s in snapshots for run in s.manifest.runs), key=lambda run: run["started"])
    note = {"outcome": f"merged from {', '.join(s.root.name for s in snapshots)}", "replicates": 0, "slurm_job": None}
    now = datetime.now(UTC).isoformat(timespec="seconds")
    manifest.runs = [*runs, {"started": now, "versions": runs[-1]["versions"] if runs else {}, **note}]
    return manifest


def _stopping_point(plan: Plan, sources: Sequence[Origin]) -> int | None:
    """It stands if one store found it with all the methods, and no other went further."""
    if not sources:
        return None
    snapshot, stored = max(sources, key=lambda source: source[0].manifest.planned(source[1]))
    own = snapshot.manifest.plan
    return stored.stopped_at if (own.target_mcse, set(own.methods)) == (plan.target_mcse, set(plan.methods)) else None


def _revisions(snapshots: Sequence[Snapshot]) -> dict[str, int | str]:
    """Of the methods. They and the designs must be the same code in all stores, whether or not those overlap."""
    seen: dict[tuple[str, str], tuple[int | str, Snapshot]] = {}
    for snapshot in snapshots:
        for scenario in snapshot.manifest.scenarios:
            own = {(f"method.{name}.revision", ""): m["revision"] for name, m in scenario.method_identities.items()}
            own["design revision", str(scenario.identity["design"]["_target_"])] = scenario.identity["design revision"]
            for key, revision in own.items():
                first, where = seen.setdefault(key, (revision, snapshot))
                if revision != first and where is not snapshot:
                    raise InputError(_conflict([(key[0], revision, first)], snapshot, [where, snapshot]))
    return {key[7:-9]: revision for (key, _), (revision, _) in seen.items() if key.startswith("method.")}


def _conflict(changes: list[Change], snapshot: Snapshot, snapshots: Sequence[Snapshot]) -> str:
    others = " or ".join(other.root.name for other in snapshots if other is not snapshot)
    found = f"the stores hold different studies: {described(changes, f'in {snapshot.root.name}', f'in {others}')}"
    if any("revision" in key for key, _, _ in changes):
        return f"{found}. Resume the older one first: that accepts code that gives the same results, and offers --redo"
    keys = ",".join(key for key, _, _ in changes if key.split(".")[0] in set(SCIENCE_KEYS) - {"study"})
    return found + f". To keep both as scenarios, add --along {keys}" * bool(keys)


def _blocks(manifest: Manifest, scenario: StoredScenario, sources: Sequence[Origin]) -> Iterator[Results]:
    """The scenario's results, cut wherever the methods that have them change."""
    cells = [
        Counts(s.manifest, [m for m in s.markers if m.block.scenario == own.id]).cells(own.id) for s, own in sources
    ]
    edges = {edge for own in cells for cell in own.values() for edge in cell.edges}
    for snapshot, own in sources:
        edges |= _ends_of_format_1(snapshot, own)
    piece = min((snapshot.piece_size() for snapshot, _ in sources), default=1)
    for start, stop in itertools.pairwise(sorted(edges)):
        names = {name for own in cells for name, cell in own.items() if cell.has(start)}
        methods = tuple(sorted(manifest.method_ids[name] for name in names))
        while methods and start < stop:
            size = largest_block(start, min(stop - start, piece))
            yield _joined(
                manifest, scenario, sources, Results.empty(start, start + size, methods, scenario.layout.width)
            )
            start += size


def _ends_of_format_1(snapshot: Snapshot, scenario: StoredScenario) -> set[int]:
    """A block says as a whole whether format 1 computed it, which the check before a resume needs to know."""
    ends: dict[int, set[int]] = {}
    for marker in snapshot.markers:
        for method in marker.block.methods if marker.block.scenario == scenario.id else ():
            if marker.seconds_of(method) is None:
                ends[method] = ends.get(method, set()) ^ {marker.block.start, marker.block.stop}
    return set().union(*ends.values())


def _joined(manifest: Manifest, scenario: StoredScenario, sources: Sequence[Origin], joint: Results) -> Results:
    holders: dict[int, Snapshot] = {}
    for snapshot, stored in sources:
        found = snapshot.results(stored, joint.start, joint.stop)
        found.rows = scenario.layout.rearranged(found.rows, stored.layout)
        for name, theirs in snapshot.manifest.method_ids.items():
            ours, rows = manifest.method_ids[name], found.rows[:, found.methods.index(theirs)]
            if np.isnan(rows[0, 0]):
                continue
            if ours not in holders:
                joint.fill(found, {theirs: ours})
                holders[ours] = snapshot
            elif {name, DESIGN}.isdisjoint(manifest.plan.unchecked):
                difference = _first_difference(joint.rows[:, joint.methods.index(ours)], rows, scenario.layout)
                if difference is not None:
                    raise InputError(
                        f"{holders[ours].root.name} and {snapshot.root.name} disagree on method {name}: replicate "
                        f"{joint.start + difference[0]} of {scenario_name(scenario.labels)} {difference[1]}. "
                        f"Resume the outdated store with --redo {name}, --drop {name} or --retry-failed"
                    )
    return joint


def _first_difference(one: Floats, other: Floats, layout: Layout) -> tuple[int, str] | None:
    differs = ((one != other) & ~(np.isnan(one) & np.isnan(other)))[:, 1:].any(axis=1)
    for k in np.flatnonzero(differs).tolist():
        if (one[k, 0] == 0) != (other[k, 0] == 0):
            return k, "failed in only one"
        if excess_over_rounding(layout.as_stored(one[k], other[k]), layout.as_stored(other[k], one[k]), one[:64]) > 1:
            return k, difference_in_words(one[k], other[k])
    return None
