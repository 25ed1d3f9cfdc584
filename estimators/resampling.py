"""Running resamples in tiles, which bounds memory and lets Python report progress."""

from collections.abc import Iterator

from estimators.common.types import Progress

_TILE_ENTRIES = 1 << 17  # a tile of float32 residuals then fits the L2 cache


def tiles(bootstraps: int, entries_each: int, progress: Progress = None) -> Iterator[tuple[int, int]]:
    """(first resample, number of resamples) of each tile. Each resample needs room for `entries_each` numbers."""
    size = min(max(_TILE_ENTRIES // entries_each, 8), 256)
    for first in range(0, bootstraps, size):
        count = min(size, bootstraps - first)
        yield first, count
        if progress is not None:
            progress(first + count, bootstraps)


def stage(progress: Progress, index: int, stages: int) -> Progress:
    """The progress of one of several equal stages, reported as that of the whole."""
    if progress is None:
        return None
    return lambda done, total: progress(index * total + done, stages * total)
