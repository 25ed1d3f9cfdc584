"""An R matrix with names, as Python code gets it."""

from typing import Any, Self

import numpy as np


class NamedMatrix(np.ndarray):
    """An array whose rows and columns have names. `matrix["age"]` is a column, and `to_frame()` gives a data frame.

    In all other ways it is an ordinary array, so that code can index it by position. Arrays made from it have no names.
    """

    index: list[str] | None = None
    columns: list[str] | None = None

    @classmethod
    def of(cls, values: np.ndarray, index: list[str], columns: list[str]) -> Self:
        matrix = values.view(cls)
        matrix.index, matrix.columns = index or None, columns or None
        return matrix

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str):
            if self.columns is None or key not in self.columns:
                raise KeyError(key)
            key = slice(None), self.columns.index(key)
        return np.asarray(self)[key]

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        plain = np.asarray(array)
        return plain[()] if return_scalar else plain

    def to_frame(self) -> Any:
        import pandas as pd

        return pd.DataFrame(np.asarray(self), self.index, self.columns)
