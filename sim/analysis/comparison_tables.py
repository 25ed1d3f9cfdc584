"""The report's comparison of the methods, as tables and notes."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping

import xarray as xr

from sim.analysis import comparison, selection
from sim.analysis.comparison import BEST, LEFT_OUT, LEVEL, WORSE, Contest, Criterion
from sim.analysis.rounding import decimals_for
from sim.analysis.tables import Cells
from sim.config.plan import LISTED

_PLACES = {BEST: "Best", LEVEL: "Cannot be told apart from the best", WORSE: "Clearly worse", LEFT_OUT: "Left out"}
_ALONE, _AMONG = "Clearly best", "Among the best"
#: The contests of each estimand, by its prefix.
Contests = Mapping[str, list[Contest]]


def _title(cube: xr.Dataset, criterion: Criterion) -> str:
    title = selection.title(cube, criterion.measure)
    return f"{title} ({criterion.qualifier})" if criterion.qualifier else title


def _estimand(cube: xr.Dataset, prefix: str, contest: Contest) -> str:
    """The estimand in words. It is empty if the study has only one."""
    labels, scenario_dims = selection.estimands(cube), selection.scenario_dims(cube)
    words = [labels[prefix]] if len(labels) > 1 else []
    for dim, label in contest.labels.items():
        if dim not in scenario_dims:
            shown = selection.names(cube).shown(label)
            words.append(shown if dim == selection.ESTIMAND else f"{dim} {shown}")
    return ", ".join(words)


def _as_cells(headers: list[str], rows: list[list[str]]) -> Cells:
    """The columns that are empty are left out."""
    kept = [k for k in range(len(headers)) if any(row[k] for row in rows)]
    return Cells([headers[k] for k in kept], [[row[k] for k in kept] for row in rows], [False] * len(kept))


def counted(cube: xr.Dataset, contests: Contests) -> Cells:
    """A row per estimand, criterion and method, with the number of scenarios in which it has each standing."""
    counts: dict[tuple[str, Criterion], Counter[tuple[str, str]]] = defaultdict(Counter)
    for prefix, own in contests.items():
        for contest in own:
            tally = counts[_estimand(cube, prefix, contest), contest.criterion]
            on_top = [name for name, standing in contest.standings.items() if standing.place in (BEST, LEVEL)]
            for name, standing in contest.standings.items():
                if name in on_top:
                    tally[_ALONE if len(on_top) == 1 else _AMONG, name] += 1
                else:
                    tally[_PLACES[standing.place], name] += 1
    columns, rows = [_ALONE, _AMONG, _PLACES[WORSE], _PLACES[LEFT_OUT]], []
    estimands = list(dict.fromkeys(estimand for estimand, _ in counts))
    for (estimand, criterion), tally in sorted(counts.items(), key=lambda entry: estimands.index(entry[0][0])):
        by_method = {name: [tally[column, name] for column in columns] for name in cube.method.values.tolist()}
        for name, numbers in sorted(by_method.items(), key=lambda entry: -sum(entry[1][:2])):
            if any(numbers):
                keys = [estimand, _title(cube, criterion), selection.method_label(cube, name)]
                rows.append([*keys, *(f"{number:,}" for number in numbers)])
    cells = _as_cells(["Estimand", "Measure", "Method", *columns], rows)
    return cells._replace(numeric=[header in columns for header in cells.headers])


def by_scenario(cube: xr.Dataset, contests: Contests) -> Iterator[tuple[str, Cells]]:
    """A table for each criterion, under a heading that says which value is best."""
    labels = {name: selection.method_label(cube, name) for name in cube.method.values.tolist()}
    varying = [dim for dim in selection.scenario_dims(cube) if cube.sizes[dim] > 1]
    rows: dict[Criterion, list[list[str]]] = {criterion: [] for criterion in comparison.CRITERIA}
    for prefix, own in contests.items():
        for contest in own:
            scenario = selection.scenario_label(cube, {dim: contest.labels[dim] for dim in varying})
            keys = [_estimand(cube, prefix, contest), scenario.replace(f"{LISTED}=", "")]
            rows[contest.criterion].append([*keys, *_standings(contest, labels)])
    for criterion, found in rows.items():
        if found:
            yield (
                f"{_title(cube, criterion)}: {criterion.words}",
                _as_cells(["Estimand", "Scenario", *_PLACES.values()], found),
            )


def _standings(contest: Contest, labels: dict[str, str]) -> list[str]:
    lines: dict[str, list[str]] = {place: [] for place in _PLACES}
    for name in contest.values:
        standing, text = contest.standings[name], labels[name]
        if name in contest.incomplete:
            text += "†"
        if standing.reason:
            text += f": {standing.reason}"
        elif not math.isnan(standing.difference):
            text += f": {_difference(standing.difference, standing.mcse)}"
        lines[standing.place].append(text)
    return ["\n".join(own) for own in (lines[BEST] or ["none"], lines[LEVEL], lines[WORSE], lines[LEFT_OUT])]


def _difference(value: float, mcse: float) -> str:
    """With two digits of its error, so that a reader can see how clear it is."""
    size = max(mcse, abs(value) / 1000) if math.isfinite(mcse) else abs(value)
    decimals = decimals_for(size, 2)
    style = f".{decimals}f" if decimals <= 8 and size < 1e9 else ".2e"
    return f"{value:+{style}}\N{NO-BREAK SPACE}({mcse:{style}})" if math.isfinite(mcse) else f"{value:+{style}}"


def notes(cube: xr.Dataset, contests: Contests, has_rejections: bool) -> Iterator[str]:
    everything = [contest for own in contests.values() for contest in own]
    criteria = {contest.criterion for contest in everything}
    reasons = {standing.reason for contest in everything for standing in contest.standings.values()}
    yield (
        "Each method is compared with the best one on the same samples. A number such as +0.0112 (0.0023) is its "
        "paired difference from the best, with the Monte Carlo standard error. Methods whose results are equal share "
        "the first place."
    )
    yield (
        "Where the best value is the closest to a target, a method is clearly worse only if it is clearly farther from "
        "that target. So two biases can differ clearly, while it is not clear which is closer to 0."
    )
    yield (
        "In one scenario and for one measure, the chance of wrongly calling any method clearly worse is at most about "
        "5% (Bonferroni's rule for all pairs). Over many scenarios and measures, a few such errors are to be expected. "
        "A clear difference can still be too small to matter. Methods that cannot be told apart may yet differ."
    )
    if comparison.MISSES in reasons:
        marks = " or ".join(selection.title(cube, name) for name in _marked_rates(cube, criteria))
        yield (
            f"A method misses too often if its {marks} has a + in that scenario. It then cannot win on length. The "
            "measure calibrated_length compares the lengths at equal coverage."
        )
    if comparison.TOO_LARGE in reasons:
        yield (
            "A method cannot win on power if its size has a + in the most similar scenario in which the null "
            "hypothesis holds. The measure adjusted_power compares the powers at equal size."
        )
    if comparison.TOO_FEW in reasons:
        yield f"A comparison needs {comparison.FEWEST_REPLICATES} replicates in which both methods have a value."
    if any(contest.incomplete & contest.values.keys() for contest in everything):
        yield (
            "† The method failed or has no value in some replicates. A difference uses only those in which both "
            "methods have one, so it says nothing about the other samples. These differences also decide which is best."
        )
    if cube.sizes.get("t", 1) > 1:
        yield "The measures are means over the grid. In a mean, errors in opposite directions can cancel."
    if has_rejections and not any(criterion.measure == "rejection" for criterion in criteria):
        yield "Rejection rates are compared only if two methods have them, and the study has a truth and a null_value."
    if selection.outputs(cube):
        yield "Outputs and scores are not compared, because covsim does not know whether a high value is good."


def _marked_rates(cube: xr.Dataset, criteria: set[Criterion]) -> Iterator[str]:
    if comparison.LENGTH in criteria:
        yield "noncoverage"
        if cube.sizes.get("t", 1) > 1:
            yield "worst_point"
    if comparison.BAND_LENGTH in criteria:
        yield "any_point"
