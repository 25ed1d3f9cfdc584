"""Describing a study, whose scenarios are bound to their code, for its store."""

from collections.abc import Sequence

from sim.calls.scenario import Scenario
from sim.config.plan import Plan
from sim.store.manifest import Manifest, StoredScenario


def new_manifest(plan: Plan, scenarios: Sequence[Scenario]) -> Manifest:
    """The manifest of a new store."""
    entries = [
        StoredScenario(k, s.labels, s.identity(), {m: s.method_identity(m) for m in plan.methods}, s.layout)
        for k, s in enumerate(scenarios)
    ]
    for entry, scenario in zip(entries, scenarios, strict=True):
        entry.truth = scenario.truth.in_words()
        entry.stack_sizes, entry.goal = scenario.stack_sizes, plan.first_goal(scenario.labels)
    oracles = [name for name, method in scenarios[0].methods.items() if method.is_oracle]
    ids = {name: k for k, name in enumerate(plan.methods)}
    manifest = Manifest(plan, entries, ids, len(plan.methods), oracles, is_searching=bool(plan.search_keys))
    for scenario in scenarios:
        for owner, text in scenario.descriptions().items():
            if text and text not in manifest.descriptions.setdefault(owner, []):
                manifest.descriptions[owner].append(text)
        for name, method in scenario.methods.items():
            manifest.method_arguments[name] = sorted({*manifest.method_arguments.get(name, ()), *method.arguments})
    return manifest
