"""Checks for data that can be read, but look implausible."""

import difflib
from collections.abc import Iterator

import numpy as np

from estimators.common.types import Floats
from estimators.cox.data import IntervalData
from estimators.isotonic import pool_violators
from sim.reading import cells, roles
from sim.reading.table import Column
from sim.wording import some_numbers

#: A trend of this many standard errors is taken to be real.
CLEAR = 3.0
#: With fewer rows than this, a pattern can appear by chance.
FEWEST_ROWS = 10
_BINS, _SOME_RISE = 12, 2.0


def trend(time: Floats, counts: Floats) -> float:
    """Armitage's trend statistic for the share of subjects with any event, using the ranks of the times.

    The first column of `counts` holds the subjects without an event.
    """
    total = counts.sum(axis=1, dtype=np.float64)
    if not total.any():
        return 0.0
    failed, ranks = total - counts[:, 0], np.unique(time, return_inverse=True)[1]
    share, centred = failed.sum() / total.sum(), ranks - np.average(ranks, weights=total)
    return float(centred @ failed / (np.sqrt(share * (1 - share) * (centred**2 @ total)) or np.inf))


def shows_no_rise(time: Floats, counts: Floats) -> bool:
    """Whether the share with an event fails to rise, although there are enough subjects to show that."""
    sizes = counts.sum(axis=0)
    is_enough = min(sizes[0], sizes[1:].sum()) >= FEWEST_ROWS and sizes.sum() >= 4 * FEWEST_ROWS
    return bool(is_enough and np.unique(time).size > 2 and trend(time, counts) < _SOME_RISE)


def about_counts(
    time: Floats, counts: Floats, outcome: str, cause_names: list[str], may_be_survival: bool
) -> Iterator[str]:
    times, rows = np.unique(time, return_inverse=True)
    total, free = (1.0 * np.bincount(rows, weights) for weights in (counts.sum(axis=1), counts[:, 0]))
    fitted = pool_violators(1 - free[total > 0] / total[total > 0], total[total > 0])
    survival = "If these are times of events or of censoring, as in ordinary right-censored data, this reading is wrong"
    if may_be_survival:
        survival += "; use --layout survival"
    if shape := _rise_and_fall(times[total > 0], total[total > 0], free[total > 0]):
        yield (
            f"the share of positives in {outcome} rises and then falls, {shape}. The model assumes that it never "
            "falls, so the estimate does not describe these data"
        )
    elif trend(time, counts) < -CLEAR:
        yield f"the share of positives in {outcome} falls with time. Are its codes swapped? {survival}"
    elif np.ptp(fitted) < 1e-12 and times.size > 1:
        yield f"the MLE is flat, at {fitted[0]:.3g}: {outcome} does not rise with time. {survival}"
    elif shows_no_rise(time, counts):
        yield f"the share of positives in {outcome} hardly rises with time. {survival}"
    elif may_be_survival and (limits := _limits(times, total, free)).size:
        yield (
            f"the rows without the event in {outcome} pile up at {some_numbers(limits)}, as censored values do, and "
            "the others look like exact times. If so, this reading is wrong. Write the status as the words exact and "
            "left (below a detection limit) or right, and use --layout survival"
        )
    if times.size > 2 and times[-1] > 3 * times[-2] and set(f"{times[-1]:.15g}") <= set("9."):
        yield f"the time {times[-1]:.15g} is far beyond all others. Does it stand for a missing value?"
    absent = np.flatnonzero(counts[:, 1:].sum(axis=0) == 0)
    if counts.shape[1] > 2 and absent.size:
        names = ", ".join(cause_names[k] if cause_names else str(k + 1) for k in absent[:10])
        yield f"nobody has the cause {names} in {outcome}. Does the highest code stand for a missing value?"


def _rise_and_fall(times: Floats, total: Floats, free: Floats) -> str | None:
    """If the share of positives clearly rises and then clearly falls, describe the fall in words."""
    bins = np.arange(times.size) if times.size <= _BINS else (np.cumsum(total) - total) * _BINS // total.sum()
    bins = np.unique(bins, return_inverse=True)[1]
    sizes, frees = np.bincount(bins, total), np.bincount(bins, free)
    middle, counts, share = np.bincount(bins, times * total) / sizes, np.c_[frees, sizes - frees], 1 - frees / sizes
    for peak in np.argsort(-share):
        low = peak + share[peak:].argmin()
        rise, fall = trend(middle[: peak + 1], counts[: peak + 1]), trend(middle[peak:], counts[peak:])
        # Every bin is tried as the peak, so the fall must be clearer than usual.
        if rise > CLEAR and fall < -CLEAR - 0.5 and share[low] < 0.9 * share[peak]:
            return f"from {share[peak]:.0%} at {middle[peak]:.3g} to {share[low]:.0%} at {middle[low]:.3g}"
    return None


def _limits(times: Floats, total: Floats, free: Floats) -> Floats:
    """The few times that hold most subjects without the event, if the subjects with it are spread over other times."""
    is_limit = (free >= 5) & (free >= 0.8 * total)
    elsewhere = (total - free)[~is_limit]
    is_piled = free[is_limit].sum() >= 0.9 * free.sum() and np.count_nonzero(elsewhere) >= 4 * is_limit.sum() + 6
    return times[is_limit & is_piled]


def is_calendar_year(column: Column) -> bool:
    values = column.values[~column.missing]
    is_likely = roles.mentions(column.name, "time") or np.unique(values).size <= max(values.size // 3, 1)
    return bool(values.size and column.is_whole and values.min() >= 1900 and values.max() <= 2100 and is_likely)


def far_right_end(data: IntervalData) -> float | None:
    """A right end that looks like a code for no event. It is far beyond all other times, or is a number like 999."""
    finite = data.right[np.isfinite(data.right)]
    if not finite.size:
        return None
    farthest = finite.max()
    rest = max(data.left.max(), finite[finite < farthest].max(initial=0))
    repeats, is_open = np.count_nonzero(finite == farthest), finite.size < data.right.size
    is_code = farthest >= 99 and set(f"{farthest:.15g}") <= set("9.")
    factor = 10
    if is_code and repeats > 1:
        factor = 1
    elif is_code or (repeats > 2 and not is_open):
        factor = 2
    is_far = rest > 0 and farthest > factor * rest and (is_code or data.right.size >= FEWEST_ROWS)
    return float(farthest) if is_far else None


def is_row_number(column: Column) -> bool:
    """Whether the values are distinct whole numbers that are in increasing order or have few gaps."""
    values = column.values
    if values.size < FEWEST_ROWS or not column.is_whole or np.unique(values).size < values.size:
        return False
    return bool(np.ptp(values) < 1.5 * values.size or (np.diff(values) > 0).all())


def restates(column: Column, other: np.ndarray) -> bool:
    """Whether `other` determines the column, which is not constant."""
    codes, labels = column.categories
    kinds = np.unique(other).size
    return 1 < len(labels) <= kinds <= codes.size // 3 and np.unique(other * (len(labels) + 1) + codes).size == kinds


def misspelling(column: Column) -> tuple[int, str] | None:
    """Find a category that occurs once and is spelled almost like a more common one. Returns its row and that one."""
    codes, labels = column.categories
    sizes, texts = np.bincount(codes[codes >= 0]), [cells.normalised(label) for label in labels]
    common = [text for text, size in zip(texts, sizes, strict=True) if size > 2]
    for k in np.flatnonzero(sizes == 1):
        # Labels with different digits, such as site 1 and site 2, are not misspellings of each other.
        alike = [text for text in common if set(filter(str.isdigit, text)) == set(filter(str.isdigit, texts[k]))]
        if close := difflib.get_close_matches(texts[k], alike, n=1, cutoff=0.74):
            return int((codes == k).argmax()), labels[texts.index(close[0])]
    return None
