"""The two resampling schemes under competing risks, each resample refitted."""

from dataclasses import dataclass

import numpy as np

from estimators._jit import compiled
from estimators._random import draw_buffer, fill_indices, fill_uniform, stream_key
from estimators.common.types import Floats, Ints, Progress, Seed
from estimators.competing_risks.data import CompetingRisksData, subject_cells
from estimators.competing_risks.solver import solve
from estimators.errors import EstimationError
from estimators.resampling import tiles
from estimators.scale import ScaleTable
from estimators.steps import StepBatch

_TOLERANCE = 1e-7  # the tolerance of a refit, which is far below the resampling noise


@dataclass(frozen=True, eq=False)
class Refits:
    #: A batch per cause, of the refits that converged.
    distributions: list[StepBatch]
    #: S*(t) with axes (resample, cause, t), if asked for.
    scales: Floats
    failed: int


def resample(
    data: CompetingRisksData,
    probabilities: Floats | None,
    bootstraps: int,
    seed: Seed,
    progress: Progress,
    scale: ScaleTable | None = None,
) -> Refits:
    """Draw pairs (T, cause); or, given `probabilities` by (cause, time), keep the times and redraw the causes."""
    key, cells, causes = stream_key(seed), subject_cells(data), data.causes
    thresholds = (
        np.empty((0, 0))
        if probabilities is None
        else np.ascontiguousarray(np.cumsum(probabilities, axis=0).T * 2.0**32)
    )
    by_cause: list[list[tuple[Ints, Ints, Floats]]] = [[] for _ in range(causes)]
    scales = []
    for first, count in tiles(bootstraps, max(cells.size, data.counts.size // 4), progress):
        residuals = np.empty((count if scale else 0, causes, data.time.size), np.float32)
        sizes, labels, rows, values = _refit(cells, thresholds, data.time.size, causes, key, first, count, residuals)
        for k, parts in enumerate(by_cause):
            parts.append((sizes[:, k], rows[labels == k + 1], values[labels == k + 1]))
        if scale:
            scales.append(scale(residuals[: len(sizes)].reshape(-1, data.time.size)).reshape(len(sizes), causes, -1))
    batches = [StepBatch.gather(data.time, parts) for parts in by_cause]
    if 2 * len(batches[0]) < bootstraps:
        raise EstimationError("more than half of the bootstrap refits did not converge")
    return Refits(batches, np.concatenate(scales) if scale else np.empty(0), bootstraps - len(batches[0]))


@compiled
def _squared_residuals(counts: Ints, labels: Ints, rows: Ints, values: Floats, out: Floats) -> None:
    """Σ (Δ_k − F̂_k)² over the subjects at each time, a row per cause, for the steps that `solve` returns."""
    step = 0
    for k in range(1, counts.shape[1]):
        level = 0.0
        for row in range(counts.shape[0]):
            if step < rows.size and labels[step] == k and rows[step] == row:
                level = values[step]
                step += 1
            others = -counts[row, k]
            for column in range(counts.shape[1]):
                others += counts[row, column]
            out[k - 1, row] = counts[row, k] * (1 - level) ** 2 + others * level**2


@compiled
def _refit(
    cells: Ints, thresholds: Floats, times: int, causes: int, key: np.uint64, first: int, count: int, residuals: Floats
) -> tuple[Ints, Ints, Ints, Floats]:
    n, draws = cells.size, draw_buffer(cells.size)
    flat = np.empty(times * (causes + 1), np.int32)
    counts, time_of = flat.reshape(times, causes + 1), cells // (causes + 1)
    sizes, values = np.zeros((count, causes), np.int64), np.empty(count * n)
    labels, rows = np.empty(count * n, np.int64), np.empty(count * n, np.int64)
    kept = steps = 0
    for b in range(first, first + count):
        for cell in range(flat.size):
            flat[cell] = 0
        if thresholds.size:
            fill_uniform(key, b, draws)
            for i in range(n):
                passed = 0
                for k in range(causes):
                    passed += draws[i] >= thresholds[time_of[i], k]
                counts[time_of[i], 0 if passed == causes else passed + 1] += 1
        else:
            fill_indices(key, b, n, draws)
            for i in range(n):
                flat[cells[draws[i]]] += 1
        own_labels, own_rows, own_values, _, gap, _ = solve(counts, _TOLERANCE)
        if gap < _TOLERANCE:
            for s in range(own_rows.size):
                labels[steps], rows[steps], values[steps] = own_labels[s], own_rows[s], own_values[s]
                sizes[kept, own_labels[s] - 1] += 1
                steps += 1
            if residuals.size:
                _squared_residuals(counts, own_labels, own_rows, own_values, residuals[kept])
            kept += 1
    return sizes[:kept], labels[:steps], rows[:steps], values[:steps]
