"""The notes that say where a number rests on something that covsim made, and which returned values it did not use."""

import json
import sys
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from sim.analysis import selection
from sim.analysis.latex import Footnote
from sim.analysis.selection import ESTIMAND
from sim.studies import readings
from sim.studies.reading_words import FROM_SE, estimands_of, explained, how_to_declare, reading_lines, returned_names
from sim.studies.readings import ResultReading
from sim.wording import count, printable, some_names

_OF_INTERVALS = {
    *("coverage", "noncoverage", "below", "above", "bias_eliminated_coverage", "simultaneous_noncoverage"),
    *("length", "median_length", "calibrated_length", "interval_score", "worst_point", "any_point", "lower", "upper"),
}
_OF_TESTS = {"rejection", "adjusted_power", "pvalue"}
#: The measures and the parts that rest on each thing that covsim makes.
_RESTING_ON = {
    readings.NORMAL_INTERVAL: _OF_INTERVALS,
    readings.T_INTERVAL: _OF_INTERVALS,
    readings.WALD_TEST: _OF_TESTS,
    readings.WALD_TEST_OF_ZERO: _OF_TESTS,
    readings.TEST_FROM_LIMITS: _OF_TESTS,
    readings.NO_TEST_AT_ALPHA: _OF_TESTS,
    readings.UNKNOWN_LEVEL: {"rejection"},
    readings.UNREAD_NAMES: {
        *_OF_INTERVALS,
        *_OF_TESTS,
        "bias",
        "median_bias",
        "mse",
        "rmse",
        "mae",
        "empirical_se",
        "estimate",
    },
    readings.UNRECORDED: {*_OF_INTERVALS, *_OF_TESTS},
}
EVERYTHING = set().union(*_RESTING_ON.values())


@dataclass
class _Tally:
    """The replicates of one method for which covsim did one thing."""

    replicates: int = 0
    unused: set[str] = field(default_factory=set)


def made_notes(cube: xr.Dataset, shown: Collection[str], prefix: str | None = None) -> list[str]:
    """A note for each thing that covsim made, if a measure in `shown` rests on it. Methods read alike share a note.

    `prefix` names the estimand that is shown. None means all of them.
    """
    tallies: dict[tuple[str, str, str], _Tally] = {}
    shown = {*shown, *cube.attrs.get(selection.CHOSEN_BY, ())}
    levels, with_se = _levels(cube), _methods_with_se(cube)
    for entry, reading in _readings(cube, prefix):
        for made in reading.made:
            if _RESTING_ON.get(made, set()).isdisjoint(shown):
                continue
            if made == readings.UNRECORDED and entry["method"] not in with_se:
                continue
            sentence = explained(made, reading, levels)
            tally = tallies.setdefault((entry["method"], estimands_of(reading), sentence), _Tally())
            tally.replicates += entry["count"]
            if made in FROM_SE:
                tally.unused.update(reading.unused)
    completed, methods_by_note = _completed(cube), dict[tuple[str, str], list[str]]()
    for (method, estimands, note), tally in tallies.items():
        if tally.replicates < completed[method]:
            note += f" This applies to {tally.replicates:,} of {count(completed[method], 'replicate')}."
        if tally.unused:
            note += f" Not used for it: {some_names(sorted(tally.unused))}."
        label = f" (for {estimands})" if estimands else ""
        methods_by_note.setdefault((label, note), []).append(selection.names(cube).method(method))
    return [Footnote(f"{', '.join(methods)}{label}: {note}") for (label, note), methods in methods_by_note.items()]


def nothing_to_show(cube: xr.Dataset, methods: Collection[str]) -> list[str]:
    """What these methods returned, for a table or a figure in which they have no number."""
    returned: dict[str, dict[str, None]] = {}
    advice: dict[str, str] = {}
    for entry, reading in _readings(cube, None):
        if entry["method"] in methods and readings.UNRECORDED not in reading.made:
            names = returned_names(reading) or [part for part, _ in reading.sources]
            returned.setdefault(entry["method"], {}).update(dict.fromkeys(names))
            if reading.inner_results:
                advice[entry["method"]] = f" {how_to_declare(reading.inner_results)}."
    completed, display = _completed(cube), selection.names(cube)
    return [
        f"{display.method(method)} completed {count(completed[method], 'replicate')}, but has none of these measures. "
        f"It returned {some_names(names) or 'no values by name'}.{advice.get(method, '')}"
        for method, names in returned.items()
    ]


def full_reading(cube: xr.Dataset) -> list[str]:
    """The lines that a run prints before it starts, but for all the replicates."""
    by_method: dict[str, list[ResultReading]] = {}
    for entry, reading in _readings(cube, None):
        by_method.setdefault(entry["method"], []).append(reading)
    return reading_lines(json.loads(cube.attrs.get("truths", "[]")), by_method, _levels(cube))


def without_unasked_tests(cube: xr.Dataset) -> xr.Dataset:
    """The cube without the Wald tests against 0. Tables and figures show them only if they are asked for by name."""
    unasked = [pair for pair in _readings(cube, None) if readings.WALD_TEST_OF_ZERO in pair[1].made]
    if not unasked or not _OF_TESTS.isdisjoint(cube.attrs.get(selection.CHOSEN_BY, ())):
        return cube
    cube = cube.copy()
    for prefix in {reading.prefix for _, reading in unasked}:
        is_kept = _cells_without(cube, [pair for pair in unasked if pair[1].prefix == prefix])
        for name in (prefix + part for part in ("rejection", "rejection_mcse", "pvalue", "test_decision")):
            if name in cube:
                cube[name] = cube[name].where(is_kept)
        if f"{prefix}pvalue_count" in cube:
            cube[f"{prefix}pvalue_count"] = cube[f"{prefix}pvalue_count"].where(is_kept, 0)
    entries = json.loads(cube.attrs["readings"])
    for entry in entries:
        entry["made"] = [made for made in entry.get("made", ()) if made != readings.WALD_TEST_OF_ZERO]
    return cube.assign_attrs(readings=json.dumps(entries))


def tell_terminal(notes: Collection[str]) -> None:
    """A file of numbers has no room for notes."""
    for note in notes:
        print(f"note: {printable(note)}", file=sys.stderr)


def _cells_without(cube: xr.Dataset, found: list[tuple[Mapping[str, Any], ResultReading]]) -> xr.DataArray:
    """For each scenario, method and named estimand, whether none of these readings concerns it."""
    dims = [dim for dim in (*selection.scenario_dims(cube), "method", ESTIMAND) if dim in cube.dims]
    places = {dim: {label: k for k, label in enumerate(cube[dim].values.tolist())} for dim in dims}
    is_kept = np.ones([cube.sizes[dim] for dim in dims], bool)
    for entry, reading in found:
        labels = entry["scenario"] | {"method": entry["method"]}
        index: list[Any] = [places[dim][labels[dim]] for dim in dims if dim != ESTIMAND]
        if ESTIMAND in dims and reading.estimands:
            index.append([k for name, k in places[ESTIMAND].items() if name in reading.estimands])
        is_kept[tuple(index)] = False
    return xr.DataArray(is_kept, dims=dims)


def _readings(cube: xr.Dataset, prefix: str | None) -> Iterator[tuple[dict[str, Any], ResultReading]]:
    """The readings of the selected scenarios, methods and estimands."""
    if ESTIMAND in cube.coords:
        selected = set(np.ravel(cube[ESTIMAND].values).tolist())
    else:
        selected = set(selection.estimands(cube).values())
    for entry in selection.entries(cube, "readings"):
        reading = ResultReading.from_json(entry)
        is_selected = not reading.estimands or not selected.isdisjoint(reading.estimands)
        if is_selected and (prefix in (None, reading.prefix) or readings.UNRECORDED in reading.made):
            yield entry, reading


def _completed(cube: xr.Dataset) -> Counter[str]:
    cells = {(own["method"], str(own["scenario"])): own["completed"] for own in selection.entries(cube, "readings")}
    found: Counter[str] = Counter()
    for (method, _), completed in cells.items():
        found[method] += completed
    return found


def _levels(cube: xr.Dataset) -> set[float]:
    return {1 - rate for rate in np.ravel(cube.get("nominal", ())).tolist() if not np.isnan(rate)}


def _methods_with_se(cube: xr.Dataset) -> set[str]:
    found = set()
    for errors in selection.of_estimands(cube, "model_se"):
        has_se = errors.notnull().any([dim for dim in errors.dims if dim != "method"])
        found.update(np.ravel(cube.method.values)[np.ravel(has_se.values)].tolist())
    return found
