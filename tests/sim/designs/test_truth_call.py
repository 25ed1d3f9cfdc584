from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import sim
from tests.tools import needs_r
from tests.toys import design_of


def draw(n, rng, delta=0.5, sd=2):
    return rng.normal(delta, sd, n)


def mean(x, grid):
    return {"estimate": x.mean() + 0 * grid}


def truth_of(run, design, **settings):
    return run("n=9 replicates=2", design=design, methods=[mean], **settings).truth.values.ravel().tolist()


@pytest.mark.parametrize(
    ("truth", "expected"),
    [
        (lambda delta: delta, 0.5),
        (lambda sd, delta=9: sd + delta, 2.5),
        (lambda n: n, 9),
        (lambda *, n, grid: n + grid, 9),
        (lambda other=3: other, 3),
        (lambda t: 4 + 0 * t, 4),
        (lambda _, sd: sd, 2),
        (partial(lambda a, sd: a + sd, a=1), 3),
    ],
)
@pytest.mark.slow
def test_a_truth_gets_what_it_names(run, truth, expected):
    assert truth_of(run, {"_target_": draw, "truth": truth}) == [expected]


def test_a_class_s_truth_may_name_n(run):
    assert truth_of(run, design_of(lambda _, n, rng: rng.random(n), truth=lambda _, n: 1 / n)) == [1 / 9]


@pytest.mark.parametrize(
    "design",
    [
        {"_target_": draw, "truth": lambda d: d},
        {"_target_": draw, "truth": lambda size: 1.0 * (size > 1)},
        {"_target_": draw, "truth": lambda d: np.minimum(d, 0)},
        {"_target_": draw, "truth": lambda d: stats.norm.ppf(d)},
        {"_target_": draw, "truth": lambda d, sample: sample[0] + d},
        {"_target_": draw, "truth": lambda d: d + np.random.default_rng().random()},
        design_of(lambda _, n, rng: rng.random(n), truth=lambda _, size: size / (size + 1)),
    ],
)
def test_without_a_grid_a_truth_must_not_depend_on_one(run, design):
    with pytest.raises(sim.InputError, match=r"its argument (d|size), but covsim has no value"):
        truth_of(run, design)


@pytest.mark.parametrize("truth", [lambda t, sd: t / sd, lambda sd, grid: grid / sd, stats.uniform(0, 2).cdf])
def test_a_grid_is_passed_first_or_by_name(run, truth):
    assert truth_of(run, {"_target_": draw, "truth": truth}, grid=[1, 2]) == [0.5, 1]


def test_a_class_s_truth_gets_the_grid_first_whatever_its_settings_are_named(run):
    class Curve:
        def __init__(self, t=3):
            self.t = t

        def sample(self, n, rng):
            return rng.random(n)

        def truth(self, t):
            return t / 2

    assert truth_of(run, {"_target_": Curve}, grid=[1, 2]) == [0.5, 1]
    assert truth_of(run, Curve(5), out="b.zarr") == [2.5]


def test_an_argument_of_the_design_in_place_of_the_grid_is_pointed_out(run):
    with pytest.warns(UserWarning, match="gets the design's delta as its first argument"):
        assert truth_of(run, {"_target_": draw, "truth": lambda delta: delta}, grid=[1, 2]) == [0.5, 0.5]


@needs_r
@pytest.mark.slow
def test_in_r(run):
    Path("d.R").write_text(
        "draw <- function(n, delta = -1 / 2, some = c(1, 2), kind = 'a', more = 2 * delta) rnorm(n)\n"
        "known <- function(n, delta, some, kind = 'b') n * delta + sum(some) * (kind == 'a')\n"
        "unknown <- function(more) sum(more)\n"
    )
    assert truth_of(run, {"_target_": "d.R::draw", "truth": {"_target_": "d.R::known"}}) == [-1.5]
    with pytest.raises(sim.InputError, match="needs the argument more"):
        run("", "b.zarr", design={"_target_": "d.R::draw", "truth": {"_target_": "d.R::unknown"}}, methods=[mean])


def test_a_truth_that_the_sample_moves_is_not_shown_as_one_value(run, resume, capsys):
    def moving(self, n, rng):
        self.truth = rng.normal()
        return rng.normal(self.truth, 1, n)

    truth_of(run, design_of(moving))
    resume("replicates=4")
    assert capsys.readouterr().err.count("truth  one per replicate") == 2
