import pytest

import sim
from sim.config.display import DisplayNames
from tests.toys import NORMAL, wald


def test_a_key_keeps_what_tells_it_from_the_others():
    keys = ["design.mean_diff", "design.a.sd", "design.b.sd", "method.own.level", "level", "design.beta.0", "design.n"]
    names = DisplayNames.of({"sweep": dict.fromkeys(keys), "labels": {"mean_diff": "δ"}})
    assert list(map(names.shown, keys)) == ["δ", "a.sd", "b.sd", "own.level", "level", "beta.0", "design.n"]


def test_labels_reach_the_cube_and_can_change_without_computing(run, resume):
    with pytest.warns(UserWarning, match="labels has wlad"):
        cube = run(
            "n=5 replicates=4 labels.bias=B(θ)", design=NORMAL, methods=[wald], labels={"methods": {"wlad": "W"}}
        )
    assert (cube.bias.long_name, cube.bias_mcse.long_name) == ("B(θ)", "B(θ): Monte Carlo SE")
    assert sim.table(resume("labels.wald=Wald"), measures="bias").split()[2:7:4] == ["B(θ)", "Wald"]
