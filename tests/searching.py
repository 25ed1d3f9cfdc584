"""Searches on problems whose answers are known exactly. The results are drawn directly, so no study is run."""

import math
from collections import Counter
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats

from sim.config.search import FIRST_REPLICATES, MOST_REPLICATES, Solve
from sim.searches.maximum import maximum, next_look
from sim.searches.solving import Point, solve


class Problem(NamedTuple):
    search: Solve
    mean: Callable
    #: The standard deviation of one replicate. None stands for a rate.
    sd: Callable | None = None
    shares_samples: bool = False

    def root(self):
        return optimize.brentq(lambda x: self.mean(x) - self.search.target, self.search.low, self.search.high)


@cache
def t_power(n, effect=0.5):
    critical, shift = stats.t.ppf(0.975, n - 1), effect * math.sqrt(n)
    return min(stats.nct.sf(critical, n - 1, shift) + np.nan_to_num(stats.nct.cdf(-critical, n - 1, shift)), 1)


def z_power(effect, n=20):
    return special.ndtr(effect * n**0.5 - 1.96) + special.ndtr(-effect * n**0.5 - 1.96)


def mean_of_s(n):
    return math.exp(special.gammaln(n / 2) - special.gammaln((n - 1) / 2)) * math.sqrt(2 / (n - 1))


def t_factor(n):
    return 2 * special.stdtrit(n - 1, 0.975) / math.sqrt(n)


PROBLEMS = {
    "n for the power of a t-test": Problem(Solve("n", 5, 200, "rejection", 0.8, 0.5), t_power),
    "effect for the power of a z-test": Problem(Solve("effect", 0.0, 3.0, "rejection", 0.9, 0.01), z_power),
    "n for the length of a t-interval": Problem(
        Solve("n", 5, 500, "length", 0.5, 0.5),
        lambda n: t_factor(n) * mean_of_s(n),
        lambda n: t_factor(n) * math.sqrt(1 - mean_of_s(n) ** 2),
    ),
    "critical value for coverage, on shared samples": Problem(
        Solve("z", 0.5, 5.0, "coverage", 0.95, 0.05), lambda z: 2 * special.ndtr(z) - 1, shares_samples=True
    ),
}


def solved(problem, seed, most=MOST_REPLICATES):
    """The solution, and the replicates that it took."""
    rng, counts, totals = np.random.default_rng(seed), Counter(), Counter()
    uniforms = rng.random(most) if problem.shares_samples else None
    goals = dict.fromkeys(problem.search.first_values(), FIRST_REPLICATES)
    while goals:
        for at, goal in goals.items():
            more, counts[at] = goal - counts[at], goal
            if problem.shares_samples:
                totals[at] = (uniforms[:goal] < problem.mean(at)).sum()
            elif problem.sd is None:
                totals[at] += rng.binomial(more, problem.mean(at))
            else:
                totals[at] += more * problem.mean(at) + problem.sd(at) * math.sqrt(more) * rng.normal()
        points = []
        for at, count in counts.items():
            mean = totals[at] / count
            if problem.sd is None:
                mcse = math.sqrt(mean * (1 - mean) / count) or 2 / (count + 4)
            else:
                mcse = problem.sd(at) / math.sqrt(count)
            points.append(Point(at, mean, mcse, count))
        solution = solve(points, problem.search, most, problem.shares_samples)
        goals = solution.goals
    return solution, counts.total()


def wilson_misses(shares, n=40):
    """The exact non-coverage of Wilson's interval at each of these true shares."""
    counts, shares = np.arange(n + 1), np.asarray(shares)[:, None]
    misses = np.abs(counts / n - shares) > special.ndtri(0.975) * np.sqrt(shares * (1 - shares) / n)
    return (stats.binom.pmf(counts, n, shares) * misses).sum(axis=1)


def maximised(rates, within, seed, is_equal=False, most=1 << 20):
    """The limits of the largest rate, and the replicates that they took. With `is_equal`, all scenarios get as many."""
    rng = np.random.default_rng(seed)
    counts = np.full(len(rates), FIRST_REPLICATES)
    events = rng.binomial(counts, rates)
    while (found := maximum((events / counts)[:, None], counts[:, None], counts, within, most)).to_extend.size:
        for index in range(len(rates)) if is_equal else found.to_extend:
            more = next_look(counts[index], most) - counts[index]
            events[index] += rng.binomial(more, rates[index])
            counts[index] += more
    return found, counts.sum()
