"""Warnings about settings that do not reach a method, or that replace its own."""

from collections.abc import Collection, Iterator

from sim.store.extension import Prospect


def about_arguments(name: str, prospect: Prospect, chosen: Collection[str], has_unstated_level: bool) -> Iterator[str]:
    """For a user's method that is new to the store. `chosen` are the keys that the user has set."""
    scenario = prospect.scenarios[0]
    method, levels = scenario.methods[name], sorted({own.settings.level for own in prospect.scenarios})
    for key, default in method.replaced_defaults.items():
        if key not in chosen:
            yield (
                f"method {name} has the default {key}={default:g}, but gets the study's default, "
                f"{key}={getattr(scenario.settings, key):g}. Set {key} for the study to choose another"
            )
    judged = f"is judged at level={', '.join(f'{level:g}' for level in levels)}"
    if method.level is None and has_unstated_level and "level" in chosen:
        yield f"method {name} returns limits but does not take `level`, and {judged}. Give it the argument `level`"
    elif method.level is not None and "level" not in method.arguments and levels != [method.level]:
        yield f"method {name} is bound to level={method.level}, but {judged}"


def unused_sweeps(prospect: Prospect) -> Iterator[str]:
    plan = prospect.manifest.plan
    swept = {key.split(".")[0] for key in (*plan.axes, *plan.listed_keys)}
    taken = {key for scenario in prospect.scenarios for method in scenario.methods.values() for key in method.arguments}
    for key in sorted(swept & {"bootstraps", "kernel", "bandwidth"} - taken):
        yield f"{key} is swept, but no method gets it, so its scenarios have the same results"
