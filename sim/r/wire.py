"""R's own binary serialisation, version 2, as far as samples and results need it. Numbers keep every bit."""

import dataclasses
import struct
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from sim.r.matrix import NamedMatrix
from sim.r.values import RValue

_SYMBOL, _PAIRS, _CHARACTERS, _LOGICAL, _INTEGER, _REAL, _STRINGS, _LIST, _NULL = 1, 2, 9, 10, 13, 14, 16, 19, 254
_RAW = 24
_IS_OBJECT, _HAS_ATTRIBUTES, _HAS_TAG, _UTF8 = 1 << 8, 1 << 9, 1 << 10, 1 << 15
_NA_INTEGER = -(2**31)
_NA_REAL = np.uint64(0x7FF00000000007A2).view(np.float64)
_TWO = struct.Struct("=ii")
_HEADER = b"B\n" + struct.pack("=iii", 2, 0x40000, 0x20300)


@dataclasses.dataclass(frozen=True)
class Integers:
    """Numbers that R must get as integers. All other numbers become doubles, which do not overflow."""

    values: Any


@dataclasses.dataclass(frozen=True)
class DataFrame:
    columns: Mapping[str, Any]
    #: The names of the rows, if they have any.
    rows: Sequence[str] = ()


class Encoded(bytes):
    """A value that is encoded once, and can then be a part of many messages."""

    @classmethod
    def of(cls, value: Any) -> "Encoded":
        return cls(_item(value))


def list_of(parts: Sequence[Any]) -> Encoded:
    return Encoded(_list(parts, {}))


def list_ends(size: int, names: Sequence[str] = ()) -> tuple[bytes, bytes]:
    """The bytes before and after the encoded parts of a list."""
    empty = _framed(_LIST, size, b"", {"names": list(names)} if names else {})
    return empty[: _TWO.size], empty[_TWO.size :]


def encode(value: Any) -> bytes:
    return _HEADER + _item(value)


def as_sample(value: Any) -> Any:
    """The value as R gets a sample: named vectors of the same length become a data frame."""
    if isinstance(value, RValue | Encoded) or _is_a_plain_vector(value):
        return value
    if callable(getattr(value, "columns", None)):  # a shipped data class
        return DataFrame(value.columns())
    named = _by_name(value)
    if named is None:
        return value
    shapes = {np.shape(part) if hasattr(part, "shape") else () for part in named.values()}
    if len(shapes) != 1 or len(shapes.pop()) != 1:
        return named
    return DataFrame(named, _row_names(value.index) if hasattr(value, "iterrows") else ())


def _row_names(index: Any) -> list[str]:
    """R needs distinct names. The default index 0, 1, 2, … gives none."""
    if index.tolist() == list(range(len(index))):
        return []
    names = list(map(str, index))
    return names if len(set(names)) == len(names) else []


def _dimension_names(value: Any) -> list[list[str] | None]:
    """The names along each axis of a `NamedMatrix` or of an xarray array."""
    if isinstance(value, NamedMatrix):
        return [value.index, value.columns]
    if hasattr(value, "indexes") and hasattr(value, "dims"):
        return [list(map(str, value.indexes[dim])) if dim in value.indexes else None for dim in value.dims]
    return []


def holds_text(value: Any) -> bool:
    """Whether a value is a text, or has one among its parts. The columns of a table do not count."""
    if isinstance(value, RValue):
        return value.holds_text
    if isinstance(value, str):
        return True
    if isinstance(value, np.ndarray) and value.dtype.names is None:
        return value.dtype.kind in "OSU"
    if isinstance(value, list | tuple):
        return any(map(holds_text, value))
    named = as_sample(value)
    return isinstance(named, Mapping) and any(map(holds_text, named.values()))


def _is_a_plain_vector(value: Any) -> bool:
    return type(value) is np.ndarray and value.ndim == 1 and value.dtype == np.float64


def _by_name(value: Any) -> Mapping[str, Any] | None:
    if isinstance(value, Mapping) or hasattr(value, "iterrows"):
        return {str(name): value[name] for name in value}
    if dataclasses.is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if hasattr(value, "_asdict"):
        return dict(value._asdict())
    names = getattr(getattr(value, "dtype", None), "names", None)
    return {name: value[name] for name in names} if names else None


def _item(value: Any, in_table: bool = False) -> bytes:
    if type(value) is Encoded:
        return value
    if _is_a_plain_vector(value):
        return _numbers(value, {})
    if value is None:
        return struct.pack("=i", _NULL)
    if isinstance(value, RValue):
        element = {} if value.element is None else {"element": value.element}
        return _framed(_RAW, len(value.serialised), value.serialised, {"class": "covsim_value"} | element)
    if isinstance(value, Integers):
        return _vector(_INTEGER, np.asarray(value.values, np.int32))
    if type(value) is str:
        return _framed(_STRINGS, 1, _characters(value), {})
    if isinstance(value, DataFrame):
        rows = list(value.rows) or Integers([_NA_INTEGER, -len(next(iter(value.columns.values())))])
        attributes = {"names": list(value.columns), "class": "data.frame", "row.names": rows}
        columns = b"".join(_item(column, in_table=True) for column in value.columns.values())
        return _framed(_LIST, len(value.columns), columns, attributes)
    if hasattr(value, "iterrows") or callable(getattr(value, "columns", None)):
        return _item(as_sample(value))
    named = _by_name(value)
    if named is not None:
        return _list(list(named.values()), {"names": list(named)} if named else {})
    levels = getattr(value, "cat", value)
    if hasattr(levels, "categories"):
        codes = np.where(levels.codes < 0, _NA_INTEGER, levels.codes.astype(np.int32) + 1).astype(np.int32)
        classes = ["ordered", "factor"] if levels.ordered else ["factor"]
        return _vector(_INTEGER, codes, {"levels": list(map(str, levels.categories)), "class": classes})
    if isinstance(value, list | tuple) and not (value and all(np.isscalar(part) for part in value)):
        return _list(value, {})
    if hasattr(value, "iloc") and all(isinstance(label, str) for label in value.index) and not in_table:
        return _array(value, {"names": list(value.index)} if len(value) else {})
    return _array(value, {})


def _array(value: Any, attributes: Mapping[str, Any]) -> bytes:
    if hasattr(value, "isna") and value.dtype.kind in "biuf" and not isinstance(value.dtype, np.dtype):  # nullable
        if value.dtype.kind == "b":
            flags = np.where(value.isna(), _NA_INTEGER, value.to_numpy(bool, na_value=False))
            return _vector(_LOGICAL, flags.astype(np.int32), attributes)
        return _vector(_REAL, np.where(value.isna(), _NA_REAL, value.to_numpy(np.float64, na_value=0)), attributes)
    if hasattr(value, "isna") and value.dtype.kind == "O":
        value = value.to_numpy(object, na_value=None)
    array = np.ma.filled(value.astype(np.float64), np.nan) if np.ma.isMaskedArray(value) else np.asarray(value)
    if isinstance(value, list | tuple) and len({isinstance(part, str) for part in value}) > 1:
        return _list(value, {})
    flat = array.ravel(order="F")
    if array.ndim > 1:
        attributes = {"dim": Integers(array.shape)}
        names = _dimension_names(value)
        if any(names):
            attributes["dimnames"] = names
    if array.dtype.kind == "b":
        return _vector(_LOGICAL, flat.astype(np.int32), attributes)
    if array.dtype.kind in "iuf":
        return _numbers(flat.astype(np.float64, copy=False), attributes)
    texts: list[Any] = [
        None if text is None or (isinstance(text, float) and text != text) else text for text in flat.tolist()
    ]
    if texts and all(isinstance(flag, bool | None) for flag in texts) and any(flag is not None for flag in texts):
        return _vector(
            _LOGICAL, np.array([_NA_INTEGER if flag is None else flag for flag in texts], np.int32), attributes
        )
    if any(isinstance(item, Real) for item in texts) and all(isinstance(item, Real | None) for item in texts):
        return _numbers(np.array(texts, np.float64), attributes)
    if not all(isinstance(text, str | None) for text in texts):
        raise TypeError(f"a {type(value).__name__} cannot be sent to R; use numbers, text, arrays, dicts or tables")
    return _framed(_STRINGS, len(texts), b"".join(map(_characters, texts)), attributes)


def _numbers(values: np.ndarray, attributes: Mapping[str, Any]) -> bytes:
    """In Python, NaN marks a missing number. R's `factor` and `tapply` treat only NA as missing."""
    missing = np.isnan(values)
    return _vector(_REAL, np.where(missing, _NA_REAL, values) if missing.any() else values, attributes)


def _characters(text: str | None) -> bytes:
    if text is None:
        return _TWO.pack(_CHARACTERS, -1)
    encoded = text.encode()
    return _TWO.pack(_CHARACTERS | _UTF8, len(encoded)) + encoded


def _vector(kind: int, values: np.ndarray, attributes: Mapping[str, Any] | None = None) -> bytes:
    return _framed(kind, values.size, values.tobytes(), attributes or {})


def _list(parts: Sequence[Any], attributes: Mapping[str, Any]) -> bytes:
    return _framed(_LIST, len(parts), b"".join(map(_item, parts)), attributes)


def _framed(kind: int, size: int, body: bytes, attributes: Mapping[str, Any]) -> bytes:
    if not attributes:
        return _TWO.pack(kind, size) + body
    tag = _TWO.pack(_PAIRS | _HAS_TAG, _SYMBOL)
    pairs = b"".join(tag + _characters(name) + _item(value) for name, value in attributes.items())
    flags = kind | _HAS_ATTRIBUTES
    if "class" in attributes:
        flags |= _IS_OBJECT
    return _TWO.pack(flags, size) + body + pairs + struct.pack("=i", _NULL)


def decode(content: bytes) -> Any:
    """Decode lists, doubles, bytes and strings without attributes. bridge.R sends nothing else."""
    return _read(content + bytes(4), len(_HEADER))[0]


def _read(content: bytes, place: int) -> tuple[Any, int]:
    flags, size = _TWO.unpack_from(content, place)
    kind, start = flags & 0xFF, place + _TWO.size
    if kind == _NULL:
        return None, place + 4
    if kind == _REAL:
        return np.frombuffer(content, np.float64, size, start), start + 8 * size
    if kind == _RAW:
        return content[start : start + size], start + size
    parts = []
    for _ in range(size):
        if kind == _STRINGS:
            length, start = _TWO.unpack_from(content, start)[1], start + _TWO.size
            part = None if length < 0 else content[start : start + length].decode(errors="replace")
            start += max(length, 0)
        else:
            part, start = _read(content, start)
        parts.append(part)
    return parts, start
