"""The same studies as loops over other programs. Each function gives the seconds of one replicate."""

import importlib
import timeit
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats

from benchmarks.own_statistics import own

N, B = 100, 999
rng = np.random.default_rng(1)


def lstsq(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.linalg.lstsq(x, y, rcond=None)[0]


def pearsonr(x: np.ndarray, y: np.ndarray, axis: int) -> Any:
    return stats.pearsonr(x, y, axis=axis).statistic


def in_scipy(data: tuple[np.ndarray, ...], statistic: Callable[..., Any]) -> Any:
    return stats.bootstrap(data, statistic, n_resamples=B, paired=len(data) > 1, method="percentile")


def in_a_loop(data: tuple[np.ndarray, ...], statistic: Callable[..., Any]) -> Any:
    values = [statistic(*(array[rows] for array in data)) for rows in rng.integers(N, size=(B, N))]
    return np.quantile(values, [0.025, 0.975], axis=0)


def in_arch(data: tuple[np.ndarray, ...], statistic: Callable[..., Any]) -> Any:
    resampler = importlib.import_module("arch.bootstrap").IIDBootstrap(*data, seed=rng)
    return resampler.conf_int(statistic, B, method="percentile")


def seconds(design: str, interval: Callable[..., Any], statistic: Callable[..., Any], times: int) -> float:
    def replicate() -> None:
        sample = getattr(own, design)(N, rng)
        interval(sample if isinstance(sample, tuple) else (sample,), statistic)

    replicate()
    return timeit.timeit(replicate, number=times) / times
