"""Running studies from a script or notebook."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr

from estimators.errors import InputError
from sim.config import catalogue, trees
from sim.config.overrides import Override, parse_override
from sim.config.request import Inline, Repair, Request, new_request, resumed_request
from sim.execution.driver.loop import run_study
from sim.execution.messages.stopping import INTERRUPTED, TERMINATED, CallError, StopRequest
from sim.execution.reporting.progress import Reporter, WarningReporter, default_reporter
from sim.store.reader import load
from sim.store.recovery import read_or_rebuild
from sim.usercode import finder
from sim.wording import names_in

#: For these a list is a sweep; for `grid` and `bandwidth` it is one value.
_SWEPT_BY_LISTS = ("n", "design", "level", "bootstraps", "seed", "kernel")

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
        Command-line words, as "cluster.workers=2".
    config_dir : str or Path, optional
        Your own config folder, as `--config-dir`.
    progress : bool
        Whether to show it.
    redo : list of str
        Methods of an existing store to compute afresh.
    drop : list of str
        Methods to remove from it.
    retry_failed : bool
        Compute its failures again, with the same seeds.
    **settings
        Config keys as Python values, such as `n`, `replicates` and `out`. `methods` lists names or functions, or maps
        names to functions. `design` is a name, a dict, or an object with `sample(n, rng)` and `truth(grid)`. `sweep`
        maps keys to lists of values. `scenarios` lists settings that go together, as [{"n": 20, "design.sd": 1}, …], or
        is a table of them.

    Returns
    -------
    xarray.Dataset
        The cube, as from `load`.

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
    # Methods of one's own stand alone, unless an experiment is named.
    named = "experiment" in settings or any(text.startswith("experiment=") for text in overrides)
    bare = [Override("experiment", [None])] if "methods" in settings and not named else []
    parsed = [*bare, *map(parse_override, overrides), *_as_overrides(settings)]
    request = new_request(parsed, [config_dir] if config_dir else [])
    return run_request(replace(request, repair=Repair(_names(redo), _names(drop), retry_failed)), progress)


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

    Parameters
    ----------
    store : str or Path
        The folder of a study.
    *overrides : str
        Command-line words, as "cluster.workers=2".
    config_dir : str or Path, optional
        Your own config folder, as `--config-dir`.
    progress : bool
        Whether to show it.
    redo : list of str
        Methods of an existing store to compute afresh.
    drop : list of str
        Methods to remove from it.
    retry_failed : bool
        Compute its failures again, with the same seeds.
    **settings
        Config keys as Python values, as in `run`.

    Returns
    -------
    xarray.Dataset
        The cube, as from `load`.

    Examples
    --------
    >>> import sim
    >>> cube = sim.run("experiment=banerjee_wellner", replicates=100, out="more.zarr", progress=False)
    >>> sim.resume("more.zarr", replicates=200, progress=False).completed.item()
    200
    """
    root = Path(store).expanduser()
    parsed = [*map(parse_override, overrides), *_as_overrides(settings)]
    folders = catalogue.config_folders([config_dir] if config_dir else [])
    repair = Repair(_names(redo), _names(drop), retry_failed)
    return run_request(resumed_request(read_or_rebuild(root, folders).plan, root, parsed, folders, repair), progress)


def _names(given: MethodNames) -> tuple[str, ...]:
    listed = names_in(given) if isinstance(given, str) else [given] if callable(given) else given or ()
    return tuple(entry if isinstance(entry, str) else _name(entry) for entry in listed)


def run_request(request: Request, progress: bool | Reporter) -> xr.Dataset:
    reporter = progress if isinstance(progress, Reporter) else default_reporter() if progress else WarningReporter()
    raised = None
    try:
        with StopRequest() as stop:
            result = run_study(request, stop, reporter)
    except CallError as carrier:
        raised = carrier.error
    if raised is not None:  # outside the handler, so that it keeps its own context
        raise raised
    if result.outcome == INTERRUPTED:
        raise KeyboardInterrupt
    if result.outcome == TERMINATED:
        raise SystemExit(3)
    if not result.finished:
        message = f"the study stopped early ({result.outcome}) at {result.done} of {result.planned} replicates"
        warnings.warn(message, stacklevel=3)
    return load(request.out)


def _as_overrides(settings: dict[str, Any]) -> list[Override]:
    sweeps = {key: list(values) for key, values in dict(settings.pop("sweep", {})).items()}
    overrides = []
    for key, value in settings.items():
        value = str(value) if isinstance(value, Path) else trees.plain(value)
        if key == "methods":
            overrides.append(Override(key, [_methods(value)]))
        elif key == "scenarios":
            rows = value.to_dict("records") if hasattr(value, "to_dict") else value
            overrides.append(Override(key, [[_scenario(row) for row in rows] if isinstance(rows, list) else rows]))
        elif key in _SWEPT_BY_LISTS and isinstance(value, list):
            sweeps[key] = value
        elif key == "method" and isinstance(value, dict):
            overrides += [Override(f"method.{m}.{k}", [v]) for m, own in value.items() for k, v in own.items()]
        else:
            overrides.append(Override(key, [_design(value) if key == "design" else value]))
    for key, values in sweeps.items():
        values = [_design(value) if key == "design" else trees.plain(value) for value in values]
        if key == "design" and len({getattr(value, "name", value) for value in values}) < len(values):
            raise InputError("the swept designs need distinct names: give each a `name` attribute or key")
        overrides.append(Override(key, values, swept=True))
    return overrides


def _scenario(given: Any) -> Any:
    """A dict under `design` with no target only changes the study's design."""
    design = given.get("design") if isinstance(given, dict) else None
    is_whole = design is not None and (not isinstance(design, dict) or "_target_" in design)
    return given | {"design": _design(design)} if is_whole else given


def _methods(given: Any) -> list[Any]:
    if isinstance(given, Mapping):
        named = list(given.items())
    else:
        listed = given if isinstance(given, Sequence) and not isinstance(given, str) else [given]
        named = [(entry if isinstance(entry, str) else _name(entry), entry) for entry in listed]
    if len(dict(named)) < len(named):
        raise InputError("two methods have one name; pass methods={'a': first, 'b': second}")
    return [_method(name, entry) for name, entry in named]


def _method(name: str, entry: Any) -> Any:
    if isinstance(entry, str) and "::" in entry:  # an R function
        return Inline(name.rpartition("::")[2], {"_target_": entry})
    return entry if isinstance(entry, str) else Inline(name, _target(f"method.{name}", entry))


def _design(given: Any) -> Any:
    if isinstance(given, str):
        return given
    if not isinstance(given, dict):
        return Inline(_name(given), _target(f"design.{_name(given)}", given))
    definition = dict(given)
    name = definition.pop("name", None) or (_name(given["_target_"]) if callable(given.get("_target_")) else "custom")
    if callable(given.get("_target_")):
        definition |= _target(f"design.{name}", given["_target_"])
    if callable(given.get("truth")):
        definition["truth"] = _target(f"truth.{name}", given["truth"])
    return Inline(name, definition)


def _target(name: str, thing: Any) -> dict[str, str]:
    return {"_target_": finder.register(name, thing)}


def _name(thing: Any) -> str:
    thing = thing.func if isinstance(thing, functools.partial) else thing
    name = getattr(thing, "__name__", None) or getattr(thing, "name", None)
    return name if isinstance(name, str) else type(thing).__name__
