"""Users' code is judged by what it does: before a run, and before adding to a store."""

import copy
import random
from dataclasses import dataclass
from pathlib import Path
from random import gauss

import numba
import numpy as np
import pytest
from numpy.random import normal
from scipy import stats

import sim
from tests.sim.conftest import assert_same_cube, contents, edit

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def design_of(draw, **attributes):
    return type("Design", (), {"sample": lambda self, n, rng: draw(self, n, rng), "truth": 0.0, **attributes})()


@dataclass(slots=True)
class Slotted:
    x: object


def z(x):
    return x.mean(), x.mean() - 1.96 / len(x) ** 0.5, x.mean() + 1.96 / len(x) ** 0.5


def test_global_generators_give_independent_replicates_that_replay(run):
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
    run(replicates=100, **study)
    cube = run(replicates=300, **study)
    values = cube.estimate.values[0, :, :, 0]
    assert np.unique(values).size == values.size
    assert min(stats.kstest(row, "norm").pvalue for row in values) > 0.001
    assert abs(np.corrcoef(values) - np.eye(len(values))).max() < 0.2
    assert all(found.matches for found in sim.replay("a.zarr", 217).methods.values())
    assert np.random.random() == np.random.RandomState(5).random()  # the caller's is left alone
    assert_same_cube(cube.sel({"method": ["frozen"]}), run(out="b.zarr", replicates=300, **study | {"methods": alone}))


def test_a_legacy_file_with_a_function_that_takes_no_rng(run, cli):
    Path("old.py").write_text(
        "import numpy as np\nX = np.random.normal(size=2)\ndef draw(n):\n    return X + np.random.normal(size=(n, 2))\n"
    )
    Path("conf/design/normal.yaml").write_text("_target_: old.draw\ntruth: 0\n")
    run("experiment=toy replicates=8")
    assert np.unique(run("experiment=toy replicates=16").estimate[0, 0]).size == 32
    assert cli("replay a.zarr --replicate 3")[0] == 0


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


def test_methods_with_a_memory_or_a_generator_are_refused_unless_unchecked(run, cli, scheduler):
    memory = {}
    methods = {
        "tuned_once": lambda x: (x[0], x[0] + memory.setdefault("h", x.std())),
        "lucky": lambda x: (x[0], x[0] + np.random.default_rng().random()),
        "cached": lambda x, n: (x[0], x[0] + memory.setdefault(n, n**0.5)),
    }
    with pytest.raises(sim.InputError, match=r"unchecked=tuned_once.*unchecked=lucky$"):
        run("experiment=toy", methods=methods)
    run("experiment=toy replicates=8 unchecked=tuned_once,lucky", methods=methods)
    assert (sim.resume("a.zarr", *scheduler, replicates=16, progress=False).completed == 16).all()
    assert "lucky is unchecked" in cli("summary a.zarr")[1]
    assert "not expected to repeat" in sim.replay("a.zarr", 1).methods["lucky"].verdict
    with pytest.raises(sim.InputError, match=r"lucky is unchecked.*edited.*--redo lucky"):
        sim.resume("a.zarr", methods={"lucky": lambda x: (x[0], x[0] + 2 * np.random.default_rng().random())})


def test_one_methods_settings_do_not_reach_the_next(run):
    def strict(x):
        import warnings

        np.seterr(all="raise"), warnings.simplefilter("ignore")
        return x[0], x[0] + 1

    cube = run("experiment=toy replicates=8", methods={"strict": strict, "lax": lambda x: (x[0], 1 / np.zeros(2) + 9)})
    assert (cube.failed.values.tolist(), cube.warned.values.tolist()) == ([[0, 0]], [[0, 8]])


HIDDEN = """
import argparse, functools, helper
import numpy as np
from pathlib import Path
from scipy import stats
def around(x, h): return x[0] - h, x[0] + h
def settings(x): return around(x, helper.Settings().half)
def static(x): return around(x, helper.Tools.half())
@np.vectorize
def scaled(v): return v * HALF
def vectorized(x): return around(x, scaled(1.0))
ARGS = argparse.Namespace(half=HALF)
def namespace(x): return around(x, ARGS.half)
LAW = stats.multivariate_normal([0, 0], [[HALF, 0], [0, 1]])
def mvn(x): return around(x, LAW.cov[0, 0])
def data_file(x): return around(x, float(Path(__file__).with_name("half.txt").read_text()))
def late(x):
    import later
    return around(x, later.half)
def large_n(x): return around(x, ARGS.half if len(x) > 25 else 1)
def far_from_zero(x): return around(x + 1e6, ARGS.half / 100)
"""
HELPER = "import dataclasses\n@dataclasses.dataclass\nclass Settings:\n    half: float = HALF\nclass Tools:\n    half = staticmethod(lambda: HALF)\n"  # noqa: E501


def test_changes_that_no_digest_sees_are_refused(run):
    names = ["settings", "static", "vectorized", "namespace", "mvn", "data_file", "late", "large_n", "far_from_zero"]

    def write(half):
        for name, text in {
            "hidden.py": HIDDEN,
            "helper.py": HELPER,
            "half.txt": "HALF",
            "later.py": "half = HALF",
        }.items():
            Path(name).write_text(text.replace("HALF", half))

    for name in names:
        Path(f"conf/method/{name}.yaml").write_text(f"_target_: hidden.{name}\n")
    study = f"experiment=toy n=10,20,30 methods=[usual,{','.join(names)}] replicates=20"
    write("1.0")
    run(study)
    before = contents("a.zarr")
    write("1.125")
    with pytest.raises(sim.InputError, match=f"--redo {','.join(names)} "):
        run(f"{study} replicates=40")
    assert contents("a.zarr") == before
    lengths = run(study, redo=names).length.sel({"method": "late"})  # on workers that had the old module
    assert np.allclose(lengths, 2.25)


def test_a_designs_data_file_is_noticed_through_a_shipped_method(run):
    file = Path("rate.txt").absolute()

    def draw(self, n, rng):
        from estimators.current_status import CurrentStatusData

        times = rng.random(n)
        return CurrentStatusData(times, rng.random(n) < times * float(file.read_text()))

    study = {"design": design_of(draw, default_grid=[0.5]), "methods": ["likelihood_ratio"], "n": 50}
    Path("rate.txt").write_text("1")
    run(replicates=8, **study)
    Path("rate.txt").write_text("0.5")
    with pytest.raises(sim.InputError, match="it or the design uses has changed"):
        run(replicates=9, **study)


def test_an_edit_is_accepted_only_if_every_stored_result_stands(run):
    run("experiment=toy methods=[usual] replicates=300")
    edit("    return Z *", "    factor = Z\n    return factor *")
    assert run("experiment=toy methods=[usual] replicates=400").completed.item() == 400
    edit("factor = Z", "import math\n    factor = Z + math.floor(x[0, 0] > 2.3)")
    with pytest.raises(sim.InputError, match="no longer gives its stored results"):
        run("experiment=toy methods=[usual] replicates=500")


def test_checks_of_a_slow_method_are_few(run):
    edit("def counted(x):\n", "def counted(x):\n    time.sleep(1.2)\n")
    run("experiment=toy methods=[counted] replicates=2")
    assert len(Path("calls.txt").read_text()) == 2 * 4 + 2
    run("experiment=toy methods=[counted] replicates=3")
    assert len(Path("calls.txt").read_text()) == 2 * 4 + 2 + 1 + 1


POOLS = """
import concurrent.futures, dataclasses, multiprocessing
@dataclasses.dataclass
class Box:
    x: object
def first(box): return Box(box.x[0])
def method(x, how):
    context = multiprocessing.get_context(how)
    with context.Pool(1) as pool, concurrent.futures.ProcessPoolExecutor(1, context) as executor:
        one, other = pool.apply(first, [Box(x)]), executor.submit(first, Box(x)).result()
    assert isinstance(one, Box)
    return one.x, other.x + 1
"""


@pytest.mark.parametrize("how", ["fork", "spawn"])
def test_a_process_pool_works_inside_a_method(run, how):
    Path("pools.py").write_text(POOLS)
    Path("conf/method/pools.yaml").write_text(f"_target_: pools.method\nhow: {how}\n")
    assert np.allclose(run("experiment=toy methods=[pools] replicates=2").length, 1)
