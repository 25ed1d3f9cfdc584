"""What a method in a coverage study may return, stated once. The study sees only the `Returned` made here.

by position   (estimate, lower, upper) or (lower, upper); or a table with those columns and a row per point
by name       a dict, data frame, named tuple or other object with any of `estimate`, `lower` with `upper`,
              `se`, `df` and `pvalue`
alone         a number, or an array: the estimate
by estimand   where the design names its estimands, a dict of the above by those names

Each part has one value per grid point. NaN, None or a masked value at a point means no interval there.
An object may also have the attributes `bandwidth`, `unstudentised` and `failed_resamples` of an `Interval`.
"""

import difflib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any

import numpy as np

from estimators.common.types import Floats
from sim.designs.contract import index_of
from sim.studies.protocol import ContractError
from sim.wording import unknown

PARTS = ("estimate", "lower", "upper")
#: What the cube keeps of a test. `df` only serves to make the interval and the p-value.
TESTS = ("se", "pvalue")
NAMED = (*PARTS, *TESTS, "df")
_BY_POSITION = {2: PARTS[1:], 3: PARTS}
_PLAIN_NAMES = {
    frozenset(f"{names} {tested}".split())
    for names in ("lower upper", "estimate lower upper", "estimate")
    for tested in ("", "pvalue", "se", "se df", "se pvalue", "se df pvalue")
    if "estimate" in names or "se" not in tested
}
_FLOAT = np.dtype(np.float64)
_NUMBERS = frozenset((float, np.float64, int))
_EXPECTED = "(lower, upper), (estimate, lower, upper), or a dict such as {'estimate': …, 'se': …}"
_DIAGNOSTICS = ("bandwidth", "unstudentised", "failed_resamples")
_HATS = tuple(f"{name}hat" for name in ("theta", "beta", "mu", "p", "f", "y"))
_SPELLINGS = {
    "estimate": ("est", "hat", "point", "coef", "value", "mean", "theta", "fit", "pointestimate", *_HATS),
    "lower": ("lo", "low", "lb", "lcl", "lwr", "left", "cilow", "cilower", "conflow"),
    "upper": ("hi", "high", "up", "ub", "ucl", "upr", "right", "cihigh", "ciupper", "confhigh"),
}
_SPREADS = ("sd", "stderr", "stderror", "std", "var", "variance")
_NOT_LIMITS = (*_SPREADS, "se", "pvalue", "statistic", "df")


class Form(Enum):
    NAMED = auto()
    #: A tuple or list of parts.
    SEQUENCE = auto()
    #: A two-dimensional array, or a list of tuples: either may have a row per point.
    TABLE = auto()


@dataclass(frozen=True, eq=False, slots=True)
class Returned:
    """A return value as it was understood. Its numbers are not checked yet."""

    estimate: Floats | None
    #: Both None if the method gives no limits.
    lower: Floats | None
    upper: Floats | None
    form: Form
    #: Names that were returned and mean nothing to covsim.
    ignored: tuple[str, ...] = ()
    bandwidth: Any = None
    unstudentised: Any = None
    failed_resamples: int = 0
    se: Floats | None = None
    df: Floats | None = None
    pvalue: Floats | None = None


def plain(result: Any, shape: tuple[int, ...]) -> tuple[tuple[str, ...], bool, tuple[Any, ...]] | None:
    """The commonest return values, which need no interpreting: the names of the parts, whether they are single
    numbers, and copies of them. For any other it is None, and `read` decides."""
    kind = type(result)
    if kind is tuple or kind is list:
        names, values = _BY_POSITION.get(len(result)), result
    elif kind is dict and frozenset(result) in _PLAIN_NAMES:
        names, values = tuple(result), result.values()
    else:
        return None
    if names is None or not shape:
        return None
    if shape == (1,) and _NUMBERS.issuperset(map(type, values)):
        if kind is dict and not _are_in_range(**result):
            return None
        return names, True, tuple(map(float, values))
    for value in values:
        if type(value) is not np.ndarray or value.shape != shape or value.dtype != _FLOAT:
            return None
    if kind is dict and not result.keys() <= set(PARTS):
        return None
    return names, False, tuple([value.copy() for value in values])


def _are_in_range(se: float = 0, pvalue: float = 0, df: float = 1, **_: float) -> bool:
    return se >= 0 and 0 <= pvalue <= 1 and df > 0


def read(result: Any, shape: tuple[int, ...], point_names: Sequence[tuple[Any, ...]] = ()) -> Returned:
    """A pandas series whose labels are one of the `point_names` in another order is put in that order."""

    def numbers(parts: Mapping[str, Any]) -> dict[str, Any]:
        arrays = {part: _array(part, _in_order(value, point_names), shape) for part, value in parts.items()}
        return dict.fromkeys(PARTS) | arrays

    if (named := _by_name(result)) is not None:
        parts, ignored, extras = named
        reading = Returned(
            **numbers({p: parts[p] for p in PARTS if p in parts}), form=Form.NAMED, ignored=ignored, **extras
        )
        for part in (part for part in NAMED if part in parts.keys() - PARTS):
            try:
                is_one_df = part == "df" and np.size(parts[part]) == 1
                values = numbers({part: np.full(shape, parts[part]) if is_one_df else parts[part]})[part]
                reading = replace(reading, **{part: _within_range(part, values)})  # type: ignore[arg-type]
            except ContractError:
                if reading.lower is None:
                    raise
                reading = replace(reading, ignored=(*reading.ignored, part))  # beside limits, it may mean anything
        return reading
    is_sequence = isinstance(result, tuple | list)
    if not is_sequence and _is_an_estimate(result, shape):
        return Returned(**numbers({"estimate": result}), form=Form.NAMED)
    if not is_sequence and np.ndim(result) == 0:
        raise ContractError(f"it returned a {type(result).__name__}; expected {_EXPECTED}")
    is_table = not is_sequence or (isinstance(result, list) and all(isinstance(row, tuple) for row in result))
    if not is_sequence:
        result = np.asanyarray(result)
    if is_table and len(shape) == 1 and _has_a_row_per_point(result, shape[0]):
        result = list(zip(*result, strict=True))
    if len(result) not in (2, 3):
        raise ContractError(f"it returned a {type(result).__name__} of length {len(result)}; expected {_EXPECTED}")
    parts = dict(zip(PARTS[-len(result) :], result, strict=True))
    parts = {part: value for part, value in parts.items() if value is not None or part != "estimate"}
    return Returned(**numbers(parts), form=Form.TABLE if is_table else Form.SEQUENCE)


def _is_an_estimate(result: Any, shape: tuple[int, ...]) -> bool:
    """Two or three numbers could be limits that forgot the grid, so there the estimate needs its name."""
    is_number = np.asarray(result).dtype.kind in "iuf" and not hasattr(result, "columns")
    return is_number and (np.shape(result) or (1,)) == shape and shape[0] not in (2, 3)


def _within_range(part: str, values: Floats) -> Floats:
    if (values < 0).any() or (part == "pvalue" and (values > 1).any()) or (part == "df" and (values == 0).any()):
        raise ContractError(f"its {part} is {'not between 0 and 1' if part == 'pvalue' else 'not positive'}")
    return values


def read_estimands(result: Any, names: Sequence[str], points: int, flat: Sequence[bool]) -> dict[str, Returned]:
    """For a design that names its estimands. One that is `flat`, the same at all points, may be one number."""
    if not isinstance(result, Mapping) or not result:
        raise ContractError(f"it returned a {type(result).__name__}; expected a dict by estimand: {', '.join(names)}")
    readings = {}
    for name, value in result.items():
        if name not in names:
            raise ContractError(str(unknown("estimand", name, names)))
        try:
            readings[name] = read(value, (points,))
        except ContractError:
            if not flat[names.index(name)]:
                raise
            readings[name] = read(value, (1,))
    return readings


def _has_a_row_per_point(table: Any, points: int) -> bool:
    """A square table is read by rows, as ever; `sim.studies.review` refuses it where that is in doubt."""
    rows = {np.shape(row) for row in table}
    return len(table) == points and rows in ({(2,)}, {(3,)}) and rows != {(points,)}


def _by_name(result: Any) -> tuple[dict[str, Any], tuple[str, ...], dict[str, Any]] | None:
    """The parts, the names that mean nothing, and the diagnostics. None if it is to be read by position."""
    if type(result) in (tuple, list, np.ndarray) or isinstance(result, str | bytes):
        return None
    is_mapping = isinstance(result, Mapping)
    get = result.get if is_mapping else lambda name: getattr(result, name, None)
    names = _names(result)
    parts = {part: get(part) for part in NAMED if get(part) is not None and not callable(get(part))}
    if "lower" in names or parts.keys() & {"lower", "upper"}:
        for part in PARTS[1:]:
            if part not in names and not hasattr(result, part):
                raise ContractError(f"it returned {', '.join(names)}, but no {part}")
        parts |= {part: get(part) for part in PARTS[1:]}
    elif any(meaning(name) in PARTS[1:] for name in names) or not parts.keys() & {"estimate", "pvalue"}:
        if is_mapping:
            raise ContractError(f"it returned a dict of {', '.join(names)}; expected some of {', '.join(NAMED)}")
        return _by_other_names(result, names) if isinstance(result, tuple) or hasattr(result, "iloc") else None
    elif "se" not in parts and (spreads := [name for name in names if _letters(name) in _SPREADS]):
        raise ContractError(
            f"it returned ({', '.join(names)}); if {spreads[0]} gives a standard error, return that as se"
        )
    elif "se" in parts and "estimate" not in parts:
        raise ContractError(f"it returned {', '.join(names)}, but no estimate")
    known = NAMED if is_mapping else (*NAMED, *_DIAGNOSTICS)
    extras = {} if is_mapping else {name: value for name in _DIAGNOSTICS if (value := get(name)) is not None}
    return parts, tuple(name for name in names if name not in known), extras


def _by_other_names(result: Any, names: list[str]) -> tuple[dict[str, Any], tuple[str, ...], dict[str, Any]] | None:
    """A named tuple, series or data frame with other names than covsim's, as scipy's (low, high)."""
    if any(_letters(name) in _NOT_LIMITS for name in names):
        raise ContractError(f"it returned ({', '.join(names)}); expected {_EXPECTED}")
    meanings = [meaning(name) for name in names]
    if len(names) not in (2, 3) or set(meanings) != set(PARTS[-len(names) :]):
        return None
    values = result if isinstance(result, tuple) else [result[name] for name in names]
    return dict(zip(map(str, meanings), values, strict=True)), (), {}


def _in_order(values: Any, point_names: Sequence[tuple[Any, ...]]) -> Any:
    if type(values) is np.ndarray or not (labels := index_of(values)):
        return values
    for names in point_names:
        if len(set(names)) == len(labels) and set(names) == set(labels):
            return values.iloc[[labels.index(name) for name in names]]
    return values


def _names(result: Any) -> list[str]:
    names: Iterable[Any]
    if hasattr(result, "keys"):  # a dict, data frame or series
        names = result.keys()
    else:
        names = getattr(result, "_fields", None) or getattr(result, "__dict__", ())
    return [str(name) for name in names if not str(name).startswith("_")]


def _letters(name: str) -> str:
    return "".join(filter(str.isalpha, name.lower()))


def meaning(name: str) -> str | None:
    """The part that another name probably stands for."""
    letters = _letters(name)
    for part, spellings in _SPELLINGS.items():
        if letters in spellings or (part != "estimate" and part in letters):
            return part
    return next(iter(difflib.get_close_matches(letters, PARTS, n=1, cutoff=0.8)), None)


def _array(part: str, value: Any, shape: tuple[int, ...]) -> Floats:
    try:
        if isinstance(value, np.ma.MaskedArray):
            value = np.ma.filled(value.astype(np.float64), np.nan)
        array = np.asarray(value, dtype=np.float64)
    except (TypeError, ValueError):
        raise ContractError(f"its {part} is not numbers; expected {_EXPECTED}") from None
    if array.shape == shape:
        return array
    if array.shape == () and shape == (1,):
        return array.reshape(1)
    is_open_end = array.shape == () and np.isinf(array)
    if is_open_end or (array.size and np.isnan(array).all()):
        return np.full(shape, array.flat[0])
    raise ContractError(f"its {part} has shape {array.shape}; expected {shape}, one value per grid point")
