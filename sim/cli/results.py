"""The commands that read a store."""

import json
import sys
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from estimators.errors import InputError
from sim.analysis.outputs import FIGURE_SUFFIXES, check_output, write_text
from sim.cli.statuses import MISMATCH
from sim.wording import scenario_name, some_numbers

if TYPE_CHECKING:
    import xarray as xr

_FORMAT_BY_SUFFIX = {".csv": "csv", ".md": "markdown", ".tex": "latex"}


def status(options: Namespace) -> None:
    from sim.execution.reporting.status import status as read_status
    from sim.execution.reporting.status import status_lines

    found = read_status(options.store)
    print(json.dumps(found, indent=2) if options.json else "\n".join(status_lines(found)))


def summary(options: Namespace) -> None:
    from sim.analysis import caveats, headline, printed, selection
    from sim.analysis.searches.answer import answer_text

    if options.out:
        check_output(options.out, sources=[options.store])
    style = options.format or _FORMAT_BY_SUFFIX.get(options.out.suffix.lower() if options.out else "", "text")
    cube = _selected(options, also=options.versus)
    asked = {"at": options.at, "between": options.range, "versus": options.versus, "estimand": options.estimand}
    asked["null"] = _null(options)
    is_asked = options.measures or any(value is not None for value in asked.values()) or _narrows_points(options, cube)
    if is_asked or options.where or ((options.rows or options.columns) and cube.attrs["study"] == "coverage"):
        layout = {"rows": options.rows, "columns": options.columns, "format": style}
        text = printed.table(cube, measures=options.measures, **layout, **asked)
    else:
        table = headline.headline(cube)
        text = printed.rendered(cube, table, style, options.rows, options.columns)
        if style == "text" and not options.out:
            text = headline.opening(cube) + text + headline.conclusion(cube, table)
            if not _selectors(options) and (answer := answer_text(cube)):
                text += f"\n{answer}"
    if style == "csv" and not options.where:  # the table of a subset has printed its own
        caveat = caveats.caveat(cube, options.measures or selection.outputs(cube))
        if caveat:
            print(f"warning: {caveat}", file=sys.stderr)
    if options.out:
        write_text(options.out, text)
        print(f"Wrote {options.out}")
    else:
        print(text, end="")


def plot(options: Namespace) -> None:
    from sim.analysis import figures

    out = options.out or _beside(
        options.store, "".join(f"-{x}" for x in (options.kind, options.measure, options.estimand) if x) + ".png"
    )
    check_output(out, FIGURE_SUFFIXES, [options.store])
    given = {
        name: getattr(options, name)
        for name in ("estimand", "at", "replicate", "measure", "x", "uniform")
        if getattr(options, name) is not None
    }
    if options.null:
        given["null"] = _null(options)
    figures.save(figures.plot(_selected(options), options.kind, **given), out)
    print(f"Wrote {out}")


def report(options: Namespace) -> None:
    from sim.analysis.report import report as write_report

    print(f"Wrote {write_report(options.store, options.out or _beside(options.store, '.html'))}")


def export(options: Namespace) -> None:
    from sim.analysis.export import export as write_export

    asked = {"replicates": options.replicates, "measures": options.measures, "null": _null(options)}
    print(f"Wrote {write_export(options.store, options.out, **asked)}")


def replay(options: Namespace) -> int | None:
    from sim.analysis import figures, selection, tables
    from sim.analysis.replay import replay as recompute

    for path, suffixes in ((options.save, (".csv",)), (options.plot, FIGURE_SUFFIXES)):
        if path:
            check_output(path, suffixes, [options.store])
    wanted = _selectors(options)
    methods = wanted.pop("method", None)
    scenario = {key: ",".join(values) for key, values in wanted.items()}
    result = recompute(
        options.store, options.replicate, scenario=scenario, methods=methods, config_dir=options.config_dir
    )
    print(f"Replicate {result.replicate} of {scenario_name(result.scenario)}")
    for name, values in result.truth.items():
        print(f"  its own {name}: {some_numbers(values.ravel())}")
    for name, method in result.methods.items():
        print(f"  {name}: {method.verdict}", *(f"    warning: {text}" for text in method.warnings), sep="\n")
        print(method.traceback or "", end="")
    if options.save and result.sample is not None:
        write_text(options.save, tables.render(result.sample_table(), "csv"))
        print(f"Wrote {options.save}")
    if options.plot:
        chosen = {key: [label] for key, label in result.scenario.items()} | {"method": list(result.methods)}
        cube = selection.select(selection.as_cube(options.store), chosen)
        figures.save(figures.plot(cube, "band", replicate=result.replicate), options.plot)
        print(f"Wrote {options.plot}")
    return (
        MISMATCH
        if any(method.matches is False and not method.is_rounding for method in result.methods.values())
        else None
    )


def _selectors(options: Namespace) -> dict[str, list[str]]:
    wanted = {}
    for word in options.selectors:
        key, equals, values = word.partition("=")
        if not equals:
            raise InputError(f"expected a selector such as n=500, not {word!r}")
        key = "method" if key in ("methods", "procedure") else key
        is_one_label = values.startswith(("[", "{")) and key != "method"
        wanted[key] = [values] if is_one_label else values.strip("[]").split(",")
    return wanted | ({"method": options.method} if options.method else {})


def _null(options: Namespace) -> dict[str, str] | None:
    if not options.null:
        return None
    settings = {}
    for word in options.null:
        key, equals, value = word.partition("=")
        if not equals or key in settings:
            raise InputError(f"--null takes one value for each key, as in design.effect=0, not {word!r}")
        settings[key] = value
    return settings


def _selected(options: Namespace, also: str | None = None) -> "xr.Dataset":
    """The selected part of the store. It keeps the method `also` and the null scenario, which comparisons need."""
    from sim.analysis import calibration, conditions, selection

    cube, wanted, null = selection.as_cube(options.store), _selectors(options), _null(options)
    if also and "method" in wanted:
        wanted["method"] = [*wanted["method"], also]
    settings = calibration.null_settings(cube, null) if null else {}
    for name, labels in wanted.items():
        key = selection.names(cube).key_of(name)
        if key in settings:
            labels.insert(0, settings[key])
    cube = selection.select(cube, wanted)
    return conditions.where(cube, options.where, options.estimand) if options.where else cube


def _narrows_points(options: Namespace, cube: "xr.Dataset") -> bool:
    """Whether the selectors choose grid points. That needs the replicates, as the headline averages whole grids."""
    return bool(_selectors(options).keys() & set(cube.dims) - {*cube.completed.coords, "cause", "estimand"})


def _beside(store: Path, ending: str) -> Path:
    store = store if store.name not in ("", "..") else store.resolve()
    return store.with_name(store.name.removesuffix(".zarr") + ending)
