"""Finding the column that says how many subjects a row stands for."""

from dataclasses import replace
from itertools import accumulate

import numpy as np

from estimators.common.types import Floats, Ints
from estimators.cox.data import IntervalData
from estimators.errors import InputError
from sim.reading import doubts, groups, roles
from sim.reading.layouts import LAYOUTS, Built, Parts, counts
from sim.reading.options import Options, Question
from sim.reading.table import Column, Table

#: Limits for a table of counts: its number of rows, and the number of columns that define its groups.
_MOST_ROWS, _MOST_FACTORS = 20_000, 8


def weights_in(table: Table, column: Column | None) -> Floats:
    if column is None:
        return np.ones(table.rows.size)
    if np.isfinite(column.values).all() and not column.is_whole:
        row = int((column.values % 1 != 0).argmax())
        fault = table.fault(row, column, "is not a whole number of subjects")
        raise InputError(f"{fault}. Sampling weights are not supported")
    return counts(table, column)


def find(parts: Parts, layout: str, built: Built, spare: list[Column], options: Options) -> Column | None:
    """The column of frequencies, if there is one.

    Whole numbers could also be a measurement, so the user is asked unless the column's name makes it clear.
    """
    table, takes_covariates = parts.table, LAYOUTS[layout].takes_covariates
    if options.weights is not None or layout.endswith("counts"):
        return next(iter(table.find_all(options.weights)), None)
    if table.find_all(options.id):
        return next((column for column in spare if "frequency" in column.roles), None)
    # A frequency table has few rows per time, and no two of its rows agree in all other columns.
    first = next(iter(parts.given.values()))
    is_short = table.rows.size <= 12 * len(first.categories[1])
    for column in spare:
        if "frequency" in column.roles and takes_covariates:
            return column
        if not column.is_whole or "id" in column.roles or "(" in column.label or "[" in column.label:
            continue
        others = [c.categories[0] for c in table.columns if c is not column and "id" not in c.roles]
        is_table = is_short and np.unique(others, axis=1).shape[1] == table.rows.size and column.values.max() > 2
        if not takes_covariates:
            is_table = is_table and 1.5 * len(first.categories[1]) <= table.rows.size and len(spare) <= 2
            could_be = bool(column.roles & {"total", "frequency"}) or (is_table and "other" not in column.roles)
        else:
            could_be = bool(column.roles & {"total", "weight"}) or (is_table and "positives" in column.roles)
        if "frequency" in column.roles and (is_table or table.rows.size < doubts.FEWEST_ROWS):
            return column
        if could_be and not doubts.is_row_number(column) and (options.covariates is None or not takes_covariates):
            raise _question(table, f"{column.label} could hold frequencies", {column: options}, options)
    if takes_covariates and isinstance(built, IntervalData) and 4 <= table.rows.size <= _MOST_ROWS:
        _question_table_of_counts(parts, built, spare, options)
    return None


def _question(table: Table, doubt: str, readings: dict[Column, Options], options: Options) -> Question:
    answers = [
        (f"each row stands for {column.label} subjects", replace(own, weights=table.name_of(column)))
        for column, own in readings.items()
    ]
    return Question(
        f"{table.source}: {doubt}", [*answers, ("each row is one subject", replace(options, weights="none"))]
    )


def _question_table_of_counts(parts: Parts, data: IntervalData, spare: list[Column], options: Options) -> None:
    table, readings = parts.table, {}
    factors = sorted((c for c in table.columns if c not in parts.given.values()), key=lambda c: len(c.categories[1]))
    for column in filter(_could_count, spare):
        codes = [factor.categories[0] for factor in factors if factor is not column][:_MOST_FACTORS]
        nested = accumulate([0 * column.categories[0], *codes], groups.crossed)
        group = next((group for group in (*nested, *codes) if _lists_intervals(group, data)), None)
        if group is not None and groups.varies(column, group):
            # Other columns that vary within a group, such as a running total, describe the counts. They are not
            # covariates.
            rest = [c for c in spare if c is not column and "id" not in c.roles]
            steady = [table.name_of(c) for c in rest if not groups.varies(c, group)]
            is_default = options.covariates is not None or len(steady) == len(rest)
            readings[column] = options if is_default else replace(options, covariates=steady)
    if readings:
        names = " or ".join(column.label for column in readings)
        raise _question(table, f"no interval occurs twice in a group, so {names} could hold counts", readings, options)


def _could_count(column: Column) -> bool:
    is_other = bool(column.roles & {"id", "other"}) or "age" in roles.words(column.name)
    is_whole = column.is_whole and not column.missing.any() and column.values.min() >= 0
    return is_whole and column.values.max() > 2 and not is_other and not doubts.is_row_number(column)


def _lists_intervals(group: Ints, data: IntervalData) -> bool:
    """Whether each group lists most intervals of a schedule exactly once. That is unlikely if rows are subjects."""
    rows, many = group.size, np.unique(group).size
    if rows < 3 * many or groups.crossed(group, groups.crossed(data.left, data.right)).max() + 1 < rows:
        return False
    possible = np.searchsorted(np.unique(data.left), np.unique(data.right)).sum()
    is_full = rows >= max(0.6 * many * possible, 8) and bool((data.left < data.right).all())
    return is_full or groups.are_chained(group, data.left, data.right, 0.5)
