from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

import sim
from tests.tools import edit
from tests.toys import design_of, z

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@dataclass(slots=True)
class Slotted:
    x: object


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda self, n, rng: (rng.shuffle(self.population), self.population[:n])[1], "another order"),
        (lambda self, n, rng: self.own.normal(size=n), "another order"),
        (lambda self, n, rng: {"x": np.random.default_rng().normal(size=n)}, "another order"),
        (lambda self, n, rng: np.random.default_rng(1).normal(size=n), "only 1 distinct sample"),
        (lambda self, n, rng: np.random.RandomState(1).poisson(3, n), "only 1 distinct sample"),
        (lambda self, n, rng: (np.random.seed(1), np.random.normal(size=n))[1], "only 1 distinct sample"),
        (lambda self, n, rng: Slotted(np.random.default_rng(1).normal(size=n)), "only 1 distinct sample"),
        (lambda self, n, rng: np.random.default_rng(rng.integers(3)).normal(size=n), "distinct samples"),
    ],
)
def test_a_design_that_does_not_follow_its_index_is_refused(run, draw, message):
    design = design_of(draw, population=np.arange(99.0), own=np.random.default_rng(1))
    with pytest.raises(sim.InputError, match=f"the design.*{message}.*`rng`.*unchecked=design"):
        run(design=design, methods=[z], n=20)
    assert not Path("a.zarr").exists()


def test_discrete_samples_may_repeat(run):
    rare = design_of(lambda self, n, rng: np.append(np.linspace(0, 1, 40), rng.binomial(1, 0.001)))
    assert run(design=rare, methods=[z], replicates=8).completed.item() == 8
    seeded = design_of(lambda self, n, rng: np.random.default_rng(1).binomial([n], 0.3))
    with pytest.warns(UserWarning, match="only 1 distinct sample"):
        run(out="b.zarr", design=seeded, methods=[z], replicates=8)


@pytest.mark.slow
def test_methods_with_a_memory_or_a_generator_are_refused_unless_unchecked(run, run_on_workers, scheduler, cli):
    memory = {}
    methods = {
        "tuned_once": lambda x: (x[0], x[0] + memory.setdefault("h", x.std())),
        "lucky": lambda x: (x[0], x[0] + np.random.default_rng().random()),
        "cached": lambda x, n: (x[0], x[0] + memory.setdefault(n, n**0.5)),
    }
    with pytest.raises(sim.InputError, match=r"unchecked=tuned_once.*unchecked=lucky$"):
        run("experiment=toy", methods=methods)
    run_on_workers("experiment=toy replicates=8 unchecked=tuned_once,lucky", methods=methods)
    assert (sim.resume("a.zarr", *scheduler, replicates=16, progress=False).completed == 16).all()
    assert "lucky is unchecked" in cli("summary a.zarr")[1]
    assert "not expected to give the same result" in sim.replay("a.zarr", 1).methods["lucky"].verdict
    with pytest.warns(UserWarning, match=r"saved code of lucky.*redo=\['lucky'\]"):
        edited = {"lucky": lambda x: (x[0], x[0] + 2)}
        cube = sim.resume("a.zarr", *scheduler, methods=edited, replicates=24, progress=False)
    assert (cube.upper - cube.lower).sel(procedure="lucky").max() < 1


@pytest.mark.slow
def test_checks_of_a_slow_method_are_few(run_on_workers):
    edit("def counted(x):\n", "def counted(x):\n    time.sleep(1.2)\n")
    run_on_workers("experiment=toy methods=[counted] replicates=2")
    first = len(Path("calls.txt").read_text())
    assert first <= 2 * 4 + 2 * 3  # the trial; and on each worker, a replicate between two controls
    run_on_workers("experiment=toy methods=[counted] replicates=3")
    assert len(Path("calls.txt").read_text()) == first + 1 + 3
