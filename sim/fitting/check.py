"""`check`: will an interval cover on data like the user's? It builds an ordinary study from their file."""

from __future__ import annotations

import base64
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from estimators import competing_risks, current_status
from estimators.common import checks
from estimators.common.types import Floats
from estimators.cox.data import one_row_per_subject
from estimators.cox.estimates import converged_fit
from estimators.errors import InputError
from sim.api import run_request
from sim.config.overrides import Override, parse_override
from sim.config.request import Request, new_request
from sim.config.sweeps import Inline
from sim.config.trees import Tree, stable_hash
from sim.designs import like_data
from sim.designs.like_data import packed
from sim.fitting.cautions import naming_lone_levels
from sim.fitting.fit import read
from sim.fitting.methods import find_method, main_methods
from sim.fitting.models import MODELS, Model
from sim.fitting.points import distinct, usual_points
from sim.fitting.truths import plausible_curves, visits_of
from sim.reading.layouts import Sample
from sim.reading.reading import describe

_MOST_SUBJECTS = 200_000


def check(data: Any, *overrides: str, progress: Any = True, **options: Any) -> xr.Dataset:
    """Check the coverage of `fit`'s methods on simulated data like yours, as `covsim check` does.

    The data are simulated under three true distributions that are fitted to your data.

    Parameters
    ----------
    data : path, DataFrame, dict or data object
        As for `fit`.
    *overrides : str
        Command-line words, such as "cluster.workers=2".
    progress : bool
        Whether to show the progress.
    **options
        `method` (one or a list; by default the main methods of `fit`), `replicates` (400), `bootstraps` (200),
        `at`, `level`, `seed`, `out` and `config_dir`; and the reading options of `fit`.

    Returns
    -------
    xarray.Dataset
        The study's cube. Its attribute `verdict` says where each method misses too often, and what to use instead.
        `assumed` says what was read and assumed.

    Examples
    --------
    >>> import sim
    >>> table = {"age": [1, 2, 3, 4, 5], "positives": [4, 12, 21, 30, 35], "total": [40] * 5}
    >>> cube = sim.check(table, method="robust", replicates=100, out="check.zarr", progress=False)
    >>> cube.design.values.tolist()
    ['smooth', 'moderate', 'rough']
    """
    from sim.analysis.verdict import verdicts

    request, notes = check_request(data, overrides, **options)
    cube = run_request(request, progress)
    return cube.assign_attrs(verdict="\n".join(verdicts(cube)), assumed="\n".join(notes))


def check_request(
    data: Any,
    words: Sequence[str] = (),
    *,
    out: str | Path | None = None,
    method: str | Sequence[str] | None = None,
    replicates: int = 400,
    bootstraps: int = 200,
    at: ArrayLike | None = None,
    level: float = 0.95,
    seed: int = 1,
    config_dir: str | Path | Sequence[str] = (),
    name: str | None = None,
    **reading: Any,
) -> tuple[Request, list[str]]:
    """The request for the study, and notes on what was read and assumed. `name` goes into the store's name."""
    found = read(data, **reading)
    sample, model, level = found.sample, MODELS[type(found.sample)], checks.level(level)
    if found.by:
        raise InputError("check takes one sample at a time: save each group's rows as a file of their own")
    if sample.n > _MOST_SUBJECTS:
        raise InputError(
            f"the data have {sample.n:,} subjects, and a check saves them all in its store. "
            f"The limit for a check is {_MOST_SUBJECTS:,}"
        )
    with naming_lone_levels(found):
        shared, curves, times, assumed = _design_of(sample)
    grid = _points(model, sample, times) if at is None else np.unique(checks.times(checks.grid(at), "at"))
    names = [method] if isinstance(method, str) else method or ()
    chosen = [find_method(name, model) for name in names]
    chosen = chosen or [usual for usual in main_methods(model) if usual.accepts(grid=grid, level=level)]
    designs = [Inline(name, shared | {"curves": packed(values)}) for name, values in curves.items()]
    if name is None:
        name = Path(data).name.partition(".")[0] if isinstance(data, str | Path) and str(data) != "-" else "data"
    digest = stable_hash([designs[0].definition, grid.tolist(), level, bootstraps, seed]) % 16**6
    settings = {
        "experiment": None,
        "methods": [one.name for one in chosen],
        "n": sample.n,
        "grid": grid.tolist(),
        "replicates": replicates,
        "bootstraps": bootstraps,
        "level": level,
        "seed": seed,
        "bandwidth": model.bandwidth_rule,
        "out": str(out or f"results/check-{name}-{digest:06x}.zarr"),
    }
    overrides = [Override("design", designs, swept=True), *(Override(key, [value]) for key, value in settings.items())]
    folders = [config_dir] if isinstance(config_dir, str | Path) else config_dir
    request = new_request([*overrides, *map(parse_override, words)], folders)
    notes = [f"Read {describe(sample)}.", *found.notes, *(f"warning: {text}" for text in found.warnings), assumed]
    notes.append(f"{request.out} keeps the subjects' times and covariates, and the fitted truths.")
    return replace(request, plan=replace(request.plan, experiment="check")), notes


def _design_of(sample: Sample) -> tuple[Tree, dict[str, Floats], Floats, str]:
    """The designs' shared settings, their truths by name, the observed times, and a sentence on what is assumed."""
    own_times = "Each subject keeps their inspection time."
    if isinstance(sample, current_status.CurrentStatusData):
        shared = {"_target_": f"{like_data.__name__}.LikeCurrentStatus", "times": packed(sample.time)}
        return shared, plausible_curves(sample.time, [current_status.mle(sample)], False), sample.time, own_times
    if isinstance(sample, competing_risks.CompetingRisksData):
        times = sample.columns()["time"]
        shared = {"_target_": f"{like_data.__name__}.LikeCompetingRisks", "times": packed(times)}
        return shared, plausible_curves(times, competing_risks.mle(sample).distributions, False), times, own_times
    data = one_row_per_subject(sample)
    fitted, (visits, exact, assumed) = converged_fit(data), visits_of(data)
    design: Tree = {
        "_target_": f"{like_data.__name__}.LikeCox",
        "times": packed(visits),
        "covariates": packed(data.covariates - data.covariates.mean(axis=0)),
        "coefficients": packed(fitted.coefficients),
        "names": base64.b64encode("\0".join(data.names).encode()).decode(),  # a config would interpolate ${…}
        "both_known": data.inspections is not None,
        "exact": exact,
    }
    ends = np.concatenate((data.left, data.right[np.isfinite(data.right)], [0]))
    return design, plausible_curves(ends, [fitted.at_means], True), ends[ends > 0], assumed


def _points(model: Model, sample: Sample, times: Floats) -> Floats:
    """The times that `fit` uses, and some early times, because that is where smoothing fails."""
    first, last = model.span(sample)
    early = [float(f"{t:.2g}") for t in np.quantile(times, [0.03, 0.06, 0.12])]
    usual = usual_points((first, last), *model.inspections(sample))
    return distinct(np.append(usual, [t for t in early if first < t < last]))
