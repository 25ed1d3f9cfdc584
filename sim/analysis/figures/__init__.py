"""Figures of a result cube. Matplotlib loads only when one is drawn."""

from __future__ import annotations

import inspect
import io
import pkgutil
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from estimators.errors import InputError
from sim.analysis import selection
from sim.analysis.measures import MEASURES, main_measure, with_measures
from sim.analysis.outputs import replacing
from sim.analysis.reading_notes import without_unasked_tests
from sim.analysis.searches.finding import search_of
from sim.wording import unknown

#: By study, each kind of figure with the module that has its `plot_<kind>`. Any other measure is a kind too.
_FIGURES = {
    "coverage": {
        **dict.fromkeys(("noncoverage", "length", "bias", "mse", "rejection"), "curves"),
        "zip": "replicates",
        **dict.fromkeys(("heatmap", "rate"), "scenarios"),
        "band": "replicates",
        "histogram": "histogram",
        **dict.fromkeys(("sweep", "nested_loop", "lollipop"), "sweeps"),
        "search": "search",
    },
    "bandwidth": dict.fromkeys(("bmse", "chosen"), "bandwidth"),
    "consistency": {**dict.fromkeys(("exceedance", "scatter", "histogram"), "consistency"), "rate": "scenarios"},
}
_FROM_THE_SUMMARY = {
    "zip": ["noncoverage", "length"],
    "band": ["length", "mse"],
    "heatmap": ["noncoverage"],
    "rate": ["mse"],
}


def plot(source: selection.Source, kind: str | None = None, *, ax: Any = None, **options: Any) -> Any:
    """Draw a figure of a study. Use `cube.sel(...)` to choose scenarios and methods.

    Parameters
    ----------
    source : Dataset, str or Path
        A store, or its cube from `load`, from which you may have selected. Replicates that you have masked with
        xarray's `where` are left out.
    kind : str, optional
        A name from docs/analysis.md, such as "zip", or any measure or output. By default the study's main figure.
    ax : Axes or list of Axes, optional
        The axes to draw on, one for each panel. By default a new figure is made.
    **options
        `estimand` chooses an estimand, and `at` a grid point. A band takes `replicate`. The kinds sweep, nested_loop
        and lollipop take `measure`. A sweep also takes `x`, the swept key on its x-axis. `null` names the null
        scenario of adjusted_power, as for `summarise`. A histogram takes `measure`, the value to show, and `uniform`,
        the lowest and highest possible value of one that should be uniform.

    Returns
    -------
    Axes
        The axes, or an array of them if the figure has several panels.

    Examples
    --------
    >>> import sim
    >>> cube = sim.run("experiment=banerjee_wellner", replicates=100, out="lr.zarr", progress=False)
    >>> axes = sim.plot(cube, "length")
    >>> axes.figure.savefig("length.png")
    >>> axes.get_xlabel()
    't'
    """
    cube = selection.as_cube(source)
    if kind is None and not options and search_of(cube):
        kind = "search"
    if selection.is_subset(cube):
        selection.require_replicates(cube)
        takes_selection = kind == "scatter" and "replicate" not in cube.truth.dims
        if cube.attrs["study"] != "coverage" and not takes_selection:
            raise InputError(f"this figure of a {cube.attrs['study']} study needs all its replicates, without a mask")
    if "null" in options and kind in (None, "sweep", "nested_loop", "lollipop"):
        options = {"measure": "adjusted_power"} | options
    if kind not in (*MEASURES, "search") and "measure" not in options:  # no measure is asked for by name
        cube = without_unasked_tests(cube)
    kind = kind or usual_kind(cube, options)
    if _is_a_measure(cube, kind) and not _is_a_curve(cube, kind, options):
        kind, options = "sweep", options | {"measure": kind}
    draw = _function(cube, kind)
    for name in options.keys() - inspect.signature(draw).parameters.keys():
        raise InputError(f"the {kind} figure takes no option {name}")
    if measures := _to_compute(cube, kind):
        cube = with_measures(cube, measures, options.get("estimand"), None)
    axes = draw(cube, ax, **options)
    return axes[0] if len(axes) == 1 else np.array(axes)


def _to_compute(cube: xr.Dataset, kind: str) -> list[str]:
    """The measures that this figure reads from the summary, if the summary lacks them or is not valid."""
    if selection.is_subset(cube):
        return [kind] if _is_a_measure(cube, kind) else _FROM_THE_SUMMARY.get(kind, [])
    return [kind] if _is_a_measure(cube, kind) and kind not in cube else []


def usual_kind(cube: xr.Dataset, options: Collection[str] = ()) -> str:
    if "sweep" not in kinds(cube):
        return next(iter(kinds(cube)), "")
    if {"x", "measure"} & set(options):
        return "sweep"
    return "nested_loop" if selection.has_many_scenarios(cube) else main_measure(cube)


def kinds(cube: xr.Dataset) -> list[str]:
    """The figures that can be drawn without options. The histogram of a coverage study needs the name of a value."""
    figures = [kind for kind, module in _FIGURES.get(cube.attrs["study"], {}).items() if module != "histogram"]
    if not search_of(cube):
        figures = [kind for kind in figures if kind != "search"]
    return list(dict.fromkeys([*figures, *selection.outputs(cube)]))


def caption(cube: xr.Dataset, kind: str) -> str:
    if _is_a_measure(cube, kind):
        band = ". A method with exactly the nominal coverage stays inside the grey band at 95% of points."
        return selection.title(cube, kind) + (band if kind == "noncoverage" else ", with 95% Monte Carlo limits.")
    return " ".join(str(_function(cube, kind).__doc__).split())


def _is_a_measure(cube: xr.Dataset, kind: str) -> bool:
    """Whether `kind` names a measure. An output named like a figure must be drawn with the option `measure`."""
    figures = _FIGURES.get(cube.attrs["study"], {})
    return (
        "sweep" in figures and figures.get(kind, "curves") == "curves" and kind in (*MEASURES, *selection.outputs(cube))
    )


def _is_a_curve(cube: xr.Dataset, measure: str, options: Collection[str]) -> bool:
    """Whether to draw the measure as a curve from the summary.

    Power is drawn against the swept key, if there is one.
    """
    is_power = measure == "rejection" and cube.planned.size > 1
    if is_power or {"x", "at", "null"} & set(options):
        return False
    if measure == "simultaneous_noncoverage" and selection.is_subset(cube):
        return False
    return measure in cube or measure == "calibrated_length"


def save(axes: Any, path: Path) -> None:
    with replacing(path) as partial:
        _write(axes, partial, dpi=150)


def as_png(axes: Any) -> bytes:
    buffer = io.BytesIO()
    _write(axes, buffer, dpi=110, format="png")
    return buffer.getvalue()


def _write(axes: Any, target: Any, **options: Any) -> None:
    from matplotlib import pyplot

    figure = np.ravel(axes)[0].figure
    try:
        figure.savefig(target, **options)
    finally:
        pyplot.close(figure)


def _function(cube: xr.Dataset, kind: str) -> Callable[..., Any]:
    figures = _FIGURES.get(cube.attrs["study"], {})
    if _is_a_measure(cube, kind):
        curves = pkgutil.resolve_name(f"{__name__}.curves:plot_measure")
        return lambda cube, ax, estimand=None: curves(cube, ax, estimand, kind)
    if kind not in figures:
        raise unknown(f"figure of a {cube.attrs['study']} study:", kind, dict.fromkeys([*figures, *kinds(cube)]))
    function: Callable[..., Any] = pkgutil.resolve_name(f"{__name__}.{figures[kind]}:plot_{kind}")
    return function
