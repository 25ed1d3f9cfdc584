"""The figures that can be drawn from a part of a store, and the words of `covsim plot` for the chosen one."""

from functools import lru_cache

import numpy as np
import xarray as xr

from sim.analysis import commands, figures, selection
from sim.analysis.conditions import replicate_values
from sim.analysis.figures.panels import MOST_PANELS, AxesCountError
from sim.analysis.measures import MEASURES, main_measure
from sim.analysis.replicate_measures import PARTS
from sim.app.store_commands import TYPED, Selection, Words, flag, grid_points, parsed, swept_keys
from sim.app.store_form import StoreForm, as_options
from sim.app.stores import LoadedStore
from sim.studies.coverage import DIAGNOSTICS

#: It stands for all the kinds that are named after their measure.
_CURVES = "curves"
_OF_A_MEASURE = (_CURVES, "sweep", "nested_loop", "lollipop")
_VALUES = (*PARTS, "length", "rejection", "warned", *DIAGNOSTICS)
#: For a measure that a summary may lack, the variables that show whether the study has it.
_SHOWN_BY = {
    **dict.fromkeys(("coverage", "bias_eliminated_coverage"), ("noncoverage",)),
    **dict.fromkeys(("median_length", "calibrated_length"), ("length",)),
    **dict.fromkeys(("median_bias", "relative_bias", "rmse", "mae"), ("bias",)),
    "mean_estimate": ("bias", "mean_estimate"),
    "adjusted_power": ("rejection",),
    "relative_precision": ("empirical_se",),
    "relative_error_model_se": ("model_se",),
}


def ask_figure(form: StoreForm, store: LoadedStore, cube: xr.Dataset, common: Selection) -> Words | None:
    """`cube` is the selected part of the store. The result is None if no figure can be drawn."""
    start = ("plot", *common.part, *flag("estimand", common.estimand))

    def drawable(kind: str, measure: str, *more: str) -> bool:
        return _can_draw(store, (*start, *_naming(cube, kind, measure), *more))

    if cube.attrs["study"] != "coverage":
        kind = form.one("kind", "Figure", as_options(kind for kind in figures.kinds(cube) if drawable(kind, "")))
        return (*start, "--kind", kind) if kind else None
    # A kind is tried with the first measure, which is quick to compute.
    usual = next(iter(_measures(cube, common, "sweep")), "length")
    values = [*_VALUES, *([] if common.estimand else selection.outputs(cube))]
    kinds = [kind for kind in _kinds(cube) if drawable(kind, usual if kind in _OF_A_MEASURE else "")]
    if (cube.completed > 0).sum() <= MOST_PANELS and any(drawable("histogram", name) for name in values):
        kinds.append("histogram")
    kind = form.one("kind", "Figure", as_options(kinds))
    if not kind:
        return None
    measure, options = "", Words()
    if kind in _OF_A_MEASURE:
        measure = form.one("measure", "Measure", as_options(_measures(cube, common, kind)))
    if kind == "histogram":
        measure = form.one("measure", "Value", as_options(name for name in values if drawable(kind, name)))
    if kind in (_CURVES, "sweep"):
        keys = swept_keys(cube)
        if cube.planned.size * cube.sizes.get("cause", 1) * cube.sizes.get(selection.ESTIMAND, 1) > MOST_PANELS:
            keys = {key: label for key, label in keys.items() if drawable("sweep", usual, "--x", key)}
        options += flag("x", form.one("x", "x-axis", {"": "automatic"} | keys))
    has_points = kind in (*_OF_A_MEASURE, "zip")
    if kind == "histogram" or measure in selection.outputs(cube):
        has_points = "t" in replicate_values(*selection.focus(cube, common.estimand), measure).dims
    if has_points:
        default = "all" if kind in _OF_A_MEASURE else "the middle one"
        options += flag("at", form.one("at", "At the point", {"": default} | grid_points(cube, common.estimand)))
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
    """The kinds of a coverage study apart from the histogram, with the default of `covsim plot` first."""
    others = [kind for kind in figures.kinds(cube.assign_attrs(outputs="[]")) if kind not in MEASURES]
    first = ["search", "nested_loop" if selection.has_many_scenarios(cube) else _CURVES]
    return list(dict.fromkeys([*first, *_OF_A_MEASURE, *others]))


def _naming(cube: xr.Dataset, kind: str, measure: str) -> Words:
    if kind != _CURVES:
        return ("--kind", kind, *flag("measure", measure))
    if measure in (*_kinds(cube), "histogram"):  # an output has the name of a kind
        return ("--kind", "sweep", "--measure", measure)
    return flag("kind", measure)


@lru_cache(maxsize=64)
def _can_draw(store: LoadedStore, words: Words) -> bool:
    """A figure makes its checks before it takes its axes. So it is given none, and nothing is drawn."""
    cube, options = store.cube, parsed(words)
    if options.kind == "histogram" and cube.attrs["study"] == "coverage":  # it would read all the replicates first
        cube = cube.isel(replicate=slice(1000))
    if options.kind in ("heatmap", "rate"):  # these need only the summary, which is much quicker to split
        cube = cube.drop_dims("replicate")
    try:
        commands.plot(cube, options, ax=[])
    except AxesCountError:
        return True
    except Exception:
        return False
    return False


def _measures(cube: xr.Dataset, common: Selection, kind: str) -> list[str]:
    """The measures that some selected method has."""
    cube, prefix = selection.focus(cube, common.estimand)
    names = [main_measure(cube), *MEASURES, *([] if prefix else selection.outputs(cube))]
    can_calibrate = cube[f"{prefix}noncoverage"].notnull() & ((cube.completed + 1) * cube.nominal >= 1)
    lacking = {
        "adjusted_power": not common.null,
        "calibrated_length": not can_calibrate.any(),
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
