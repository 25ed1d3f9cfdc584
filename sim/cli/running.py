"""The commands that run a study, and init, merge and unpack."""

import re
import signal
import sys
import time
from argparse import Namespace
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING

from estimators.common import platforms
from estimators.errors import InputError
from sim import shipped
from sim.cli.statuses import STOPPED
from sim.config import catalogue
from sim.execution.messages.stopping import StartFailedError, interruptible
from sim.wording import count, duration, printable, scenario_name

if TYPE_CHECKING:
    from sim.config.request import Request


def run(options: Namespace) -> int | None:
    return _execute(_request(options, None), options)


def resume(options: Namespace) -> int | None:
    return _execute(_request(options, options.store), options)


def solve(options: Namespace) -> int | None:
    request = _request(options, None)
    if "vary" not in request.plan.search_keys:
        raise InputError("solve needs a key to vary and a target, as in vary.n=5,200 target.rejection=0.8")
    return _execute(request, options)


def worst(options: Namespace) -> int | None:
    options.words = [re.sub("^measure=", "worst=", word) for word in options.words]
    if not any(word.startswith("worst=") for word in options.words) and not _names_a_rate(options):
        options.words.append("worst=noncoverage")
    return run(options)


def _names_a_rate(options: Namespace) -> bool:
    """Whether the experiment's file has the key `worst`."""
    words = [word for word in options.words if not word.startswith("within=")]
    return "worst" in _request(Namespace(**vars(options) | {"words": words}), None).plan.search_keys


def submit(options: Namespace) -> None:
    if platforms.IS_WINDOWS:
        raise InputError(
            "submit does not work on Windows. Log in to the cluster and submit the study there, "
            "or use `covsim run` to compute it on this computer"
        )
    store = None
    if options.words and ("=" not in options.words[0] or Path(options.words[0]).is_dir()):
        store = Path(options.words.pop(0)).expanduser().absolute()
    request = _request(options, store)
    if request.cluster.kind == "local" and not any(word.startswith("cluster=") for word in options.words):
        raise InputError("submit needs cluster=slurm or a site profile; see `covsim list`")
    if options.cfg:
        return _print_config(request)
    from sim.execution.backends.slurm import submit as slurm
    from sim.execution.reporting.progress import LineReporter

    scripts = slurm.batch_scripts(request, _job_arguments(options, store, request))
    if options.dry_run:
        if request.repair:
            print(
                f"warning: `covsim submit` does the repair ({request.repair}) when it submits the job. "
                "This script alone does not do it",
                file=sys.stderr,
            )
        print(*(own[0] for own in scripts), sep="\n", end="")
        return None
    print(slurm.submit(request, scripts, LineReporter().say))
    print(f"Check: covsim status {platforms.quoted(request.out.absolute())}")
    return None


def init(options: Namespace) -> None:
    folder = options.folder
    starter = shipped.STARTERS / ("r" if options.r else "python")
    files = [path for path in starter.rglob("*") if path.is_file() and path.suffix != ".pyc"]
    copies = {folder / path.relative_to(starter): path for path in files}
    for copy in filter(Path.exists, copies):
        raise InputError(f"{copy} exists; nothing was written. Choose an empty folder")
    for copy, path in copies.items():
        copy.parent.mkdir(parents=True, exist_ok=True)
        copy.write_bytes(path.read_bytes())
    print(f"Wrote a small study to {folder}. Run it with:\n  cd {platforms.quoted(folder)}")
    print("  covsim run --config-dir conf experiment=study")


def unpack(options: Namespace) -> None:
    from sim.analysis.unpack import COMMAND_FILE
    from sim.analysis.unpack import unpack as write_project

    folder = write_project(options.store, options.out)
    if platforms.IS_WINDOWS:
        print(f"Wrote the study to {folder}. Its README.md says how to repeat it.")
    else:
        print(f"Wrote the study to {folder}. Repeat it with:\n  cd {platforms.quoted(folder)}\n  sh {COMMAND_FILE}")


def check(options: Namespace) -> int | None:
    from sim.fitting.check import check_request

    check_options = {name: getattr(options, name) for name in options.passed_on if getattr(options, name) is not None}
    request, notes = check_request(options.file, options.words, config_dir=options.config_dir, **check_options)
    print(*map(printable, notes), sep="\n", end="\n\n", flush=True)
    return _execute(request, options)


def merge(options: Namespace) -> None:
    from sim.execution.reporting.status import status, status_lines
    from sim.updating.merging import merge as join

    with interruptible(signal.SIGTERM):  # so that the partial copy is removed
        out = join(*options.stores, out=options.out, along=options.along, config_dir=options.config_dir)
    print(*status_lines(status(out)), sep="\n")


def _job_arguments(options: Namespace, store: Path | None, request: "Request") -> list[str]:
    """The command line of the job.

    A repair is done once, at submission, so its flags are left out. Only `run` keeps `--drop`, because the experiment's
    file would otherwise bring the dropped method back.
    """
    folders = [f"--config-dir={folder}" for folder in catalogue.config_folders(options.config_dir)]
    command = ["resume", str(store)] if store else ["run", *(f"--drop={name}" for name in options.drop)]
    return [*command, *options.words, *folders, "--in-job", f"--job-store={request.out.absolute()}"]


def _request(options: Namespace, store: Path | None) -> "Request":
    """Read the request.

    A Slurm job waits and retries after file system errors. Until it has read its files, it cannot even requeue itself.
    """
    if not options.in_job:
        return _read_request(options, store)
    for pause in (1, 2, 4, 8, 15, 30, 60, 60, 60, 60):
        try:
            return _read_request(options, store)
        except (InputError, OSError) as error:
            from sim.calls.blame import machine_trouble

            if options.stop.reason or machine_trouble(error) is None:
                raise StartFailedError(str(error)) from None  # as when this node lacks the store's file system
            print(f"The study could not be read, and will be tried again in {pause} s: {error}", file=sys.stderr)
            time.sleep(pause)
    return _read_request(options, store)


def _read_request(options: Namespace, store: Path | None) -> "Request":
    from sim.config.overrides import parse_override
    from sim.config.request import Repair, new_request, resumed_request
    from sim.updating.recovery import read_or_rebuild

    if options.job_store is not None:
        from sim.execution.backends.slurm.job_settings import request_of_this_job

        saved = request_of_this_job(options.job_store)
        if saved is not None:
            return saved
    if options.cfg and "=" in options.cfg:  # `--cfg n=500`: that word is an override
        options.words.insert(0, options.cfg)
    overrides = [parse_override(word) for word in options.words]
    repair = Repair(tuple(options.redo), tuple(options.drop), options.retry_failed)
    if store is None:
        return replace(new_request(overrides, options.config_dir), repair=repair)
    stored = read_or_rebuild(store, catalogue.config_folders(options.config_dir))
    return resumed_request(stored.plan, store, overrides, options.config_dir, repair)


def _execute(request: "Request", options: Namespace) -> int | None:
    if options.cfg:
        _print_config(request)
        return None
    if options.dry_run:
        _print_estimate(request)
        return None
    from sim.execution.driver.loop import run_study
    from sim.execution.reporting.progress import default_reporter

    if request.plan.search_keys:
        from sim.analysis.searches.answer import next_round

        request = replace(request, next_round=next_round)
    if options.in_job:
        from sim.execution.backends.slurm.requeue import run_as_job

        result = run_as_job(
            request, _job_arguments(options, vars(options).get("store"), request), options.stop, default_reporter()
        )
    else:
        result = run_study(request, options.stop, default_reporter())
    store = platforms.quoted(request.out)
    if not result.finished:
        cluster = [word for word in options.words if word.startswith("cluster")]
        folders = [f"--config-dir={folder}" for folder in options.config_dir]
        again = platforms.command_line(
            ["covsim", "submit" if options.in_job else "resume", str(request.out), *cluster, *folders]
        )
        saved = f"{result.done:,} of {result.planned:,} replicates are saved"
        way_on = "The study continues when the job runs again." if result.is_handed_over else f"Continue with: {again}"
        default_reporter().say(f"covsim: stopped early: {result.outcome}.\n{saved}. {way_on}")
        return STOPPED
    print(_results(request))
    print(f"{'Saved' if result.computed else 'Nothing was left to compute'} in {store}. Next: covsim plot {store}")
    return None


def _results(request: "Request") -> str:
    from sim.analysis import caveats, headline, printed
    from sim.store.reader import Snapshot, load

    if request.plan.search_keys:
        from sim.analysis.searches.answer import answer_text

        cube = load(request.out)
        return answer_text(cube) + "".join(
            f"{note}\n" for note in [caveats.caveat(cube, of_single_scenarios=False)] if note
        )
    cube = Snapshot(request.out).summary()
    table = headline.headline(cube)
    is_long = headline.overview(cube, table) is not None
    text = "\n".join(headline.notes(cube, table)) + "\n" if is_long else printed.rendered(cube, table)
    return headline.opening(cube) + text + headline.conclusion(cube, table)


def _print_config(request: "Request") -> None:
    import yaml

    from sim.config.trees import plain

    request.plan.scenarios()  # checks the values
    extra: dict[str, object] = {
        "out": str(request.out),
        "time_limit": request.time_limit,
        "cluster": asdict(request.cluster),
    }
    extra |= {"files": request.files} if request.files else {}
    print(yaml.safe_dump(plain(request.plan.composed() | extra), sort_keys=False, allow_unicode=True), end="")


def _print_estimate(request: "Request") -> None:
    from sim.execution.driver.dry_run import estimate_cost
    from sim.execution.worker.pool import usable_cores

    estimates, notes = estimate_cost(request)
    for note in notes:
        print(note)
    for entry in estimates:
        each = f" at {1000 * entry.core_seconds / entry.replicates:.3g} ms" if entry.replicates else ""
        print(f"{scenario_name(entry.labels)}: {count(entry.replicates, 'replicate')} to run{each}")
        for reason in entry.failures:
            print(f"  a trial replicate failed: {reason}")
    seconds, size = sum(e.core_seconds for e in estimates), sum(e.disk_bytes for e in estimates)
    workers = (
        1
        if request.cluster.kind == "serial"
        else getattr(request.cluster, "workers", None) or max(usable_cores() // (request.cluster.threads or 1), 1)
    )
    bound = "At most" if request.plan.target_mcse else "About"
    if request.plan.search_keys:
        print("This is only the next round of the search. Later rounds usually take much longer.")
    print(
        f"{bound} {seconds / 3600:.3g} core-hours ({duration(seconds / workers)} on {count(workers, 'worker')} "
        f"like this machine's) and {size / 1e6:,.1f} MB of disk. Nothing was written."
    )
