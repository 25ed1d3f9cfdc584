"""Running studies from a script or notebook."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any

import xarray as xr

from estimators.errors import InputError
from sim.calls.errors import CallError
from sim.config import catalogue
from sim.config.overrides import Override, parse_override
from sim.config.request import Repair, Request, new_request, resumed_request
from sim.config.schema import GivenConfig, LocalConfig
from sim.execution.driver.loop import run_study
from sim.execution.messages.stopping import INTERRUPTED, TERMINATED, StopRequest
from sim.execution.reporting.progress import InPython, Reporter, WarningReporter, default_reporter
from sim.store.reader import load
from sim.updating.recovery import read_or_rebuild
from sim.usercode.keywords import Objects, as_overrides
from sim.usercode.values import name_of
from sim.wording import names_in

#: Methods, by name or as the functions themselves.
MethodNames = str | Sequence[Any]


def run(
    *overrides: str,
    config_dir: str | Path | None = None,
    progress: bool = True,
    redo: MethodNames = (),
    drop: MethodNames = (),
    retry_failed: bool = False,
    **settings: Any,
) -> xr.Dataset:
    """Run or continue a study, as `covsim run` does.

    Parameters
    ----------
    *overrides : str
        Overrides as on the command line, such as "cluster.workers=2".
    config_dir : str or Path, optional
        Your own config folder, like `--config-dir` on the command line.
    progress : bool
        Whether to show the progress of the run.
    redo : list of str
        Methods whose results in the store are to be computed again.
    drop : list of str
        Methods to remove from the store.
    retry_failed : bool
        Whether to repeat the calls that failed, with the same seeds.
    **settings
        Config keys as Python values, such as `n`, `replicates` and `out`. `methods` lists names or functions, or maps
        names to functions. `design` is a name, a dict, or an object with `sample(n, rng)` and `truth(grid)`. `sweep`
        maps keys to lists of values, or to dicts of values by their labels. A setting of a design or method can be any
        object. `scenarios` is a list or a table of settings that go together, such as [{"n": 20, "design.sd": 1}, …].
        `scores` maps names to functions that judge each result. `labels` maps names to the text that tables and
        figures show for them. `title` and `description` are the heading and the aims in the report. `cluster` can be
        any Dask cluster or client, and covsim does not close it.

    Returns
    -------
    xarray.Dataset
        The cube of results, as `load` returns it.

    Examples
    --------
    >>> import sim
    >>> class Normal:
    ...     truth = 0.0
    ...     def sample(self, n, rng):
    ...         return rng.normal(size=n)
    >>> def wald(x):
    ...     return {"estimate": x.mean(), "se": x.std(ddof=1) / len(x) ** 0.5}
    >>> cube = sim.run(design=Normal(), methods=[wald], n=[5, 50], replicates=1000, out="z.zarr", progress=False)
    >>> cube.noncoverage.sel(procedure="wald", n=5).item()
    0.126
    """
    # If the user gives methods and names no experiment, the default experiment is not loaded.
    named = "experiment" in settings or any(text.startswith("experiment=") for text in overrides)
    bare = [Override("experiment", [None])] if "methods" in settings and not named else []
    objects: Objects = {}
    given = _pop_dask_cluster(settings)
    parsed = [*bare, *map(parse_override, overrides), *as_overrides(settings, objects)]
    request = new_request(parsed, [config_dir] if config_dir else [])
    repair = Repair(_names(redo), _names(drop), retry_failed)
    return run_request(replace(_on(given, request), repair=repair, objects=objects), progress)


def resume(
    store: str | Path,
    *overrides: str,
    config_dir: str | Path | None = None,
    progress: bool = True,
    redo: MethodNames = (),
    drop: MethodNames = (),
    retry_failed: bool = False,
    **settings: Any,
) -> xr.Dataset:
    """Continue or extend the study in a store, as `covsim resume` does.

    This runs the code that is saved in the store. Use it only on a store that you trust.

    Parameters
    ----------
    store : str or Path
        The folder of a study.
    *overrides : str
        Overrides as on the command line, such as "cluster.workers=2".
    config_dir : str or Path, optional
        Your own config folder, like `--config-dir` on the command line.
    progress : bool
        Whether to show the progress of the run.
    redo : list of str
        Methods whose results in the store are to be computed again.
    drop : list of str
        Methods to remove from the store.
    retry_failed : bool
        Whether to repeat the calls that failed, with the same seeds.
    **settings
        Config keys as Python values, as in `run`.

    Returns
    -------
    xarray.Dataset
        The cube of results, as `load` returns it.

    Examples
    --------
    >>> import sim
    >>> cube = sim.run("experiment=banerjee_wellner", replicates=100, out="more.zarr", progress=False)
    >>> sim.resume("more.zarr", replicates=200, progress=False).completed.item()
    200
    """
    root = Path(store).expanduser()
    objects: Objects = {}
    given = _pop_dask_cluster(settings)
    parsed = [*map(parse_override, overrides), *as_overrides(settings, objects)]
    folders = catalogue.config_folders([config_dir] if config_dir else [])
    repair = Repair(_names(redo), _names(drop), retry_failed)
    request = resumed_request(read_or_rebuild(root, folders).plan, root, parsed, folders, repair)
    return run_request(replace(_on(given, request), objects=objects), progress)


def _pop_dask_cluster(settings: dict[str, Any]) -> Any:
    """The Dask cluster or client in `settings`, which is replaced there by "local". None for a name or a dict."""
    given = settings.get("cluster")
    if given is None or isinstance(given, str | Mapping):
        return None
    if not (hasattr(given, "scheduler_address") or hasattr(given, "scheduler_info")):
        raise InputError(f"cluster must be a name, a dict, or a Dask cluster or client; not a {type(given).__name__}")
    settings["cluster"] = "local"
    return given


def _on(given: Any, request: Request) -> Request:
    if given is None:
        return request
    if request.cluster != LocalConfig(threads=request.cluster.threads):
        raise InputError(
            "when you pass your own Dask cluster, `threads` is the only cluster key that you can set. "
            "Set the number of workers on the Dask cluster itself"
        )
    return replace(request, cluster=GivenConfig(given=given, threads=request.cluster.threads))


def _names(given: MethodNames) -> tuple[str, ...]:
    listed = names_in(given) if isinstance(given, str) else [given] if callable(given) else given or ()
    return tuple(entry if isinstance(entry, str) else name_of(entry) for entry in listed)


def run_request(request: Request, progress: bool | Reporter) -> xr.Dataset:
    reporter = progress if isinstance(progress, Reporter) else default_reporter() if progress else WarningReporter()
    reporter, raised = reporter if reporter is progress else InPython(reporter), None
    if request.plan.search_keys:
        from sim.analysis.searches.answer import next_round

        request = replace(request, next_round=next_round)
    try:
        with StopRequest() as stop, _attributes_restored(request.objects.values()):
            result = run_study(request, stop, reporter)
    except CallError as carrier:
        raised = carrier.error
    if raised is not None:  # raised outside the `except` block, so that the exception keeps its own context
        raise raised
    if result.outcome == INTERRUPTED:
        raise KeyboardInterrupt
    if result.outcome == TERMINATED:
        raise SystemExit(3)
    if not result.finished:
        message = f"the study stopped early ({result.outcome}) at {result.done} of {result.planned} replicates"
        warnings.warn(message, stacklevel=3)
    return load(request.out)


@contextmanager
def _attributes_restored(things: Iterable[Any]) -> Iterator[None]:
    """Restore the attributes of the user's objects after the run.

    `cluster=serial` calls these objects directly. If they set an attribute on themselves, a later run would conclude
    that the user had edited them.
    """
    instances = (thing for thing in things if not isinstance(thing, type | ModuleType))
    before = [
        (vars(thing), dict(vars(thing))) for thing in instances if isinstance(getattr(thing, "__dict__", None), dict)
    ]
    try:
        yield
    finally:
        for attributes, kept in before:
            attributes.update(kept)
            for name in attributes.keys() - kept.keys():
                del attributes[name]
