import subprocess
import time
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

import dask
import pytest
from distributed import Client

import sim
from sim.config.schema import cluster_config
from sim.execution.backends.dask import replacing
from sim.execution.backends.dask.managed import ManagedCluster
from sim.execution.messages.stopping import ClusterError
from tests.slurm_tools import ROUGH_STUDY, jobs, needs_slurm, progress, slurm
from tests.tools import assert_same_cube, finish, start, wait_for

STUDY = {"experiment": "toy", "replicates": 20, "config_dir": "conf", "progress": False}
ON_SLURM = """
defaults: [dask, _self_]
_target_: dask_jobqueue.SLURMCluster
workers: 2
cores: 2
memory: 1GB
scheduler_options: {host: 127.0.0.1}
worker_extra_args: [--host, 127.0.0.1]
"""


def test_a_client_that_is_passed_is_used_and_left_open(scheduler, run):
    with Client(scheduler[1].partition("=")[2], set_as_default=False) as client:
        cube = sim.run(cluster=client, out="b.zarr", **STUDY)
        assert client.submit(abs, -1).result() == 1
    assert_same_cube(cube, run("experiment=toy replicates=20"))
    for given, message in ((client, "has been closed"), (3, "must be a name")):
        with pytest.raises(sim.InputError, match=message):
            sim.run(cluster=given, out="c.zarr", **STUDY)


@pytest.mark.slow
def test_any_manager_is_built_scaled_and_closed(run):
    config = {"kind": "dask", "_target_": "distributed.LocalCluster", "workers": 1, "threads_per_worker": 1}
    assert_same_cube(sim.run(cluster=config, out="b.zarr", **STUDY), run("experiment=toy replicates=20"))
    with pytest.raises(sim.InputError, match="cannot find the cluster manager nowhere"):
        sim.run(cluster=config | {"_target_": "nowhere.Cluster"}, out="c.zarr", **STUDY)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("site", "line"),
    [("pbs", "-l select=1:ncpus=4"), ("torque", "-l nodes=1:ppn=4"), ("sge", "-pe smp 4"), ("lsf", "#BSUB -n 4")],
)
def test_the_example_profiles_make_a_job_script(site, line):
    manager = pytest.importorskip("dask_jobqueue")
    from sim.config.overrides import parse_override
    from sim.config.request import new_request

    config = new_request([parse_override(f"cluster={site}")]).cluster
    job = getattr(manager, config._target_.rpartition(".")[2]).job_cls
    assert line in job(**config.arguments, **{"use_stdin": True} if site == "lsf" else {}).job_script()


@needs_slurm
@pytest.mark.slow
@pytest.mark.xdist_group("slurm")
def test_on_slurm_with_tls_and_a_job_that_ends(run):
    pytest.importorskip("dask_jobqueue")
    Path("conf/cluster").mkdir()
    Path("conf/cluster/site.yaml").write_text(ON_SLURM)
    words = f"run --config-dir conf {ROUGH_STUDY} out=a.zarr cluster=site"
    assert "invalid partition" in finish(start(f"{words} cluster.queue=nowhere"), 3)
    Path("slow").touch()
    driver = start(words)
    (job,) = wait_for(jobs)
    assert (
        "tls://"
        in subprocess.run(["scontrol", "write", "batch_script", job, "-"], capture_output=True, text=True).stdout
    )
    progress()
    slurm("scancel", job)
    wait_for(lambda: set(jobs()) - {job})
    Path("slow").unlink()
    assert "has ended, and is replaced" in finish(driver)
    wait_for(lambda: not jobs(), 20)
    assert_same_cube("a.zarr", run(ROUGH_STUDY, "clean.zarr"))


@pytest.fixture
def managed(own_slurm, monkeypatch):
    """Starts a `SLURMCluster` of one job with two workers, with short waits and a path that needs quotes."""
    pytest.importorskip("dask_jobqueue")
    monkeypatch.setattr(replacing, "GONE_SECONDS", 0.5)
    monkeypatch.setattr(replacing, "FIRST_PAUSE_SECONDS", 0.1)
    monkeypatch.setattr(replacing, "_SHORTEST_POLL_SECONDS", 0.2)
    tree = {"kind": "dask", "_target_": "dask_jobqueue.SLURMCluster", "workers": 2, "cores": 2, "memory": "1GB"}
    tree |= {"scheduler_options": {"host": "127.0.0.1"}, "worker_extra_args": ["--host", "127.0.0.1"]}
    work = SimpleNamespace(store=Path("""é 'a' "b" $HOME `id` 5%j \\;.zarr"""), say=print)
    with ExitStack() as stack, dask.config.set({"distributed.deploy.lost-worker-timeout": "2s"}):
        yield lambda **more: ManagedCluster(stack, cluster_config(tree | more), work)


def next_job(cluster, *earlier):
    (job,) = wait_for(lambda: [cluster.maintain(2), set(jobs()) - set(earlier)][1])
    return job


@pytest.mark.slow
@pytest.mark.xdist_group("slurm")
@pytest.mark.parametrize("size", [{"processes": 2}, {"workers": 1, "cores": 1}])
def test_a_job_is_replaced_if_it_ends_and_not_if_it_waits(managed, size):
    cluster = managed(job_extra_directives=["--hold"], **size)
    first = next_job(cluster)
    slurm("scancel", first)
    second = next_job(cluster, first)
    slurm("scontrol", "release", second)
    wait_for(lambda: cluster.maintain(2))
    assert "Start worker" in next(Path().glob("é*.logs/worker-*.log")).read_text()
    time.sleep(0.2)
    cluster.maintain(2)
    slurm("scancel", second)
    third = next_job(cluster, second)
    for _ in range(25):  # Dask's own timer for the lost worker runs out meanwhile
        cluster.maintain(2)
        time.sleep(0.1)
    assert jobs("--states=PENDING") == [third]


@pytest.mark.slow
@pytest.mark.xdist_group("slurm")
def test_the_run_stops_if_every_job_dies(managed, capsys):
    cluster = managed(job_script_prologue=["exit 1"])
    with pytest.raises(ClusterError, match="every worker job ended 3 times"):
        wait_for(lambda: cluster.maintain(2))
    assert "never reached the driver, and is replaced in 0.2 s" in capsys.readouterr().out
