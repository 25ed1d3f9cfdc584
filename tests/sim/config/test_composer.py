import os
from pathlib import Path

import pytest

from sim.config.composer import Composer
from tests.toys import request_for


@pytest.mark.parametrize("text", ["n: [1, 2\n", "n: 1\nn: 2\n", "\tn: 1\n"])
def test_broken_yaml_names_the_users_file(cli, text):
    Path("conf/experiment/odd.yaml").write_text(text)
    status, _, errors = cli("run --config-dir conf experiment=odd")
    assert (status, errors.count("\n")) == (2, 1)
    assert os.path.join("conf", "experiment", "odd.yaml") in errors  # noqa: PTH118


def test_option_files_are_read_by_hydra_and_again_after_an_edit():
    Path("conf/method/empty.yaml").write_text("# nothing\n")
    for a in (1, 2):
        Path("conf/method/odd.yaml").write_text(f"a: {a}e-3\nb: ${{n}}\nc: ???\nd.e: [no, null]\n")
        found = Composer(["conf"]).options("method", ["odd", "empty"])
        assert found == {"odd": {"a": a / 1000, "b": "${n}", "c": "???", "d.e": [False, None]}, "empty": {}}
        found["odd"].clear()  # a caller's changes must not reach the next
    assert Composer(["conf"]).options("method", ["odd", "empty"])["odd"]


def test_hydras_own_sweep_is_honoured_and_its_other_keys_are_named():
    hydra = (
        "{mode: MULTIRUN, run: {dir: out}, sweeper: {params: {n: 'range(5,7)', +level: 0.9, design: {mean: '0,1.0'}}}}"
    )
    Path("conf/experiment/own.yaml").write_text(f"defaults: [toy, _self_]\nhydra: {hydra}\n")
    with pytest.warns(UserWarning, match=r"no effect in covsim: hydra\.run\.dir$"):
        plan, replaced = request_for("experiment=own").plan, request_for("experiment=own n=9").plan
    assert plan.axes == {"n": [(5, 5), (6, 6)], "design.mean": [(0, 0), (1, 1.0)]}
    assert (plan.settings["level"], replaced.axes["n"]) == (0.9, [(9, 9)])
