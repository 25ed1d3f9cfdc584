"""Type aliases."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Flags: TypeAlias = NDArray[np.bool_]
Support: TypeAlias = tuple[float, float]
Seed: TypeAlias = int | np.random.SeedSequence | np.random.Generator | None
#: Called as progress(resamples done, resamples in all).
Progress: TypeAlias = Callable[[int, int], None] | None
