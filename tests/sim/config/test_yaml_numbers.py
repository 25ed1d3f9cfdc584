from pathlib import Path

import pytest
from omegaconf import OmegaConf

from sim.config.yaml_numbers import with_plain_numbers
from tests.toys import request_for


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("[1:5, 020, 019, -.5, +.5e1, .5, -007, 0, 0.50, 1e-05]", ["1:5", 20, 19, -0.5, 5.0, 0.5, -7, 0, 0.5, 1e-5]),
        ("{time: 8:00:00, é: -.5, 010: a}  # 020", {"time": "8:00:00", "é": -0.5, 10: "a"}),
        ("['020', \"-.5\", a 020, v.5, &one 020, *one]", ["020", "-.5", "a 020", "v.5", 20, 20]),
        ("\n  - 1:30.5\n  - |\n    x: 020\n", ["1:30.5", "x: 020\n"]),
        ("{cluster: {account: 0123}}", {"cluster": {"account": "0123"}}),
    ],
)
def test_numbers_are_read_as_written(text, expected):
    assert OmegaConf.to_container(OmegaConf.create(with_plain_numbers(f"key: {text}"))) == {"key": expected}


def test_dotted_keys_in_an_experiment_file_count():
    Path("conf/experiment/dotted.yaml").write_text(
        "# @package _global_\ndefaults: [toy, _self_]\nmethods: [fussy]\ndesign.mean: -.5\nmethod.fussy.limit: 010\n"
        "sweep.level: [0.8, 0.9]\ncluster.workers: 3\nlabels.fussy: Fussy\n"
    )
    request = request_for("experiment=dotted")
    (_, first), _ = request.plan.scenarios()
    assert (first.design["mean"], first.method["fussy"]["limit"], first.level) == (-0.5, 10, 0.8)
    assert (request.cluster.workers, request.plan.labels) == (3, {"fussy": "Fussy"})
    assert request_for("experiment=dotted design.mean=2 cluster=serial").plan.settings["design"]["mean"] == 2


def test_a_level_that_looks_like_an_alpha_is_pointed_out():
    with pytest.warns(UserWarning, match="You may mean level=0.95"):
        request_for("experiment=toy level=0.9,0.05")
