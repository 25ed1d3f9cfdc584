"""A Cox model's covariates and frequency weights, from the columns that the layout leaves."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from estimators._types import Floats
from estimators.cox.data import IntervalData
from estimators.errors import InputError
from sim.reading import cells
from sim.reading.layouts import counts, numbers
from sim.reading.table import Column, Table

_MOST_LEVELS = 50


def with_covariates(
    table: Table, data: IntervalData, columns: Sequence[Column], categorical: Sequence[Column], weight: Column | None
) -> tuple[IntervalData, list[str]]:
    """The data with a number per numeric column and an indicator per further level of the others; and notes."""
    found: dict[str, Floats] = {}
    notes = []
    for column in columns:
        name = column.name or f"column{column.position}"
        if name in found:
            raise InputError(f"{table.source} has two columns named {name}")
        table.refuse(column.missing, column, "is a missing value")
        if column in categorical or column.levels or _is_text(column):
            codes, labels = _categories(column)
            found |= {f"{name}={label}": 1.0 * (codes == k) for k, label in enumerate(labels) if k}
            notes.append(f"{name} is categorical, with {labels[0]} as the reference.")
        else:
            found[name] = numbers(table, column)
    weights = None if weight is None else counts(table, weight)
    notes += [] if weight is None else [f"Took {weight.label} as frequencies."]
    matrix = np.column_stack(list(found.values())) if found else None
    return replace(data, covariates=matrix, names=tuple(found), weights=weights), notes  # type: ignore[arg-type]


def _categories(column: Column) -> tuple[np.ndarray, list[str]]:
    """Each row's level, and the levels: in their declared order, else in numerical or alphabetical order."""
    spelled = pd.Series(column.raw).map(lambda x: f"{x:.15g}" if isinstance(x, float) else x.strip())
    if column.levels:
        keys = pd.Series(column.raw).map(column.levels.index)
    else:
        keys = spelled.map(cells.normalised) if np.isnan(column.values).any() else pd.Series(column.values)
    codes, levels = pd.factorize(keys, sort=True)
    if not 1 < len(levels) <= _MOST_LEVELS:
        raise InputError(
            f"the covariate {column.label} has {len(levels)} distinct values, but a categorical one needs 2 to "
            f"{_MOST_LEVELS}; choose the covariates with --covariates"
        )
    return codes, [spelled[int((codes == k).argmax())] for k in range(len(levels))]


def _is_text(column: Column) -> bool:
    """A few words among numbers are typing errors, not categories."""
    return bool(np.isnan(column.values).mean() > 0.5)
