"""Joining stores of one study into a new one."""

from __future__ import annotations

import glob
import itertools
import os
import shutil
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace
from datetime import UTC, datetime
from functools import reduce
from pathlib import Path

import numpy as np

from estimators.common import platforms
from estimators.errors import InputError
from sim.calls.scenario import SCORES_REVISION, with_shipped_design
from sim.config import catalogue, trees
from sim.config.plan import LISTED, STREAM, Label, Plan
from sim.config.schema import SCIENCE_KEYS
from sim.config.shards import Shard, as_ranges
from sim.config.trees import Tree
from sim.config.variants import family_of
from sim.store.code import saved_file
from sim.store.counts import Counts
from sim.store.cube import build_cube
from sim.store.files import refuse_writing_into
from sim.store.lock import live_writer
from sim.store.manifest import GROUP, LOCK, Manifest, StoredScenario
from sim.store.reader import Snapshot
from sim.store.sums import StudySums
from sim.studies.protocol import ALPHA, NULL_VALUE, Layout, refuse_unlike_dimensions
from sim.updating.extension import Change, StoreUpdate, described, is_digest, scenario_changes
from sim.updating.joining import Origin, joined_blocks
from sim.updating.merge_checks import require_one_version, require_same_controls
from sim.updating.writer import StoreWriter
from sim.usercode.finder import Finder
from sim.usercode.fingerprint import is_edit
from sim.usercode.saved import Contents, SavedCode
from sim.wording import scenario_name, unknown


def merge(
    *stores: str | Path, out: str | Path, along: str | Sequence[str] = (), config_dir: str | Path | Sequence[str] = ()
) -> Path:
    """Write a store with all the scenarios, methods and replicates of the given ones, which stay as they are.

    Where the stores overlap they must agree. `resume` computes what none of them has.

    Parameters
    ----------
    *stores : str or Path
        Two or more stores, or the shards of a study. A warning names the shards that are missing.
    out : str or Path
        The new store, which must not exist.
    along : str or list of str
        Settings that differ between the stores and become dimensions. A difference in any other setting is an error.
    config_dir : str or Path, optional
        Your own config folder, as `--config-dir`.

    Returns
    -------
    Path
        The path of the new store.

    Examples
    --------
    >>> import sim
    >>> cube = sim.run("experiment=banerjee_wellner", replicates=100, out="lr.zarr", progress=False)
    >>> other = sim.run("experiment=banerjee_wellner", n=50, replicates=100, out="small.zarr", progress=False)
    >>> sorted(sim.load(sim.merge("lr.zarr", "small.zarr", out="both.zarr")).n.values.tolist())
    [50, 1000]
    """
    target = Path(out).expanduser()
    if target.exists():
        raise InputError(f"{target} exists; merge writes a new store, so give another name")
    snapshots = [Snapshot(store, with_summary=False) for store in stores]
    if len(stores) < 2 and not any(snapshot.manifest.plan.shard for snapshot in snapshots):
        raise InputError("merge needs at least two stores")
    for snapshot in snapshots:
        refuse_writing_into(snapshot.root, target)
        if snapshot.manifest.plan.search_keys:
            raise InputError(f"{snapshot.root} holds a search, which cannot be merged. Extend it with `covsim resume`")
        if any(marker.retry for marker in snapshot.markers):
            raise InputError(f"the failures of {snapshot.root} are being retried; resume it first")
    folders = catalogue.config_folders([config_dir] if isinstance(config_dir, str | Path) else config_dir)
    plan = _joint_plan([s.manifest.plan for s in snapshots], [along] if isinstance(along, str) else along, folders)
    sources = _sources(plan, snapshots)
    warning = require_one_version(snapshots)
    manifest = _joint_manifest(plan, sources, snapshots)
    require_same_controls(sources, manifest)
    manifest.code, contents = _joint_code(snapshots)
    place = target.resolve()
    partial = place.with_name(f".{place.name}.{os.getpid()}.partial")  # so that no half-merged store has the name
    for leftover in place.parent.glob(f".{glob.escape(place.name)}.*.partial"):  # left by a merge that was killed
        if leftover.suffixes[-2][1:].isdigit() and live_writer(leftover / GROUP / LOCK) is None:
            shutil.rmtree(leftover, ignore_errors=True)
    try:
        update = StoreUpdate(partial, manifest, [], Finder.in_folders([]), contents=contents)
        with StoreWriter(partial, lambda: update, {}, lambda _: None) as store:
            add_missing(store, sources)
        platforms.when_free(lambda: partial.replace(place))
    finally:
        shutil.rmtree(partial, ignore_errors=True)
    if warning:
        warnings.warn(warning, stacklevel=2)
    _warn_of_missing_shards(snapshots, target)
    return target


def add_missing(store: StoreWriter, sources: Mapping[tuple[str, ...], Sequence[Origin]]) -> None:
    """Commit the results that the sources have and the store lacks, and write the store's summary.

    `sources` is keyed by `scenario_key`.
    """
    manifest = store.manifest
    counts, sums = Counts(manifest, store.markers), StudySums(manifest, store.folder)
    for marker in store.markers:
        sums.add_stored(store.folder, marker)
    for scenario in manifest.scenarios:
        own = sources.get(scenario_key(scenario.labels), [])
        for results in joined_blocks(manifest, scenario, own, counts.cells(scenario.id)):
            marker, chunk = results.encode(scenario.id)
            store.commit([(marker, chunk)])
            counts.add(marker)
            sums.add_stored(store.folder, marker)
    store.save_summary(build_cube(manifest, counts, sums))


def _warn_of_missing_shards(snapshots: Sequence[Snapshot], target: Path) -> None:
    shards = {Shard.parse(own.manifest.plan.shard): own for own in snapshots if own.manifest.plan.shard}
    if len({shard.total for shard in shards}) != 1 or _is_complete(Snapshot(target)):
        return
    total, reach = next(iter(shards)).total, max(own.manifest.plan.replicates for own in snapshots)
    missing = set(range(1, total + 1)) - {shard.number for shard in shards}
    unfinished = [
        shard.number for shard, own in shards.items() if own.manifest.plan.replicates < reach or not _is_complete(own)
    ]
    lists = [f"{how}: {as_ranges(own)}" for how, own in (("missing", missing), ("unfinished", unfinished)) if own]
    if lists:
        message = (
            f"of the {total} shards, these are {', and these are '.join(lists)}. Resume {target} to compute the rest"
        )
        warnings.warn(message, stacklevel=4)


def _is_complete(snapshot: Snapshot) -> bool:
    done, planned = Counts(snapshot.manifest, snapshot.markers).progress()
    return done >= planned


def _joint_plan(plans: Sequence[Plan], along: Sequence[str], folders: list[str]) -> Plan:
    for key in along:
        if key.split(".")[0] not in set(SCIENCE_KEYS) - {"study"} or key == "method":
            raise unknown("key", key, set(SCIENCE_KEYS) - {"study", "method"})
        if all(key not in plan.axes and trees.get(plan.settings, key) is None for plan in plans):
            raise InputError(f"none of the stores sets {key}, so they cannot be merged along it")
    if len({LISTED in plan.axes for plan in plans}) > 1:
        raise InputError(
            "only some of the stores have a list of scenarios. Instead of merging, resume a store that has such a "
            "list, and add the settings of the other stores to it"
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
        if plan.with_labels_of(joint).axes != plan.axes:
            raise InputError(
                "the stores have swept values that differ only by rounding, such as 0.3 and 0.1 + 0.2. They have "
                "different samples, but tables could not tell them apart. Resume one store with the other's values"
            )
        joint = plan.including(joint)
    targets = {
        name: min(plan.targets[name] for plan in plans if name in plan.targets) for p in plans for name in p.targets
    }
    if not all(plan.targets for plan in plans) or (None in targets and len(targets) > 1):
        targets = {}
    return replace(
        joint,
        experiment=plans[0].experiment,
        shard=None,
        already_done=[],
        replicates=max(plan.replicates for plan in plans),
        target_mcse=targets.get(None) or {str(name): target for name, target in targets.items()} or None,
        config_folders=list(dict.fromkeys([*folders, *joint.config_folders])),
        replicate_timeout=next((plan.replicate_timeout for plan in plans if plan.replicate_timeout), None),
        unchecked=list(dict.fromkeys(name for plan in plans for name in plan.unchecked)),
    )


def _depends_on(plan: Plan, key: str) -> bool:
    """Whether a plan's results can depend on a key.

    A store that lacks a method is valid for every value of that method's settings.
    """
    return key in plan.axes or not key.startswith("method.") or key.split(".")[1] in map(family_of, plan.methods)


def scenario_key(labels: dict[str, Label]) -> tuple[str, ...]:
    return tuple(map(str, labels.values()))


def _sources(plan: Plan, snapshots: Sequence[Snapshot]) -> dict[tuple[str, ...], list[Origin]]:
    """The stores' scenarios, keyed by the labels that they have in the joint plan."""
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
    scenarios, designs = [], _design_revisions(snapshots)
    scores = _agreed(snapshots, "{}", lambda own: {k: v for k, v in own.identity.items() if k == SCORES_REVISION})
    for number, (labels, settings) in enumerate(plan.scenarios()):
        methods = {name: settings.method[name] | {"revision": revisions[name]} for name in plan.methods}
        identity = asdict(replace(settings, method=None))
        if own := sources.get(scenario_key(labels)):
            filled = [stored for _, stored in own if not stored.is_placeholder] or [own[0][1]]
            first = max(filled, key=lambda stored: stored.layout.has_only_own_truths)
            layout = reduce(Layout.extending, (stored.layout for stored in filled), first.layout)
            scenario = StoredScenario(number, labels, identity, methods, layout, is_placeholder=first.is_placeholder)
            scenario.truth = first.truth
            scenario.has_unchecked_truths = any(stored.has_unchecked_truths for _, stored in own)
        elif bound := with_shipped_design(labels, settings):
            scenario = StoredScenario(number, labels, identity, methods, bound.layout)
        else:
            scenario = StoredScenario(number, labels, identity, methods, _borrowed_layout(identity, snapshots))
            scenario.is_placeholder = True
        identity["design revision"] = designs[_design_code(identity)]
        identity |= scores
        for snapshot, stored in own or ():
            if changes := scenario_changes(stored, scenario, stored.method_identities):
                raise InputError(_conflict(changes, snapshot, snapshots))
            for owner, size in stored.stack_sizes.items():
                other = scenario.stack_sizes.setdefault(owner, size)
                if other != size:
                    raise InputError(_conflict([(f"the stack size of {owner}", size, other)], snapshot, snapshots))
        scenario.stopped_at = _stopping_point(plan, own or [])
        scenarios.append(scenario)
    refuse_unlike_dimensions({scenario_name(scenario.labels): scenario.layout for scenario in scenarios})
    manifest = Manifest(plan, scenarios, {name: k for k, name in enumerate(plan.methods)}, len(plan.methods))
    manifest.oracles = list(dict.fromkeys(name for snapshot in snapshots for name in snapshot.manifest.oracles))
    manifest.outdated_scores = {name: own for s in snapshots for name, own in s.manifest.outdated_scores.items()}
    for snapshot in snapshots:
        manifest.descriptions |= snapshot.manifest.descriptions
        manifest.method_arguments |= snapshot.manifest.method_arguments
    manifest.has_old_digests = any(snapshot.manifest.has_old_digests for snapshot in snapshots)
    manifest.inherited_methods = sorted({name for s in snapshots for name in s.manifest.inherited_methods})
    runs = sorted((run for s in snapshots for run in s.manifest.runs), key=lambda run: run["started"])
    note = {"outcome": f"merged from {_names(snapshots)}", "replicates": 0, "slurm_job": None}
    now = datetime.now(UTC).isoformat(timespec="seconds")
    manifest.runs = [*runs, {"started": now, "versions": runs[-1]["versions"] if runs else {}, **note}]
    return manifest


def _stopping_point(plan: Plan, sources: Sequence[Origin]) -> int | None:
    """The replicate at which `target_mcse` was met in the merged scenario, if that is known.

    It is taken from the store that went furthest, if that store has the same target and all the methods.
    """
    if not sources:
        return None
    snapshot, stored = max(sources, key=lambda source: source[0].manifest.planned(source[1]))
    own = snapshot.manifest.plan
    return stored.stopped_at if (own.target_mcse, set(own.methods)) == (plan.target_mcse, set(plan.methods)) else None


def _borrowed_layout(identity: Tree, snapshots: Sequence[Snapshot]) -> Layout:
    """A layout for a scenario that no store has.

    Each constant is copied from a scenario with the same relevant settings, or else is NaN.
    """
    others = [stored for snapshot in snapshots for stored in snapshot.manifest.scenarios]

    def alike(*keys: str) -> Layout | None:
        for own in others:
            if not any(trees.differences(own.identity.get(key), identity[key]) for key in keys):
                return own.layout
        return None

    layout = alike("design", "grid") or alike("grid") or others[0].layout
    constants = {}
    for name, (dims, _) in layout.constants.items():
        if name.endswith("truth"):
            source = alike("design", "grid")
        elif name.endswith(NULL_VALUE):
            source = alike("null_value", "grid")
        else:
            source = alike("alpha" if name == ALPHA else "level")
        unknown_values = dims, np.full(layout.shape(dims), np.nan)
        constants[name] = source.constants.get(name, unknown_values) if source else unknown_values
    return replace(layout, constants=constants)


def _revisions(snapshots: Sequence[Snapshot]) -> dict[str, int | str]:
    return _agreed(
        snapshots, "method.{}.revision", lambda own: {k: m["revision"] for k, m in own.method_identities.items()}
    )


def _design_revisions(snapshots: Sequence[Snapshot]) -> dict[str, int | str]:
    return _agreed(
        snapshots, "design revision", lambda own: {_design_code(own.identity): own.identity["design revision"]}
    )


def _design_code(identity: Tree) -> str:
    truth = identity["design"].get("truth")
    return str([identity["design"]["_target_"], truth.get("_target_") if isinstance(truth, dict) else None])


def _agreed(
    snapshots: Sequence[Snapshot], key: str, revisions_of: Callable[[StoredScenario], dict[str, int | str]]
) -> dict[str, int | str]:
    """The revisions of the stores' code. They must be the same in all stores, even if no results overlap."""
    seen: dict[str, tuple[int | str, Snapshot]] = {}
    for snapshot in snapshots:
        for name, revision in (pair for own in snapshot.manifest.scenarios for pair in revisions_of(own).items()):
            first, where = seen.setdefault(name, (revision, snapshot))
            if where is not snapshot and is_edit(str(first), str(revision)):
                raise InputError(_conflict([(key.format(name), revision, first)], snapshot, [where, snapshot]))
            if len(str(revision)) > len(str(first)):  # the digest of a later format holds more information
                seen[name] = revision, snapshot
    return {name: revision for name, (revision, _) in seen.items()}


def _joint_code(snapshots: Sequence[Snapshot]) -> tuple[SavedCode, Contents]:
    """The joint index of the saved code, and its files by their hashes."""
    code = reduce(SavedCode.joined, (snapshot.manifest.code for snapshot in snapshots))
    contents: Contents = {}
    for snapshot in snapshots:
        for name, digest in snapshot.manifest.code.data.items():
            if digest != code.data[name]:
                raise InputError(
                    f"the stores hold different studies: they were saved with different versions of {name}"
                )
        wanted = snapshot.manifest.code.hashes() & code.hashes()
        contents |= {own: saved_file(snapshot.root, own) for own in wanted - contents.keys()}
    return code, contents


def _names(snapshots: Sequence[Snapshot], between: str = ", ") -> str:
    names = [own.root.name for own in snapshots[:8]]
    if len(snapshots) > 8:
        names.append(f"{len(snapshots) - 8} more")
    return between.join(names)


def _conflict(changes: list[Change], snapshot: Snapshot, snapshots: Sequence[Snapshot]) -> str:
    others = _names([other for other in snapshots if other is not snapshot], " or ")
    found = f"the stores hold different studies: {described(changes, f'in {snapshot.root.name}', f'in {others}')}"
    if any("revision" in change[0] or is_digest(change) for change in changes):
        return (
            f"{found}. Their code or their objects differ. First run the study of the older store again. "
            "That run accepts changed code if it gives the same results, and otherwise tells you what to redo"
        )
    if any(key.startswith(f"design.{STREAM}") for key, _, _ in changes):
        return f"{found}. So their random numbers differ. Resume one store with the other's scenarios instead"
    keys = ",".join(key for key, _, _ in changes if key.split(".")[0] in set(SCIENCE_KEYS) - {"study"})
    return f"{found}. To keep both as scenarios, add --along {keys}" if keys else found
