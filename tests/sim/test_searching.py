import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import sim
from sim.analysis.searches import answer
from tests.slurm_tools import drained
from tests.tools import assert_same_cube
from tests.toys import NORMAL, wald

CODE = """
import numpy as np, sim
@sim.vectorised
def draw(n, rng, size, effect=0.5): return rng.normal(effect, 1, (size, n))
def truth(effect=0.5): return effect
@sim.vectorised
def student(x, n): return {"estimate": x.mean(axis=1), "se": x.std(axis=1, ddof=1) / n**0.5, "df": n - 1}
@sim.vectorised
def known(x, n, z=1.96):
    mean = x.mean(axis=1)
    return {"lower": mean - z / n**0.5, "upper": mean + z / n**0.5, "far": 1.0 * (mean > 1), "size": 5 * abs(mean)}
"""
STUDY = """# @package _global_
design: {_target_: power.draw, truth: {_target_: power.truth}}
method: {student: {_target_: power.student}, known: {_target_: power.known}}
methods: [student]
null_value: 0
n: 10
"""
HERE = {"experiment": "power", "config_dir": "conf", "cluster": "serial", "progress": False, "out": "a.zarr"}
POWER = {"vary": {"n": (5, 200)}, "target": {"rejection": 0.8}, "within": 2}
WORDS = "--config-dir conf experiment=power vary.n=5,200 target.rejection=0.8 within=2"


@pytest.fixture(autouse=True)
def study():
    Path("power.py").write_text(CODE)
    Path("conf/experiment/power.yaml").write_text(STUDY)


@pytest.mark.slow
def test_solve_finds_n_and_shows_it_everywhere(cli):
    (row,) = sim.solve(**HERE, **POWER).itertuples()
    assert (row.lower < 33.367 < row.upper, row.upper - row.lower <= 4) == (True, True)
    assert (row.smallest, row.replicates) == (np.ceil(row.value), sim.load("a.zarr").completed.sum())
    shown = f"{row.value:.1f}   {row.lower:.1f}   {row.upper:.1f}"
    assert all(words in cli("summary a.zarr")[1] for words in (shown, "single scenarios are biased"))
    assert f"{row.upper:.1f}</td>" in sim.report("a.zarr", "a.html").read_text().partition("<h2>Results")[0]
    assert sim.plot("a.zarr").get_xlabel() == "Sample size n"
    assert (sim.status("a.zarr")["state"], sim.replay("a.zarr", 3).methods["student"].matches) == ("finished", True)


@pytest.mark.slow
def test_a_search_that_stops_between_rounds_resumes_on_workers_with_the_same_numbers(monkeypatch, scheduler, cli):
    whole = sim.solve(**HERE | {"out": "whole.zarr"}, **POWER)
    rounds, ask = iter(range(2)), answer.next_round
    with monkeypatch.context() as patch, pytest.raises(StopIteration):
        patch.setattr(answer, "next_round", lambda store: next(rounds) < 0 or ask(store))
        sim.solve(**HERE, **POWER)
    assert (sim.status("a.zarr")["state"], "has not finished" in cli("summary a.zarr")[1]) == ("stopped", True)
    assert_same_cube(sim.resume("a.zarr", *scheduler, progress=False), "whole.zarr")
    assert_frame_equal(sim.solve(**HERE, **POWER), whole)
    sim.unpack("a.zarr", "again")
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    subprocess.run(["sh", "again/repeat.sh", "cluster=serial"], env=environment, check=True, capture_output=True)
    assert_same_cube("again/results/study.zarr", "whole.zarr")


@pytest.mark.slow
def test_other_swept_keys_give_rows_and_a_setting_of_a_method_can_vary():
    asked = {"vary": {"method.known.z": (1, 4)}, "target": {"length": 1}, "within": 0.01}
    found = sim.solve(**HERE, **asked, methods=["known"], n=[9, 36])
    assert (found.n.tolist(), "smallest" in found) == ([9, 36], False)
    assert ((found.lower <= [1.5, 3]) & (found.upper >= [1.5, 3]) & (found.upper - found.lower <= 0.02)).all()
    assert (sim.summarise("a.zarr", measures=["length"]).completed > 0).all()


def test_solve_gives_no_number_outside_its_range():
    with pytest.warns(UserWarning, match="does not contain the answer. far is"):
        found = sim.solve(**HERE, methods=["known"], vary={"design.effect": (0, 0.5)}, target={"far": 0.5}, within=0.1)
    assert found[["value", "lower", "upper"]].isna().all(axis=None)


@pytest.mark.slow
def test_worst_names_the_place_and_spares_the_other_scenarios(cli):
    words = "--config-dir conf experiment=power methods=known method.known.z=1.5,2,2.5 within=0.02 cluster=serial"
    status, output, _ = cli(f"worst {words} out=a.zarr")
    assert (status, "The largest noncoverage over all scenarios" in output) == (0, True)
    sweep = {"method.known.z": [1.5, 2, 2.5]}
    (row,) = sim.worst(**HERE, methods=["known"], sweep=sweep, within=0.02).to_dict("records")
    assert (row["method.known.z"], row["lower"] < 0.13361 < row["upper"] <= row["lower"] + 0.04) == (1.5, True)
    planned = sim.load("a.zarr").planned.values.ravel()
    assert (planned[0] >= 8 * planned[2], row["replicates"]) == (True, planned.sum())
    (lowest,) = sim.worst(**HERE, methods=["known"], sweep=sweep, measure="coverage", within=0.02).itertuples()
    assert (lowest.lower, lowest.upper) == pytest.approx((1 - row["upper"], 1 - row["lower"]))
    with pytest.raises(sim.InputError, match="size is not a rate"):
        sim.worst(**HERE, methods=["known"], sweep=sweep, measure="size")
    with pytest.raises(sim.InputError, match="holds a search"):
        sim.run(**HERE, methods=["known"])


def test_a_search_at_its_limit_says_so_and_can_go_on():
    study = HERE | {"design": NORMAL, "methods": [wald], "null_value": 0, "measure": "rejection", "within": 0.04}
    with pytest.warns(UserWarning, match="reached its limit"):
        first = sim.worst(**study, replicates=200)
    assert (first.outcome[0], first.replicates[0], first.upper[0] - first.lower[0] > 0.08) == (
        "at the limit",
        200,
        True,
    )
    assert sim.worst(**study).outcome[0] == "found"
    assert json.loads(sim.load("a.zarr").attrs["config"])["replicates"] == 100_000


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "needs a key to vary"),
        ("vary.n=5,200", "needs one target"),
        ("vary.n=200,5 target.bias=0", "a lowest and a highest"),
        ("vary.level=0.5,0.9 target.bias=0", "within must be a positive"),
        ("vary.seed=1,9 target.bias=0 within=1", "needs a numeric key"),
        ("vary.n=5,9 target.bias=0 worst=coverage", "only one search"),
        ("vary.n=5,9 target.bias=0 shard=1/2", "cannot be split into shards"),
        ("vary.n=5,9 target.bias=0 target_mcse=0.1", "without target_mcse"),
        ("vary.n=5,9 target.rejecton=0.5", "rejection"),
        ("within=0.1", "belongs to a search"),
    ],
)
def test_a_bad_search_is_refused(cli, words, message):
    status, _, errors = cli(f"solve --config-dir conf experiment=power cluster=serial {words}")
    assert (status, message in errors) == (2, True), errors


@pytest.mark.slow
@pytest.mark.xdist_group("slurm")
def test_a_search_can_be_submitted(submit):
    log = drained(submit(f"{WORDS} out=b.zarr")[1])
    (row,) = sim.solve(**HERE, **POWER).itertuples()
    assert f"{row.value:.1f}   {row.lower:.1f}" in log
    assert_same_cube("a.zarr", "b.zarr")
