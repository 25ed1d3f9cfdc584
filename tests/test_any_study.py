"""A made-up study, written in any of the supported ways, has the numbers of the plain loop in reference_runner.py.

COVSIM_STUDIES=2000 tries that many, and COVSIM_STUDIES_SEED chooses others.
"""

import itertools
import os
import shutil
import tempfile
from contextlib import chdir
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import yaml
from hypothesis import Phase, given, seed, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import sim
from estimators.general_bootstrap.procedure import Bootstrap, Resampled
from tests import made_up_study as own
from tests import reference_runner

REPLICATES, STACK_SIZE = 24, 16
LIMITS = ("estimate", "lower", "upper")
PARTS = [
    ("estimate",),
    ("estimate", "se"),
    ("estimate", "se", "df"),
    LIMITS,
    ("estimate", "pvalue"),
    (*LIMITS, "se"),
    (*LIMITS, "se", "pvalue"),
]
TROUBLES = ["fails", "gaps", "no pvalue", "huge", "infinite", "forgets"]
#: Names that look like parts of a result, and any others.
FURTHER = st.sampled_from(["ci.lb", "ci.ub", "robust.se", "stderr", "dof", "p_val"]) | st.from_regex(r"\Aq[a-z]{2}\Z")
#: Each value with the JSON that names its random streams. YAML can hold the first three of each list.
SHIFTS = [(0.0, 0), (1, 1), ([2.0], [2]), ((3.0,), [3]), (np.array([0.5]), [0.5]), (np.float64(4), 4)]
NOISES = [
    (1, 1),
    (2.0, 2),
    (0.5, 0.5),
    (stats.t(5), "t(5)"),
    (stats.norm(scale=2), "norm(scale=2)"),
    (own.laplace, "laplace"),
]
HAS_R = shutil.which("Rscript") is not None


@st.composite
def studies(draw):
    def choose(*choices):
        return draw(st.sampled_from(choices))

    in_yaml, form = choose(False, False, True), choose("number", "dict", "series", "points")
    values = {"shift": SHIFTS[:3] if in_yaml else SHIFTS, "noise": NOISES[:3] if in_yaml else NOISES}
    swept = choose("shift", "noise")
    methods = {}
    for name in ("first", "second"):
        parts = choose(*PARTS)
        forms = ["dicts", "series", "object", "table", "tidy", *["by estimand"] * (form != "points")]
        methods[name] = {
            "parts": list(parts),
            "trouble": sorted(draw(st.sets(st.sampled_from(TROUBLES), max_size=3))),
            "form": choose(*forms, *["position"] * (parts == LIMITS)),
            "order": ["a"] if form == "number" else draw(st.permutations(own.ESTIMANDS)),
            "bootstraps": choose(7, 19),
        }
        most = 0 if methods[name]["form"] == "position" else 3
        methods[name]["further"] = draw(st.lists(FURTHER, max_size=most, unique=True))
    ways = ["config"] if in_yaml else ["config", "partial", "object", "closure"]
    ways += ["vectorised", "vectorised", "several", "bootstrap"]
    methods_as = {name: choose(*ways, *ways, *["R"] * HAS_R) for name in methods}
    for name, how in methods_as.items():
        if how == "vectorised":  # all the replicates of a stack have the same names
            methods[name]["trouble"] = [trouble for trouble in methods[name]["trouble"] if trouble != "forgets"]
        if how == "bootstrap":
            methods[name] |= {"trouble": [], "further": []}
    return {
        "in_yaml": in_yaml,
        "fixed": {key: choose(*own_values) for key, own_values in values.items() if key != swept}
        | {"moves": (moves := choose(0, 0, 0.1, 1), moves), "form": (form, form)},
        "swept": (
            swept,
            draw(st.lists(st.sampled_from(values[swept]), min_size=2, max_size=2, unique_by=lambda v: str(v[1]))),
        ),
        "design_as": choose("function", "class", "stack", "stack", *["object", "partial"] * (not in_yaml)),
        "varied_as": choose("sweep", "labels", "scenarios", *["hydra"] * in_yaml),
        "methods": methods,
        "methods_as": methods_as,
        "level": choose(0.95, 0.8),
        "null_value": choose(None, None, 0, 2.5),
        "steps": choose("at once", "at once", "resume", "merge"),
    }


def design_of(study):
    """What is given to covsim; and the config that names its random streams, but for the swept key."""
    fixed = {key: value for key, (value, _) in study["fixed"].items()}
    named = {key: name for key, (_, name) in study["fixed"].items()}
    key, ((first, _), _) = study["swept"]
    how, in_yaml = study["design_as"], study["in_yaml"]
    if how == "object":
        return own.Design(**fixed, **{key: first}), {"_target_": "python:design.Design"}
    if how == "class":
        target = "made_up.Design" if in_yaml else own.Design
        return {"_target_": target, **fixed}, named | {"_target_": target if in_yaml else "python:design.Design"}
    if how == "stack":
        targets = {"_target_": "made_up.stack", "truth": {"_target_": "made_up.stack_truth"}}
        if in_yaml:
            return targets | fixed | {"_vectorised_": STACK_SIZE}, targets | named
        targets = {"_target_": "python:design.stack", "truth": {"_target_": "python:truth.stack"}}
        return {
            "_target_": sim.vectorised(own.stack, size=STACK_SIZE),
            "truth": own.stack_truth,
            **fixed,
        }, targets | named
    if in_yaml:
        targets = {"_target_": "made_up.function", "truth": {"_target_": "made_up.function_truth"}}
        return targets | fixed, targets | named
    targets = {"_target_": "python:design.function", "truth": {"_target_": "python:truth.function"}}
    if how == "partial":
        return {"_target_": partial(own.function, **fixed), "truth": own.function_truth}, targets
    return {"_target_": own.function, "truth": own.function_truth, **fixed}, targets | named


def method_of(name, how, config, in_yaml):
    if how == "R":
        Path(f"helper_{name}.R").write_text(f"helper <- function() {len(name)}\n")
        Path(f"{name}.R").write_text(own.IN_R.replace("NAME", name))
    return {
        "config": {"_target_": "made_up.method" if in_yaml else own.method, **config},
        "R": {"_target_": f"{name}.R::method", **config},
        "vectorised": {"_target_": "made_up.on_stack" if in_yaml else own.on_stack, "_vectorised_": 8, **config},
        "several": {"_target_": "made_up.several" if in_yaml else own.several, "_returns_": ["own"], **config},
        "bootstrap": sim.bootstrap(
            {"_target_": "made_up.medians" if in_yaml else own.medians, "order": config["order"]}
        )
        | {"bootstraps": config["bootstraps"]},
        "partial": partial(own.method, **config),
        "object": own.Method(config),
        "closure": lambda x, level, rng: own.method(x, level, rng, **config),
    }[how]


def name_in_cube(study, name):
    return name + {"several": ":own", "bootstrap": ":percentile"}.get(study["methods_as"][name], "")


def run_in_covsim(study, out, replicates=REPLICATES, names=("first", "second")):
    key, values = study["swept"][0], [value for value, _ in study["swept"][1]]
    methods = {
        name: method_of(name, study["methods_as"][name], study["methods"][name], study["in_yaml"]) for name in names
    }
    config = {"design": design_of(study)[0], "n": 6, "level": study["level"], "replicates": replicates, "out": out}
    config["null_value"] = study["null_value"]
    config |= {"grid": [1, 2, 3]} if study["fixed"]["form"][0] == "points" else {}
    config |= {
        "sweep": {"sweep": {f"design.{key}": values}},
        "labels": {"sweep": {f"design.{key}": {"one": values[0], "two": values[1]}}},
        "scenarios": {"scenarios": [{f"design.{key}": value} for value in values]},
        "hydra": {"hydra": {"sweeper": {"params": {f"design.{key}": ",".join(map(str, values))}}}},
    }[study["varied_as"]]
    own.STATE.clear()
    if not study["in_yaml"]:
        return sim.run(cluster="serial", progress=False, methods=methods, **config)
    config |= {"methods": list(methods), "method": methods}
    Path("conf/experiment").mkdir(parents=True, exist_ok=True)
    Path("conf/experiment/own.yaml").write_text(yaml.safe_dump(config))
    return sim.run("experiment=own", "cluster=serial", config_dir="conf", progress=False)


def run_in_steps(study):
    if study["steps"] == "at once":
        return run_in_covsim(study, "a.zarr")
    run_in_covsim(study, "a.zarr", 9, ["first"])
    if study["steps"] == "resume":
        return run_in_covsim(study, "a.zarr")
    run_in_covsim(study, "b.zarr", REPLICATES, ["second"])
    sim.merge("a.zarr", "b.zarr", out="c.zarr")
    return run_in_covsim(study, "c.zarr")


def run_plainly(study, value, name, completes=True):
    fixed = {key: given for key, (given, _) in study["fixed"].items() if key != "form"} | {study["swept"][0]: value}

    def plain(method, x, level, rng):
        config, how = study["methods"][method], study["methods_as"][method]
        if how == "bootstrap":
            statistic = partial(own.medians, order=own.ESTIMANDS)
            found = Resampled(Bootstrap(statistic), x, level, config["bootstraps"], reference_runner.key_of(rng))[
                "percentile"
            ]
            return {e: {part: getattr(found, part)[e] for part in LIMITS} for e in own.ESTIMANDS}
        is_r, rng = how == "R", None if how in ("R", "vectorised") else rng
        found = own.estimates(x, level, rng, config["parts"], config["trouble"], config["bootstraps"])
        moved = {"estimate", "lower", "upper"} if is_r else ()  # by R's helper
        return {e: {p: v + len(method) * (p in moved) for p, v in parts.items()} for e, parts in found.items()}

    methods = {method: partial(plain, method) for method in study["methods"]}
    design = design_of(study)[1] | {study["swept"][0]: name}
    draw, level, null_value = partial(own.draw, **fixed), study["level"], study["null_value"]
    stack_size = STACK_SIZE if study["design_as"] == "stack" else 1
    return reference_runner.run(draw, methods, design, 6, REPLICATES, level, 1, null_value, completes, stack_size)


def scenario_of(cube, study, place):
    key, values = study["swept"]
    if study["varied_as"] == "scenarios":
        return cube.isel(scenario=place)
    labels, name = cube[f"design.{key}"].values.tolist(), values[place][1]
    label = ["one", "two"][place] if study["varied_as"] == "labels" else name
    return cube.isel({f"design.{key}": [str(one).removesuffix(".0") for one in labels].index(str(label))})


def compare(part, tables, study):
    form, level = study["fixed"]["form"][0], study["level"]
    is_huge = any("huge" in config["trouble"] for config in study["methods"].values())
    close = partial(assert_allclose, rtol=1e-4 if is_huge else 1e-8, atol=1e-3 if is_huge else 1e-9)
    for k, estimand in enumerate(own.ESTIMANDS[: 1 if form == "number" else 3]):
        cell = part.isel(t=[k]) if form == "points" else part if form == "number" else part.sel(estimand=estimand)
        first, second = tables["first", estimand], tables["second", estimand]
        expected = {name: reference_runner.measures(tables[name, estimand], first, level) for name in study["methods"]}
        names = list(expected["first"])
        expected = {name_in_cube(study, name): measures for name, measures in expected.items()}
        for row in sim.summarise(cell, measures=names).itertuples():
            close((row.value, row.completed), expected[row.method][row.measure], err_msg=f"{row.method} {row.measure}")
        for method, name in itertools.product(expected, set(names) & set(cell) - {"simultaneous_noncoverage"}):
            close(cell[name].sel(procedure=method).item(), expected[method][name][0], err_msg=f"the cube's {name}")
        ours, theirs = (
            reference_runner.measures(a, first, level, among=b) for a, b in ((second, first), (first, second))
        )
        for row in sim.summarise(cell, measures=names, versus=name_in_cube(study, "first")).itertuples():
            difference = ours[row.measure][0] - theirs[row.measure][0] * (row.measure != "relative_precision")
            rounding = 1e-9 * np.nan_to_num(abs(theirs[row.measure][0])) + close.keywords["atol"]
            expected_pair = (difference, ours[row.measure][1])
            close((row.value, row.completed), expected_pair, atol=rounding, err_msg=f"paired {row.measure}")


def check_notes(part, tables, returned, study):
    """Each number in a table comes from what the method itself returned, or the table says that covsim made it."""
    form, level = study["fixed"]["form"][0], study["level"]
    for k, estimand in enumerate(own.ESTIMANDS[: 1 if form == "number" else 3]):
        cell = part.isel(t=[k]) if form == "points" else part if form == "number" else part.sel(estimand=estimand)
        for measure in ("coverage", "length", "rejection", "bias", "model_se"):
            notes = sim.table(cell, measures=[measure]).partition("\n\n")[2].splitlines()
            for method, config in study["methods"].items():
                shown, alone = (
                    reference_runner.measures(table[method, estimand], table["first", estimand], level)[measure]
                    for table in (tables, returned)
                )
                said = [note for note in notes if "made by covsim" in note and method in note.partition(": ")[0]]
                if not np.allclose(shown, alone, equal_nan=True):
                    assert said, (method, measure, notes)
                    assert "Wald" not in said[0] or all(name in said[0] for name in config["further"])
                elif not {"gaps", "infinite"} & set(config["trouble"]):  # else it may have made only NaN
                    assert not said, (method, measure, notes)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@seed(int(os.environ.get("COVSIM_STUDIES_SEED", 1)))
@settings(max_examples=int(os.environ.get("COVSIM_STUDIES", 10)), phases=[Phase.generate])
@given(studies())
def test_any_spelling_of_a_study_gives_the_numbers_of_a_plain_loop(study):
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        shutil.copy(own.__file__, "made_up.py")
        cube = run_in_steps(study)
        for place, (value, name) in enumerate(study["swept"][1]):
            part, tables = scenario_of(cube, study, place).compute(), run_plainly(study, value, name)
            compare(part, tables, study)
            compare(scenario_of(cube, study, place), tables, study)  # this one may use the summary
            check_notes(part, tables, run_plainly(study, value, name, completes=False), study)
