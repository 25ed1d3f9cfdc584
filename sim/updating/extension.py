"""Working out what a store would hold under a new plan, and whether the plan may extend it. Nothing is written."""

import json
import os
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from estimators.errors import InputError
from sim.calls.scenario import SCORES_REVISION, Scenario, bind_scenarios
from sim.config import trees
from sim.config.plan import DESIGN, Plan
from sim.config.request import NO_REPAIR, Repair, Request
from sim.config.schema import SerialConfig
from sim.config.search import SEARCH_KEYS
from sim.store.code import finder_for
from sim.store.counts import Counts
from sim.store.files import PARTIAL
from sim.store.journal import Marker, read_journal
from sim.store.manifest import CODE, GROUP, JOURNAL, LOCK, MANIFEST, SPARE_MANIFEST, Manifest, StoredScenario
from sim.store.summary import journal_has_lost_lines
from sim.studies.protocol import Layout, get_study
from sim.updating import new_truth
from sim.updating.describing import new_manifest
from sim.updating.edits import Edit, edits_of_files, owner_of, saved_keys
from sim.updating.recovery import read_or_rebuild
from sim.usercode.finder import GIVEN, Finder
from sim.usercode.fingerprint import DIGEST_BEGINNINGS, is_edit
from sim.usercode.saved import Contents, SavedCode
from sim.usercode.sources import DATA, CodeRequest, Sources
from sim.wording import unknown

Change = tuple[str, Any, Any]
#: The prefix of the digest of a setting that is a Python object.
_OBJECT = "the object "


@dataclass
class StoreUpdate:
    """A store as it will be once a request has been applied to it."""

    root: Path
    manifest: Manifest
    #: The manifest's scenarios, bound to their code.
    scenarios: list[Scenario]
    #: Where that code came from.
    finder: Finder
    repair: Repair = NO_REPAIR
    #: Whether the store starts empty.
    afresh: bool = True
    markers: list[Marker] = field(default_factory=list)
    #: How the request's code differs from that of the stored results, by method name or DESIGN.
    edits: dict[str, Edit] = field(default_factory=dict)
    #: The indices of the scenarios whose settings equal the stored ones but have other types, such as 0.0 and 0.
    respelled: set[int] = field(default_factory=set)
    #: Shipped methods whose stored results come from an earlier revision. The results are kept if the revision does not
    #: affect their samples.
    of_earlier_revision: set[str] = field(default_factory=set)
    #: The files to add to the store's copy of the code, by their hashes.
    contents: Contents = field(default_factory=dict)
    #: The stored scenarios whose results are now judged by another truth, as they were.
    corrected: list[StoredScenario] = field(default_factory=list)

    @property
    def sources(self) -> Sources:
        return self.finder.sources

    def add_values(self, key: str, values: Collection[float]) -> list[Scenario]:
        """Add the scenarios that have these new values of a swept key, and return them. They have no replicates yet."""
        manifest = self.manifest
        plan = manifest.plan.with_values(key, values)
        only_new = replace(plan, axes=plan.axes | {key: [own for own in plan.axes[key] if own[1] in values]})
        scenarios = bind_scenarios(only_new, self.finder)
        described = new_manifest(plan, scenarios).scenarios
        for number, stored in enumerate(described, max(own.id for own in manifest.scenarios) + 1):
            stored.id = number
        manifest.plan = plan
        manifest.scenarios += described
        self.scenarios += scenarios
        return scenarios

    def note_moving_truths(self) -> None:
        """A replicate has been seen to have a truth of its own, so one value does not describe the truth."""
        for stored, scenario in zip(self.manifest.scenarios, self.scenarios, strict=True):
            stored.truth = scenario.truth.in_words(has_moved=True)

    def edit_of(self, name: str) -> str | None:
        """The evidence that a method or the design has been edited, if there is any."""
        return self.edits[name].evidence if name in self.edits else None


def reconcile(request: Request, shared_folder: Path | None = None, kept: Collection[str] = ()) -> StoreUpdate:
    """Compare a request with its store, and return what the store will hold. A conflict raises InputError.

    A store in which no replicate has completed holds no results, so any study may replace it. Likewise, a method must
    match its stored definition only if it is "proven", which means that it has completed a replicate.
    `kept` has the keys of the code that is taken from the store, although the request would take it from the project.
    """
    root, plan, repair = request.out, request.plan, request.repair
    check_writable(root)
    if plan.targets and not get_study(plan.settings["study"]).targets:
        raise InputError("target_mcse applies to coverage studies only")
    stored = None if is_vacant(root) else read_or_rebuild(root, plan.config_folders)
    markers = read_journal(root / GROUP / JOURNAL).markers if stored else []
    proven = Counts(stored, markers).proven_methods() if stored else []
    if stored and not proven and journal_has_lost_lines(root):  # it did hold results
        proven = stored.plan.methods
    if stored:
        repair = repair.with_variants([*stored.plan.methods, *plan.methods])
        request, stored.plan = replace(request, repair=repair), stored.plan.checking(repair.redo)
        plan = plan.with_labels_of(stored.plan)
    if repair:
        plan = _repaired(root, plan, stored, repair)
    if stored is None or not proven:
        finder = _finder(request, plan, stored if request.is_resume else None, shared_folder)
        scenarios = bind_scenarios(plan, finder)
        manifest = new_manifest(plan, scenarios)
        manifest.runs = stored.runs if stored else []
        if stored and request.was_submitted and plan.shard:
            manifest.controls = stored.controls
        return StoreUpdate(root, manifest, scenarios, finder, repair)
    if plan.shard not in (None, stored.plan.shard):
        held = f"shard {stored.plan.shard}" if stored.plan.shard else "a whole study"
        raise InputError(f"{root} holds {held}, not shard {plan.shard}. Give each shard an out= of its own")
    if stored.plan.shard and plan.shard is None and "shard" not in request.chosen:
        raise InputError(
            f"{root} holds shard {stored.plan.shard}. Add shard={stored.plan.shard} to continue it, or shard=null to "
            "compute all the replicates in it"
        )
    if stored.plan.search_keys and not plan.search_keys and request.chosen.isdisjoint(SEARCH_KEYS):
        raise InputError(
            f"{root} holds a search. Continue it with `covsim resume`. To give all its scenarios the same number of "
            "replicates instead, add vary=null target=null worst=null within=null"
        )
    # The number of replicates can be lowered, but not below those that are already committed.
    reached = max((marker.block.stop for marker in markers), default=1)
    try:
        wider = replace(plan.including(stored.plan).without(repair.drop), replicates=max(plan.replicates, reached))
        wider = new_truth.with_stored_streams(wider, stored.plan)
        finder = _finder(request, wider, stored, shared_folder, kept)
        scenarios = bind_scenarios(wider, finder)
    except InputError as error:
        for name in stored.plan.methods:
            if str(error).startswith(f"method {name}:") and name not in repair.redo:
                raise InputError(
                    f"{error}. {root} holds results of this method. To continue without them, add --drop {name}"
                ) from None
        # If the request itself has a mistake, that error is raised instead.
        bind_scenarios(plan, _finder(request, plan, stored, None))
        raise InputError(f"{root} holds a study that this one cannot extend: {error}") from None
    update = StoreUpdate(root, new_manifest(wider, scenarios), scenarios, finder, repair, afresh=False, markers=markers)
    _inherit(update, stored, [name for name in proven if name not in (*repair.redo, *repair.drop)])
    return update


def _finder(
    request: Request, plan: Plan, stored: Manifest | None, shared_folder: Path | None, kept: Collection[str] = ()
) -> Finder:
    """`run` takes all code from the project. `resume` takes only what it is to repair."""
    saved, fresh, repair = SavedCode(), None, request.repair
    redone = [f"method {name}" for name in repair.redo]
    if set(repair.redo) >= set(plan.methods):  # no result with the old design or scores will remain
        redone = _owners(plan)
    if stored:
        saved = stored.code.with_r_generators(_owners(stored.plan), redone)
    has_moved = stored and plan.config_folders != stored.plan.config_folders and saved.is_gone()
    if request.is_resume and not has_moved:
        fresh = list(redone)
        if repair.retry_failed:
            fresh += [f"method {name}" for name in plan.methods]
        if "design.truth._target_" in request.chosen:  # a design and its truth may share their file's variables
            fresh.append("design")
    code_request = CodeRequest(
        config_folders=plan.config_folders,
        objects=request.objects,
        uses_originals=isinstance(request.cluster, SerialConfig),
        fresh=fresh,
        kept=kept,
        has_old_store=stored is not None and stored.lacks_saved_code,
        freezes_folders=fresh == [] and stored is not None and _has_same_scenarios(plan, stored.plan),
        files=request.files,
        config_files=request.config_files,
        most_bytes=request.most_saved_bytes,
        shared_folder=shared_folder,
    )
    return finder_for(request.out, saved, code_request)


def _has_same_scenarios(plan: Plan, stored: Plan) -> bool:
    return trees.as_json([plan.axes, plan.settings]) == trees.as_json([stored.axes, stored.settings])


def _owners(plan: Plan) -> list[str]:
    scores = plan.settings.get("scores") or ()
    return ["design", *(f"method {name}" for name in plan.methods), *(f"score {name}" for name in scores)]


def _repaired(root: Path, plan: Plan, stored: Manifest | None, repair: Repair) -> Plan:
    if stored is None:
        raise InputError(f"there is no store at {root} to {repair} in")
    # So that the same --drop can be given again.
    gone = {name for run in stored.runs for name in run.get("dropped", ())}
    for name in {*repair.redo, *set(repair.drop) - gone} - set(stored.plan.methods):
        raise unknown("method of the store:", name, stored.plan.methods)
    plan = plan.including(stored.plan).without(repair.drop)
    if not plan.methods:
        raise InputError("that would drop every method; to discard the study, delete the store")
    return plan


def _inherit(update: StoreUpdate, stored: Manifest, proven: Collection[str]) -> None:
    """Give the scenarios and methods the ids that they have in the store, and the new ones fresh ids."""
    manifest, repair = update.manifest, update.repair
    update.edits = edits_of_files(update.sources, manifest.plan.methods, proven)
    is_edited = update.edit_of(DESIGN) is not None and DATA not in (update.edits[DESIGN].keys or ())
    manifest.inherited_methods = [name for name in stored.inherited_methods if name in proven]
    kept_ids = {name: method for name, method in stored.method_ids.items() if name not in repair.redo}
    same_stop = not repair and (stored.plan.target_mcse, stored.plan.methods) == (
        manifest.plan.target_mcse,
        manifest.plan.methods,
    )
    for name in proven:
        method = update.scenarios[0].methods[name]
        for identity in (old.method_identities[name] for old in stored.scenarios):
            if method.unchanged and identity["revision"] == method.unchanged.revision:
                identity["revision"] = method.revision
                update.of_earlier_revision.add(name)
    by_labels: dict[tuple[str, ...], list[int]] = {}
    for index, new in enumerate(manifest.scenarios):
        by_labels.setdefault(tuple(str(new.labels[key]) for key in stored.plan.axes), []).append(index)
    unmatched = set(range(len(manifest.scenarios)))
    digests: list[Change] = []
    reached = {marker.block.scenario: marker.block.stop for marker in sorted(update.markers, key=_end_of)}
    for old in stored.scenarios:
        candidates = by_labels.get(tuple(map(str, old.labels.values()))) or range(len(manifest.scenarios))
        comparisons = {
            k: _compared(old, manifest.scenarios[k], proven, stored.format_version, is_edited) for k in candidates
        }
        index = min(comparisons, key=lambda k: (len(comparisons[k].refused), comparisons[k].has_new_truth))
        if comparisons[index].refused:
            raise InputError(_refusal(comparisons[index].refused, proven))
        digests += comparisons[index].digests
        if comparisons[index].has_new_truth:
            update.corrected.append(old)
        if comparisons[index].was_misread:
            new_truth.refuse_doubtful_argument(update.scenarios[index])
        unmatched.discard(index)
        _match(update, index, old, proven)
        new = manifest.scenarios[index]
        new.stopped_at = old.stopped_at if same_stop else None
        if new.goal is not None:
            new.goal = max(new.goal, min(old.goal or 0, manifest.plan.replicates), reached.get(old.id, 0))
        for name in (old.method_identities.keys() & new.method_identities.keys()) - set(proven):
            if trees.differences(old.method_identities[name], new.method_identities[name]):
                # The method was changed and has never completed, so its failures are discarded.
                kept_ids.pop(name, None)
    for number, index in enumerate(sorted(unmatched), max(old.id for old in stored.scenarios) + 1):
        manifest.scenarios[index].id = number
    if proven:
        _note_digests(update, [change for change in digests if is_edit(*change[1:], stored.has_old_digests)])
    if manifest.plan.shard and not update.corrected:
        manifest.controls = [control for control in stored.controls if control.method in proven]
    manifest.outdated_scores = {name: own for name, own in stored.outdated_scores.items() if name in proven}
    if update.corrected and proven:
        _judge_by_new_truth(update, proven)
    lenient = frozenset(manifest.inherited_methods)
    update.scenarios = [replace(scenario, read_by_position=lenient) for scenario in update.scenarios]
    manifest.runs, manifest.next_method_id = stored.runs, stored.next_method_id
    for name in manifest.plan.methods:
        manifest.method_ids[name] = kept_ids.get(name, manifest.next_method_id)
        manifest.next_method_id += name not in kept_ids


def _end_of(marker: Marker) -> int:
    return marker.block.stop


def _note_digests(update: StoreUpdate, changes: Sequence[Change]) -> None:
    """Add the edits that only a digest shows: those of objects, of an old store's code, and of data that code loads."""
    methods = update.manifest.plan.methods
    for change in {change[0]: change for change in changes}.values():
        name = owner_of(change[0], methods)
        keys = saved_keys(update.sources, name, methods)
        has_objects = any(GIVEN in key for key in keys or ())
        if change[0] == "design revision" and update.corrected and keys is not None and not has_objects:
            continue  # it is that of another truth
        edit = update.edits.setdefault(name, Edit())
        edit.other = described([change])
        # Saved code would load the same changed data, and a setting cannot be taken back.
        if keys is None or edit.keys is None or change[1].startswith(_OBJECT) or not (edit.files or has_objects):
            edit.keys = None
        else:
            edit.keys |= keys


class _Comparison(NamedTuple):
    """How a scenario differs from a stored one."""

    refused: list[Change]
    #: These are judged later, by running the code.
    digests: list[Change]
    has_new_truth: bool
    #: Whether the truth differs only because an earlier release gave it other arguments.
    was_misread: bool = False


def _compared(
    old: StoredScenario, new: StoredScenario, proven: Collection[str], format_version: int, is_edited: bool
) -> _Comparison:
    """`is_edited` says whether a file of the design has changed."""
    changes = scenario_changes(new_truth.with_truth_of(new, old), new, proven)
    digests = [change for change in changes if is_digest(change)]
    others = [change for change in changes if not is_digest(change)]
    of_truth = [change for change in others if change[0] in old.layout.constants and change[0].endswith("truth")]
    has_other_config = new_truth.has_other_config(new, old)
    if not proven:  # no results are kept, so the scores and the truth may change in any way
        refused = [change for change in others if change not in of_truth and not _is_of_scores(change)]
        return _Comparison(refused, digests, has_other_config or bool(of_truth))
    # A truth that has changed by itself is no correction: it may be random, or come from a file that has changed.
    # But before format 4, covsim itself could give a truth the wrong arguments.
    is_edited |= has_other_config or any(key == "design revision" for key, _, _ in digests)
    was_misread = bool(of_truth) and not is_edited and format_version < 4
    is_users = isinstance(new.identity["design revision"], str)
    if (is_edited or was_misread) and is_users and new.layout.has_truth and not new.layout.has_only_own_truths:
        others = [change for change in others if change not in of_truth]
    return _Comparison(others, digests, has_other_config or bool(of_truth), was_misread)


def _judge_by_new_truth(update: StoreUpdate, proven: Collection[str]) -> None:
    """Note what the new truth makes doubtful in the stored results."""
    manifest, scenario = update.manifest, update.scenarios[0]
    new_truth.require_one_truth_each(update.root, update.corrected, list(proven))
    corrected = {old.id for old in update.corrected}
    for new in manifest.scenarios:
        new.stopped_at = None
        new.has_unchecked_truths |= new.id in corrected
    for name in proven:
        if scenario.scores_of_truth:
            manifest.outdated_scores[name] = scenario.scores_of_truth
        # An object may use its truth to draw samples. For a method that is checked, a few replicates would show that.
        is_unchecked = not {name, DESIGN}.isdisjoint(manifest.plan.unchecked)
        if name in manifest.oracles or (is_unchecked and not scenario.design.is_function):
            update.edits[name] = Edit(other="the truth has changed", keys=None)


def _match(update: StoreUpdate, index: int, old: StoredScenario, proven: Collection[str]) -> None:
    new, scenario = update.manifest.scenarios[index], update.scenarios[index]
    if old.is_placeholder:
        new.id = old.id
        return
    if old.layout.has_only_own_truths and proven:
        scenario = scenario.with_only_own_truths()
    if proven:
        scenario = scenario.with_stack_sizes({k: size for k, size in old.stack_sizes.items() if k in (DESIGN, *proven)})
    new.id, new.layout, new.stack_sizes = old.id, scenario.layout.extending(old.layout), scenario.stack_sizes
    if old.truth == scenario.truth.in_words(has_moved=True):
        new.truth = old.truth
    new.has_unchecked_truths = old.has_unchecked_truths and bool(proven)
    update.scenarios[index] = replace(scenario, layout=new.layout)
    if len({trees.spelling(list(_settings_of(own, proven).values())) for own in (old, new)}) > 1:
        update.respelled.add(index)


def _settings_of(scenario: StoredScenario, methods: Collection[str]) -> dict[str, Any]:
    """The settings that are passed to users' code, by their keys."""
    own = {f"method.{name}": scenario.method_identities[name] | {"revision": None} for name in methods}
    return {key: scenario.identity.get(key) for key in ("design", "bandwidth", "scores")} | own


def scenario_changes(old: StoredScenario, new: StoredScenario, methods: Collection[str]) -> list[Change]:
    changes = trees.differences(old.identity, new.identity)
    for name in methods:
        changes += trees.differences(old.method_identities[name], new.method_identities[name], f"method.{name}")
    before, now = (trees.python_digests(_settings_of(own, methods), "") for own in (old, new))
    changes += [
        (key[1:], _OBJECT + before[key], _OBJECT + now[key])
        for key in before
        if now.get(key, before[key]) != before[key]
    ]
    changes = [change for change in changes if not is_digest(change) or is_edit(*change[1:])]
    is_comparable = all(map(is_digest, changes)) and not (old.is_placeholder or new.is_placeholder)
    return changes + (_layout_changes(old.layout, new.layout) if is_comparable else [])


def _layout_changes(old: Layout, new: Layout) -> list[Change]:
    if old.coords != new.coords:
        return [("grid", old.coords, new.coords)]
    if new.has_only_own_truths and not old.has_only_own_truths:
        return [("truth", "one for all replicates", "one per replicate")]
    changes = []
    unknown_truths = old.truths if old.has_only_own_truths else ()
    for name in old.constants.keys() - unknown_truths:  # as when a design reads its truth from a file
        before, now = old.constant(name), new.constant(name)
        if not np.allclose(before, now, rtol=1e-9, atol=1e-14, equal_nan=True):
            changes.append((name, before.tolist(), now.tolist()))
    return changes


def is_digest(change: Change) -> bool:
    """Whether a change concerns only the digest of users' code.

    Such a change is judged later, by running the code and comparing its results.
    """
    key, old, new = change
    is_revision = key.endswith("revision") and str(old).startswith(DIGEST_BEGINNINGS)
    return isinstance(old, str) and isinstance(new, str) and (is_revision or old.startswith(_OBJECT))


def _is_of_scores(change: Change) -> bool:
    return change[0].startswith("scores")


def described(changes: Sequence[Change], here: str = "in the store", there: str = "now") -> str:
    def shown(value: Any) -> str:
        text = "unset" if value is None else value if isinstance(value, str) else json.dumps(value)
        return text if len(text) < 120 else text[:117] + "…"

    return "; ".join(f"{key} is {shown(old)} {here} but {shown(new)} {there}" for key, old, new in changes[:4])


def _refusal(changes: list[Change], methods: Collection[str]) -> str:
    if all(map(_is_of_scores, changes)):
        return (
            f"the store has other scores: {described([one for one in changes if one[0] != SCORES_REVISION])}. A score "
            f"needs the whole result, which is not stored. "
            f"Add --redo {','.join(methods)} to compute all results again"
        )
    code = ""
    if any("revision" in key for key, _, _ in changes):
        code = " The code has changed, and a store never mixes revisions."
    owners = list(dict.fromkeys(owner_of(key, methods) for key, _, _ in changes))
    if all(key == "truth" and isinstance(old, str) for key, old, _ in changes):
        return (
            "the store has one truth for all replicates, but now each has its own, which must be computed with its "
            f"sample. Add --redo {','.join(methods)} to compute all results again"
        )
    if all(key.startswith("design.truth") for key, _, _ in changes):
        return (
            f"the store holds a different study: {described(changes)}. A truth cannot be corrected if it is swept or "
            "set in a list of scenarios, or if design._stream_ changes with it; give another out= for a new study"
        )
    way_on = (
        "Only replicates, sweep values and methods can be added; give another out= for a new study"
        if DESIGN in owners
        else ways_on(owners)
    )
    return f"the store holds a different study: {described(changes)}.{code} {way_on}"


def ways_on(methods: Sequence[str]) -> str:
    names = ",".join(methods)
    return (
        f"Add --redo {names} to compute {'it' if len(methods) == 1 else 'them'} again, or --drop {names} to remove "
        f"{'it' if len(methods) == 1 else 'them'}. The other methods keep their results"
    )


def is_vacant(root: Path) -> bool:
    """Whether `root` is free for a new store.

    It may hold the files left by a driver that was killed while creating the store.
    """
    if not root.exists():
        return True
    if root.is_dir() and any((root / GROUP / name).exists() for name in (MANIFEST, SPARE_MANIFEST, JOURNAL)):
        return False
    leftovers = {root / GROUP, root / GROUP / LOCK, root / GROUP / (MANIFEST + PARTIAL), root / GROUP / CODE}
    leftovers |= set((root / GROUP / CODE).glob("*"))
    if root.is_dir() and not (root / GROUP).is_file() and all(path in leftovers for path in root.rglob("*")):
        return True
    raise InputError(f"{root} exists and is not a covsim store; nothing was changed. Give another out=")


def check_writable(root: Path) -> None:
    try:
        existing = next(path for path in (root.absolute(), *root.absolute().parents) if path.exists())
    except OSError as error:
        raise InputError(f"cannot write to {root}: {error.strerror}") from None
    if existing != root.absolute() and not existing.is_dir():
        raise InputError(f"cannot write to {root}: {existing} is not a folder")
    if existing.is_dir() and not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"cannot write to {root}: no permission to write in {existing}")
