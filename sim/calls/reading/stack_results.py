"""The result of a call on a stack, as dicts of arrays."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np

from estimators.common.interval import Interval
from sim.calls.reading.library_results import translated
from sim.calls.reading.returns import by_own_names
from sim.calls.reading.rows import with_named_test
from sim.designs.labels import is_table, split_labels
from sim.r.values import RValue
from sim.studies.coverage import PARTS
from sim.studies.protocol import ContractError, Layout


def as_arrays(result: Any, layout: Layout) -> Any:
    """The arrays are copies, because the function may reuse its own. Labels along the replicates are dropped."""
    if isinstance(result, np.ndarray | float | int):
        return np.array(result, subok=True)
    result = translated(with_named_test(result.as_result() if isinstance(result, RValue) else result, layout))
    if isinstance(result, Interval):
        result = {part: getattr(result, part) for part in PARTS}
    if is_table(result) and split_labels(result)[1][1]:
        result = dict(result.items())
    if not isinstance(result, Mapping) and not hasattr(result, "iloc"):
        result = by_own_names(result) or result
    if isinstance(result, Mapping):
        found = copy.copy(result) if isinstance(result, dict) else dict(result)  # a translated result keeps its sources
        found.update((name, as_arrays(value, layout)) for name, value in result.items())
        return found
    try:
        return None if result is None else np.array(result)
    except ValueError:  # a list of arrays with different lengths
        return np.array(result, dtype=object)


def require_names(result: Any) -> None:
    if not isinstance(result, dict):
        raise ContractError(
            "its result has no names. A vectorised method must return a dict (in R, a list), such as "
            "{'estimate': …, 'se': …}, whose values have the replicate as their first axis"
        )


def rows_of_result(result: Any, size: int, index: Any) -> Any:
    """The result of one replicate or of several. Values without a row per replicate hold for all."""
    if isinstance(result, dict):
        found = copy.copy(result)
        found.update((name, rows_of_result(value, size, index)) for name, value in result.items())
        return found
    if np.shape(result)[:1] == (size,):
        return result[index]
    return result.flat[0] if result is not None and result.size == 1 else result
