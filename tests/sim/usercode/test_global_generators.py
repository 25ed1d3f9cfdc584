import copy
import os
import random
from functools import partial
from pathlib import Path
from random import gauss

import numba
import numpy as np
import pytest
from numpy.random import normal
from numpy.testing import assert_array_equal
from scipy import stats

import sim
from sim.usercode import global_generators
from tests.tools import assert_same_cube
from tests.toys import design_of, one_row, rows, scenario, z

LAW = stats.norm()
KEPT = np.random.Generator(np.random.get_bit_generator())


def restoring(save, draw, restore):
    state, noise = save(), draw()
    restore(state)
    return noise


def in_a_fork():
    reading, writing = os.pipe()
    if not (child := os.fork()):
        os.write(writing, np.random.random(1).tobytes())
        os._exit(0)
    os.waitpid(child, 0)
    os.close(writing)
    with os.fdopen(reading, "rb") as pipe:
        return np.frombuffer(pipe.read())[0]


DRAWS = {
    "numpy": np.random.random,
    "python": random.random,
    "frozen law": lambda: abs(LAW.rvs()),
    "copied law": lambda: abs(copy.deepcopy(LAW).rvs()),
    "copied python": lambda: copy.copy(global_generators.pythons()).random(),
    "copied bits": lambda: np.random.Generator(copy.deepcopy(np.random.get_bit_generator())).random(),
    "jumped bits": lambda: np.random.Generator(np.random.get_bit_generator().jumped()).random(),
    "kept bits": KEPT.random,
    "restored numpy": lambda: restoring(np.random.get_state, np.random.random, np.random.set_state),
    "restored python": partial(restoring, random.getstate, random.random, random.setstate),
    "fork": in_a_fork,
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:This process")
@pytest.mark.parametrize("draw", DRAWS)
def test_a_draw_in_a_rare_branch_depends_on_its_replicate_alone(draw):
    study = scenario(
        "experiment=toy methods=[usual]", method=lambda x: (x[0], x[0] + (DRAWS[draw]() if x[0, 0] > 2.3 else 1))
    )
    together = rows(study, 1000)
    rare = np.flatnonzero(together[:, 3] > 2.3)
    assert np.unique(np.round(np.diff(together[rare][:, [3, 5]]), 9)).size == rare.size > 3
    with global_generators.borrowed():
        alone = [one_row(study, "method", int(replicate)) for replicate in reversed(rare)]
    assert_array_equal(alone[::-1], together[rare])


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.slow
def test_global_generators_give_independent_replicates_that_replay(run_on_workers):
    law, compiled = stats.norm(), numba.njit(lambda: np.random.normal())
    sources = {
        "numpy": lambda: np.random.normal(),
        "imported": lambda: normal(),
        "python": lambda: random.gauss(0, 1),
        "gauss": lambda: gauss(0, 1),
        "frozen": lambda: law.rvs(),
        "copied": lambda: copy.deepcopy(law).rvs(),
        "numba": lambda: compiled(),
    }

    def method(source):
        return lambda x: (source(), -9, 9)

    def seeding(x):
        np.random.seed(0), random.seed(0)
        return z(x)

    methods = {"seeding": seeding, **{name: method(source) for name, source in sources.items()}}
    study = {"design": design_of(lambda self, n, rng: self.law.rvs(n), law=law), "methods": methods, "n": 1}
    alone = {"frozen": methods["frozen"]}
    np.random.seed(5)
    run_on_workers(replicates=100, **study)
    cube = run_on_workers(replicates=300, **study)
    values = cube.estimate.values[0, :, :, 0]
    assert np.unique(values).size == values.size
    assert min(stats.kstest(row, "norm").pvalue for row in values) > 0.001
    assert abs(np.corrcoef(values) - np.eye(len(values))).max() < 0.2
    assert all(found.matches for found in sim.replay("a.zarr", 217).methods.values())
    assert np.random.random() == np.random.RandomState(5).random()  # the caller's is left alone
    assert_same_cube(
        cube.sel({"method": ["frozen"]}), run_on_workers(out="b.zarr", replicates=300, **study | {"methods": alone})
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning")
def test_a_legacy_file_with_a_function_that_takes_no_rng(run, cli):
    Path("old.py").write_text(
        "import numpy as np\nX = np.random.normal(size=2)\ndef draw(n):\n    return X + np.random.normal(size=(n, 2))\n"
    )
    Path("conf/design/normal.yaml").write_text("_target_: old.draw\ntruth: 0\n")
    run("experiment=toy replicates=8")
    assert np.unique(run("experiment=toy replicates=16").estimate[0, 0]).size == 32
    assert cli("replay a.zarr --replicate 3")[0] == 0
