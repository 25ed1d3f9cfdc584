"""The pieces that the three models share."""

import math
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, optimize, stats

from estimators import _elementary, _random, intervals
from estimators.isotonic import pool_violators
from estimators.kernels import KERNELS
from estimators.smoothing import Smoother
from estimators.steps import StepBatch, StepFunction
from tests import plain
from tests.conftest import ROOT

seeds = st.integers(0, 2**32)


def draws(key, resample, n):
    buffer = _random.draw_buffer(n)
    _random.fill_uniform(np.uint64(key), resample, buffer)
    return buffer[:n]


def test_generator_is_splitmix64():
    assert draws(0, 0, 2).view(np.uint64)[0] == 0xE220A8397B1DCDAF  # its published first output
    for key, resample, n in [(1, 0, 1), (2**64 - 1, 7, 33), (12345, 999_999, 1000)]:
        assert_array_equal(draws(key, resample, n), plain.splitmix_draws(key, resample, n))


def test_draws_are_uniform_and_independent_within_and_between_resamples():
    table = np.array([draws(99, b, 1000) for b in range(2000)])
    for bits in (table >> 24, table & 255):
        assert stats.chisquare(np.bincount(bits.ravel())).pvalue > 1e-4
    top = table >> 28
    for first, second in [(top[:, ::2], top[:, 1::2]), (top[:, 1:-1:2], top[:, 2::2]), (top[::2], top[1::2])]:
        assert stats.chisquare(np.bincount((16 * first + second).ravel())).pvalue > 1e-4


def test_resampling_counts_are_multinomial():
    n, counts, table = 51, np.empty(51, np.int32), []
    for b in range(20_000):
        _random.fill_counts(np.uint64(5), b, _random.draw_buffer(n), counts)
        table.append(counts.copy())
    table = np.array(table)
    assert (table.sum(axis=1) == n).all()
    assert stats.chisquare(table.sum(axis=0)).pvalue > 1e-4
    expected = np.append(stats.binom.pmf(range(5), n, 1 / n), stats.binom.sf(4, n, 1 / n)) * table.size
    assert stats.chisquare(np.bincount(np.minimum(table, 5).ravel()), expected).pvalue > 1e-4


@given(st.floats(-700, 300), st.floats(1e-290, 1e290))
def test_vectorisable_exp_and_log(x, y):
    assert_allclose(_elementary.exp_and_expm1(x), (math.exp(x), math.expm1(x)), rtol=1e-15)
    assert_allclose(_elementary.log(y), math.log(y), rtol=1e-15, atol=1e-300)


@given(seeds, st.integers(1, 40))
def test_pool_violators(seed, size):
    values, weights = np.random.default_rng(seed).random((2, size))
    assert_allclose(pool_violators(values, weights), optimize.isotonic_regression(values, weights=weights).x)


def test_quantile_ranks_survive_floating_point():
    values = np.random.default_rng(0).permutation(np.arange(1.0, 1001))[:, None]
    for level, expected in [(0.95, [25, 975]), (0.9, [50, 950]), (0.99, [5, 995]), (0.7, [150, 850])]:
        assert np.ravel(intervals.percentile(values, level)).tolist() == expected


@given(seeds, st.integers(1, 1500), st.sampled_from([0.5, 0.9, 0.95, 0.999]), st.sampled_from([0, 1, 12]))
def test_percentile_equals_sorting(seed, count, level, decimals):
    values = np.random.default_rng(seed).normal(size=(count, 2, 3)).round(decimals)
    values[:, 0, 0].sort()
    values[::7, 1, 1], values[::5, 1, 2] = np.inf, -np.inf
    assert_array_equal(intervals.percentile(values, level), list(plain.quantiles(values, level)))


def test_studentised_rule_without_scales():
    resampled = np.random.default_rng(0).normal(size=(200, 2))
    estimate, centre = np.array([1.0, 2.0]), np.array([0.1, 0.2])
    scales = np.column_stack((np.zeros(200), np.full(200, 7.0)))
    found = intervals.studentised(estimate, np.array([3.0, 0.0]), resampled, scales, centre, 0.9)
    assert_allclose(found, intervals.basic(estimate, resampled, centre, 0.9))


def test_sup_t_band_holds_the_level_share_of_fresh_curves():
    rng = np.random.default_rng(0)

    def curves(count):  # of very different tails
        return rng.normal(size=(count, 6)).cumsum(axis=1) ** np.array([1, 1, 1, 3, 5, 7])

    fresh, shares = curves(20_000), []
    for _ in range(30):
        low, high = intervals.sup_t(curves(2000), 0.9)
        shares.append(((fresh >= low) & (fresh <= high)).all(axis=1).mean())
    assert 0.895 < np.mean(shares) < 0.91
    assert high[0] < 3


SHAPES = {
    "triweight": lambda u: 35 / 32 * (1 - u**2) ** 3,
    "epanechnikov": lambda u: 3 / 4 * (1 - u**2),
    "biweight": lambda u: 15 / 16 * (1 - u**2) ** 2,
    "tricube": lambda u: 70 / 81 * (1 - abs(u) ** 3) ** 3,
    "rectangular": lambda u: 0.5,
    "gaussian": stats.norm.pdf,
}


@pytest.mark.parametrize("name", KERNELS)
def test_kernel_tables_match_quadrature(name):
    shape, reach = SHAPES[name], KERNELS[name].reach

    def density(u):
        return shape(u) if abs(u) < reach else 0.0

    def integral(u):
        return 0.5 + integrate.quad(shape, 0, np.clip(u, -reach, reach))[0]

    t, x, h = np.array([0.53, 0.71, 1.37, 1.93]), np.array([0.56, 0.94, 1.52, 1.99]), 0.45
    smoother = Smoother.checked(t, h, (0.5, 2), name)
    for table, g, left in ((smoother.weights(x), integral, 1), (smoother.scale_weights(x), density, -1)):
        expected = [[g((s - y) / h) + left * g((s + y - 1) / h) - g((4 - s - y) / h) for s in t] for y in x]
        assert_allclose(table, expected, atol=1e-12)


@pytest.mark.parametrize("name", KERNELS)
def test_boundary_kernel_recovers_a_linear_density_everywhere(name):
    x, t = (np.arange(40_000) + 0.5) / 20_000, np.array([0, 0.1, 1, 1.95, 2])
    weights = Smoother.checked(t, 0.3, (0, 2), name).density_weights(x)
    assert_allclose((1 + x) / 20_000 @ weights, 1 + t, atol=2e-3)


def test_bias_matches_the_triweight_polynomial():
    t = np.array([0, 0.1, 0.3, 0.5, 1, 1.8])
    v = np.minimum(1, np.minimum(t, 2 - t) / 0.5)
    braces = 35 * v / 64 - v**2 + 35 * v**3 / 48 - 7 * v**5 / 32 + v**7 / 16 - 5 * v**9 / 576
    found = Smoother.checked(t, 0.5, (0, 2), "triweight").bias(np.full(6, -3.0))
    assert_allclose(found, 0.5 * 0.25 * -3 * braces, atol=1e-14)


@given(seeds)
def test_step_batch_equals_its_functions(seed):
    rng = np.random.default_rng(seed)
    times, t = np.sort(rng.random(30)), rng.random(9)
    picks = [np.flatnonzero(rng.random(30) < share) for share in (0, 0.1, 0.5, 1)]
    values = [np.sort(rng.random(pick.size)) for pick in picks]
    batch = StepBatch.gather(times, [(np.array([p.size]), p, v) for p, v in zip(picks, values, strict=True)])
    functions = [StepFunction(times[p], v) for p, v in zip(picks, values, strict=True)]
    t[0] = times[3]
    assert_array_equal(batch(t), [f(t) for f in functions])
    expected = [plain.weights(t, f.times, 0.2, 0, 1) @ f.jumps for f in functions]
    assert_allclose(Smoother.checked(t, 0.2, (0, 1), "triweight").smooth_batch(batch), expected, atol=1e-13)


def python(code, folder, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=folder, env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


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


def test_each_processor_has_its_own_cache_folder(tmp_path):
    call = kernel_project(tmp_path)
    assert [call(), call(NUMBA_CPU_NAME="generic"), call()] == [["2", "0"], ["2", "0"], ["2", "1"]]
    assert len({path.parent for path in (tmp_path / "cache").rglob("*.nbc")}) == 2


def test_cached_code_that_is_misplaced_or_damaged_is_not_used(tmp_path):
    call = kernel_project(tmp_path)
    call("1"), call("1.5")
    first, second = (tmp_path / "cache").rglob("*.nbc")
    second.write_bytes(first.read_bytes())
    first.write_bytes(first.read_bytes()[:99])
    assert [call("1"), call("1.5"), call("1.5")] == [["2", "0"], ["3.0", "0"], ["3.0", "1"]]


def test_a_warm_start_takes_no_lock(tmp_path):
    call = kernel_project(tmp_path)
    call()
    (lock,) = (tmp_path / "cache").rglob("compile.lock")
    lock.unlink()
    assert (call(), lock.exists()) == (["2", "1"], False)
