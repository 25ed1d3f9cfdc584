"""Many replicates in one message to a real R give what one call at a time gives."""

from pathlib import Path

import numpy as np
import pytest

from sim.calls.in_r import Lookahead
from sim.r.session import Session
from tests.tools import assert_same_cube, needs_r

pytestmark = needs_r

DESIGN = """
draw <- function(n) {
  x <- rnorm(n)
  if (x[2] > 1.7) stop("no sample")
  if (x[2] < -1.5) warning("odd sample")
  list2env(list(x = x))
}
"""
METHODS = """
values <- function(sample) if (is.environment(sample)) sample$x else sample
greedy <- function(sample, shift) {
  x <- values(sample)
  if (is.environment(sample)) sample$x <- 0
  options(digits = 3)
  mine <<- 1
  c(estimate = mean(x) + shift + runif(1), se = 1)
}
rough <- function(sample) {
  x <- values(sample)
  if (x[1] > 1.6) stop("too large")
  if (x[1] > 1) warning("large")
  if (x[1] < -1.5) not_applicable()
  list(estimate = x[1] + getOption("digits") + exists("mine"), se = runif(1))
}
deadly <- function(x) {
  if (x[1] < -2.2) quit(status = 3)
  if (x[1] > 2.4) repeat {}
  x[1]
}
from_file <- function(path) scan(path, quiet = TRUE)
"""
BOTH = {"greedy": {"_target_": "one.R::greedy", "shift": 2}, "rough": "one.R::rough"}
BUFFER = np.empty(5)


def in_python(n, rng):
    BUFFER[:] = rng.normal(size=n)
    if BUFFER[1] > 1.7:
        raise ValueError("no sample")
    np.log(BUFFER[1] + 1.5)
    return BUFFER


@pytest.fixture(autouse=True)
def files(project):
    Path("one.R").write_text(DESIGN + METHODS)
    Path("other.R").write_text(DESIGN)


@pytest.fixture
def largest_message(monkeypatch):
    sizes, send = [], Session.send
    monkeypatch.setattr(Session, "send", lambda own, some, *more: (sizes.append(len(some)), send(own, some, *more)))
    return lambda: max(sizes)


@pytest.mark.slow
@pytest.mark.parametrize("draw", [in_python, "one.R::draw", "other.R::draw"])
def test_the_cube_is_that_of_single_calls(run, monkeypatch, largest_message, draw):
    study = {"design": {"_target_": draw, "truth": 0}, "methods": BOTH, "n": 5, "replicates": 150}
    together = run(**study)
    assert largest_message() > 4 and 0 < together.failed.max() < 30
    assert 6.5 < together.bias.sel({"method": "rough"}).item() < 7.5
    monkeypatch.setattr(Lookahead, "if_suitable", lambda *_: None)
    assert_same_cube(together, run(**study, out="b.zarr"))


@pytest.mark.slow
def test_a_sample_that_names_a_file_is_not_drawn_ahead(run):
    def draw(n, rng):
        Path("sample.txt").write_text(repr(value := rng.random()))
        draw.value = value
        return str(Path("sample.txt").absolute())

    cube = run(design={"_target_": draw, "truth": 0}, methods=["one.R::from_file"], n=1, replicates=60)
    assert np.unique(cube.estimate).size == 60


@pytest.mark.slow
def test_a_crash_or_a_hang_is_charged_to_its_own_replicate(run, run_on_workers):
    study = {"design": {"_target_": lambda n, rng: rng.normal(size=n), "truth": 0}, "n": 1, "replicates": 200}
    first = run(**study, methods={"first": lambda x: x[0]}, out="b.zarr").estimate.values.ravel()
    assert (first < -2.2).any() and (first > 2.4).any()
    cube = run_on_workers("replicate_timeout=0.5", **study, methods=["one.R::deadly"])
    np.testing.assert_array_equal(cube.estimate.values.ravel(), np.where((first < -2.2) | (first > 2.4), np.nan, first))
