"""How the rows that share a value are related: as one subject's visits, as a cluster, or as a table of counts."""

import re

import numpy as np
import pandas as pd

from estimators.common.types import Floats, Ints
from sim.reading import roles
from sim.reading.table import Column

#: A column with fewer groups than this is more likely a categorical covariate.
_FEWEST_GROUPS = 15
#: If fewer conflicts between rows than this are expected, finding none could be chance.
_FEWEST_CONFLICTS = 12


def repeats(column: Column) -> bool:
    """Whether it could label groups of rows: whole numbers or text, nearly complete, with a value that recurs."""
    codes, labels = column.categories
    is_label = column.is_whole or bool(np.isnan(column.values[~column.missing]).any())
    is_label = is_label and column.dates is None and not column.has_bands and "remarks" not in column.roles
    return bool(is_label and column.missing.mean() < 0.1 and 1 < len(labels) < np.count_nonzero(codes >= 0))


def is_identifier(column: Column) -> bool:
    """Whether a column for which `repeats` is true is an identifier, and not a measurement such as an age or a dose."""
    codes, labels = column.categories
    codes, many = codes[codes >= 0], len(labels)
    if "id" in column.roles or (roles.names_clusters(column.name) and 2 * many >= _FEWEST_GROUPS):
        return True
    is_measured = bool(column.roles - {"other"}) or roles.mentions(column.name, "time")
    if is_measured or many < _FEWEST_GROUPS or codes.size < 1.2 * many:
        return False
    sizes, values = np.bincount(codes), column.values[~column.missing]
    is_together, is_even = np.count_nonzero(np.diff(codes)) < many, sizes.var() < 0.1 * sizes.mean()
    if np.isnan(values).any():
        return bool(is_together or is_even or len({re.sub(r"\d+", "", label) for label in labels}) == 1)
    is_numbered = np.ptp(values) < 1.2 * many and values.min() % 100 == 1
    if is_together:  # a file that is sorted by a measurement keeps its values together too
        is_unsorted = np.diff(codes).min() < 0 < np.diff(codes).max()
        return bool(is_numbered or is_even or is_unsorted or (column.position == 1 and values.min() > 100))
    return bool(is_numbered and (is_even or column.position == 1 or many > 120))


def is_nested(column: Column, outer: Column) -> bool:
    """Whether the column labels units, such as dishes or cages, and each level of `outer` has several of its own."""
    is_measured = bool(column.roles - {"other"}) or roles.mentions(column.name, "time")
    if is_measured or column is outer or not repeats(column):
        return False
    codes, units, levels = column.categories[0], len(column.categories[1]), len(outer.categories[1])
    return 4 <= 2 * levels <= units <= codes.size // 3 and not varies(outer, codes)


def are_visits(column: Column, left: Floats, right: Floats) -> bool:
    """Whether the rows of a group nearly always agree with a single event time, unlike rows of different subjects."""
    kept = ~column.missing
    group, left, right = column.categories[0][kept], left[kept], right[kept]
    shuffled = np.random.default_rng(0).permutation(group)
    found, by_chance = (int(goes_back(labels, left, right).sum()) for labels in (group, shuffled))
    if "id" in column.roles and group.size >= 1.2 * (group.max() + 1) and not found:
        return True
    if is_identifier(column):
        return 2 * by_chance >= _FEWEST_CONFLICTS and found <= 0.4 * by_chance
    return by_chance >= _FEWEST_CONFLICTS and found <= 0.1 * by_chance


def first_right(group: Ints, right: Floats) -> Floats:
    """For each group, the first time at which the event is known to have happened."""
    first = np.full(group.max() + 1, np.inf)
    np.minimum.at(first, group, right)
    return first


def goes_back(group: Ints, left: Floats, right: Floats) -> np.ndarray:
    """The rows that report no event at a time when another row of their group has already shown the event."""
    first = first_right(group, right)[group]
    return np.asarray((left >= first) & (right > first))


def are_chained(group: Ints, left: Floats, right: Floats, share: float) -> bool:
    """Whether a group's intervals never overlap, and at least `share` of them start where the previous one ends."""
    closed = np.flatnonzero(np.isfinite(right))
    order = closed[np.lexsort((right[closed], left[closed], group[closed]))]
    gaps = (left[order][1:] - right[order][:-1])[np.diff(group[order]) == 0]
    return bool(gaps.size >= 2 and (gaps >= 0).all() and np.mean(gaps == 0) >= share)


def varies(column: Column, group: Ints) -> bool:
    """Whether the column has more than one value within some group. Missing values are ignored."""
    codes, known = column.categories[0], ~column.missing
    return np.unique(crossed(group[known], codes[known])).size > np.unique(group[known]).size


def crossed(one: np.ndarray, other: np.ndarray) -> Ints:
    """A number for each combination of their values."""
    first, (second, distinct) = pd.factorize(one)[0], pd.factorize(other)
    return np.asarray(pd.factorize(first * distinct.size + second)[0])
