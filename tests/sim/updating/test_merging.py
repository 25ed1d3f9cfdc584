import shutil
from pathlib import Path

import pytest

import sim
from tests.tools import assert_same_cube, contents, edit
from tests.toys import TOY


@pytest.mark.slow
def test_merge_joins_scenarios_methods_and_replicates_and_resumes(run, cli, resume):
    run(f"{TOY} methods=[fussy] n=10,20 replicates=37")
    run(f"{TOY} methods=[resampled,fussy] n=20,30 replicates=70", "b.zarr")
    before = contents("a.zarr") | contents("b.zarr")
    status, output, _ = cli("merge a.zarr b.zarr --out c.zarr")
    assert (status, "covsim resume" in output, contents("a.zarr") | contents("b.zarr") == before) == (0, True, True)
    merged = sim.load("c.zarr").sel({"method": ["fussy", "resampled"]})
    assert (merged.completed + merged.failed).values.tolist() == [[37, 0], [70, 70], [70, 70]]
    assert_same_cube(merged.sel(n=[20, 30]), sim.load("b.zarr").sel({"method": ["fussy", "resampled"]}))
    clean = run(f"{TOY} methods=[resampled,fussy] n=10,20,30 replicates=70", "clean.zarr")
    assert_same_cube(resume(store="c.zarr"), clean)
    assert "exists" in cli("merge a.zarr b.zarr --out c.zarr")[2]


@pytest.mark.slow
def test_merge_refuses_conflicts_by_name(run, cli, resume):
    def refusal():
        status, _, errors = cli("merge a.zarr b.zarr --out c.zarr")
        assert (status, list(Path().glob("*c.zarr*"))) == (2, [])
        shutil.rmtree("b.zarr")
        return errors

    edit("    return Z *", '    return float(Path(__file__).with_name("z.txt").read_text()) *')
    Path("z.txt").write_text("1.96")
    study = f"{TOY} methods=[usual] replicates=8"
    run(study)
    run(f"{study} seed=2 n=20", "b.zarr")
    assert "seed is 1 in a.zarr but 2 in b.zarr. To keep both as scenarios, add --along seed" in refusal()
    run(f"{study} design.mean=1 n=20", "b.zarr")
    sim.merge("a.zarr", "b.zarr", out="d.zarr", along="design.mean")
    assert sim.load("d.zarr").completed.values.ravel().tolist() == [8, 0, 0, 8]
    assert "design.mean is 0" in refusal()
    assert_same_cube(resume(store="d.zarr"), run(f"{study} design.mean=0,1 n=10,20", "clean.zarr"))
    Path("z.txt").write_text("2")
    run(study, "b.zarr")
    assert "disagree on method usual: replicate 0 of n=10 differs by" in refusal()
    edit("x.std(axis=0)", "x.std(axis=0, ddof=1)")
    run(f"{study} n=20", "b.zarr")
    assert "method.usual.revision is" in refusal()


@pytest.mark.slow
def test_merge_spreads_a_store_over_the_settings_of_a_method_it_lacks(run, cli):
    study = f"{TOY} method.fussy.limit=1,2 replicates=8"
    run(f"{study} methods=[fussy]"), run(f"{TOY} methods=[usual] replicates=8", "b.zarr")
    assert "none of the stores sets design.typo" in cli("merge a.zarr b.zarr --out c.zarr --along design.typo")[2]
    assert_same_cube(sim.merge("a.zarr", "b.zarr", out="c.zarr"), run(f"{study} methods=[fussy,usual]", "clean.zarr"))


def test_merge_makes_named_designs_a_dimension(run):
    study = "experiment=banerjee_wellner n=30 replicates=8 grid=[0.5,1]"
    run(study), run(f"{study} design=weibull", "b.zarr")
    sim.merge("a.zarr", "b.zarr", out="c.zarr")
    assert sim.status("c.zarr")["state"] == "finished"
    assert_same_cube("c.zarr", run(f"{study} design=truncated_exponential,weibull", "clean.zarr"))
