"""A study's headline table, with the notes that belong under any of its tables."""

import json
import textwrap
from collections.abc import Collection, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sim.analysis import caveats, reading_notes, selection, tables
from sim.analysis.coverage_headline import coverage_headline
from sim.analysis.latex import Footnote
from sim.analysis.measures import is_a_band
from sim.analysis.readable import CONDUCT, without_empty_columns
from sim.analysis.study_headlines import bandwidth_headline, consistency_headline, plain_headline
from sim.analysis.verdict import verdicts
from sim.studies.protocol import NULL_VALUE
from sim.studies.variables import BOUNDED
from sim.wording import kind_of

_MOST_WARNINGS = 5
_HEADLINES = {"coverage": coverage_headline, "bandwidth": bandwidth_headline, "consistency": consistency_headline}


def headline(cube: xr.Dataset) -> pd.DataFrame:
    return _HEADLINES.get(cube.attrs["study"], plain_headline)(selection.as_cube(cube))


def overview(cube: xr.Dataset, table: pd.DataFrame) -> pd.DataFrame | None:
    """A short form of a headline that is too long to read.

    It has a row per method and measure, with the range of the values, the worst of them and its scenario.
    """
    if "noncoverage" not in table or not selection.has_many_scenarios(cube):
        return None
    dims, rows = selection.scenario_dims(cube), []
    apart = [name for name in ("estimand", "cause", "method") if name in table]
    judged = ["noncoverage", "worst_point", "length", "bias"]
    shown = [name for name in (*judged, "rejection", *selection.outputs(cube)) if name in table]
    if not selection.has_grid(cube):
        shown.remove("worst_point")
    for labels, own in table.groupby(apart, sort=False, dropna=False):
        for name in shown:
            values = own[name].dropna()
            if values.empty:
                continue
            place = values.abs().idxmax() if name == "bias" else values.idxmax()
            where = selection.scenario_label(cube, own.loc[[place], dims].to_dict("records")[0])
            row = dict(zip(apart, labels, strict=True)) | {"measure": selection.column_name(cube, name)}
            row |= {"scenarios": values.size, "lowest": values.min(), "median": values.median()}
            row |= {"highest": values.max(), "worst": values[place], "worst_in": where, "too_high": ""}
            if name not in judged:  # a high value may be good or bad
                row |= {"worst": np.nan, "worst_in": f"(highest in {where})"}
            if f"{name}_flag" in own:
                row["too_high"] = str(own[f"{name}_flag"].eq("high").sum())
            rows.append(row | {"method": selection.names(cube).method(row["method"])})
    return pd.DataFrame(rows) if rows else None


def conclusion(cube: xr.Dataset, table: pd.DataFrame) -> str:
    """The overview that is printed after a long headline, because the top of that scrolls out of a terminal."""
    condensed = overview(cube, table)
    return "" if condensed is None else f"\nOver all {cube.planned.size} scenarios:\n{tables.render(condensed)}"


def opening(cube: xr.Dataset) -> str:
    """The verdicts of a check, which come before its table."""
    return "".join(
        f"{textwrap.fill(tables.printable(line), 110, subsequent_indent='  ')}\n\n" for line in verdicts(cube)
    )


def notes(cube: xr.Dataset, table: pd.DataFrame) -> list[str]:
    """The notes under a headline."""
    cube = reading_notes.without_unasked_tests(cube)
    found = notes_under(cube, table, table.columns)
    if cube.attrs["format_version"] < 4 and "empirical_se" in table:
        found.append(
            f"An earlier covsim wrote this summary, so the error of {selection.column_name(cube, 'empirical_se')} "
            "assumes normal estimates. `covsim resume` corrects it."
        )
    return found


def notes_under(cube: xr.Dataset, table: pd.DataFrame, shown: Collection[str], prefix: str | None = None) -> list[str]:
    """The notes under any table. `shown` names its measures and what they rest on; `prefix` is that of its estimand."""
    if selection.is_subset(cube):
        found = [Footnote(caveats.caveat(cube, table.columns)), *_about_the_subset(table)]
    else:
        found = [caveats.caveat(cube, table.columns), *_about_the_study(cube, table)]
    found += reading_notes.made_notes(cube, shown, prefix)
    if cube.attrs["study"] == "coverage":
        found += reading_notes.nothing_to_show(cube, _methods_without_values(cube, table))
    found += [tables.legend(table), *caveats.not_applicable(cube), *_about_the_columns(cube, table)]
    return [note for note in (*found, *_about_the_methods(cube)) if note]


def _methods_without_values(cube: xr.Dataset, table: pd.DataFrame) -> set[str]:
    if "method" not in table or "versus" in table:
        return set()
    measures = [name for name in tables.own_columns(table)[1] if name not in CONDUCT]
    has_values = table[measures].notna().any(axis=1)
    return set(cube.method.values.tolist()) - set(table.method[has_values])


def _in_words(rates: Any) -> str:
    return " and ".join(f"{value:g}" for value in np.unique(rates) if not np.isnan(value))


def _about_the_subset(table: pd.DataFrame) -> Iterator[str]:
    yield "The counts of failures and warnings are for all the replicates."
    if "fewest_at_a_point" in table:
        yield Footnote("In an average over the grid, each replicate is first averaged over its remaining points.")
    if "versus" in table:
        yield Footnote("A difference uses the replicates that remain for both methods.")


def _about_the_study(cube: xr.Dataset, table: pd.DataFrame) -> Iterator[str]:
    """Notes that need the summary."""
    fallbacks = int(cube.unstudentised_count.sum()) if "unstudentised_count" in cube else 0
    if fallbacks:
        yield f"{fallbacks:,} intervals had no scale estimate and are basic bootstrap intervals."
    if "length" in table and any(np.isinf(own).any() for own in selection.of_estimands(cube, "mean_length")):
        yield "Some intervals are unbounded: their mean length is infinite, and a difference may be undefined."
    columns = set(table.columns)
    is_pointwise = columns & {"coverage", "noncoverage"} and not columns & {"any_point", "simultaneous_noncoverage"}
    if is_pointwise and selection.has_grid(cube):
        for method in filter(is_a_band, cube.method.values.tolist()):
            rates = cube.simultaneous_noncoverage.sel({"method": method})
            shown = " to ".join(dict.fromkeys(f"{float(rate):.3f}" for rate in (rates.min(), rates.max())))
            yield (
                f"{selection.names(cube).method(method)} is a band, but its rates here are pointwise. The share of its "
                f"replicates that miss anywhere ({selection.column_name(cube, 'simultaneous_noncoverage')}) is {shown}."
            )


def _about_the_columns(cube: xr.Dataset, table: pd.DataFrame) -> list[str]:
    found, nominal, name = [], _in_words(cube.get("nominal", ())), partial(selection.column_name, cube)
    table = without_empty_columns(cube, table)
    if "noncoverage" in table and "worst_point" not in table and "measure" not in table:
        found.append(f"The nominal non-coverage is {nominal}.")
    if "worst_point" in table:
        found.append(
            f"{name('noncoverage')} (nominal {nominal}) and {name('length')} are means over the grid; "
            f"{name('any_point')} is the share of replicates that miss anywhere."
        )
        found.append(
            f"{name('worst_point')} is a maximum, so chance alone raises it. It has a + if it is too high even "
            "allowing for the number of grid points."
        )
    if "worst_point" in table and "coefficient" in cube.dims:
        found.append("In the rows for the coefficients, those take the place of the grid points.")
    if any(f"{rate}_lowest" in table for rate in BOUNDED):
        found.append("The lowest and highest rates are those that the failed replicates could have led to.")
    if "rejection" in table:
        alpha = _in_words(selection.significance_level(cube))
        found.append(
            f"{name('rejection')} is the share of tests that reject at the level {alpha}: the size, or the power."
        )
        if NULL_VALUE in cube:
            found.append(f"null_value is {_in_words(cube[NULL_VALUE]) or 'set only for other estimands'}.")
    if "relative_error_model_se" in table:
        found.append(f"{name('relative_error_model_se')} is in per cent of the empirical SE.")
    if "relative_precision" in table:
        reference = table.versus.iloc[0] if "versus" in table else cube.method.values[0]
        found.append(
            f"{name('relative_precision')} is the gain in per cent over {selection.names(cube).method(str(reference))}."
        )
    if "cpu_ms" in table:
        found.append(f"{name('cpu_ms')} is a method's CPU time per replicate.")
    return found


def _about_the_methods(cube: xr.Dataset) -> list[str]:
    found, shown = [], selection.names(cube).method
    for method in json.loads(cube.attrs["oracles"]):
        if method in cube.method.values:
            found.append(f"{shown(method)} is an oracle: it uses the true distribution.")
    config = json.loads(cube.attrs["config"])
    for name in config.get("unchecked", ()):
        if name in cube.method.values or name not in config["methods"]:
            found.append(f"{shown(name)} is unchecked: another run would give other results.")
    warned = warnings_table(cube)
    for row in warned.head(_MOST_WARNINGS).itertuples():
        found.append(
            f"{shown(str(row.method))} warned {row.times:,}×, as in replicate {row.replicate} of {row.scenario}: "
            f"{row.message}"
        )
    if len(warned) > _MOST_WARNINGS:
        found.append("`covsim status` lists all the warnings.")
    return found


def warnings_table(cube: xr.Dataset) -> pd.DataFrame:
    """A row per method and kind of warning, over the cube's scenarios, with one replicate that has it."""
    rows: dict[tuple[str, str], dict[str, Any]] = {}
    for entry in selection.entries(cube, "warnings"):
        example = entry | {"scenario": selection.scenario_label(cube, entry["scenario"]), "times": 0}
        rows.setdefault((entry["method"], kind_of(entry["message"])), example)["times"] += entry["count"]
    ordered = sorted(rows.values(), key=lambda row: -row["times"])
    return pd.DataFrame(ordered, columns=["method", "times", "message", "replicate", "scenario"])
