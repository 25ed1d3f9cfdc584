"""One self-contained HTML page about a study."""

from __future__ import annotations

import base64
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
import xarray as xr
import yaml

from sim.analysis import caveats, figures, selection, tables
from sim.analysis.figures.panels import NothingToDrawError
from sim.analysis.headline import headline, notes, overview, warnings_table
from sim.analysis.measures import further_measures, has_tests, summarise
from sim.analysis.outputs import check_output, write_text
from sim.analysis.readable import readable
from sim.analysis.reading_notes import full_reading, without_unasked_tests
from sim.analysis.searches.answer import answer_cells, finding_of
from sim.analysis.searches.finding import search_of
from sim.analysis.verdict import verdicts
from sim.config.plan import LISTED
from sim.store.reader import load
from sim.wording import scenario_name

_PER_ESTIMAND = ("noncoverage", "length")
_OF_RUNS = ("started", "cluster", "workers", "replicates", "seconds", "outcome")
_MOST_OUTPUTS = 12
_ON_REQUEST = ("sweep", "nested_loop", "lollipop")


def report(store: str | Path, out: str | Path) -> Path:
    """Write the design, headline table, figures, failures, config and versions as a page that works offline.

    Parameters
    ----------
    store : str or Path
        The folder of a study.
    out : str or Path
        A file that ends in .html.

    Returns
    -------
    Path
        The path of the page.

    Examples
    --------
    >>> import sim
    >>> cube = sim.run("experiment=banerjee_wellner", replicates=100, out="lr.zarr", progress=False)
    >>> sim.report("lr.zarr", "lr.html").name
    'lr.html'
    """
    path, whole = Path(out), load(store)
    cube, finding = without_unasked_tests(whole), finding_of(whole)
    check_output(path, (".html", ".htm"), [Path(store)])
    template = jinja2.Environment(autoescape=True).from_string(
        Path(__file__).with_name("report.html").read_text("utf-8")
    )
    config, table, caveat = (
        json.loads(cube.attrs["config"]),
        headline(cube),
        caveats.caveat(cube, selection.outputs(cube)),
    )
    page = template.render(
        experiment=cube.attrs["experiment"],
        study=cube.attrs["study"],
        caveat=caveat,
        facts=_facts(cube, config),
        design=_yaml(config.get("designs") or config["design"]),
        reading="\n".join(full_reading(cube)) if json.loads(cube.attrs["readings"]) else "",
        verdicts=verdicts(cube),
        finding=finding,
        answer=finding and answer_cells(whole, finding),
        notes=[note for note in notes(cube, table) if note != caveat],
        figures=list(_figures(whole if finding else cube)),
        config=_yaml(config),
        versions=json.loads(cube.attrs["versions"]) | {"store format": cube.attrs["format_version"]},
        revisions=json.loads(cube.attrs["revisions"]),
        **_tables(cube, table),
    )
    write_text(path, page)
    return path


def _tables(cube: xr.Dataset, table: pd.DataFrame) -> dict[str, Any]:
    """The page's tables as cells; None for one that has nothing to show."""
    failures = [entry | {"scenario": scenario_name(entry["scenario"])} for entry in json.loads(cube.attrs["failures"])]
    optional = {"overview": overview(cube, table), "failures": pd.DataFrame(failures), "warnings": warnings_table(cube)}
    found = {name: None if own is None or own.empty else _plain_cells(own) for name, own in optional.items()}
    if cube.attrs["study"] == "coverage" and not (measures := summarise(cube)).empty:
        found["measures"] = readable(cube, tables.widen(measures), is_for_print=True)
    runs = pd.DataFrame(json.loads(cube.attrs["runs"])).filter(_OF_RUNS)
    runs = runs.convert_dtypes().astype(object).where(runs.notna(), None)
    return found | {"headline": readable(cube, table, is_for_print=True), "runs": _plain_cells(runs)}


def _plain_cells(table: pd.DataFrame) -> tables.Cells:
    cells = tables.cells(table)
    return cells._replace(headers=[header.replace("_", " ") for header in cells.headers])


def _facts(cube: xr.Dataset, config: dict[str, Any]) -> dict[str, str]:
    facts = {dim: cube[dim].values.tolist() for dim in selection.scenario_dims(cube)}
    if LISTED in facts:
        facts[LISTED] = [f"{len(facts[LISTED])} settings of {', '.join(selection.listed_keys(cube))}"]
    facts = {selection.names(cube).shown(key): values for key, values in facts.items()}
    facts["methods"] = [selection.method_label(cube, method) for method in cube.method.values]
    named = cube[selection.ESTIMAND].values.tolist() if selection.ESTIMAND in cube.dims else None
    facts["estimands"] = named or list(selection.estimands(cube).values())
    facts |= {key: [config[key]] for key in ("replicates", "bootstraps", "level", "seed") if key in config}
    if "t" in cube.dims and cube.sizes["t"] > 1:
        facts["grid"] = [f"{cube.sizes['t']} points from {float(cube.t[0]):g} to {float(cube.t[-1]):g}"]
    return {name: ", ".join(map(str, values)) for name, values in facts.items()}


def _figures(cube: xr.Dataset) -> Iterator[tuple[str, str]]:
    """(caption, PNG in base 64) of every figure that this cube can give."""
    for prefix, estimand in selection.estimands(cube).items():
        for kind, options in _wanted_figures(cube, prefix):
            options |= {"estimand": prefix.rstrip("_")} if prefix else {}
            try:
                image = figures.as_png(figures.plot(cube, kind, **options))
            except NothingToDrawError:
                continue
            caption = figures.caption(cube, kind) + (f" ({estimand})" if prefix else "")
            yield caption, base64.b64encode(image).decode()


def _wanted_figures(cube: xr.Dataset, prefix: str) -> list[tuple[str, dict[str, Any]]]:
    """The figures of the report. With many scenarios, only those that do not need a panel per scenario."""
    if search_of(cube):  # its scenarios have too few replicates for the other figures
        return [] if prefix else [("search", {})]
    further = [*["rejection"] * has_tests(cube), *further_measures(cube, prefix)[:_MOST_OUTPUTS]]
    if selection.has_many_scenarios(cube) and "sweep" in figures.kinds(cube):
        return [("nested_loop", {"measure": name}) for name in ("noncoverage", "length", "bias", *further)]
    kinds = [kind for kind in figures.kinds(cube) if (kind in _PER_ESTIMAND if prefix else kind not in _ON_REQUEST)]
    kinds = [kind for kind in kinds if kind not in selection.outputs(cube)]
    return [(kind, {}) for kind in (*kinds, *further)]


def _yaml(tree: Any) -> str:
    text = yaml.safe_dump(tree, sort_keys=False, default_flow_style=None, allow_unicode=True)
    return re.sub(r"(\S{60})\S{100,}", r"\1…", text)  # shorten the encoded data that the config of a check contains
