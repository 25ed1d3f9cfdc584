"""The flags of `covsim summary` and `covsim plot`. The app reads its commands with them too.

This module imports nothing slow, so `--help` is instant.
"""

import os
from argparse import ArgumentParser, ArgumentTypeError
from pathlib import Path

from sim.wording import names_in


def numbers_in(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise ArgumentTypeError(f"expected numbers separated by commas, not {text!r}") from None


def store_path(text: str) -> Path:
    """As in a shell, ~NAME is an ordinary folder if there is no user of that name. Path.expanduser would raise."""
    path = Path(os.path.expanduser(Path(text)))  # noqa: PTH111
    return path.absolute() if str(path).startswith("~") else path


def add_store(command: ArgumentParser) -> None:
    command.add_argument("store", type=store_path, metavar="STORE")


def add_selectors(command: ArgumentParser) -> None:
    command.add_argument(
        "selectors", nargs="*", metavar="KEY=VALUE", help="select part of the results, as in n=500 method=sen_xu"
    )
    command.add_argument("--method", type=names_in, metavar="A,B", help="the same as method=A,B")


def add_null(command: ArgumentParser) -> None:
    command.add_argument(
        "--null",
        action="append",
        metavar="KEY=VALUE",
        help="a setting of the null scenario for adjusted_power, as in design.effect=0; repeatable",
    )


def _add_selection(command: ArgumentParser) -> None:
    add_store(command)
    add_selectors(command)
    command.add_argument("--estimand", help="another estimand of the study, such as coefficient or hazard")
    command.add_argument(
        "--where",
        action="append",
        metavar="CONDITION",
        help="use only the replicates that meet it, as in rejection, warned=0 or 'iterations<10'; repeatable",
    )
    add_null(command)


def add_summary(summary: ArgumentParser) -> None:
    _add_selection(summary)
    summary.add_argument(
        "--format",
        choices=("text", "markdown", "latex", "csv"),
        help="default: chosen by the suffix of --out, or else text",
    )
    summary.add_argument("--at", type=numbers_in, metavar="T1,T2", help="at these grid points")
    summary.add_argument("--range", type=numbers_in, metavar="A,B", help="averaged over the grid points from A to B")
    summary.add_argument("--measures", type=names_in, metavar="A,B", help="which measures, outputs or scores; or `all`")
    for flag, way in (("--rows", "down"), ("--columns", "across")):
        keys = f"what goes {way} the table: swept keys, scenario, method, measure, t or estimand"
        summary.add_argument(flag, type=names_in, default=[], metavar="A,B", help=keys)
    summary.add_argument("--versus", metavar="METHOD", help="paired differences from this method")
    summary.add_argument("--out", type=Path, metavar="FILE", help="write the table to a file")


def add_plot(plot: ArgumentParser) -> None:
    _add_selection(plot)
    plot.add_argument(
        "--kind",
        help="coverage: any measure or output, zip, heatmap, rate, band, sweep, nested_loop, lollipop, histogram; "
        "bandwidth: bmse, chosen; consistency: exceedance, scatter, histogram, rate "
        "(default: the study's main figure)",
    )
    plot.add_argument("--at", type=float, metavar="T", help="the grid point of a zip plot, a histogram or a measure")
    plot.add_argument(
        "--measure",
        help="the measure of a sweep, nested_loop or lollipop plot, such as rejection or an output; "
        "or the value of a histogram, such as pvalue",
    )
    plot.add_argument(
        "--uniform",
        type=numbers_in,
        metavar="A,B",
        help="give a histogram the band of a value that is uniform from A to B",
    )
    plot.add_argument("--x", metavar="KEY", help="plot the measure against this swept key")
    plot.add_argument("--replicate", type=int, metavar="I", help="the replicate that a band plot shows")
    plot.add_argument("--out", type=Path, metavar="FILE", help=".png, .pdf or .svg (default: beside the store)")
