import warnings
from functools import partial, wraps

import pytest

import sim
from tests.toys import MEAN, student


def warned(run, words="", **study):
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        cube = run(f"replicates=4 {words}", design=MEAN, **study)
    return cube, [str(warning.message) for warning in caught if warning.category is UserWarning]


def echo(x, bootstraps=199):
    return float(bootstraps)


@pytest.mark.slow
def test_bound_arguments_stay_and_a_replaced_default_is_named_once(run):
    bound = partial(echo, bootstraps=19)
    methods = {"own": echo, "bound": bound, "decorated": wraps(bound)(lambda *args, **more: bound(*args, **more))}
    cube, said = warned(run, "n=5,10", methods=methods)
    assert cube.bias.values[0].ravel().tolist() == [1000, 19, 19]
    assert [text[:42] for text in said] == ["method own has the default bootstraps=199,"]
    assert warned(run, "n=5,10 replicates=8", methods=methods)[1] == []
    assert warned(run, "bootstraps=1000", out="b.zarr", methods=methods)[1] == []


@pytest.mark.slow
def test_a_level_that_does_not_reach_the_limits(run):
    def fixed(x):
        return {"lower": x.mean() - 1, "upper": x.mean() + 1}

    def any_level(x, level):
        return fixed(x) | {"level": level}

    methods = {
        "fixed": fixed,
        "wald": student,
        "any": any_level,
        "bound": partial(lambda x, level: fixed(x), level=0.8),
    }
    said = warned(run, "level=0.9,0.95", methods=methods)[1]
    assert [text.split(", ")[0] for text in said] == [
        "method fixed returns limits but does not take `level`",
        "method bound is bound to level=0.8",
    ]
    assert warned(run, out="b.zarr", methods=[fixed])[1] == []
    with pytest.raises(sim.InputError, match=r"limits are for the level 0\.8, but the study's level is 0\.95"):
        run(out="c.zarr", design=MEAN, methods={"stated": partial(any_level, level=0.8)})


def test_a_sweep_that_no_method_gets(run):
    assert "bootstraps is swept, but no method" in warned(run, "bootstraps=10,20", methods=[student])[1][0]


def test_names_that_wald_replaces_and_values_by_position_are_announced(run, capsys):
    methods = {"own": lambda x: student(x) | {"p_val": 0.5, "ci": (0, 1)}, "pair": lambda x: (x[0], x[0] + 1)}
    (said,) = warned(run, methods=methods)[1]
    assert "covsim does not store its ci" in said
    reading = capsys.readouterr().err
    assert "Not used for it: ci, p_val" in reading
    assert "Its values have no names, so they are read as (lower, upper)." in reading
