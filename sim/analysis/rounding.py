"""Rounding a column of a table as a journal would: all of it to one number of decimals."""

import math
from collections.abc import Sequence
from itertools import pairwise

#: A column that would need more decimals, or more digits before the point, is written with exponents.
_MOST_DECIMALS, _LARGEST = 8, 1e9


def rounded(values: Sequence[float], errors: Sequence[float] | None = None, decimals: int | None = None) -> list[str]:
    """The cells, with any standard errors in brackets. NaN is blank.

    There are enough decimals to show the first digit of the most precise value's error, but at most four significant
    digits of that value. The largest value gets at least two digits. Without errors, round numbers are shown exactly.
    """
    errors = [math.nan] * len(values) if errors is None else errors
    finite = [(abs(value), error) for value, error in zip(values, errors, strict=True) if math.isfinite(value)]
    largest = max((size for size, _ in finite), default=0)
    if decimals is None:
        decimals = _decimals_needed([(size, error) for size, error in finite if _matters(size, error, largest)])
    if decimals > _MOST_DECIMALS or largest >= _LARGEST:
        return [_cell(value, error, ".2e", ".0e") for value, error in zip(values, errors, strict=True)]
    return [_cell(value, error, f"z.{decimals}f") for value, error in zip(values, errors, strict=True)]


def labels(values: Sequence[float]) -> list[str]:
    """The cells of a column of row labels. Values that a user typed are shown exactly, and no two values look alike."""
    distinct = sorted({value for value in values if math.isfinite(value)})
    gaps = [after - before for before, after in pairwise(distinct)]
    to_tell_apart = decimals_for(min(gaps), 2) if gaps else 0

    def needed(size: float) -> int:
        exact = _exact(size)
        return exact if exact <= decimals_for(size, 7) else max(decimals_for(size, 4), to_tell_apart)

    decimals = max((needed(abs(value)) for value in distinct), default=0)
    is_extreme = decimals > _MOST_DECIMALS or any(abs(value) >= _LARGEST for value in distinct)
    return [_cell(value, math.nan, ".15g" if is_extreme else f"z.{decimals}f") for value in values]


def _matters(size: float, error: float, largest: float) -> bool:
    """Whether a value or its error is more than floating-point noise, compared with the largest in its column."""
    return size > 1e-12 * largest or error > 1e-12 * largest


def _decimals_needed(cells: list[tuple[float, float]]) -> int:
    measured = [(size, error) for size, error in cells if 0 < error < math.inf]
    others = [size for size, error in cells if not 0 < error < math.inf]
    needs = [min(decimals_for(error, 1), decimals_for(max(size, error), 4)) for size, error in measured]
    if measured:
        needs += [decimals_for(max(map(max, measured)), 2)]
        needs += [min(decimals_for(size, 2), _exact(size)) for size in others]
    elif others and all(_exact(size) <= decimals_for(size, 5) for size in others):
        needs = [_exact(size) for size in others]
    elif others:
        needs = [decimals_for(max(others), 3), decimals_for(min(others), 2)]
        if max(others) < 100:
            needs.append(3)
    return max([0, *needs])


def decimals_for(size: float, digits: int) -> int:
    """The number of decimals needed to show this many significant digits."""
    return max(digits - 1 - int(f"{size:.6e}".partition("e")[2]), 0)


def _exact(size: float) -> int:
    return next((decimals for decimals in range(20) if math.isclose(round(size, decimals), size, rel_tol=1e-12)), 20)


def _cell(value: float, error: float, style: str, error_style: str | None = None) -> str:
    if math.isnan(value):
        return ""
    text = format(value, style)
    if not (math.isfinite(value) and math.isfinite(error)):
        return text
    shown = format(error, error_style or style)
    if error > 0 and float(shown) == 0:
        shown = f"<{shown[:-1]}1"
    return f"{text} ({shown})"
