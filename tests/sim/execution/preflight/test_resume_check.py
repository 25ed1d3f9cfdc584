import re
from pathlib import Path

import numpy as np
import pytest

import sim
from sim.designs.current_status import CurrentStatus
from tests.tools import contents, edit
from tests.toys import design_of

HELPER = "import dataclasses\n@dataclasses.dataclass\nclass Settings:\n    half: float = HALF\nclass Tools:\n    half = staticmethod(lambda: HALF)\n"  # noqa: E501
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


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.slow
def test_changes_that_no_digest_sees_are_refused(run_on_workers):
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
    run_on_workers(study)
    before = contents("a.zarr")
    write("1.125")
    with pytest.raises(sim.InputError, match=re.escape(f"redo={names} ")):
        run_on_workers(f"{study} replicates=40")
    assert contents("a.zarr") == before
    lengths = run_on_workers(study, redo=names).length.sel({"method": "late"})  # on workers that had the old module
    assert np.allclose(lengths, 2.25)


@pytest.mark.filterwarnings("error::UserWarning")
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


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.slow
def test_an_edit_is_accepted_only_if_every_stored_result_stands(run):
    run("experiment=toy methods=[usual] replicates=300")
    edit("    return Z *", "    factor = Z\n    return factor *")
    assert run("experiment=toy methods=[usual] replicates=400").completed.item() == 400
    edit("factor = Z", "import math\n    factor = Z + math.floor(x[0, 0] > 2.3)")
    with pytest.raises(sim.InputError, match="no longer gives its stored results"):
        run("experiment=toy methods=[usual] replicates=500")


def test_the_state_of_a_design_object_counts(run):
    def design(rate):
        return CurrentStatus({"law": "expon"}, {"law": "expon", "scale": rate, "truncate": [0, 2]})

    for _ in range(2):
        run(design=design(1), methods=["likelihood_ratio"], n=20, replicates=4)
    with pytest.raises(sim.InputError, match=r"has been edited \(design revision"):
        run(design=design(2), methods=["likelihood_ratio"], n=20, replicates=4)


def test_a_file_imported_inside_a_method_counts(run):
    Path("late.py").write_text("Z = 1.96\n")
    edit("    return Z *", "    from late import Z\n\n    return Z *")
    run("experiment=toy replicates=4")
    edit("1.96", "2.58", "late.py")
    with pytest.raises(sim.InputError, match="usual no longer gives its stored results"):
        run("experiment=toy")
