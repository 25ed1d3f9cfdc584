import os
import shutil
import subprocess
import sys

import pytest

from tests.tools import ROOT


def python(code, folder, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=folder, env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


@pytest.mark.slow
def test_cache_is_not_stale_after_a_callee_changes(tmp_path):
    shutil.copytree(ROOT / "estimators", tmp_path / "estimators")
    (tmp_path / "estimators/caller.py").write_text(
        "from estimators._jit import compiled\nfrom estimators.callee import g\n@compiled\ndef f():\n    return g()\n"
    )
    code, found = "from estimators.caller import f; print(f(), len(f.stats.cache_hits))", []
    for value in (1, 1, 22):
        (tmp_path / "estimators/callee.py").write_text(
            f"from estimators._jit import compiled\n@compiled\ndef g():\n    return {value}\n"
        )
        found.append(python(code, tmp_path, COVSIM_CACHE_DIR=str(tmp_path / "cache")))
    assert found == ["1 0", "1 1", "22 0"]


@pytest.mark.slow
def test_library_needs_neither_a_writable_home_nor_the_framework(tmp_path):
    (tmp_path / "file").touch()
    code = (
        "import sys; from estimators import current_status as c, cox, competing_risks\n"
        "print(c.mle(c.CurrentStatusData([1, 2], [0, 1]))(2), {'dask', 'hydra', 'xarray', 'sim'} & set(sys.modules))"
    )
    blocked = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "COVSIM_CACHE_DIR"), str(tmp_path / "file/home"))
    assert python(code, tmp_path, TMPDIR=str(tmp_path), **blocked) == "1.0 set()"


KERNEL = "from estimators._jit import compiled\n@compiled\ndef f(x):\n    return x + x\n"


def kernel_project(tmp_path):
    shutil.copytree(ROOT / "estimators", tmp_path / "estimators", ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "estimators/kernel.py").write_text(KERNEL)

    def call(argument="1", **environment):
        code = f"from estimators.kernel import f; print(f({argument}), len(f.stats.cache_hits))"
        return python(code, tmp_path, COVSIM_CACHE_DIR=str(tmp_path / "cache"), **environment).split()

    return call


@pytest.mark.slow
def test_each_processor_has_its_own_cache_folder(tmp_path):
    call = kernel_project(tmp_path)
    assert [call(), call(NUMBA_CPU_NAME="generic"), call()] == [["2", "0"], ["2", "0"], ["2", "1"]]
    assert len({path.parent for path in (tmp_path / "cache").rglob("*.nbc")}) == 2


@pytest.mark.slow
def test_cached_code_that_is_misplaced_or_damaged_is_not_used(tmp_path):
    call = kernel_project(tmp_path)
    call("1"), call("1.5")
    first, second = (tmp_path / "cache").rglob("*.nbc")
    second.write_bytes(first.read_bytes())
    first.write_bytes(first.read_bytes()[:99])
    assert [call("1"), call("1.5"), call("1.5")] == [["2", "0"], ["3.0", "0"], ["3.0", "1"]]


@pytest.mark.slow
def test_a_warm_start_takes_no_lock(tmp_path):
    call = kernel_project(tmp_path)
    call()
    (lock,) = (tmp_path / "cache").rglob("compile.lock")
    lock.unlink()
    assert (call(), lock.exists()) == (["2", "1"], False)
