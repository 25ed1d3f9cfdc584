"""Finding settings that would have no effect, or that override a method's own defaults."""

from collections.abc import Collection, Iterator

from estimators.errors import InputError
from sim.config.display import DisplayNames
from sim.config.variants import family_of, settings_in
from sim.execution.preflight.repeatability import Findings
from sim.studies.protocol import DECISION
from sim.studies.variables import TITLES
from sim.updating.extension import StoreUpdate
from sim.usercode.arguments import bound_keywords
from sim.wording import unknown


def about_arguments(name: str, update: StoreUpdate, chosen: Collection[str], findings: Findings) -> Iterator[str]:
    """Warnings about the arguments of a user's method that is new to the store.

    `chosen` holds the keys that the user has set.
    """
    scenario = update.scenarios[0]
    method, levels = scenario.methods[name], sorted({own.settings.level for own in update.scenarios})
    for key, default in method.replaced_defaults.items():
        if key not in (*chosen, "alpha"):
            yield (
                f"method {name} has the default {key}={default:g}, but gets the study's default, "
                f"{key}={getattr(scenario.settings, key):g}. To use another value, set {key} for the study"
            )
    family = [own.returned_as for own in scenario.methods.values() if own.call_key == method.call_key]
    if family[0] == method.returned_as:  # once for all the methods that share a call
        yield from (f"method {family_of(name)}: {doubt}" for doubt in sorted(findings.doubts))
        if unlisted := ", ".join(sorted(findings.result_names - set(family))):
            yield (
                f"method {family_of(name)} also returns {unlisted}, which is not stored, because _returns_ does "
                "not list it"
            )
    judged = f"is evaluated at level={', '.join(f'{level:g}' for level in levels)}"
    if method.level is None and findings.has_unstated_level and "level" in chosen:
        yield f"method {name} returns limits but does not take `level`, and {judged}. Give it the argument `level`"
    elif method.level is not None and "level" not in method.arguments and levels != [method.level]:
        yield f"method {name} is bound to level={method.level}, but {judged}"
    given = {part for reading in findings.readings for part, _ in reading.sources}
    taken = method.arguments.keys() | bound_keywords(method.function).keys()
    decides = DECISION in given and "pvalue" not in given
    if scenario.settings.alpha is not None and decides and "alpha" not in taken:
        yield f"method {name} returns `reject` but does not take `alpha`, so its test may have another level"
    if scenario.settings.alpha is None and decides and "level" in chosen and "level" not in taken:
        yield f"method {name} returns `reject`, but its test cannot follow `level`. Set alpha, and let it take that"
    if "alpha" in method.replaced_defaults and not decides:
        yield (
            f"method {name} gets the study's alpha in place of its default {method.replaced_defaults['alpha']:g}. "
            f"If that argument is not a significance level, set method.{family_of(name)}.alpha"
        )
    has_other_null = any(own.settings.null_value not in (None, 0) for own in update.scenarios)
    if has_other_null and given & {"pvalue", DECISION} and "null_value" not in taken:
        yield f"method {name} has its own test but does not take `null_value`, so it may test another value"


def unused_sweeps(update: StoreUpdate) -> Iterator[str]:
    plan = update.manifest.plan
    swept = {key.split(".")[0] for key in (*plan.axes, *plan.listed_keys)}
    taken = {key for scenario in update.scenarios for method in scenario.methods.values() for key in method.arguments}
    for key in sorted(swept & {"bootstraps", "kernel", "bandwidth"} - taken):
        yield f"{key} is swept, but no method gets it, so its scenarios have the same results"


def unused_labels(update: StoreUpdate, outputs: Collection[str]) -> Iterator[str]:
    plan, scenarios = update.manifest.plan, update.manifest.scenarios
    known = {*TITLES, *outputs, *plan.axes, *plan.listed_keys, *DisplayNames.of(plan.composed()).short_keys.values()}
    known.update(name for method in plan.methods for name in (method, *method.split(":"), *settings_in(method)))
    known.update(str(label) for key in (*plan.axes, "design") for label, _ in plan.axis(key))
    known.update(str(label) for key in plan.listed_keys for label in plan.listed_labels(key))
    known.update(label for own in scenarios for labels in own.layout.coords.values() for label in labels)
    for name in plan.labels.keys() - known:
        yield f"labels has {name}, which is not a swept key, method or measure of this study"


def check_targets(update: StoreUpdate, outputs: Collection[str], has_outputs_alone: bool) -> None:
    """Check the measures that `target_mcse` names. `outputs` are the outputs seen in the store or in the trial."""
    manifest = update.manifest
    choices = [*manifest.study.targets, *sorted(name for name in outputs if not manifest.leaves_out(name))]
    for measure in manifest.plan.targets:
        if measure is None and has_outputs_alone:
            raise InputError(
                f"the methods give no intervals or tests, so target_mcse must name a measure, as in "
                f"target_mcse.{choices[-1]}={manifest.plan.target_mcse}"
            )
        if measure is not None and measure not in (*choices, *(update.scenarios[0].scores)):
            raise unknown("measure for target_mcse:", measure, choices)
