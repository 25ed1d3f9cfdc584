from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import sim
from sim.config.shards import Shard
from tests.tools import assert_same_cube


@given(st.integers(1, 1000), st.integers(1, 20_000))
def test_the_shares_are_even_cover_all_and_do_not_depend_on_the_number_of_replicates(total, replicates):
    def share(number, last):
        return [k for start, stop in Shard(number, total).stretches(0, last) for k in range(start, stop)]

    shares = [share(number, replicates) for number in range(1, total + 1)]
    assert sorted(k for own in shares for k in own) == list(range(replicates))
    assert max(map(len, shares)) <= 1.25 * min(map(len, shares)) + 1
    assert share(1, 3 * replicates)[: len(shares[0])] == shares[0]


@pytest.mark.slow
def test_merged_shards_are_the_single_run(run, resume, cli):
    study = "experiment=toy methods=[resampled,fussy] n=10,20 replicates=70"
    whole = run(study, "whole.zarr")
    run(f"{study} shard=1/3", "1.zarr")
    assert run(f"{study} shard=3/3 replicates=20", "3.zarr").planned.values.tolist() == [6, 6]
    with pytest.warns(UserWarning, match="of the 3 shards, these are missing: 2, and these are unfinished: 3"):
        sim.merge("1.zarr", "3.zarr", out="some.zarr")
    assert sim.status("some.zarr")["state"] == "stopped"
    assert_same_cube(resume(store="some.zarr"), whole)
    resume("replicates=70", "3.zarr")
    run(f"{study} shard=2/3", "2.zarr")
    assert "shard 2/3): finished, 48 of 48" in cli("status 2.zarr")[1]
    Path(".all.zarr.999.partial/replicates").mkdir(parents=True)  # as a merge that was killed leaves it
    assert cli("merge 3.zarr 1.zarr 2.zarr --out all.zarr")[::2] == (0, "")
    assert_same_cube("all.zarr", whole)
    assert len(Path("all.zarr/replicates/journal.txt").read_text().splitlines()) == 6 and not list(Path().glob(".all*"))
    for words, message in {
        "shard=1/3": "holds shard 2/3, not shard 1/3",
        "": "Add shard=2/3",
        "shard=0/3": "counted from 1",
        "shard=2/3 target_mcse=0.01": "sees only its own",
    }.items():
        with pytest.raises(sim.InputError, match=message):
            run(f"{study} {words}", "2.zarr")
