"""The bootstrap for a user's statistic, as a family of methods with one member per interval."""

from __future__ import annotations

import random
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from estimators.common import checks
from estimators.common.interval import Interval
from estimators.common.types import Floats
from estimators.errors import InputError
from estimators.general_bootstrap.means import OfMeans, of_means
from estimators.general_bootstrap.procedure import Bootstrap, Resampled
from estimators.general_bootstrap.rows import arrays_in
from sim.config.schema import Settings
from sim.config.trees import PYTHON, stable_hash
from sim.config.variants import BOOTSTRAP, RETURNS, family_of
from sim.designs.contract import Design
from sim.methods.contract import Method, call_key
from sim.r.function import RFunction
from sim.usercode import global_generators
from sim.usercode.arguments import wanted
from sim.usercode.descriptions import description_of
from sim.usercode.finder import Finder
from sim.usercode.values import as_given
from sim.vectorising import VECTORISED

#: The options that are always functions, so that a text names a function and not a column.
_FUNCTIONS = ("statistic", "se", "resample")


def bootstrap(
    statistic: Callable[..., Any] | str,
    intervals: str | Sequence[str] = "percentile",
    *,
    se: Callable[..., Any] | str | None = None,
    inner_bootstraps: int | None = None,
    paired: bool | None = None,
    strata: Any = None,
    clusters: Any = None,
    block_length: int | Callable[[int], int] | None = None,
    m: float | Callable[[int], int] | None = None,
    rate: float | None = None,
    resample: Callable[..., Any] | str | None = None,
) -> dict[str, Any]:
    """Bootstrap intervals for your own statistic, as methods of a study.

    Under the name `boot`, it gives the methods `boot:percentile` and so on. They share one set of resamples, and use
    the study's `bootstraps` and `level`. docs/fast.md has the definitions.

    Parameters
    ----------
    statistic : callable
        A function of the sample that gives a number, one per grid point, or a dict or series by estimand. It is faster
        if it takes `axis` as in SciPy, or if it is a numba function. `of_means` gives the fastest form.
    intervals : str or list of str
        Any of "normal", "basic", "percentile", "bca", "studentised" and "double".
    se : callable, optional
        The statistic's standard error, for "studentised". The statistic may instead return {"estimate": …, "se": …}.
        Otherwise it comes from the delta method for `of_means`, and else from an inner bootstrap.
    inner_bootstraps : int, optional
        The resamples of each resample. By default 50 for "studentised", and 249 for "double".
    paired : bool, optional
        True if the sample is a tuple of arrays whose rows belong together. By default they are independent groups.
    strata, clusters : str, int or callable, optional
        A column of the sample, or a function of the sample that gives a label per row. Rows are resampled within
        strata, and clusters are resampled whole.
    block_length : int or callable, optional
        Resample moving blocks of this many rows. A function gets n.
    m : int, float or callable, optional
        Draw only m rows, or this share of them. A function gets n.
    rate : float, optional
        With `m`, the power of n at which the statistic converges. By default 0.5.
    resample : callable, optional
        Your own scheme: a function of the sample and `rng` that returns one resample. If it also takes `size`, it
        returns that many, as arrays whose first axis is the resample.

    Returns
    -------
    dict
        The method's config, for `methods`. In YAML, write `_target_: sim.bootstrap` and the same keys.

    Examples
    --------
    >>> import numpy as np
    >>> import sim
    >>> design = {"_target_": lambda n, rng: rng.exponential(size=n), "truth": 1}
    >>> methods = {"boot": sim.bootstrap(np.mean, intervals=["percentile", "bca"])}
    >>> cube = sim.run(design=design, methods=methods, n=20, replicates=100, out="b.zarr", progress=False)
    >>> cube.method.values.tolist()
    ['boot:percentile', 'boot:bca']
    """
    options = {"se": se, "inner_bootstraps": inner_bootstraps, "paired": paired, "strata": strata, "clusters": clusters}
    options |= {"block_length": block_length, "m": m, "rate": rate, "resample": resample}
    names = [intervals] if isinstance(intervals, str) else list(intervals)
    given = {key: value for key, value in options.items() if value is not None}
    return {"_target_": BOOTSTRAP, "statistic": statistic, "intervals": names, **given}


class _Seeded(Resampled):
    def __getitem__(self, name: str) -> Interval:
        """These intervals call the user's functions again, whose draws must not depend on the other intervals."""
        if name in ("bca", "studentised", "double"):
            global_generators.seed(int(self.key))
        return super().__getitem__(name)


@dataclass(frozen=True)
class BootstrapMethod:
    procedure: Bootstrap

    def __call__(self, sample: Any, level: float, bootstraps: int) -> Resampled:
        if callable(getattr(sample, "columns", None)):  # a shipped data class
            sample = sample.columns()
        # Python's generator has just been seeded for this call. A generator of its own would add a tenth to the time.
        return _Seeded(self.procedure, sample, level, bootstraps, np.uint64(random.getrandbits(64)))

    def doubt_about(self, sample: Any) -> str | None:
        """Why the sample may not be resampled as the user means it."""
        how = self.procedure.resampling
        if not isinstance(sample, tuple) or how.paired is not None or how.resample is not None:
            return None
        if len(sample) < 2 or len({len(array) for array in arrays_in(sample)}) > 1:
            return None
        return (
            f"the sample is a tuple, so its {len(sample)} parts are resampled as independent groups. They "
            "have the same "
            "length. Set `paired` to true if their rows belong together, and to false if they do not"
        )


def bind_bootstrap(name: str, settings: Settings, design: Design, finder: Finder) -> Method:
    own = {key: value for key, value in settings.method[name].items() if key != "_target_" and value is not None}
    interval, stream = own.pop(RETURNS), stable_hash(own.pop("stream", None) or name)
    functions = _Functions(finder, f"method {name}", design.grid)
    try:
        if own.pop(VECTORISED, None):
            raise InputError(f"it takes no {VECTORISED}, because it handles many resamples at once by itself")
        if "intervals" in own:
            raise InputError("intervals cannot be swept. Give them as a list, as in [percentile,bca]")
        if "statistic" not in own:
            raise InputError("it needs a statistic, such as statistic: numpy.mean")
        bootstraps = checks.bootstraps(own.pop("bootstraps", settings.bootstraps), design.grid.size)
        options = {key: functions.option(key, value) for key, value in own.items()}
        procedure = Bootstrap(**options)
        procedure.check(interval)
    except InputError as error:
        raise InputError(f"method {family_of(name)}: {str(error).removeprefix(f'method {name}: ')}") from None
    if not functions.takes_grid:
        design.refuse_reordering(f"the statistic of method {name} does not take `grid`, so it cannot know that")
    revision = finder.revision(functions.owner, functions.targets, lambda *found: list(found))
    project = finder.project_of(functions.targets[0], functions.owner)
    return Method(
        BootstrapMethod(procedure),
        {"level": settings.level, "bootstraps": bootstraps},
        stream,
        takes_rng=False,
        revision=revision,
        project=project,
        returned_as=interval,
        call_key=call_key(settings.method[name], stream, project),
        description=_description(interval, options["statistic"]),
    )


def _description(interval: str, statistic: Any) -> str:
    own = description_of(statistic.combine if isinstance(statistic, OfMeans) else statistic)
    opening = f"The {'BCa' if interval == 'bca' else interval} bootstrap interval"
    return f"{opening} for this statistic: {own}" if own else f"{opening}."


class _Functions:
    """Finds the functions among the options, and gives the grid to those that name it."""

    def __init__(self, finder: Finder, owner: str, grid: Floats) -> None:
        self._finder, self.owner, self._grid = finder, owner, grid
        self.targets: list[Any] = []
        self.takes_grid = False

    def option(self, key: str, config: Any) -> Any:
        is_named = isinstance(config, dict) and "_target_" in config
        if is_named and config["_target_"] == "sim.of_means":
            return of_means(*(self._function(config.get(part)) for part in ("terms", "combine")))
        if is_named or (key in _FUNCTIONS and isinstance(config, str)):
            return self._function(config)
        value = as_given(config, self._finder, self.owner)
        return self._function(config) if callable(value) else value

    def _function(self, config: Any) -> Callable[..., Any]:
        arguments = dict(config) if isinstance(config, dict) and PYTHON not in config else {"_target_": config}
        self.targets.append(arguments.pop("_target_", None))
        function = self._finder.find(self.targets[-1], self.owner)
        if isinstance(function, RFunction):
            raise InputError("its functions must be in Python. In R, write a method that calls boot::boot")
        if isinstance(function, OfMeans) and not arguments:
            return OfMeans(self._bound(function.terms, {}), self._bound(function.combine, {}))
        return self._bound(function, as_given(arguments, self._finder, self.owner))

    def _bound(self, function: Callable[..., Any], arguments: dict[str, Any]) -> Callable[..., Any]:
        with suppress(ValueError):  # a built-in has no signature
            arguments = wanted(function, {"grid": self._grid}) | arguments
        self.takes_grid |= "grid" in arguments
        return partial(function, **arguments) if arguments else function
