"""The commands that read a store."""

import json
import sys
from argparse import Namespace
from pathlib import Path

from sim.analysis.outputs import FIGURE_SUFFIXES, check_output, write_text
from sim.cli.statuses import MISMATCH
from sim.wording import scenario_name, some_numbers

_FORMAT_BY_SUFFIX = {".csv": "csv", ".md": "markdown", ".tex": "latex"}


def status(options: Namespace) -> None:
    from sim.execution.reporting.status import status as read_status
    from sim.execution.reporting.status import status_lines

    found = read_status(options.store)
    print(json.dumps(found, indent=2) if options.json else "\n".join(status_lines(found)))


def summary(options: Namespace) -> None:
    from sim.analysis import caveats, commands, headline, selection
    from sim.analysis.searches.answer import answer_text

    if options.out:
        check_output(options.out, sources=[options.store])
    style = options.format or _FORMAT_BY_SUFFIX.get(options.out.suffix.lower() if options.out else "", "text")
    cube, text, table, with_answer = commands.summary(selection.as_cube(options.store), options, style)
    if table is not None and style == "text" and not options.out:
        text = headline.opening(cube) + text + headline.conclusion(cube, table)
        answer = answer_text(cube) if with_answer else ""
        if answer:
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
    from sim.analysis import commands, figures, selection

    out = options.out or _beside(
        options.store, "".join(f"-{x}" for x in (options.kind, options.measure, options.estimand) if x) + ".png"
    )
    check_output(out, FIGURE_SUFFIXES, [options.store])
    figures.save(commands.plot(selection.as_cube(options.store), options), out)
    print(f"Wrote {out}")


def report(options: Namespace) -> None:
    from sim.analysis.report import report as write_report

    print(f"Wrote {write_report(options.store, options.out or _beside(options.store, '.html'))}")


def export(options: Namespace) -> None:
    from sim.analysis.commands import null_scenario
    from sim.analysis.export import export as write_export

    asked = {"replicates": options.replicates, "measures": options.measures, "null": null_scenario(options)}
    print(f"Wrote {write_export(options.store, options.out, **asked)}")


def replay(options: Namespace) -> int | None:
    from sim.analysis import commands, figures, selection, tables
    from sim.analysis.replay import replay as recompute

    for path, suffixes in ((options.save, (".csv",)), (options.plot, FIGURE_SUFFIXES)):
        if path:
            check_output(path, suffixes, [options.store])
    wanted = commands.selectors(options)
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


def _beside(store: Path, ending: str) -> Path:
    store = store if store.name not in ("", "..") else store.resolve()
    return store.with_name(store.name.removesuffix(".zarr") + ending)
