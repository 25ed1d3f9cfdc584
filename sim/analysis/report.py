"""One self-contained HTML page about a study."""

from __future__ import annotations

import base64
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import pandas as pd
import xarray as xr
import yaml

from sim.analysis import caveats, comparison_tables, figures, page_tables, selection, tables
from sim.analysis.comparison import FEWEST_REPLICATES, compare
from sim.analysis.figures.panels import NothingToDrawError
from sim.analysis.headline import headline, notes, notes_under, overview, warnings_table
from sim.analysis.measures import further_measures, measures_of, usual_measures
from sim.analysis.outputs import check_output, write_text
from sim.analysis.readable import readable, without_empty_columns
from sim.analysis.reading_notes import full_reading, without_unasked_tests
from sim.analysis.searches.answer import answer_cells, finding_of
from sim.analysis.searches.finding import search_of
from sim.analysis.study_outline import Outline
from sim.analysis.summary_measures import valid_summary
from sim.analysis.tables import Cells
from sim.analysis.verdict import verdicts
from sim.store.manifest import Manifest
from sim.store.reader import load

_PER_ESTIMAND = ("noncoverage", "length")
_OF_RUNS = ("started", "cluster", "workers", "replicates", "seconds", "outcome")
_MOST_OUTPUTS = 12
_ON_REQUEST = ("sweep", "nested_loop", "lollipop")


class _Table(NamedTuple):
    cells: Cells
    #: How many of its columns label the rows.
    keys: int = 1


def report(store: str | Path, out: str | Path) -> Path:
    """Write a page that says what a study did and what it found. It works offline, and prints on A4.

    The page includes the study's `title` and `description`, and the first paragraph of the docstring of each design
    and method. For a function in R, that is the comment above it.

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
    path, whole = Path(out), selection.for_print(load(store))
    check_output(path, (".html", ".htm"), [Path(store)])
    cube, finding = without_unasked_tests(whole), finding_of(whole)
    outline, table = Outline(cube, Manifest.read(Path(cube.attrs["store"]))), headline(cube)
    caveat, headline_notes = caveats.caveat(cube, selection.outputs(cube)), notes(cube, table)
    measures = _all_measures(cube, valid_summary(selection.as_cube(whole)))
    wide = {prefix: tables.widen(tidy) for prefix, tidy in measures.items()}
    shown = [str(name) for own in (table, *wide.values()) for name in without_empty_columns(cube, own)]
    further_notes = (note for prefix, own in wide.items() for note in notes_under(cube, own, own.columns, prefix))
    page = _template().render(
        outline=outline,
        shown=shown,
        caveat=caveat,
        is_long=selection.has_many_scenarios(cube),
        has_grid=cube.sizes.get("t", 1) > 1,
        reading="\n".join(full_reading(cube)) if json.loads(cube.attrs["readings"]) else "",
        verdicts=verdicts(cube),
        finding=finding,
        answer=finding and _answer(answer_cells(whole, finding)),
        overview=_plain(overview(cube, table), last_key="measure"),
        headline=_of_measures(cube, table),
        notes=[note for note in headline_notes if note != caveat],
        comparison=_comparison(cube, measures, "rejection" in shown),
        measures={selection.estimands(cube)[prefix]: _of_measures(cube, own) for prefix, own in wide.items()},
        further_notes=[note for note in dict.fromkeys(further_notes) if note not in (caveat, *headline_notes)],
        figures=list(_figures(cube, whole)),
        undrawn=[selection.title(cube, name) for name in further_measures(cube)[_MOST_OUTPUTS:]],
        failures=_plain(_with_shown_names(cube, _failures(cube))),
        warnings=_plain(_with_shown_names(cube, warnings_table(cube))),
        config=_yaml(outline.config()),
        versions=json.loads(cube.attrs["versions"]) | {"store format": cube.attrs["format_version"]},
        revisions=json.loads(cube.attrs["revisions"]),
        runs=_plain(_runs(cube)),
    )
    write_text(path, page)
    return path


def _template() -> jinja2.Template:
    environment = jinja2.Environment(autoescape=True)
    environment.globals |= {"blocks": page_tables.blocks, "row_html": page_tables.row_html}
    return environment.from_string(Path(__file__).with_name("report.html").read_text("utf-8"))


def _all_measures(cube: xr.Dataset, summary: xr.Dataset | None) -> dict[str, pd.DataFrame]:
    """The table of `summarise` for each estimand that has values, by its prefix."""
    if cube.attrs["study"] != "coverage":
        return {}
    found = {}
    for prefix in selection.estimands(cube):
        names = usual_measures(cube, prefix)
        if cube.sizes.get("t", 1) == 1 or "t" not in cube[f"{prefix}lower"].dims:  # it equals the non-coverage
            names.remove("simultaneous_noncoverage")
        found[prefix] = measures_of(selection.as_cube(cube), summary, measures=names, estimand=prefix.rstrip("_"))
    return {prefix: tidy for prefix, tidy in found.items() if not tidy.empty}


def _comparison(cube: xr.Dataset, measures: dict[str, pd.DataFrame], has_rejections: bool) -> dict[str, Any] | None:
    """A check has its verdicts instead. The single scenarios of a search are biased."""
    if search_of(cube) or verdicts(cube):
        return None
    if cube.sizes["method"] > 1 and measures and cube.completed.max() < FEWEST_REPLICATES:
        return {"notes": [f"The methods are compared once they have {FEWEST_REPLICATES} replicates."]}
    contests = {prefix: compare(cube, tidy, prefix) for prefix, tidy in measures.items()}
    if not any(contests.values()):
        return None
    return {
        "counts": _labelled(comparison_tables.counted(cube, contests)) if cube.planned.size > 1 else None,
        "tables": [(title, _labelled(cells)) for title, cells in comparison_tables.by_scenario(cube, contests)],
        "notes": list(comparison_tables.notes(cube, contests, has_rejections)),
    }


def _labelled(cells: Cells) -> _Table:
    return _Table(cells, sum(header in ("Estimand", "Scenario", "Measure", "Method") for header in cells.headers))


def _answer(cells: Cells) -> _Table:
    return _Table(cells, cells.numeric.index(True))


def _of_measures(cube: xr.Dataset, table: pd.DataFrame) -> _Table:
    """The column `t` is left out, because all rows are for the whole grid."""
    table = without_empty_columns(cube, table.drop(columns="t", errors="ignore"))
    return _Table(readable(cube, table), len(tables.own_columns(table)[0]))


def _plain(table: pd.DataFrame | None, last_key: str = "") -> _Table | None:
    """None for a table that has nothing to show."""
    if table is None or table.empty:
        return None
    cells = tables.cells(table)
    headers = [header.replace("_", " ").capitalize() for header in cells.headers]
    return _Table(cells._replace(headers=headers), cells.headers.index(last_key) + 1 if last_key else 1)


def _failures(cube: xr.Dataset) -> pd.DataFrame:
    entries = json.loads(cube.attrs["failures"])
    return pd.DataFrame([own | {"scenario": selection.scenario_label(cube, own["scenario"])} for own in entries])


def _with_shown_names(cube: xr.Dataset, table: pd.DataFrame) -> pd.DataFrame:
    return table if table.empty else table.assign(method=table.method.map(selection.names(cube).method))


def _runs(cube: xr.Dataset) -> pd.DataFrame:
    runs = pd.DataFrame(json.loads(cube.attrs["runs"])).filter(_OF_RUNS)
    return runs.convert_dtypes().astype(object).where(runs.notna(), None)


def _figures(cube: xr.Dataset, whole: xr.Dataset) -> Iterator[tuple[str, str]]:
    """(caption, PNG in base 64) of every figure that this cube can give. `whole` also has the unasked tests."""
    for prefix, estimand in selection.estimands(cube).items():
        for kind, options in _wanted_figures(cube, prefix):
            if prefix:
                options["estimand"] = prefix.rstrip("_")
            # The summary serves only a cube that is as it was loaded.
            source = cube if options.get("measure", kind) == "rejection" else whole
            try:
                image = figures.as_png(figures.plot(source, kind, **options))
            except NothingToDrawError:
                continue
            caption = figures.caption(cube, kind)
            if "measure" in options:
                caption = f"{selection.title(cube, options['measure'])}. {caption}"
            yield caption + (f" ({estimand})" if prefix else ""), base64.b64encode(image).decode()


def _wanted_figures(cube: xr.Dataset, prefix: str) -> list[tuple[str, dict[str, Any]]]:
    """The figures of the report. With many scenarios, only those that do not need a panel per scenario."""
    if search_of(cube):  # its scenarios have too few replicates for the other figures
        return [] if prefix else [("search", {})]
    further = further_measures(cube, prefix)[:_MOST_OUTPUTS]
    if f"{prefix}rejection" in cube and cube[f"{prefix}rejection"].notnull().any():
        further.insert(0, "rejection")
    if selection.has_many_scenarios(cube) and "sweep" in figures.kinds(cube):
        return [("nested_loop", {"measure": name}) for name in ("noncoverage", "length", "bias", *further)]
    kinds = [kind for kind in figures.kinds(cube) if (kind in _PER_ESTIMAND if prefix else kind not in _ON_REQUEST)]
    kinds = [kind for kind in kinds if kind not in ("rejection", *selection.outputs(cube))]
    return [(kind, {}) for kind in (*kinds, *further)]


def _yaml(tree: Any) -> str:
    text = yaml.safe_dump(tree, sort_keys=False, default_flow_style=None, allow_unicode=True)
    return re.sub(r"(\S{60})\S{100,}", r"\1…", text)  # shorten the encoded data that the config of a check contains
