"""A Cox model's covariates, taken from the columns that the layout does not use."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from estimators.common.types import Floats
from estimators.cox.data import IntervalData
from estimators.errors import InputError
from sim.reading import cells, doubts, groups
from sim.reading.layouts import numbers
from sim.reading.options import Options, Question, listed
from sim.reading.table import Column, Table

MOST_LEVELS = 50


@dataclass(frozen=True, eq=False)
class Covariate:
    name: str
    #: One column for a numeric covariate. A categorical one has an indicator for each level except the first.
    matrix: Floats
    levels: tuple[str, ...] = ()
    #: The position of its column, if it comes from a table.
    position: int = 0

    @property
    def names(self) -> list[str]:
        return [f"{self.name}={level}" for level in self.levels[1:]] if self.levels else [self.name]


def about_lone_levels(terms: Sequence[Covariate], weights: Floats) -> str:
    """Names the levels that only one subject has; empty if there are none."""
    lone = []
    for term in (term for term in terms if term.levels):
        sizes = weights @ np.column_stack((1 - term.matrix.sum(axis=1), term.matrix))
        lone += [f"{term.name}={level}" for level, size in zip(term.levels, sizes, strict=True) if size == 1]
    return f"only one subject has {', and only one has '.join(lone[:5])}" if lone else ""


def censoring_of(data: IntervalData) -> np.ndarray:
    """0 for left-censored, 1 for an interval, 2 for right-censored and 3 for an exact time."""
    return np.select([np.isinf(data.right), data.left == data.right, data.left == 0], [2, 3, 0], 1)


def usable(data: IntervalData, columns: list[Column], notes: list[str]) -> list[Column]:
    """The unused columns that could be covariates. A note says why each other one is left out."""
    kept: list[Column] = []
    censoring = censoring_of(data)
    for column in columns:
        is_an_end = np.array_equal(column.values, np.where(censoring == 2, data.left, data.right))
        if reason := "it restates the intervals' ends" if is_an_end else _why_no_covariate(column, censoring, kept):
            notes.append(f"{column.label} is left out: {reason}.")
        else:
            kept.append(column)
    return kept


def is_flag(column: Column, censoring: np.ndarray) -> bool:
    return "censoring" in column.roles or doubts.restates(column, censoring)


def is_doubtful(column: Column, data: IntervalData) -> bool:
    return is_flag(column, censoring_of(data)) or doubts.is_row_number(column)


def question(table: Table, data: IntervalData, kept: list[Column], options: Options) -> None:
    """Ask about a covariate that looks like a censoring flag or a label. `options` must select this reading."""
    censoring = censoring_of(data)
    for column in kept:
        # An answer ends the questions, so it must not bring in another doubtful column.
        innocent = [other for other in kept if other is column or not is_doubtful(other, data)]
        names = [table.name_of(other) for other in innocent]
        rest = [name for name in names if name != table.name_of(column)]
        answers = [
            (f"leave {column.label} out", replace(options, covariates=rest)),
            (f"{column.label} is a covariate", replace(options, covariates=names)),
        ]
        if is_flag(column, censoring):
            flag = replace(options, status=table.name_of(column), covariates=rest)
            codes = column.categories[1] if len(column.categories[1]) == 2 else []
            flagged = [
                (f"rows whose {column.label} is not {c} are right-censored", replace(flag, event=c))
                for c in codes[::-1]
            ]
            if (column.values == 3).any():
                flagged.append(("0, 1, 2 and 3 are right-censored, exact, left-censored and in an interval", flag))
            doubt = f"{table.source}: {column.label} seems to restate the censoring"
            raise Question(doubt, [*(flagged if options.right is not None else ()), *answers])
        if doubts.is_row_number(column):
            raise Question(f"{table.source}: {column.label} looks like a row number, not a covariate", answers)
        for other in kept:
            if groups.is_nested(column, other):
                doubt = f"each {column.label} has only one {other.label}, so {column.label} may be a mere label"
                raise Question(f"{table.source}: {doubt}", answers)


def _why_no_covariate(column: Column, censoring: np.ndarray, earlier: Sequence[Column]) -> str | None:
    present, distinct = np.count_nonzero(~column.missing), len(column.categories[1])
    is_long = column.raw.size >= doubts.FEWEST_ROWS
    if column.dates is not None:
        return "it holds dates"
    is_scattered = distinct > MOST_LEVELS or (is_long and (2 * distinct > present or 2 * present < column.raw.size))
    is_prose = column.missing.mean() > 0.1 and all(" " in label for label in column.categories[1])
    if (_is_text(column) or not present) and (
        "remarks" in column.roles or (not column.levels and (is_scattered or is_prose))
    ):
        return "it is free text"
    if is_long and distinct < 2 and present in (0, column.raw.size):
        return "it is constant"
    # If there are exact times and no open right ends, the flag may be the only sign of which rows are censored.
    if doubts.restates(column, censoring) and (2 in censoring or 3 not in censoring):
        return "it restates the censoring"
    if distinct == 2 or _is_text(column):
        for other in earlier:
            if doubts.restates(column, other.categories[0]) and len(other.categories[1]) == distinct:
                return f"it restates {other.label}"
    return None


def covariate(table: Table, column: Column, options: Options, warnings: list[str]) -> Covariate:
    name, is_declared = column.name or f"column{column.position}", column in table.find_all(options.categorical)
    table.require(column)
    codes, labels = column.categories
    is_lettered = len(labels) == 2 and cells.normalised(labels[1]) == "p"  # as a covariate, P may be a placebo
    if not (is_declared or column.levels or _is_text(column) or is_lettered):
        return Covariate(name, numbers(table, column)[:, None], position=column.position)
    if not 1 < len(labels) <= MOST_LEVELS:
        raise InputError(
            f"the covariate {column.label} has {len(labels)} distinct values, but a categorical one needs 2 to "
            f"{MOST_LEVELS}; choose the covariates with --covariates"
        )
    if found := doubts.misspelling(column):
        doubt = table.fault(found[0], column, f"occurs only once and may be a misspelling of {found[1]!r}")
        if not is_declared:
            declared = replace(options, categorical=[*listed(options.categorical), table.name_of(column)])
            raise Question(
                f"{doubt}; if that is a typing error, correct the file", [("they are different categories", declared)]
            )
        warnings.append(doubt)
    return Covariate(name, 1.0 * (codes[:, None] == np.arange(1, len(labels))), tuple(labels), column.position)


def _is_text(column: Column) -> bool:
    """Whether most cells are not numbers. A few words among numbers are typing errors, not categories."""
    return bool(2 * np.count_nonzero(np.isnan(column.values) & ~column.missing) > np.count_nonzero(~column.missing))
