from pathlib import Path

import pytest

import sim
from sim.config import catalogue
from tests.tools import contents
from tests.toys import request_for, scenarios


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("experiment=sen_zu", "unknown experiment 'sen_zu'. Did you mean sen_xu?"),
        ("methods=[nope]", "unknown method 'nope'"),
        ("methods=[]", "methods is empty"),
        ("design=nope", "unknown design"),
        ("replicate=5", "Did you mean replicates?"),
        ("+typo=1", "unknown key 'typo'"),
        ("design.evnt=1", "Did you mean design.event?"),
        ("cluster.worker=2", "Did you mean cluster.workers?"),
        ("method.sen_xu.bandwith=1", "method.sen_xu.bandwidth"),
        ("method.sen_xu.level=0.5", "belongs to the study"),
        ("bandwidth=subsampling bandwidth.exponent=0.3", "unknown key 'bandwidth.exponent'"),
        ("method=sen_xu", "methods=[a,b]"),
        ("n=0", "n must be a whole number from 1"),
        ("n=2.5", "n must be a whole number"),
        ("n=many", "n must be a whole number"),
        ("n=1e9", "10,000,000"),
        ("n=[", "cannot read 'n=['"),
        ("n", "expected key=value"),
        ("replicates=10,20", "cannot be swept"),
        ("replicates=-1", "replicates must be"),
        ("bootstraps=1e7", "1,000,000"),
        ("bootstraps=1e6 grid.points=999", "the limit is 100,000,000"),
        ("level=95", "write 0.95"),
        ("level=0.97", "your own critical_value"),
        ("seed=-1", "seed must be"),
        ("bandwidth=-0.5", "bandwidth must be a positive number"),
        ("experiment=banerjee_wellner bandwidth=-0.5", "bandwidth must be a positive number"),
        ("bandwidth=silverman", "unknown bandwidth rule"),
        ("bandwidth.scale=-1", "bandwidth.scale"),
        ("kernel=box", "unknown kernel"),
        ("grid=[1,2.5]", "must lie within the design's support [0, 2]"),
        ("grid.step=1e-9", "the limit is 10,000"),
        ("design.event.law=nope", "continuous scipy.stats law"),
        ("design.event.scale=-1", "not valid parameters"),
        ("design.event.law=gamma", "needs a"),
        ("design.inspection.law=norm", "can be negative"),
        ("methods=[cox_basic]", "is for interval-censored data"),
        ("experiment=cox_bandwidth target_mcse=0.1", "coverage studies only"),
        ("time_limit=soon", "must be a duration"),
        ("cluster.workers=0", "cluster.workers"),
        ("cluster.workers=two", "cluster.workers"),
        ("cluster=external", "needs cluster.address"),
        ("cluster=slurm cluster.walltime=0", "must be a duration"),
        ("n=range(1,20000)", "scenarios"),
        ("level=${nothing}", "nothing"),
        ("out=mine.py", "is not a covsim store"),
        ("out=conf", "is not a covsim store"),
        ("out=mine.py/a.zarr", "not a folder"),
        ("out=/proc/nowhere/a.zarr", "cannot write"),
        ("--config-dir nowhere", "does not exist"),
    ],
)
def test_bad_input_gives_one_message_and_changes_nothing(cli, words, message):
    before = contents(".")
    status, output, errors = cli(f"run {words}")
    assert (status, output, errors.count("\n")) == (2, "", 1)
    assert message in errors
    assert contents(".") == before
    assert not Path("results").exists()


@pytest.mark.slow
@pytest.mark.parametrize("name", catalogue.options("experiment"))
def test_shipped_experiments_are_valid_and_full_size(name):
    assert request_for(f"experiment={name}").plan.replicates >= 1000
    assert scenarios(f"experiment={name}")[0].methods


def test_a_forgotten_config_folder_is_pointed_out(cli):
    assert "To use the file conf/experiment/toy.yaml, add --config-dir conf" in cli("run experiment=toy")[2]
    with pytest.raises(sim.InputError, match="add config_dir="):
        sim.run("experiment=toy")
