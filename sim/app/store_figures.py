"""The figures that can be drawn from a part of a store, and the words of `covsim plot` for the chosen one."""

from functools import lru_cache

import numpy as np
import xarray as xr

from sim.analysis import commands, figures, selection
from sim.analysis.figures.panels import MOST_PANELS, AxesCountError
from sim.analysis.measures import MEASURES, main_measure
from sim.app.store_commands import TYPED, Selection, Words, flag, grid_points, parsed, swept_keys
from sim.app.store_form import StoreForm, as_options
from sim.app.stores import LoadedStore

#: It stands for all the kinds that are named after their measure.
_CURVES = "curves"
_OF_A_MEASURE = (_CURVES, "sweep", "nested_loop", "lollipop")
_VALUES = ("estimate", "se", "pvalue", "lower", "upper", "length", "rejection", "mean_bandwidth")
#: For a measure or a value that the summary lacks, the variables of the summary that show whether a study has it.
_SHOWN_BY = {
    **dict.fromkeys(("calibrated_length", "bias_eliminated_coverage"), ("noncoverage",)),
    **dict.fromkeys(("lower", "upper"), ("length", "noncoverage")),
    **dict.fromkeys(("median_bias", "relative_bias"), ("bias",)),
    **dict.fromkeys(("estimate", "mean_estimate"), ("bias", "mean_estimate")),
    **dict.fromkeys(("pvalue", "adjusted_power"), ("rejection",)),
    "median_length": ("length",),
    "se": ("model_se",),
    "relative_precision": ("empirical_se",),
    "relative_error_model_se": ("model_se",),
    "mean_bandwidth": ("chosen_bandwidth",),
}


def ask_figure(form: StoreForm, store: LoadedStore, cube: xr.Dataset, common: Selection) -> Words | None:
    """`cube` is the selected part of the store. The result is None if no figure can be drawn."""
    start = ("plot", *common.part, *flag("estimand", common.estimand))
    kinds = [kind for kind in _kinds(cube) if _can_draw(store, (*start, *_trial(cube, common, kind)))]
    kind = form.one("kind", "Figure", as_options(kinds))
    if not kind:
        return None
    if cube.attrs["study"] != "coverage":
        return (*start, "--kind", kind)
    measure, options = "", Words()
    if kind in (*_OF_A_MEASURE, "histogram"):
        measure = form.one("measure", "Measure", as_options(_measures(cube, common, kind)))
    if kind in (_CURVES, "sweep"):
        keys = swept_keys(cube)
        if cube.planned.size * cube.sizes.get("cause", 1) * cube.sizes.get(selection.ESTIMAND, 1) > MOST_PANELS:
            trial = (*start, *_trial(cube, common, "sweep"))
            keys = {key: label for key, label in keys.items() if _can_draw(store, (*trial, "--x", key))}
        options += flag("x", form.one("x", "x-axis", {"": "automatic"} | keys))
    has_points = (
        measure not in (*selection.outputs(cube), "mean_bandwidth") or "t" in cube.get(measure, cube.completed).dims
    )
    if kind in (*_OF_A_MEASURE, "zip", "histogram") and has_points:
        usual = "all" if kind in _OF_A_MEASURE else "the middle one"
        options += flag("at", form.one("at", "At the point", {"": usual} | grid_points(cube, common.estimand)))
    if kind == "band":
        options += flag("replicate", form.text("replicate", TYPED["--replicate"], "0"))
    if kind == "histogram":
        options += flag("uniform", form.text("uniform", TYPED["--uniform"], "such as 0,99"))
    if measure == "adjusted_power":
        options += common.null
    if kind == _CURVES and options:  # `covsim plot` would draw a sweep too, but this says so
        kind = "sweep"
    return (*start, *common.where, *_naming(cube, kind, measure), *options)


def _kinds(cube: xr.Dataset) -> list[str]:
    """The kinds of this study, with the default of `covsim plot` first."""
    if cube.attrs["study"] != "coverage":
        return figures.kinds(cube)
    others = [kind for kind in figures.kinds(cube) if kind not in (*MEASURES, *selection.outputs(cube))]
    first = ["search", "nested_loop" if selection.has_many_scenarios(cube) else _CURVES]
    return list(dict.fromkeys([*first, *_OF_A_MEASURE, *others, "histogram"]))


def _naming(cube: xr.Dataset, kind: str, measure: str) -> Words:
    if kind != _CURVES:
        return ("--kind", kind, *flag("measure", measure))
    is_also_a_kind = measure not in MEASURES and measure in _kinds(cube.assign_attrs(outputs="[]"))
    return flag("measure" if is_also_a_kind else "kind", measure)


def _trial(cube: xr.Dataset, common: Selection, kind: str) -> Words:
    """The words of this kind with its first measure, which is quick to compute."""
    if cube.attrs["study"] != "coverage" or kind not in (*_OF_A_MEASURE, "histogram"):
        return ("--kind", kind)
    return _naming(cube, kind, next(iter(_measures(cube, common, kind)), "noncoverage"))


@lru_cache(maxsize=64)
def _can_draw(store: LoadedStore, words: Words) -> bool:
    """A figure makes its checks before it takes its axes. So it is given none, and nothing is drawn."""
    cube, options = store.cube, parsed(words)
    if options.kind == "histogram" and cube.attrs["study"] == "coverage":  # it would read all the replicates first
        if (commands.selected(cube, options).completed > 0).sum() > MOST_PANELS:
            return False
        cube = cube.isel(replicate=slice(1000))
    try:
        commands.plot(cube, options, ax=[])
    except AxesCountError:
        return True
    except Exception:
        return False
    return False


def _measures(cube: xr.Dataset, common: Selection, kind: str) -> list[str]:
    """The measures, or the values of a histogram, that some selected method has."""
    cube, prefix = selection.focus(cube, common.estimand)
    names = [*(_VALUES if kind == "histogram" else MEASURES), *([] if prefix else selection.outputs(cube))]
    if kind != "histogram":
        names.insert(0, main_measure(cube))
    lacking = {
        "adjusted_power": not common.null,
        "simultaneous_noncoverage": not grid_points(cube, common.estimand),
        "relative_bias": not _is_nonzero(cube[f"{prefix}truth"]),
    }

    def is_there(name: str) -> bool:
        if (kind, name) == (_CURVES, "length"):  # only this figure can show that a length is infinite
            return bool(cube[prefix + name].notnull().any())
        variables = (cube[prefix + own] for own in _SHOWN_BY.get(name, (name,)) if prefix + own in cube)
        return not lacking.get(name) and any(np.isfinite(own).any() for own in variables)

    return list(filter(is_there, dict.fromkeys(names)))


def _is_nonzero(truth: xr.DataArray) -> bool:
    return "replicate" in truth.dims or bool((abs(truth) > 0).any())
