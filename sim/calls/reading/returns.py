"""What a method in a coverage study may return. The study uses only the `Returned` that is made here.

by name       a dict, data frame, named tuple or other object with any of `estimate`, `lower` with `upper`,
              `se`, `df` and `pvalue`
alone         a number, or an array: the estimate
by position   (estimate, lower, upper) or (lower, upper); or a table with those columns and a row per point
by estimand   where the design names its estimands: a dict of the above by those names, or one of the above
              whose parts are labelled by those names

Each part has one value per grid point. NaN, None or a masked value at a point means no interval there.
Any further name is an output, if it has one number or one per grid point. An object may also have the attributes
`bandwidth`, `unstudentised` and `failed_resamples` of an `Interval`.

A result is read in two steps. `split` finds its parts, and `_numbers` puts each part in the order of the truth.
"""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, is_dataclass, replace
from enum import Enum, auto
from numbers import Real
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from estimators.common.interval import Interval
from estimators.common.types import Flags, Floats
from sim.calls.reading.library_results import Translated, is_a_bootstrap, translated
from sim.calls.reading.part_names import LEVELS, NAMED, PARTS, is_no_limit, meaning, parts_among
from sim.designs.labels import is_table, order_of, shown, split_labels
from sim.studies.outputs import is_usable
from sim.studies.protocol import ContractError, LabelError
from sim.targets import Labels
from sim.wording import unknown

_EXPECTED = "values by name, such as estimate and se, or estimate, lower and upper, in a dict (in R, a list)"
_ORDINALS = ("first", "second", "third")
_DIAGNOSTICS = ("bandwidth", "unstudentised", "failed_resamples")


class Form(Enum):
    NAMED = auto()
    #: A tuple or list of parts.
    SEQUENCE = auto()
    #: A two-dimensional array, or a list of tuples: either may have a row per point.
    TABLE = auto()


class Points(NamedTuple):
    """The grid points of one estimand."""

    shape: tuple[int, ...]
    #: The coordinates along each axis. A result that is labelled by them is put in their order.
    coords: Sequence[Sequence[Any]] = ()
    #: The truth's own labels for the last axis, if it has any. A result with other labels is refused.
    labels: Labels | None = None
    #: For the result of a stack, the number of its replicates. They are the first axis of each value.
    stack_size: int | None = None


@dataclass(eq=False, slots=True)
class Returned:
    """A return value as it was understood. Its numbers are not checked yet."""

    #: By the names in NAMED. It has both limits or neither.
    parts: dict[str, Any]
    form: Form = Form.NAMED
    #: The values under all other names. After reading, these are the outputs: each is one number or one per point.
    others: dict[str, Any] = field(default_factory=dict)
    #: The level that it states for its limits.
    level: Any = None
    diagnostics: dict[str, Any] = field(default_factory=dict)
    #: The result's labels, if there was nothing to match them with.
    unmatched: Labels | None = None
    #: The names of the values that cannot be stored.
    ignored: tuple[str, ...] = ()
    #: The names in a library's result that covsim has no use for.
    passed_over: tuple[str, ...] = ()
    #: The names of a result that is read by position although it has names.
    unread_names: tuple[str, ...] = ()
    #: The names of the values that look like whole results.
    inner_results: tuple[str, ...] = ()
    #: For each part, where in the result it came from, in words.
    sources: dict[str, str] = field(default_factory=dict)


def read(result: Any, points: Points) -> Returned:
    return _with_numbers(split(result, points), points)


def read_others(named: Mapping[Any, Any], points: Points) -> Returned:
    """Read all the values as outputs, whatever their names."""
    return _with_numbers(Returned({}, others=dict(named)), points)


def read_estimands(result: Any, points: Mapping[str, Points], flat: Sequence[str]) -> dict[str | None, Returned]:
    """Read a result by estimand, for a design that names its estimands.

    An estimand in `flat` has the same truth at all points, so one number is accepted for it. The outputs that belong to
    no estimand have the key None.
    """
    by_name, others = _by_estimand(result, list(points))
    found: dict[str | None, Returned] = {}
    for name, value in by_name.items():
        try:
            found[name] = read(value, points[name])
        except ContractError as error:
            if name not in flat or isinstance(error, LabelError):
                raise
            found[name] = read(value, Points((1,), stack_size=points[name].stack_size))
    return with_others(found, others, points)


def with_others(
    found: dict[str | None, Returned], others: Mapping[Any, Any], points: Mapping[str, Points]
) -> dict[str | None, Returned]:
    """Add the outputs `others` to `found`. Those labelled by estimand go to their estimands, the rest under None."""
    whole = dict(others)
    for key, value in others.items():
        labels = _labels(value)
        if labels and len(set(labels)) == len(labels) and set(labels) <= points.keys():
            for name, own in _labelled_by(whole.pop(key), list(points)).items():
                new, known = read_others({key: own}, points[name]), found.setdefault(name, Returned({}))
                known.others, known.ignored = known.others | new.others, known.ignored + new.ignored
    return found | {None: read_others(whole, next(iter(points.values())))} if whole else found


def _by_estimand(result: Any, names: list[str]) -> tuple[Mapping[str, Any], Mapping[Any, Any]]:
    """The result's parts by estimand, and its values under other names."""
    if is_table(result) and set(result.columns) <= set(names):
        return {name: result[name] for name in result.columns}, {}
    result = translated(result)
    keys = _labels(result)
    if keys and (any(key in names for key in keys) or not parts_among(keys)):
        others = _beside_estimands(result, names) if isinstance(result, Mapping) else {}
        own = {key: result[key] for key in keys if key not in others} if others else result
        return _labelled_by(own, names) if len(own) else {}, others
    if np.isscalar(result) or result is None:
        raise ContractError(f"it returned a {type(result).__name__}; expected values named by estimand: {shown(names)}")
    whole = split(result, None)
    for_all = {part: value for part, value in whole.parts.items() if part == "df" and not _labels(value)}
    labelled = {part: _labelled_by(value, names) for part, value in whole.parts.items() if part not in for_all}
    found = {}
    for name in dict.fromkeys(name for values in labelled.values() for name in values):
        parts = {part: values.get(name, np.nan) for part, values in labelled.items()} | for_all
        found[name] = replace(whole, parts=parts, others={})
    return found, whole.others


def _beside_estimands(result: Mapping[Any, Any], names: list[str]) -> dict[Any, Any]:
    """The outputs in a dict by estimand.

    If an unknown key could be a misspelt estimand, this returns {}, so that the caller refuses the result.
    """
    own, others = (
        [result[name] for name in names if name in result],
        {k: v for k, v in result.items() if k not in names},
    )
    is_clear = len(own) == len(names) or (bool(own) and all(map(has_parts, own)))
    return others if is_clear and not any(map(has_parts, others.values())) else {}


def has_parts(result: Any) -> bool:
    """Whether it has a value under the name of a part."""
    if hasattr(result, "keys"):
        return bool(parts_among(_names(result)))
    return is_a_bootstrap(result) or any(not callable(getattr(result, part, callable)) for part in (*PARTS, "pvalue"))


def by_own_names(result: Any) -> dict[str, Any]:
    """The values by name, if the result is a dict, a named tuple or a similar record. Otherwise {}."""
    if hasattr(result, "keys"):
        return {str(name): result[name] for name in result.keys() if isinstance(name, str)}  # noqa: SIM118
    is_record = hasattr(result, "_fields") or is_dataclass(result) or isinstance(result, SimpleNamespace)
    return {name: getattr(result, name) for name in _names(result)} if is_record else {}


def _labels(values: Any) -> Labels | None:
    axes = split_labels(values)[1]
    return axes[0] if len(axes) == 1 else None


def _labelled_by(values: Any, names: list[str]) -> Mapping[str, Any]:
    """The values by the name of their estimand. A method may leave some estimands out."""
    if is_table(values):
        return _labelled_by({column: values[column] for column in values.columns}, names)
    labels = _labels(values)
    if not labels:
        raise ContractError(f"its values have no labels; expected values named by estimand: {shown(names)}")
    if len(set(labels)) < len(labels) or not set(labels) <= set(names):
        odd = next((f"{unknown('estimand', label, names)}. " for label in labels if label not in names), "")
        raise LabelError(f"{odd}Its labels are {shown(labels)}, but the truth's estimands are {shown(names)}")
    return values if isinstance(values, Mapping) else dict(zip(labels, np.asarray(values), strict=True))


def split(result: Any, points: Points | None) -> Returned:
    """The parts of a result, as they are. `points` is None if each part holds several estimands."""
    if isinstance(result, Returned):
        return replace(result, parts=dict(result.parts))
    if type(result) is Interval:
        diagnostics = {name: getattr(result, name) for name in _DIAGNOSTICS}
        parts = {part: getattr(result, part) for part in PARTS}
        return Returned(parts, diagnostics=diagnostics, sources={part: f"`{part}`" for part in PARTS})
    if type(result) not in (tuple, list, np.ndarray) and not isinstance(result, str | bytes):
        result = translated(result)
        result = result.set_index("term") if is_table(result) and "term" in result.columns else result
        if points and _is_a_labelled_estimate(result, points):
            return _estimate_alone(result)
        named = _by_name(result)
        if named is not None:
            return named
    is_sequence = isinstance(result, tuple | list)
    if not is_sequence and points is not None and _is_an_estimate(result, points):
        return _estimate_alone(result)
    if not is_sequence and np.ndim(result) == 0:
        raise ContractError(f"it returned a {type(result).__name__}; expected {_EXPECTED}")
    return _by_position(result, points)


def _estimate_alone(result: Any) -> Returned:
    return Returned({"estimate": result}, sources={"estimate": "the returned value"})


def _is_a_labelled_estimate(result: Any, points: Points) -> bool:
    labels = _labels(result)
    if not labels:
        return False
    if any(order_of(labels, wanted) for wanted in (points.labels, *points.coords[-1:]) if wanted):
        return True
    is_named = bool(parts_among(labels))
    if points.labels and len(labels) > 1 and not is_named and not any(meaning(str(label)) for label in labels):
        # A later check refuses it because of its labels.
        return len(labels) == points.shape[-1] or bool(set(labels) & set(points.labels))
    return not is_named and _is_an_estimate(result, points)


def _is_an_estimate(result: Any, points: Points) -> bool:
    """Whether unnamed numbers are an estimate, with one value per point.

    Two or three numbers could also be the limits of a single interval. So on a grid of two or three points, the
    estimate must be named.
    """
    is_number = np.asarray(result).dtype.kind in "biuf" and not is_table(result)
    if points.stack_size:
        return is_number
    return is_number and (np.shape(result) or (1,)) == points.shape and points.shape[0] not in (2, 3)


def _by_position(result: Any, points: Points | None) -> Returned:
    is_sequence, shape = isinstance(result, tuple | list), points.shape if points else ()
    is_rows = not is_sequence or (isinstance(result, list) and all(isinstance(row, tuple) for row in result))
    form, kind = Form.TABLE if is_rows else Form.SEQUENCE, type(result).__name__
    names = tuple(by_own_names(result)) if type(result) is not tuple else ()
    if is_table(result) and _rows_are_points(result, points):
        result, form = [result.iloc[:, k] for k in range(result.shape[1])], Form.SEQUENCE
    elif is_table(result) and not _has_a_row_per_point(result.to_numpy(), shape):
        result = [result.iloc[k] for k in range(len(result))]
    else:
        result = result if is_sequence else np.asanyarray(result)
        result = list(zip(*result, strict=True)) if is_rows and _has_a_row_per_point(result, shape) else result
    if len(result) not in (2, 3):
        raise ContractError(f"it returned a {kind} of length {len(result)}; expected {_EXPECTED}")
    parts = dict(zip(PARTS[-len(result) :], result, strict=True))
    sources = {part: f"its {ordinal} value" for part, ordinal in zip(parts, _ORDINALS, strict=False)}
    if len(names) == len(parts):
        sources = {part: f"`{name}`" for part, name in zip(parts, names, strict=True)}
    parts = {part: value for part, value in parts.items() if value is not None or part != "estimate"}
    unread_names = names if any(map(_is_an_unknown_word, names)) else ()
    return Returned(parts, form, unread_names=unread_names, sources=sources)


def _is_an_unknown_word(name: str) -> bool:
    """R's labels 2.5 % and 97.5 % are not words."""
    return any(map(str.isalpha, name)) and meaning(name) is None


def _rows_are_points(table: Any, points: Points | None) -> bool:
    """Whether a data frame has a row per point, as shown by its row labels or, if it has labels, by its shape."""
    rows = split_labels(table)[1][0]
    if rows is None or points is None:
        return rows is not None
    wanted = [own for own in (points.labels, *points.coords[-1:]) if own]
    return any(order_of(rows, own) for own in wanted) or _has_a_row_per_point(table.to_numpy(), points.shape)


def _has_a_row_per_point(table: Any, shape: tuple[int, ...]) -> bool:
    """Whether the table has a row per point and a column per part.

    A square table is read with a row per part. `review.py` refuses it if that reading is doubtful.
    """
    rows = {np.shape(row) for row in table}
    return (len(table),) == shape and rows in ({(2,)}, {(3,)}) and rows != {shape}


def _by_name(result: Any) -> Returned | None:
    """Read a result by its names. None if it must be read by position."""
    is_mapping = isinstance(result, Mapping)
    has_keys, names = hasattr(result, "keys"), _names(result)

    def get(name: str) -> Any:
        value = (result[name] if name in names else None) if has_keys else getattr(result, name, None)
        return None if callable(value) else value

    spelled = {part: part for part in NAMED} | parts_among(names)
    parts = {part: get(name) for part, name in spelled.items() if get(name) is not None}
    if "lower" in names or parts.keys() & {"lower", "upper"}:
        for part in PARTS[1:]:
            if spelled[part] not in names and not hasattr(result, part):
                raise ContractError(f"it returned {', '.join(names)}, but no {part}")
        parts |= {part: get(spelled[part]) for part in PARTS[1:]}
    elif (interval := _as_short_interval(result, names)) is not None:
        return interval
    elif not parts.keys() & {"estimate", "pvalue"}:
        return _by_other_names(result, names, bool(parts))
    elif "se" in parts and "estimate" not in parts:
        raise ContractError(f"it returned {', '.join(names)}, but no estimate")
    level = next((name for name in LEVELS if "lower" in parts and _is_a_level(get(name))), None)
    known = (*spelled.values(), level, *(() if is_mapping else _DIAGNOSTICS))
    diagnostics = {}
    if not is_mapping:
        diagnostics = {name: get(name) for name in _DIAGNOSTICS if get(name) is not None}
    others = {name: get(name) for name in names if name not in known}
    found = Returned(parts, Form.NAMED, others, level and np.ravel(get(level))[0], diagnostics)
    found.sources = {part: f"`{spelled[part]}`" for part in parts}
    if isinstance(result, Translated):
        found.sources, found.passed_over = found.sources | result.sources, result.left_out
    return found


def _is_a_level(value: Any) -> bool:
    values = np.ravel(value if value is not None else [])
    return values.dtype.kind == "f" and values.size > 0 and bool(0 < values.min() == values.max() < 1)


def _as_short_interval(result: Any, names: list[str]) -> Returned | None:
    """Two or three values in a sequence are an interval. Names such as SciPy's (low, high) give their order."""
    if not _is_a_sequence(result) or len(names) not in (2, 3):
        return None
    meanings = [str(meaning(name)) for name in names]
    if set(meanings) != set(PARTS[-len(names) :]):
        return None
    values = result if isinstance(result, tuple) else [result[name] for name in names]
    sources = {part: f"`{name}`" for part, name in zip(meanings, names, strict=True)}
    return Returned(dict(zip(meanings, values, strict=True)), sources=sources)


def _by_other_names(result: Any, names: list[str], has_some_part: bool) -> Returned | None:
    """A result without an estimate, limits or a p-value has only outputs.

    But two or three values in a sequence are read by position, whatever their names, as in earlier releases.
    """
    is_short = _is_a_sequence(result) and bool({2, 3} & set(_lengths(result)))
    others = None if has_some_part or is_short else by_own_names(result)
    if others:
        return Returned({}, others=others)
    if isinstance(result, Mapping):
        raise ContractError(f"it returned a dict of {', '.join(names)}; expected some of {', '.join(NAMED)}")
    if _is_a_sequence(result) and any(map(is_no_limit, names)):
        raise ContractError(f"it returned ({', '.join(names)}); expected {_EXPECTED}")
    return None


def _is_a_sequence(result: Any) -> bool:
    return isinstance(result, tuple) or hasattr(result, "iloc")


def _lengths(sequence: Any) -> tuple[int, ...]:
    return (len(sequence),) if isinstance(sequence, tuple) else tuple(sequence.shape)


def _names(result: Any) -> list[str]:
    names: Iterable[Any]
    if hasattr(result, "keys"):  # a dict, data frame or series
        names = result.keys()
    else:
        names = getattr(result, "_fields", None) or getattr(result, "__dict__", ())
    return [str(name) for name in names if not str(name).startswith("_")]


def _with_numbers(found: Returned, points: Points) -> Returned:
    """Copy each part into a new array, in the order of the points."""
    for part, value in list(found.parts.items()):
        if part in PARTS or points.stack_size:  # the range of a stack's values is checked for each replicate
            found.parts[part] = _numbers(part, value, points, found)
            continue
        try:
            is_one_df = part == "df" and not isinstance(value, Mapping) and np.size(value) == 1
            values = _numbers(part, np.full(points.shape, np.ravel(value)[0]) if is_one_df else value, points, found)
            if is_out_of_range(part, values).any():
                raise range_error(part)
            found.parts[part] = values
        except ContractError as error:
            if "lower" not in found.parts or isinstance(error, LabelError):
                raise
            found.ignored += (part,)  # the method gives limits, so it may use this name for something else
            found.parts[part] = np.full(points.shape, np.nan)  # NaN, so that covsim does not derive this part
    if found.others:
        named, found.others = found.others, {}
        found.inner_results = tuple(str(name) for name, value in named.items() if has_parts(value))
        _add_outputs(named, "", points, found)
    return found


def _add_outputs(named: Mapping[Any, Any], prefix: str, points: Points, found: Returned) -> None:
    """Add the outputs to `found`. A nested dict gives names like outer_inner, unless its keys label the points."""
    for key, value in named.items():
        name, wanted = f"{prefix}{key}", filter(None, (points.labels, *points.coords[-1:]))
        if isinstance(value, Mapping) and not any(order_of(tuple(value), own) for own in wanted):
            _add_outputs(value, f"{name}_", points, found)
            continue
        numbers = _as_output(name, value, points, found) if is_usable(name) else None
        if numbers is None:
            found.ignored += (name,)
        else:
            found.others[name] = numbers


def _as_output(name: str, value: Any, points: Points, found: Returned) -> Floats | None:
    """One number, or one per point; None for anything else."""
    if points.stack_size:
        return _as_stacked_output(name, value, points, found)
    if value is None or isinstance(value, float | int):
        return np.array(value, np.float64)
    with suppress(ContractError, TypeError, ValueError):
        bare = np.asarray(split_labels(value)[0])
        if bare.dtype.kind in "biuf" or (bare.dtype.kind == "O" and all(isinstance(x, Real | None) for x in bare.flat)):
            is_one = bare.size == 1 and not (_labels(value) and points.labels)
            return bare.astype(np.float64).reshape(()) if is_one else _numbers(name, value, points, replace(found))
    return None


def _as_stacked_output(name: str, value: Any, points: Points, found: Returned) -> Floats | None:
    if isinstance(value, np.ndarray) and value.dtype.kind not in "biuf":
        return None
    for own in (Points((1,), stack_size=points.stack_size), points):
        with suppress(ContractError):
            return _numbers(name, value, own, replace(found))
    return None


def is_out_of_range(part: str, values: Floats) -> Flags:
    """Which values of `se`, `df` or `pvalue` are impossible."""
    if part == "pvalue":
        return (values < 0) | (values > 1)
    return values <= 0 if part == "df" else values < 0


def range_error(part: str) -> ContractError:
    return ContractError(f"its {part} is {'not between 0 and 1' if part == 'pvalue' else 'not positive'}")


def _floats(part: str, value: Any) -> Floats:
    try:
        if isinstance(value, np.ma.MaskedArray):
            value = np.ma.filled(value.astype(np.float64), np.nan)
        return np.array(value, dtype=np.float64)
    except (TypeError, ValueError):
        raise ContractError(f"its {part} is not numbers; expected {_EXPECTED}") from None


def _stacked_numbers(part: str, value: Any, points: Points, found: Returned) -> Floats:
    """The values with the axes (replicate, *points). A single number holds for all replicates."""
    shape = (points.stack_size or 1, *points.shape)
    if isinstance(value, Mapping) and len(points.shape) == 1:  # its keys label the points
        order = _in_order(part, np.arange(len(value), dtype=np.float64), [tuple(value)], points, found).astype(int)
        array = np.column_stack(
            [_numbers(part, own, Points((1,), stack_size=shape[0]), found) for own in value.values()]
        )
        array = array[:, order]
    else:
        array = _floats(part, value)
    is_for_all_points = points.shape == (1,) or part == "df" or (array.size == 1 and not np.isfinite(array).all())
    if array.shape == shape:
        return array
    if is_for_all_points and (array.size == 1 or array.shape == shape[:1]):
        return np.full(shape, array.reshape(-1, *[1] * len(points.shape)))
    expected = f"{shape[:1]}, one value" if points.shape == (1,) else f"{shape}, one row"
    raise ContractError(f"its {part} has shape {array.shape}; expected {expected} for each replicate of the stack")


def _numbers(part: str, value: Any, points: Points, found: Returned) -> Floats:
    if points.stack_size:
        return _stacked_numbers(part, value, points, found)
    value, axes = (value, []) if isinstance(value, float | np.ndarray) else split_labels(value)
    array, shape = _floats(part, value), points.shape
    if array.ndim > len(shape) == 1 and array.size in array.shape:  # a matrix with one row or one column
        array, axes = array.ravel(), [axes[array.shape.index(array.size)]] if axes else []
    if any(axes) and array.ndim == len(shape):
        array = _in_order(part, array, axes, points, found)
    if array.shape == shape:
        return array
    if array.shape == () and shape == (1,):
        return array.reshape(1)
    is_open_end = array.shape == () and np.isinf(array)
    if is_open_end or (array.size and np.isnan(array).all()):
        return np.full(shape, array.flat[0])
    raise ContractError(f"its {part} has shape {array.shape}; expected {shape}, one value per grid point")


def _in_order(part: str, array: Floats, axes: list[Labels | None], points: Points, found: Returned) -> Floats:
    """Labels are matched with the truth's, or else with the coordinates, or else with those of the other parts."""
    for axis, labels in enumerate(axes):
        if labels is None:
            continue
        is_last = axis == array.ndim - 1
        choices = [points.labels if is_last else None, *points.coords[axis : axis + 1]]
        order = next(filter(None, (order_of(labels, wanted) for wanted in choices if wanted)), None)
        if order is None and is_last and points.labels:
            raise LabelError(
                f"its {part} is labelled {shown(labels)}, but the truth is labelled {shown(points.labels)}"
            )
        if order is None and is_last and len(labels) > 1:
            found.unmatched = found.unmatched or labels
            order = order_of(labels, found.unmatched)
        array = array if order is None else array.take(order, axis)
    return array
