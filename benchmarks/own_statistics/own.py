"""Three statistics of a user's, with their designs."""

from typing import Any

import numpy as np

Array = np.ndarray


def skewed(n: int, rng: np.random.Generator) -> Array:
    return rng.exponential(size=n)


def pairs(n: int, rng: np.random.Generator) -> tuple[Array, Array]:
    x = rng.normal(size=n)
    return x, 0.6 * x + 0.8 * rng.normal(size=n)


def moments(x: Array, y: Array) -> list[Array]:
    return [x, y, x * x, y * y, x * y]


def correlation(x: Array, y: Array, xx: Array, yy: Array, xy: Array) -> Any:
    return (xy - x * y) / np.sqrt((xx - x * x) * (yy - y * y))


def pearson(x: Array, y: Array, axis: int = -1) -> Any:
    x, y = x - x.mean(axis, keepdims=True), y - y.mean(axis, keepdims=True)
    return (x * y).sum(axis) / np.sqrt((x * x).sum(axis) * (y * y).sum(axis))


def regression(n: int, rng: np.random.Generator) -> tuple[Array, Array]:
    x = np.column_stack([np.ones(n), rng.normal(size=(n, 3))])
    return x, x.sum(axis=1) + rng.normal(size=n)


def products(x: Array, y: Array) -> list[Array]:
    return [x[:, :, None] * x[:, None, :], x * y[:, None]]


def least_squares(xx: Array, xy: Array) -> Array:
    return np.linalg.solve(xx, xy[..., None])[..., 0]
