import shutil

import pytest

from tests.tools import edit


def test_a_users_file_may_be_named_estimators(run):
    shutil.copy("mine.py", "estimators.py")
    edit("mine.", "estimators.", "conf/method/usual.yaml")
    assert (run("experiment=toy replicates=4").completed == 4).all()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("def usual", "def unusual", "cannot find mine.usual"),
        ("Z = 1.96", "Z = (", "SyntaxError"),
        ("import time", "import tme", "tme"),
    ],
)
def test_a_missing_or_broken_target(cli, old, new, message):
    edit(old, new)
    status, _, errors = cli("run --config-dir conf experiment=toy")
    assert (status, message in errors, errors.count("\n")) == (2, True, 1)
