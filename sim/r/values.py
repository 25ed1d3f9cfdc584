"""An R object that is held by Python. R gets it back exactly as it was, and Python code gets its nearest equivalent."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sim.r import results
from sim.r.matrix import NamedMatrix

_NUMBERS = ("double", "integer", "logical")


@dataclass(frozen=True, eq=False)
class RValue:
    #: What R's `serialize` made of it.
    serialised: bytes
    #: What `portable` in bridge.R says of it; and for a method's result, what `described` says.
    portable: Any
    described: Any = None
    #: If this is an element of the serialised list, its name.
    element: str | None = None

    def in_python(self, as_array: bool = True) -> Any:
        """A new object each time. Without `as_array`, a vector of one value is that value."""
        return _converted(self.portable, as_array)

    @property
    def holds_text(self) -> bool:
        return _holds_text(self.portable)

    def elements(self) -> dict[str, Any]:
        """The elements of a list or a vector, by name."""
        if self.portable is None or self.portable[0][0] != "list":
            named = self.as_result()
            return dict(named) if hasattr(named, "keys") else {}
        found = zip(self.portable[1], self.portable[3], self.described[3], strict=False)
        return {name: RValue(self.serialised, portable, described, name) for name, portable, described in found}

    def as_result(self) -> Any:
        """As the study reads it. A vector without names keeps its type, so that indices are no estimate."""
        is_bare = self.portable is not None and self.portable[0][0] in _NUMBERS and not self.portable[1]
        return (
            self.in_python(as_array=False)
            if is_bare and not self.portable[2].size
            else results.in_python(self.described)
        )


#: Stands for the sample that an R process has kept.
KEPT = RValue(b"", None)


def _converted(portable: Any, as_array: bool = False) -> Any:
    """Within a list, a vector of one value is that value."""
    if portable is None:
        return None
    (kind,), names, shape, values, extra = portable
    if kind == "list":
        parts = list(map(_converted, values))
        return dict(zip(names, parts, strict=True)) if names and all(names) else parts
    if kind == "data.frame":
        return _data_frame(names, values, extra)
    vector = _vector(kind, values, extra)
    if shape.size > 1 and isinstance(vector, np.ndarray):
        array = vector.reshape(shape.astype(int), order="F")
        return NamedMatrix.of(array, extra, names) if array.ndim == 2 and (names or extra) else array
    if names and all(names) and shape.size < 2:
        import pandas as pd

        return pd.Series(vector, names)
    return vector[0] if len(vector) == 1 and not as_array else vector


def _holds_text(portable: Any) -> bool:
    kind = portable and portable[0][0]
    return kind == "character" or (kind == "list" and any(map(_holds_text, portable[3])))


def _data_frame(names: list[str], columns: list[Any], rows: list[str]) -> Any:
    import pandas as pd

    vectors = [_vector(kind, values, extra) for (kind,), _, _, values, extra in columns]
    return pd.DataFrame(dict(enumerate(vectors)), rows or None).set_axis(names, axis=1)


def _vector(kind: str, values: Any, levels: list[str]) -> Any:
    if kind == "list":
        return list(map(_converted, values))
    if kind == "character":
        return np.array(values, dtype=object)
    missing = np.isnan(values)
    if kind == "double" or (kind == "integer" and missing.any()):
        return values.copy()
    if kind == "integer" or (kind == "logical" and not missing.any()):
        return values.astype(np.int64 if kind == "integer" else bool)
    import pandas as pd

    if kind == "logical":
        return pd.arrays.BooleanArray(values == 1, missing)
    if kind == "time":
        return pd.to_datetime(values, unit="s").to_numpy()
    return pd.Categorical.from_codes(np.where(missing, 0, values).astype(int) - 1, levels, ordered=kind == "ordered")
