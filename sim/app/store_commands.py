"""The controls that a store offers, and the words of `covsim summary` and `covsim plot` that the choices amount to."""

from argparse import ArgumentError, ArgumentParser, Namespace
from collections.abc import Sequence
from typing import NamedTuple

import xarray as xr

from estimators.errors import InputError
from sim.analysis import flags, selection
from sim.analysis.measures import MEASURES, has_tests
from sim.app.store_form import StoreForm, as_options
from sim.app.stores import LoadedStore
from sim.config.plan import LISTED
from sim.wording import names_in

Words = tuple[str, ...]

#: The labels of the flags that are typed in, and so can be wrong.
TYPED = {"--range": "Average from, to", "--replicate": "Replicate", "--uniform": "Uniform from, to"}


class Selection(NamedTuple):
    """What the figure and the table have in common."""

    #: The store's path and the selectors.
    part: Words
    estimand: str
    where: Words
    null: Words


def parsed(words: Words) -> Namespace:
    """Read the words after `covsim`, as the command line does."""
    parser = ArgumentParser(exit_on_error=False)
    {"summary": flags.add_summary, "plot": flags.add_plot}[words[0]](parser)
    try:
        return parser.parse_known_intermixed_args(words[1:])[0]
    except ArgumentError as error:
        raise InputError(f"{TYPED.get(str(error.argument_name), error.argument_name)}: {error.message}") from None


def flag(name: str, *values: str) -> Words:
    """No words if there is no value."""
    text = ",".join(values)
    if not text:
        return ()
    return (f"--{name}={text}",) if text.startswith("-") else (f"--{name}", text)


def swept_keys(cube: xr.Dataset) -> dict[str, str]:
    """The settings that have several values, with their display names."""
    keys = (*selection.scenario_dims(cube), *selection.listed_keys(cube))
    return {key: selection.names(cube).shown(key) for key in keys if len(set(cube[key].values)) > 1}


def grid_points(cube: xr.Dataset, estimand: str) -> dict[str, str]:
    """There are none to choose from if the estimand does not depend on t."""
    limit = cube.get(f"{selection.focus(cube, estimand)[1]}lower")
    if limit is None or limit.sizes.get("t", 0) < 2:
        return {}
    return as_options(cube.t.values.tolist())


def ask_selection(form: StoreForm, store: LoadedStore) -> Selection:
    cube, names, is_coverage = store.cube, selection.names(store.cube), store.cube.attrs["study"] == "coverage"
    part = [f"./{store.path}" if str(store.path).startswith("-") else str(store.path)]
    keys = swept_keys(cube) | {"method": "Methods"}
    if is_coverage:
        further = {
            selection.ESTIMAND: "Estimands",
            "cause": "Causes",
            "coefficient": "Coefficients",
            "t": "Grid points",
        }
        keys |= {dim: label for dim, label in further.items() if dim in cube.dims}
    for key, label in keys.items():
        shown = names.method if key == "method" else names.shown
        options = {value: shown(value) for value in as_options(cube[key].values.tolist())}
        if values := form.several(f"only.{key}", label, options, "all"):
            part.append(f"{key}={','.join(values)}")
    estimands = {prefix.rstrip("_"): label for prefix, label in selection.estimands(cube).items()}
    estimand = form.one("estimand", "Estimand", dict(sorted(estimands.items())))
    conditions, null = [], []
    if is_coverage:
        conditions = names_in(form.text("where", "Only the replicates with", "such as length<1, warned=0"))
    if is_coverage and has_tests(cube):
        settings = {
            f"{key}={value}": f"{label} = {value}"
            for key, label in swept_keys(cube).items()
            for value in as_options(cube[key].values.tolist())
        }
        null = form.several("null", "Null scenario, for adjusted_power", settings, "none")
    return Selection(tuple(part), estimand, _repeated("where", conditions), _repeated("null", null))


def _repeated(name: str, values: Sequence[str]) -> Words:
    return tuple(word for value in values for word in flag(name, value))


def ask_table(form: StoreForm, store: LoadedStore, cube: xr.Dataset, common: Selection) -> Words:
    """`cube` is the selected part of the store."""
    words, points = ("summary", *common.part), grid_points(cube, common.estimand)
    if cube.attrs["study"] == "coverage":
        words += (*flag("estimand", common.estimand), *common.where)
        offered = ["all", *MEASURES, *([] if common.estimand else selection.outputs(cube))]
        if not common.null:
            offered.remove("adjusted_power")
        measures = form.several("measures", "Measures", as_options(offered), "the usual ones")
        words += flag("measures", *measures)
        if not measures or {"all", "adjusted_power"} & set(measures):
            words += common.null
        if store.cube.sizes["method"] > 1:
            methods = {method: selection.names(cube).method(method) for method in store.cube.method.values.tolist()}
            words += flag("versus", form.one("versus", "Differences from", {"": "no method"} | methods))
        if points:
            words += flag("at", *form.several("points", "At the points", points, "their average"))
            words += flag("range", form.text("range", TYPED["--range"], f"such as {','.join(list(points)[:2])}"))
    keys = swept_keys(cube) | as_options([LISTED, "method", "measure"])
    keys |= as_options(dim for dim in (selection.ESTIMAND, "cause") if cube.sizes.get(dim, 0) > 1)
    if points:
        keys["t"] = "t"
    if common.estimand == "coefficient" and cube.attrs["study"] == "coverage":
        keys["coefficient"] = "coefficient"
    for name in ("rows", "columns"):
        words += flag(name, *form.several(name, name.capitalize(), keys, "automatic"))
    return words
