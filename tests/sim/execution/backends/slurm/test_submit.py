from pathlib import Path

import pytest

import sim
from sim.config.schema import cluster_config
from sim.execution.backends.slurm.script import driver_scripts
from tests.slurm_tools import QUICK_STUDY, drained, needs_slurm, slurm
from tests.tools import assert_same_cube

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("slurm")]


def test_dry_run_prints_the_script(cli):
    status, script, _ = cli("submit experiment=sen_xu cluster=campus cluster.account=a$b --dry-run")
    assert status == 0
    assert all(
        line in script.splitlines()
        for line in ("#SBATCH --partition=short", '#SBATCH --account="a$b"', "module load python")
    )
    assert "#SBATCH --ntasks=2" in cli("submit cluster=whole_nodes --dry-run")[1]
    assert not Path("results").exists()


def test_resources_go_to_the_jobs_that_hold_workers(cli):
    words = "submit experiment=sen_xu cluster=slurm cluster.threads=2 cluster.worker_directives=--gres=gpu:1 --dry-run"
    assert "#SBATCH --gres" not in (driver := cli(words)[1]) and "--cpus-per-task=1\n" in driver
    array, merge = cli(f"{words} cluster.mode=array cluster.shards=1000")[1].split("#!/bin/bash")[1:]
    assert (
        all(line in array for line in ("--gres=gpu:1", "--cpus-per-task=8", "--array=1-1000%4")) and "gpu" not in merge
    )
    assert "sees only its own" in cli(f"{words} cluster.mode=array target_mcse=0.01")[2]


def test_no_memory_is_asked_for_if_it_is_null(cli):
    words = "submit experiment=sen_xu cluster=slurm cluster.memory=null cluster.driver_memory=null --dry-run"
    for mode in ("jobs", "allocation", "array"):
        script = cli(f"{words} cluster.mode={mode}")[1]
        assert "#SBATCH" in script and "--mem" not in script


def test_a_walltime_means_what_it_means_to_slurm():
    forms = {"90": 90, "90:30": 91, "5:0": 5, "1:2:3": 63, "1-12": 2160, "1-12:30": 2190, "1-0:30:00": 1470, "2h": 120}
    for form, minutes in forms.items():
        config = cluster_config({"kind": "slurm", "walltime": form})
        assert f"--time={minutes}\n" in driver_scripts(config, Path("a.zarr"), [])[0]


def test_no_sbatch_or_no_slurm_config(cli, monkeypatch):
    monkeypatch.setenv("PATH", "/nowhere")
    assert cli("submit cluster=slurm")[::2] == (
        2,
        "covsim: error: sbatch was not found: run this on a Slurm login node, or use cluster=local\n",
    )
    assert "needs cluster=slurm" in cli("submit experiment=sen_xu")[2]
    assert "level must" in cli("submit cluster=slurm level=95")[2]
    assert "line break" in cli("submit cluster=slurm --dry-run", "cluster.queue=a\nrm x")[2]
    assert not Path("results").exists()


@needs_slurm
def test_a_rejected_job(cli):
    status, _, errors = cli("submit cluster=slurm cluster.queue=nowhere")
    assert (status, "Slurm rejected the job" in errors, "partition" in errors) == (2, True, True)
    assert "Slurm rejected the workers' jobs" in cli("submit cluster=slurm cluster.memory=500GB")[2]
    assert not Path("results").exists()


def test_to_completion_with_awkward_names_then_a_resumption_in_one_allocation(submit, run):
    store = """odd 'dir' "x" $HOME `id` 5%j;/a b.zarr"""
    Path("sim.py").write_text("raise SystemExit('the wrong module')")
    _, log = submit(f"--config-dir conf {QUICK_STUDY}", f"out={store}")
    assert sim.status(store)["planned"] == 400
    assert "Saved in" in drained(log)
    assert_same_cube(store, run(QUICK_STUDY, "clean.zarr"))
    assert not list(log.parent.glob("tls-*"))
    Path("odd").symlink_to(Path(store).parent)
    Path("odd/a b.zarr").rename("b.zarr")
    _, log = submit("b.zarr replicates=500 cluster.mode=allocation")
    assert "worker job" not in drained(log)
    assert_same_cube("b.zarr", run(f"{QUICK_STUDY} replicates=500", "clean.zarr"))


def test_a_queued_job_takes_on_a_second_submission_and_the_config_beats_the_environment(submit, cli, monkeypatch):
    monkeypatch.setenv("SBATCH_PARTITION", "nowhere")
    words = "cluster.queue=debug cluster.directives=--begin=now+3600 cluster.worker_directives=--begin=now"
    job, log = submit(f"--config-dir conf experiment=toy replicates=30 out=a.zarr {words}")
    assert submit(f"a.zarr replicates=60 {words}") == (job, log)
    assert "other cluster settings" in cli("submit a.zarr replicates=90 cluster=slurm")[2]
    slurm("scontrol", "update", f"job={job}", "StartTime=now")
    assert "Saved in" in drained(log) and sim.load("a.zarr").completed.min() == 60
