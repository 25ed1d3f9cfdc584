"""Slow, obviously right versions of the kernels, written straight from the formulas."""

import math

import numpy as np
from scipy import optimize, stats
from scipy.special import xlogy


def triweight(u):
    inside = np.maximum(1 - u * u, 0)
    return 35 / 32 * inside * inside * inside


def triweight_integral(u):
    u = np.clip(u, -1, 1)
    return 0.5 + 35 / 32 * (u - u**3 + 3 * u**5 / 5 - u**7 / 7)


def isotonic(time, status):
    """The distinct times, and the fit at each."""
    distinct, rows = np.unique(time, return_inverse=True)
    total = np.bincount(rows)
    return distinct, optimize.isotonic_regression(np.bincount(rows, status) / total, weights=total).x


def mle(time, status, t):
    distinct, fitted = isotonic(time, status)
    return np.append(0, fitted)[np.searchsorted(distinct, t, "right")]


def weights(t, x, h, a, b):
    t, h = np.asarray(t)[:, None], np.reshape(h, (-1, 1))
    k = triweight_integral
    return k((t - x) / h) + k((t + x - 2 * a) / h) - k((2 * b - t - x) / h)


def smle(time, status, t, h, a, b):
    distinct, fitted = isotonic(time, status)
    jumps = np.diff(fitted, prepend=0)
    return weights(t, distinct[jumps > 0], h, a, b) @ jumps[jumps > 0]


def scale(time, residuals, t, h, a, b):
    t, h = np.asarray(t)[:, None], np.reshape(h, (-1, 1))
    kernel = triweight((t - time) / h) - triweight((t + time - 2 * a) / h) - triweight((2 * b - t - time) / h)
    return np.sqrt(kernel**2 @ residuals**2)


def quantiles(values, level):
    ordered, count = np.sort(values, axis=0), len(values)
    return (ordered[math.ceil(p * count - 1e-9) - 1] for p in ((1 - level) / 2, (1 + level) / 2))


def studentised(time, status, resamples, centre, t, h, a, b, level=0.95):
    """The limits from an iterable of resampled (time, status)."""

    def statistics(time, status):
        return smle(time, status, t, h, a, b), scale(time, status - mle(time, status, time), t, h, a, b)

    estimate, s = statistics(time, status)
    pivots = []
    for resample in resamples:
        value, own = statistics(*resample)
        pivots.append((value - centre) / np.where(own > 0, own, s))
    low, high = quantiles(np.array(pivots), level)
    return np.clip(estimate - high * s, 0, 1), np.clip(estimate - low * s, 0, 1)


def twice_smoothed(time, status, t, h, a, b, cells=20_000):
    edges = np.linspace(a, b, cells + 1)
    return weights(t, (edges[1:] + edges[:-1]) / 2, h, a, b) @ np.diff(smle(time, status, edges, h, a, b))


def basic_around_mle(time, status, resamples, centre, t, level=0.95):
    low, high = quantiles(np.array([mle(*resample, t) - centre for resample in resamples]), level)
    return np.clip(mle(time, status, t) - high, 0, 1), np.clip(mle(time, status, t) - low, 0, 1)


def likelihood_ratio(time, status, t, critical=2.26916):
    def loglik(fitted):
        return np.sum(xlogy(status, fitted) + xlogy(1 - status, 1 - fitted))

    best, limits = loglik(mle(time, status, time)), []
    for point in t:
        left, right = time < point, time > point
        free = np.zeros(time.size)
        for side in (left, right):
            if side.any():
                free[side] = mle(time[side], status[side], time[side])

        def excess(theta, left=left, right=right, free=free):
            fitted = np.where(left, np.minimum(free, theta), np.where(right, np.maximum(free, theta), theta))
            return 2 * (best - loglik(fitted)) - critical

        middle = np.clip(mle(time, status, point), 1e-14, 1 - 1e-14)
        limits.append(
            [
                round(end) if excess(end) < 0 else optimize.brentq(excess, end, middle, xtol=1e-14)
                for end in (1e-14, 1 - 1e-14)
            ]
        )
    return np.array(limits, dtype=float).T


def cox_loglik(left, right, covariates, weights, beta, times, hazard):
    """`hazard` is Λ from each of `times` on."""

    def survival(t, side):
        at = np.append(0, hazard)[np.searchsorted(times, t, side)]
        return np.where(np.isinf(t), 0, np.exp(-at * np.exp(covariates @ beta)))

    before = np.where(left == right, survival(left, "left"), survival(left, "right"))
    return weights @ np.log(np.maximum(before - survival(right, "right"), 1e-300))


def cox_maximum(left, right, covariates, weights):
    """(log likelihood, β) from a general optimiser, with a jump at every finite right end."""
    times, p = np.unique(right[np.isfinite(right)]), covariates.shape[1]
    found = optimize.minimize(
        lambda x: -cox_loglik(left, right, covariates, weights, x[:p], times, np.cumsum(x[p:])),
        np.append(np.zeros(p), np.full(times.size, 1 / times.size)),
        method="SLSQP",
        bounds=[(-20, 20)] * p + [(0, 500)] * times.size,
        options={"maxiter": 2000, "ftol": 1e-13},
    )
    return -found.fun, found.x[:p]


def competing_fenchel(time, cause, causes, distribution):
    """(log likelihood, largest violation of the Fenchel conditions per subject) of `distribution(t)`.

    Moving mass to cause k at time x must not pay: its derivative is at most n, with equality at jumps.
    """
    points = np.unique(time)
    at_subjects, n = distribution(time), time.size
    own = np.where(cause > 0, at_subjects[np.maximum(cause, 1) - 1, np.arange(n)], 1 - at_subjects.sum(axis=0))
    beyond = np.sum((cause == 0) / own) / n - 1
    worst = abs(beyond) if distribution(points)[:, -1].sum() < 1 - 1e-9 else beyond
    for k in range(1, causes + 1):
        holds = np.where(cause == k, time >= points[:, None], (cause == 0) & (time < points[:, None]))
        slopes, jumps = holds @ (1 / own) / n - 1, np.diff(distribution(points)[k - 1], prepend=0)
        worst = max(worst, slopes.max(), np.abs(slopes[jumps > 0]).max(initial=0), -jumps.min())
    return np.log(own).sum(), worst


def splitmix_draws(key, resample, n):
    """The 32-bit draws of one resample, in Python's own integers."""
    words, mask, draws = (n + 1) // 2, 2**64 - 1, []
    for k in range(resample * words + 1, (resample + 1) * words + 1):
        z = (int(key) + k * 0x9E3779B97F4A7C15) & mask
        z = ((z ^ z >> 30) * 0xBF58476D1CE4E5B9) & mask
        z = ((z ^ z >> 27) * 0x94D049BB133111EB) & mask
        z ^= z >> 31
        draws += [z & 0xFFFFFFFF, z >> 32]
    return np.array(draws[:n], dtype=np.int64)


def local_quadratic(time, total, t, h):
    """The weight of one subject at each time in the level and the slope at t."""
    u = (time - t) / h
    design, kernel = np.vander(time - t, 3, increasing=True), np.clip(1 - u**2, 0, None) ** 3
    return np.linalg.solve(design.T @ ((kernel * total)[:, None] * design), design.T * kernel)[:2]


def guard_limit(time, status, t, threshold, prior, side):
    """The lower (side 0) or upper likelihood-ratio limit with `prior` more subjects of that status at t."""
    from scipy import optimize, special

    fits = [optimize.isotonic_regression(status[part]).x if part.any() else [] for part in (time < t, time > t)]

    def lost(theta):
        fitted = np.concatenate([np.minimum(fits[0], theta), [theta] * np.sum(time == t), np.maximum(fits[1], theta)])
        loglik = special.xlogy(status, fitted) + special.xlogy(1 - status, 1 - fitted)
        return -2 * (loglik.sum() + prior * np.log(theta if side else 1 - theta))

    best = optimize.minimize_scalar(lost, bounds=(1e-13, 1 - 1e-13), options={"xatol": 1e-12})
    end = 1 - 1e-15 if side else 1e-15
    if lost(end) < best.fun + threshold:
        return side
    return optimize.brentq(lambda theta: lost(theta) - best.fun - threshold, best.x, end)


def bootstrap_limits(name, estimate, values, level, jackknife=None, se=None, errors=None):
    """The limits of a general bootstrap interval for one number."""
    tails, norm = np.array([1 - level, 1 + level]) / 2, stats.norm

    def quantiles(of, at):
        return np.quantile(of, at, method="weibull")

    if name == "normal":
        return 2 * estimate - np.mean(values) + norm.ppf(tails) * np.std(values, ddof=1)
    if name == "basic":
        return 2 * estimate - quantiles(values, tails[::-1])
    if name == "studentised":
        return estimate - se * quantiles((values - estimate) / errors, tails[::-1])
    if name == "bca":
        bias = norm.ppf(np.mean(values < estimate) + np.mean(values == estimate) / 2)
        influence = np.mean(jackknife) - jackknife
        acceleration, z = np.sum(influence**3) / np.sum(influence**2) ** 1.5 / 6, bias + norm.ppf(tails)
        tails = norm.cdf(bias + z / (1 - acceleration * z))
    return quantiles(values, tails)
