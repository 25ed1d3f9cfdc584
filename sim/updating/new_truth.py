"""Judging a store's results by a corrected truth.

Rows hold estimates and limits, and the truth is a constant beside them. So only the summary must be computed again.
But the truth is part of the design's config, which decides the samples' random numbers. The key `_stream_` keeps them.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

from estimators.errors import InputError
from sim.calls import streams
from sim.calls.scenario import Scenario
from sim.config import trees
from sim.config.plan import LISTED, STREAM, Plan
from sim.config.trees import Tree
from sim.store.manifest import StoredScenario

_KEYS = ("truth", STREAM)


def with_stored_streams(plan: Plan, stored: Plan) -> Plan:
    """The plan, in which each design whose truth differs from the stored one keeps its random numbers."""
    listed = (own["design"] for _, own in stored.axes.get(LISTED, ()) if "design" in own)
    stored_designs = dict([*stored.axis("design"), *listed])
    if "design" not in (*plan.axes, *stored.axes):
        stored_designs[plan.design_name] = stored.settings["design"]

    def kept(name: Any, design: Tree) -> Tree:
        return _with_stream_of(stored_designs[name], design) if name in stored_designs else design

    axes = dict(plan.axes)
    if "design" in axes:
        axes["design"] = [(name, kept(name, design)) for name, design in axes["design"]]
    if LISTED in axes:
        axes[LISTED] = [(name, dict(own)) for name, own in axes[LISTED]]
        for _, own in axes[LISTED]:
            if "design" in own:
                own["design"] = [own["design"][0], kept(*own["design"])]
    design = kept(plan.design_name, plan.settings["design"])
    return replace(plan, settings=plan.settings | {"design": design}, axes=axes)


def _with_stream_of(old: Tree, new: Tree) -> Tree:
    stream = old.get(STREAM)
    is_chosen = STREAM in new and bool(trees.differences(new[STREAM], stream))
    if is_chosen or not isinstance(stream, dict | None):
        return new
    first, truth = streams.as_for_stream(old).get("truth"), new.get("truth")
    stream = {key: value for key, value in (stream or {}).items() if key != "truth"}
    if trees.differences(first, truth):
        stream["truth"] = _undoing(trees.as_json(first), truth)
    without_stream = {key: value for key, value in new.items() if key != STREAM}
    return without_stream | {STREAM: stream} if stream else without_stream


def _undoing(old: Any, new: Any) -> Any:
    """What must be merged into `new` to give `old`. It leaves out what they share, because that may be swept."""
    if not (isinstance(old, dict) and isinstance(new, dict)) or trees.is_from_python(new):
        return old
    changed = (key for key in old | new if trees.differences(old.get(key), new.get(key)))
    return {key: _undoing(old.get(key), new.get(key)) for key in changed}


def with_truth_of(new: StoredScenario, old: StoredScenario) -> StoredScenario:
    """The old scenario with the new one's config of the truth, if both have the same random numbers."""
    theirs, ours = old.identity["design"], new.identity["design"]
    if streams.of_data(theirs, old.identity["n"]) != streams.of_data(ours, new.identity["n"]):
        return old
    design = {key: value for key, value in theirs.items() if key not in _KEYS}
    design |= {key: ours[key] for key in _KEYS if key in ours}
    return replace(old, identity=old.identity | {"design": design})


def has_other_config(new: StoredScenario, old: StoredScenario) -> bool:
    one, other = (own.identity["design"].get("truth") for own in (old, new))
    return bool(trees.differences(one, other)) or trees.python_digests(one, "") != trees.python_digests(other, "")


def refuse_doubtful_argument(scenario: Scenario) -> None:
    """The stored truth may be the right one, if its first argument was meant to be the grid."""
    call = scenario.design.users_truth_call
    if call is not None and call.in_place_of_grid is not None:
        raise InputError(
            f"an earlier covsim gave the grid to the truth's argument {call.in_place_of_grid}, but the design has an "
            "argument of that name too. If the grid is meant, rename it to `grid`. Otherwise add an argument `grid` "
            "to the truth. Then run the study again, which keeps its results"
        )


def require_one_truth_each(root: Path, corrected: list[StoredScenario], methods: list[str]) -> None:
    """Refuse to correct truths that the rows themselves hold."""
    from sim.store.reader import Snapshot  # it loads xarray

    if not Snapshot(root).with_own_truths.isdisjoint(scenario.id for scenario in corrected):
        raise InputError(
            "the truth has changed, but the stored replicates have truths of their own, which were computed with "
            f"their samples. Add --redo {','.join(methods)} to compute all results again"
        )
