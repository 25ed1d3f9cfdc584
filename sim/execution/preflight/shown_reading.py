"""What a run says, before it starts, about how it reads the study."""

from collections.abc import Iterator, Mapping

import yaml

from sim.config import trees
from sim.config.plan import STREAM
from sim.store.counts import Counts
from sim.studies.reading_words import reading_lines
from sim.studies.readings import NO_INTERVAL, ResultReading
from sim.updating.extension import StoreUpdate
from sim.wording import count


def how_it_is_read(update: StoreUpdate, counts: Counts, tried: Mapping[str, list[ResultReading]]) -> str:
    """The truth, and the readings in the store and in the trial. It is empty if the study has no code of the user's."""
    if not any(scenario.has_users_code for scenario in update.scenarios):
        return ""
    manifest = update.manifest
    by_method = {name: list(tried.get(name, ())) for name in manifest.plan.methods}
    for entry in counts.readings():
        by_method[entry["method"]].append(ResultReading.from_json(entry))
    levels = {scenario.settings.level for scenario in update.scenarios}
    lines = reading_lines(manifest.truths_in_words(), by_method, levels)
    return "\n  ".join(["covsim reads the study as follows.", *lines])


def about_the_truth(update: StoreUpdate) -> Iterator[str]:
    """Warnings about a truth that has been corrected, or that may be misread."""
    manifest, call = update.manifest, update.scenarios[0].design.users_truth_call
    if call and call.in_place_of_grid and (update.afresh or update.corrected):
        yield (
            f"the truth gets the design's {call.in_place_of_grid} as its first argument, and it does not get the "
            "study's grid. If it needs the grid, name that argument `grid`"
        )
    if update.corrected:
        corrected = {scenario.id for scenario in update.corrected}
        stream = next(own.identity["design"].get(STREAM) for own in manifest.scenarios if own.id in corrected)
        message = f"the truth has changed in {count(len(corrected), 'scenario')}. All results are judged by the new one"
        if isinstance(stream, dict):
            shown = yaml.safe_dump(trees.as_json(stream), default_flow_style=True, width=1000).strip()
            message += (
                f". The key design.{STREAM} is now {shown}, so that the samples stay the same. A new store needs that "
                "key to give the same numbers"
            )
        yield message
    if manifest.outdated_scores:
        scores = dict.fromkeys(score for own in manifest.outdated_scores.values() for score in own)
        yield (
            f"these scores used the old truth, so their stored values are wrong: {', '.join(scores)}. "
            f"Add --redo {','.join(manifest.outdated_scores)} to compute them again"
        )


def about_old_failures(update: StoreUpdate, counts: Counts) -> Iterator[str]:
    """A warning for each method of which an earlier release may have discarded usable results."""
    methods = update.scenarios[0].methods
    discarded = dict.fromkeys(methods, 0)
    for entry in counts.failures():
        if entry["reason"].endswith(NO_INTERVAL) and not methods[entry["method"]].is_shipped:
            discarded[entry["method"]] += entry["count"]
    for name, number in discarded.items():
        if number and not update.repair.retry_failed:
            yield (
                f"an earlier covsim recorded {count(number, 'replicate')} of method {name} as failed, because a limit "
                "was missing or the estimate was not finite. Now the other parts of such a result count. "
                "Add --retry-failed to compute them again"
            )
