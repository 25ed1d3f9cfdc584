"""A user's quickest study, and the same as a script: python z.py loop|joblib REPLICATES"""

import sys
from typing import Any

import numpy as np

N, Z = 50, 1.959963984540054


def normal(n: int, rng: np.random.Generator) -> np.ndarray:
    return rng.normal(size=n)


def z_interval(x: np.ndarray) -> tuple[Any, Any, Any]:
    mean, half = x.mean(), Z * x.std(ddof=1) / np.sqrt(len(x))
    return mean, mean - half, mean + half


def normals(n: int, rng: np.random.Generator, size: int) -> np.ndarray:
    return rng.normal(size=(size, n))


def z_intervals(x: np.ndarray) -> dict[str, Any]:
    mean, half = x.mean(-1), Z * x.std(-1, ddof=1) / np.sqrt(x.shape[-1])
    return {"estimate": mean, "lower": mean - half, "upper": mean + half}


def with_own_stream(replicate: int) -> tuple[Any, Any, Any]:
    return z_interval(normal(N, np.random.default_rng([1, replicate])))


if __name__ == "__main__":
    replicates = range(int(sys.argv[2]))
    if sys.argv[1] == "loop":
        rng = np.random.default_rng(1)
        found = np.array([z_interval(normal(N, rng)) for _ in replicates])
    else:
        from joblib import Parallel, delayed

        found = np.array(Parallel(n_jobs=1)(delayed(with_own_stream)(replicate) for replicate in replicates))
    print(np.mean((found[:, 1] > 0) | (found[:, 2] < 0)))
