"""The searches on problems with exact answers. The results are drawn directly, so these are counts and not times."""

from collections.abc import Iterator

import numpy as np

from benchmarks.measuring import Row
from tests.searching import PROBLEMS, maximised, solved, wilson_misses

_SEARCHES = 400


def solve() -> Iterator[Row]:
    """400 searches for each problem."""
    for name, problem in PROBLEMS.items():
        root = problem.root()
        found, replicates = zip(*(solved(problem, seed) for seed in range(_SEARCHES)), strict=True)
        yield {
            "problem": name,
            "answer": f"{root:.5g}",
            "within": f"{problem.search.within:g}",
            "limits cover": f"{np.mean([own.lower <= root <= own.upper for own in found]):.3f}",
            "root mean squared error": f"{np.sqrt(np.mean([(own.value - root) ** 2 for own in found])):.2g}",
            "replicates": f"{np.mean(replicates):,.0f}",
        }


def worst() -> Iterator[Row]:
    """200 searches for the largest non-coverage of Wilson's interval with n = 40, to within 0.005."""
    for cells in (50, 200):
        rates = wilson_misses(np.arange(1, cells + 1) / (2 * cells))
        found, replicates = zip(*(maximised(rates, 0.005, seed) for seed in range(200)), strict=True)
        equal = np.mean([maximised(rates, 0.005, seed, is_equal=True)[1] for seed in range(200)])
        yield {
            "values of p up to 0.5": str(cells),
            "answer": f"{rates.max():.4f}",
            "limits cover": f"{np.mean([own.lower <= rates.max() <= own.upper for own in found]):.3f}",
            "replicates": f"{np.mean(replicates):,.0f}",
            "with equal numbers": f"{equal:,.0f}",
            "ratio": f"{equal / np.mean(replicates):.1f}",
        }
