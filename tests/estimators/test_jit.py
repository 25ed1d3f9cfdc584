import json
import os
import subprocess
import sys

import pytest
from numpy.testing import assert_allclose

from tests.tools import ROOT

ROWS = """
import json
from tests.toys import one_row, scenario
rows = []
for words in (
    "methods=[naive_bootstrap,smooth_bootstrap,sen_xu,likelihood_ratio,robust_band,finite_sample]",
    "design=cox_effect methods=[cox_basic,cox_robust] bandwidth=0.5",
    "design=cox_exact methods=[cox_robust] n=400",
    "design=two_causes methods=[competing_robust,competing_smooth,competing_studentised]",
):
    study = scenario(f"n=150 bootstraps=4 grid=[0.5,1] {words}")
    rows += [value for name in study.methods for value in one_row(study, name, 0).tolist()]
"""


@pytest.mark.slow
def test_the_kernels_run_as_plain_python_and_give_the_same_numbers():
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1", "PYTHONPATH": str(ROOT)}
    command = [sys.executable, "-W", "error::RuntimeWarning", "-c", ROWS + "print(json.dumps(rows))"]
    plain, compiled = subprocess.run(command, env=environment, capture_output=True, text=True), {}
    assert plain.returncode == 0, plain.stderr
    exec(ROWS, compiled)
    assert_allclose(json.loads(plain.stdout), compiled["rows"], atol=1e-6)
