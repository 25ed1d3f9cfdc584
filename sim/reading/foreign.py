"""Parquet, Stata, SPSS, SAS and R files, through their libraries."""

import importlib
import io
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from estimators.errors import InputError
from sim.reading.table import Table, table_from_arrays
from sim.wording import describe_error, unknown

_MARKS = {
    b"PAR1": "parquet",
    b"<stata_dta>": "dta",
    b"$FL2": "sav",
    b"$FL3": "sav",
    bytes(12) + b"\xc2\xea\x81\x60": "sas7bdat",
    b"HEADER RECORD*******LIB": "xport",
    b"RDX": "rda",
    b"X\n\0\0\0": "rds",
}
_SUFFIXES = {".dta": "dta", ".por": "por"}  # older files have no signature in their first bytes


def foreign_format(content: bytes, name: str) -> str | None:
    marked = next((kind for mark, kind in _MARKS.items() if content.startswith(mark) and b"\0" in content), None)
    return marked or _SUFFIXES.get(Path(name).suffix.lower())


def read_foreign(content: bytes, kind: str, name: str, sheet: str | None) -> Table:
    """Values that the file declares missing become missing. A fully labelled column keeps both codes and labels."""
    labels: dict[str, dict[Any, str]] = {}
    try:
        with warnings.catch_warnings(action="ignore"):
            if kind == "parquet":
                frame = pd.read_parquet(io.BytesIO(content))
            elif kind in ("rda", "rds"):
                frame = _r_frame(content, kind, name, sheet)
            else:
                with _on_disk(content, kind) as path:
                    frame, about = _reader("pyreadstat", f"read_{kind}", name)(str(path))
                labels = about.variable_value_labels
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{name} is not a readable .{kind} file ({describe_error(error)})") from None
    table = table_from_arrays(frame.rename(columns=str), name)
    columns = []
    for column in table.columns:
        known = labels.get(column.label, {})
        if known and column.raw.dtype != object and np.isin(column.values[~column.missing], list(known)).all():
            texts = np.array([str(known.get(value, "")) for value in column.values], dtype=object)
            column = replace(
                column, raw=texts, levels=tuple(str(known[c]) for c in sorted(known, key=_order)), codes=column.values
            )
        columns.append(column)
    return replace(table, columns=columns, rows=np.arange(1, len(frame) + 1))


def _order(code: Any) -> float:
    return np.inf if isinstance(code, str) else code  # Stata labels its missing values .a to .z


def _reader(package: str, function: str, name: str) -> Callable[..., Any]:
    try:
        return getattr(importlib.import_module(package), function)  # type: ignore[no-any-return]
    except ImportError:
        raise InputError(
            f"reading {name} needs {package}: install covsim with the extra `formats`, as in pip install '.[formats]'"
        ) from None


@contextmanager
def _on_disk(content: bytes, suffix: str) -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="covsim-") as folder:
        path = Path(folder, f"data.{suffix}")
        path.write_bytes(content)
        yield path


def _r_frame(content: bytes, kind: str, name: str, sheet: str | None) -> pd.DataFrame:
    read = _reader("rdata", f"read_{kind}", name)
    from rdata.conversion import DEFAULT_CLASS_MAP
    from xarray import DataArray

    def moments(unit: str) -> Callable[[Any, Any], Any]:
        return lambda values, _: pd.to_datetime(np.ma.filled(np.ma.asarray(values, np.float64), np.nan), unit=unit)

    classes = {**DEFAULT_CLASS_MAP, "Date": moments("D"), "POSIXct": moments("s")}
    with _on_disk(content, kind) as path:
        found = read(path, constructor_dict=classes)
    objects = found.items() if kind == "rda" else [("", found)]
    matrices = {str(key): value for key, value in objects if getattr(value, "ndim", 0) == 2}
    frames = {key: pd.DataFrame(v.to_pandas() if isinstance(v, DataArray) else v) for key, v in matrices.items()}
    if sheet is not None and kind == "rda":
        if sheet not in frames:
            raise unknown("data frame", sheet, frames)
        return frames[sheet]
    if len(frames) != 1:
        raise InputError(
            f"{name} holds "
            + (f"the tables {', '.join(frames)}; choose one with --sheet" if frames else "no data frame")
        )
    return next(iter(frames.values()))
