"""The commands and flags of the command line. This module imports nothing slow, so `--help` is instant."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from sim.analysis import flags
from sim.wording import names_in

_STUDY_KEYS = """\
keys: experiment, design, methods, n, replicates, bootstraps, level, grid, kernel, bandwidth, seed,
      target_mcse, time_limit, replicate_timeout, unchecked, on_error, files, scores, labels, shard, out,
      cluster, cluster.workers, cluster.threads; `covsim list` names the choices
A list such as n=500,1000 runs every value, and becomes a dimension of the results."""
_SOLVE_KEYS = """\
example: covsim solve --config-dir conf experiment=study vary.n=5,200 target.rejection=0.8 within=0.5
`within` is the half-width of the answer's 95% limits. All keys of `covsim run` can be used too.
To run the search on Slurm, give the same keys to `covsim submit`."""
_WORST_KEYS = """\
example: covsim worst --config-dir conf experiment=study measure=noncoverage within=0.01
`within` is the half-width of the answer's 95% limits. All keys of `covsim run` can be used too.
To run the search on Slurm, give the same keys to `covsim submit`, with worst= in place of measure=."""


_NOT_FOR_CHECK = {"file", "words", "handler", "runs", "dry_run"}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"covsim: error: {message} (see `{self.prog} --help`)\n")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any) -> None:  # type: ignore[override]
        from importlib.metadata import version

        print(f"covsim {version('covsim')}")
        parser.exit()


def parse_arguments(argv: Sequence[str]) -> argparse.Namespace:
    parser = _Parser(
        prog="covsim",
        description="Monte Carlo studies of confidence-interval coverage on censored data.",
        epilog="Exit status: 0 done, 2 bad input, 3 stopped early and resumable.",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")

    def command(name: str, handler: str, summary: str, epilog: str | None = None) -> argparse.ArgumentParser:
        sub = commands.add_parser(
            name, help=summary, description=summary, epilog=epilog, formatter_class=argparse.RawDescriptionHelpFormatter
        )
        sub.set_defaults(handler=handler, runs=name in ("run", "resume", "check", "solve", "worst"), dry_run=False)
        return sub

    _add_running(command)
    _add_results(command)
    _add_own_data(command)
    if argv and argv[0] in commands.choices:  # flags and key=value words may come in any order
        return commands.choices[argv[0]].parse_intermixed_args(argv[1:])
    parser.parse_args(argv)
    parser.print_help(sys.stderr)
    parser.exit(2)


def _add_config_dir(sub: argparse.ArgumentParser) -> None:
    sub.add_argument("--config-dir", action="append", default=[], metavar="DIR", help="a folder of your own configs")


def _add_running(command: Any) -> None:
    _add_config_dir(command("list", "listing:list_options", "List the experiments, designs, methods and clusters."))
    init = command("init", "running:init", "Write a small working project to start from.")
    init.add_argument("folder", type=Path, metavar="FOLDER")
    init.add_argument("--r", action="store_true", help="write the study entirely in R")
    run = command("run", "running:run", "Run a study, or continue it.", _STUDY_KEYS)
    resume = command("resume", "running:resume", "Continue or extend the study in a store.", _STUDY_KEYS)
    resume.add_argument("store", type=Path, metavar="STORE")
    submit = command(
        "submit", "running:submit", "Submit a new study, or the rest of the one in STORE, to Slurm.", _STUDY_KEYS
    )
    solve = command("solve", "running:solve", "Find the value of a setting that reaches a target.", _SOLVE_KEYS)
    worst = command("worst", "running:worst", "Find how large a rate is at its worst, and where.", _WORST_KEYS)
    for sub in (run, resume, submit, solve, worst):
        sub.add_argument("words", nargs="*", metavar="[STORE] KEY=VALUE" if sub is submit else "KEY=VALUE")
        _add_config_dir(sub)
        sub.add_argument("--cfg", nargs="?", const="job", help="print the composed config and exit", metavar="job")
        sub.add_argument("-m", "--multirun", action="store_true", help="has no effect; sweeps run without it")
        dry = "print the batch script" if sub is submit else "time a few replicates and estimate the cost"
        sub.add_argument("--dry-run", action="store_true", help=f"only {dry}")
        sub.add_argument("--in-job", action="store_true", help=argparse.SUPPRESS)
        sub.add_argument("--job-store", type=Path, help=argparse.SUPPRESS)
        methods: dict[str, Any] = {"action": "extend", "type": names_in, "default": [], "metavar": "METHOD"}
        sub.add_argument("--redo", help="discard this method's results, and compute them again", **methods)
        sub.add_argument("--drop", help="remove this method and its results from the store", **methods)
        sub.add_argument("--retry-failed", action="store_true", help="compute the failures again, with the same seeds")
    merge = command("merge", "running:merge", "Join stores or shards of one study into a new one.")
    merge.add_argument("stores", nargs="+", type=Path, metavar="STORE")
    merge.add_argument("--out", type=Path, metavar="STORE", required=True, help="the new store")
    merge.add_argument(
        "--along",
        type=names_in,
        default=[],
        metavar="KEY",
        help="settings that differ between the stores; each becomes a dimension",
    )
    _add_config_dir(merge)
    unpack = command(
        "unpack", "running:unpack", "Write a store's saved code to a folder from which the study can be repeated."
    )
    unpack.add_argument("store", type=Path, metavar="STORE")
    unpack.add_argument("--out", type=Path, metavar="DIR", required=True, help="a new or empty folder")


def _add_results(command: Any) -> None:
    status = command("status", "results:status", "Show the progress of a study.")
    summary = command("summary", "results:summary", "Print a study's measures with their Monte Carlo errors.")
    plot = command("plot", "results:plot", "Draw a figure of a study.")
    report = command("report", "results:report", "Write a self-contained HTML report.")
    export = command("export", "results:export", "Write the results as CSV, Parquet or NetCDF.")
    replay = command("replay", "results:replay", "Recompute one replicate and check it against the store.")
    flags.add_summary(summary)
    flags.add_plot(plot)
    for sub in (status, report, export, replay):
        flags.add_store(sub)
    flags.add_selectors(replay)
    flags.add_null(export)
    status.add_argument("--json", action="store_true", help="print JSON")
    report.add_argument("--out", type=Path, metavar="FILE", help=".html (default: beside the store)")
    export.add_argument("--out", type=Path, metavar="FILE", required=True, help=".csv, .parquet or .nc")
    export.add_argument(
        "--measures", type=names_in, default=[], metavar="A,B", help="add these to the summary, as in calibrated_length"
    )
    export.add_argument(
        "--replicates", action="store_true", help="write every replicate's values instead of the summary"
    )
    replay.add_argument(
        "--replicate", type=int, metavar="I", required=True, help="the replicate's index, counted from 0"
    )
    replay.add_argument("--save", type=Path, metavar="FILE", help="write the sample as CSV")
    replay.add_argument("--plot", type=Path, metavar="FILE", help="draw its intervals")
    replay.add_argument("--config-dir", metavar="DIR", help="where your own configs are now, if they have moved")


def _add_own_data(command: Any) -> None:
    fit = command("fit", "own_data:fit", "Estimates and confidence intervals for your own data file.")
    fit.add_argument(
        "file", type=Path, metavar="FILE", help="text, Excel, Parquet, Stata, SPSS, SAS or R; - for standard input"
    )
    fit.add_argument("--method", metavar="M", help="default: robust, cox_robust or competing_robust")
    fit.add_argument(
        "--at",
        type=flags.numbers_in,
        metavar="T1,T2",
        help="the times at which to estimate (default: round values across the data)",
    )
    fit.add_argument(
        "--quantiles",
        type=flags.numbers_in,
        metavar="P1,P2",
        help="estimate the times at which F reaches these probabilities, such as 0.5 for the median",
    )
    fit.add_argument("--bandwidth", metavar="H", help="a number or a rule (default: chosen from the data)")
    fit.add_argument("--kernel", metavar="K", help="default: triweight, or epanechnikov for a Cox model")
    fit.add_argument(
        "--support",
        type=flags.numbers_in,
        metavar="A,B",
        help="the range on which the SMLE is smoothed (default: 0 to the last time)",
    )
    fit.add_argument(
        "--curve", dest="curves", action="append", metavar="X=1,Y=a", help="a Cox curve at these covariates; repeatable"
    )
    fit.add_argument("--statistic", help="for competing risks: distribution, hazard or cause_hazard")
    fit.add_argument(
        "--bootstraps",
        type=int,
        default=1000,
        metavar="B",
        help="the number of resamples; 0 skips the intervals (default: 1000)",
    )
    fit.add_argument("--level", type=float, default=0.95, metavar="L", help="the confidence level (default: 0.95)")
    fit.add_argument(
        "--critical-value",
        type=float,
        metavar="D",
        help="for likelihood_ratio, at a level that has no built-in critical value",
    )
    fit.add_argument("--seed", type=int, default=1, metavar="S", help="default: 1")
    fit.add_argument("--out", type=Path, metavar="FILE", help="write the table as .csv, or everything as .json")
    fit.add_argument("--plot", type=Path, metavar="FILE", help=".png, .pdf or .svg")
    fit.add_argument("--json", action="store_true", help="print JSON in place of the table")
    _add_reading(fit)
    check = command("check", "running:check", "Will fit's intervals cover on data like those in your file?")
    check.add_argument("file", type=Path, metavar="FILE", help="a data file, as for `covsim fit`")
    check.add_argument(
        "words", nargs="*", metavar="KEY=VALUE", help="settings as for `covsim run`, such as cluster.workers=4"
    )
    check.add_argument("--out", type=Path, metavar="STORE", help="default: in results/, named after the file")
    check.add_argument(
        "--method", type=names_in, action="extend", metavar="A,B", help="default: the main methods of `covsim fit`"
    )
    check.add_argument(
        "--replicates", type=int, metavar="R", help="the number of replicates under each fitted truth (default: 400)"
    )
    check.add_argument("--bootstraps", type=int, metavar="B", help="the number of resamples (default: 200)")
    check.add_argument(
        "--at",
        type=flags.numbers_in,
        metavar="T1,T2",
        help="default: the times that `covsim fit` uses, and some early ones",
    )
    check.add_argument("--level", type=float, metavar="L", help="the confidence level (default: 0.95)")
    check.add_argument("--seed", type=int, metavar="S", help="default: 1")
    _add_reading(check)
    check.set_defaults(passed_on=sorted(vars(check.parse_args(["-"])).keys() - _NOT_FOR_CHECK), cfg=None, in_job=False)
    _add_config_dir(check)
    app = command("app", "own_data:app", "Open a local page for fitting data and browsing results.")
    app.add_argument("--port", type=int, default=0, help="default: any free port")
    app.add_argument("--no-browser", action="store_true", help="only print the address")


def _add_reading(sub: argparse.ArgumentParser) -> None:
    add = sub.add_argument_group("roles of the columns (give a name or number; default: detected)").add_argument
    for role, meaning in {
        "time": "the inspection time, or bands such as 5-9",
        "origin": "the date or time that times are counted from",
        "status": "whether the event had happened; with --left and --right, a censoring flag",
        "positives": "how many had had the event",
        "negatives": "how many had not had the event",
        "total": "how many were inspected",
        "cause": "the cause of failure, 0 for none",
        "left": "the last time without the event",
        "right": "the first time with the event",
        "interval": "both ends in one column, as in (3,5]",
        "weights": "how many subjects each row stands for, or `none`",
        "id": "the subject's ID if each row is one visit, or `none`",
        "by": "fit each group in this column separately",
    }.items():
        add(f"--{role}", metavar="COLUMN", help=meaning)
    add("--causes", type=names_in, metavar="A,B", help="a column of counts per cause")
    add("--event", type=names_in, metavar="CODE", help="the status that means the event")
    add("--no-event", metavar="CODE", help="the status, cause or right end that means no event, such as 999")
    add("--unit", help="the unit of durations between dates: days, weeks, months or years")
    add("--covariates", type=names_in, metavar="X,Y", help="default: all other columns; `none` for none")
    add("--categorical", type=names_in, metavar="X,Y", help="covariates whose numbers are only codes")
    add(
        "--layout",
        help="survival for ordinary right-censored data; or status, counts, cause, cause_counts, interval, inspections",
    )
    add("--columns", type=names_in, metavar="A,B", help="the layout's columns, in order")
    add = sub.add_argument_group("the file").add_argument
    add("--followed", action="store_true", help="the rows of counts count the same subjects again and again")
    add("--drop-incomplete", action="store_true", help="leave out rows that lack a value, and count them")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark (default: detected)")
    add("--encoding", help="the file's text encoding; use it if names are shown wrongly")
    add("--sheet", help="the sheet of a workbook, or the data frame of an R file")
