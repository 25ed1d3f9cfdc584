"""Checking that the stores of a merge were computed with one version of the code and the data. No code is run."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace

from estimators.errors import InputError
from sim.config.plan import DESIGN
from sim.store.comparing import difference
from sim.store.controls import CHANGED_OUTSIDE, Control
from sim.store.manifest import Manifest
from sim.store.reader import Snapshot
from sim.updating.joining import Origin
from sim.usercode.versions import unlike_files
from sim.wording import scenario_name


def require_one_version(snapshots: Sequence[Snapshot]) -> str | None:
    """Refuse shards whose saved files differ. For other such stores, return a warning."""
    # A thousand shards seldom have more than one version.
    versions = {(frozenset(s.manifest.code.hashes()), _is_shard(s), *s.manifest.plan.methods): s for s in snapshots}
    doubtful: set[str] = set()
    for one, other in itertools.combinations(versions.values(), 2):
        changed, unmatched = unlike_files(one.manifest.code, other.manifest.code)
        ours, theirs = set(one.manifest.plan.methods), set(other.manifest.plan.methods)
        if ours == theirs:  # otherwise a file may belong to a method that only one of them has
            changed |= unmatched
        are_parts = (_is_shard(one) and _is_shard(other)) or ((_is_shard(one) or _is_shard(other)) and ours & theirs)
        if changed and are_parts:
            raise InputError(
                f"{one.root.name} and {other.root.name} were saved with different versions of "
                f"{', '.join(sorted(changed))}, and shards must have the same files. Run the study of the older "
                "store again. That run accepts edited files if it can compare all its results. Otherwise redo its "
                "methods"
            )
        doubtful |= changed
    if not doubtful:
        return None
    return (
        f"the stores were saved with different versions of {', '.join(sorted(doubtful))}. covsim sees no difference in "
        "the functions that they share, but it can miss one. If an edit has changed a method's results, resume the "
        "merged store with --redo for that method"
    )


def _is_shard(snapshot: Snapshot) -> bool:
    return snapshot.manifest.plan.shard is not None


def require_same_controls(sources: Mapping[tuple[str, ...], Sequence[Origin]], manifest: Manifest) -> None:
    """Shards have no replicates in common, but each has computed the same controls."""
    for origins in sources.values():
        first: dict[str, tuple[Control, Origin]] = {}
        for snapshot, scenario in origins:
            for control in snapshot.manifest.controls:
                name = control.method
                if control.scenario != scenario.id or not {name, DESIGN}.isdisjoint(manifest.plan.unchecked):
                    continue
                known, (holder, theirs) = first.setdefault(name, (control, (snapshot, scenario)))
                exempt, is_elsewhere = manifest.plan.unchecked_outputs(name), known.environment != control.environment
                for replicate in sorted(known.results.keys() & control.results.keys()):
                    new = control.results[replicate]
                    new = replace(new, row=theirs.layout.rearranged(new.row, scenario.layout))
                    if found := difference(known.results[replicate], new, known.peers, exempt, is_elsewhere):
                        raise InputError(
                            f"{holder.root.name} and {snapshot.root.name} disagree on method {name}: replicate "
                            f"{replicate} of {scenario_name(scenario.labels)} {found.words}. So between their runs, "
                            f"{CHANGED_OUTSIDE}, such as a package or a data file that is not listed in `files`. "
                            f"Resume the outdated shards with --redo {name}"
                        )
