"""Outputs: the extra numbers that methods and scores return by name.

Outputs are not declared in advance. Each call, block and sum records the names of its own outputs, so even a name that
first appears in the last replicate is kept. The last two axes of an output are the estimands (or causes) and the grid
points. An axis has length 1 if the same value applies all along it.
"""

import re
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from estimators.common.types import Floats

Outputs: TypeAlias = dict[str, Floats]
Shape: TypeAlias = tuple[int, ...]

#: The prefixes of two further variables that the cube has for an output, besides its mean and the MCSE of the mean.
PER_REPLICATE, HOW_MANY = "replicate_", "replicates_with_"

#: The names that are valid in both zarr and NetCDF.
_USABLE = re.compile(r"[^\W_]([\w .-]{0,78}\w)?")


def is_usable(name: str) -> bool:
    return (
        bool(_USABLE.fullmatch(name)) and not name.endswith("_mcse") and not name.startswith((PER_REPLICATE, HOW_MANY))
    )


def put_outputs(outputs: Outputs, leading: Shape, index: Any, new: Mapping[str, Floats]) -> None:
    """Write `new` at `index` of the leading axes. An output gains an axis as soon as some value has it."""
    for name, values in new.items():
        known = outputs.get(name)
        if known is None:
            outputs[name] = np.full((*leading, *values.shape[-2:]), np.nan)
        elif known.shape[-2:] != values.shape[-2:]:
            outputs[name] = np.broadcast_to(known, leading + widest(known.shape[-2:], values.shape[-2:])).copy()
        outputs[name][index] = values


def widest(one: Shape, other: Shape) -> Shape:
    return tuple(map(max, one, other))


def outputs_at(outputs: Outputs, index: Any) -> Outputs:
    """The outputs that have a value at this index of the leading axes."""
    return {name: own for name, values in outputs.items() if not np.isnan(own := values[index]).all()}
