"""Noticing any use of the global random generators: a draw, a seed, or a copy, which would leave them as they were."""

import os
import pickle
import random
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from sim.config import generators

_copies = 0


def _count_a_copy() -> None:
    global _copies
    _copies += 1


os.register_at_fork(before=_count_a_copy)


class MT19937(np.random.MT19937):
    """NumPy insists on this name. Whatever copies a generator reads its `state`."""

    def __getattribute__(self, name: str) -> Any:
        if name == "state":
            _count_a_copy()
        return super().__getattribute__(name)


class _Random(random.Random):
    """`random.getstate` is bound already, and cannot be overridden; but it reads this."""

    @property
    def VERSION(self) -> int:  # type: ignore[override]
        _count_a_copy()
        return random.Random.VERSION


@contextmanager
def watching_generators() -> Iterator[Callable[[], bool]]:
    """Yields a function that says whether they are still unused. They need seeding afterwards."""
    replaced = np.random.mtrand.get_bit_generator()

    def look() -> tuple[object, ...]:
        global _copies
        copies = _copies
        seen = copies, generators.position(), pickle.dumps(replaced.state)  # a library may have kept that one
        _copies = copies
        return seen

    np.random.mtrand.set_bit_generator(MT19937(0))
    generators.pythons().__class__ = _Random
    try:
        generators.seed(0)
        before = look()
        yield lambda: look() == before
    finally:
        generators.pythons().__class__ = random.Random
        np.random.mtrand.set_bit_generator(replaced)
