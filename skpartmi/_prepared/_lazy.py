"""Values that are computed a part at a time, so that a sparse table is never dense whole."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import issparse

from .._data import CHUNK_CELLS, Table
from .._tables import take_columns

#: Changes, in place, the values that lie at these rows and columns of the whole.
Change = Callable[[np.ndarray, np.ndarray, np.ndarray], None]


@dataclass(frozen=True)
class Lazy:
    """As much of an array as `Table` asks for. Rows and columns are indexed apart."""

    base: Any
    change: Change
    rows: np.ndarray
    columns: np.ndarray

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.columns)

    def __getitem__(self, index: Any) -> "Lazy":
        rows, columns = index if isinstance(index, tuple) else (index, slice(None))
        return Lazy(self.base, self.change, self.rows[rows], self.columns[columns])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        part = self.base[:, self.columns][self.rows]
        values = np.asarray(part.toarray() if issparse(part) else part, np.float64)
        return _apply(self.change, values, self.rows, self.columns)


def changed(values: Any, change: Change) -> Any:
    """A changed copy of an array, or a `Lazy` of anything else."""
    rows, columns = map(np.arange, values.shape)
    if not isinstance(values, np.ndarray):
        return Lazy(values, change, rows, columns)
    return _apply(change, np.array(values, np.float64), rows, columns)


def _apply(change: Change, values: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """A few rows at a time, which bounds the copies that the change makes."""
    step = max(CHUNK_CELLS // max(len(columns), 1), 1)
    for start in range(0, len(rows), step):
        change(values[start : start + step], rows[start : start + step], columns)
    return values


def take_adjusted(X: Any, table: Table, columns: np.ndarray) -> Any:
    """Columns in the container of X, unless that is sparse and only the table is adjusted."""
    return table.dense(columns) if isinstance(table.values, Lazy) else take_columns(X, columns)
