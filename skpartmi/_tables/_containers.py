"""Take arrays, lists, sparse matrices, frames and AnnData apart, unchanged."""

from collections import Counter
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from ._annotated import is_annotated, matrix_of, with_matrix
from ._cells import Cells, objects
from ._frames import (
    column_labels,
    frame_cells,
    frame_columns,
    frame_library,
    frame_rows,
    new_frame,
    replace_columns,
    row_index,
)
from ._levels import plain
from ._separators import refuse_lost_columns


class RawTable(NamedTuple):
    names: list[str] | None
    columns: Any  # A numeric array as it came, a CSC array, or a list of each column's `Cells`.
    aliases: list[Any] | None = None  # A frame's labels, if they are not text.
    has_row_names: bool = False
    obs: Any = None  # An AnnData's frame about its rows, for `given` and `strata` to name.

    @property
    def width(self) -> int:
        return len(self.columns) if isinstance(self.columns, list) else self.columns.shape[1]

    @property
    def n_rows(self) -> int:
        return self.columns[0].n_rows if isinstance(self.columns, list) else self.columns.shape[0]

    def by_column(self) -> list[Cells]:
        if isinstance(self.columns, list):
            return self.columns
        dense = self.columns.toarray() if sparse.issparse(self.columns) else self.columns
        return [*map(Cells, dense.T)]

    def column(self, j: int) -> Cells:
        if isinstance(self.columns, list):
            return self.columns[j]
        values = self.columns[:, [j]]
        return Cells((values.toarray() if sparse.issparse(values) else values)[:, 0])

    def with_column(self, j: int, cells: Cells) -> "RawTable":
        columns = list(self.by_column())
        columns[j] = cells
        return self._replace(columns=columns)


def as_table(X: Any) -> Any:
    """A frame, an AnnData or else an array, to take many parts from."""
    return X if frame_library(X) else with_matrix(X, as_array(X))


def take_rows(X: Any, rows: np.ndarray) -> Any:
    """Some rows of a table or of a vector, in its own container."""
    if is_annotated(X):
        return X[rows]
    if (part := frame_rows(X, rows)) is not None:
        return part
    if sparse.issparse(X):
        return X.tocsr()[rows]
    return X[rows] if hasattr(X, "shape") else np.asarray(X)[rows]


def take_columns(X: Any, columns: np.ndarray) -> Any:
    """Some columns of the user's table, in its own container and dtypes.

    Of an AnnData they are its matrix's, which is what a transformer can take.
    """
    if type(X) in (np.ndarray, sparse.csc_array):
        return X[:, columns.tolist()]
    if frame_library(X):
        return frame_columns(X, columns.tolist())
    return as_array(X)[:, columns.tolist()]


def with_columns(X: Any, columns: np.ndarray, values: np.ndarray) -> Any:
    """A copy of X whose `columns` hold these floats. A matrix becomes dense."""
    if frame_library(X):
        return replace_columns(X, columns.tolist(), values) if len(columns) else X
    array = as_array(X)
    array = array.toarray() if sparse.issparse(array) else array
    array = array.astype(float if array.dtype.kind in "iuf" else object)
    array[:, columns] = values
    return with_matrix(X, array)


def shuffle_columns(X: Any, columns: np.ndarray, rows: np.ndarray) -> Any:
    """A copy of an `as_table` in which these columns have their rows in this order."""
    part = take_rows(take_columns(X, columns), rows)
    if frame_library(X):
        return replace_columns(X, columns.tolist(), part)
    rest = np.setdiff1d(np.arange(X.shape[1]), columns)
    parts = [take_columns(X, rest), part]
    joined = sparse.hstack(parts, "csc") if sparse.issparse(part) else np.hstack(parts)
    return with_matrix(X, joined[:, np.argsort(np.append(rest, columns))])


def split_table(X: Any) -> RawTable:
    """Check that X is a table, and take it apart."""
    if is_annotated(X):
        raw = split_table(matrix_of(X))
        if not X.var_names.is_unique:
            raise ValueError("X has repeated var_names. Call X.var_names_make_unique().")
        return raw._replace(names=X.var_names.tolist(), obs=X.obs)
    if not frame_library(X):
        array = as_array(X)
        return RawTable(None, array if array.dtype.kind in "iuf" else [*map(Cells, array.T)])
    if 0 in X.shape:
        raise ValueError(f"X needs at least one row and one column; got shape {X.shape}.")
    index = row_index(X)
    refuse_lost_columns(X.shape[1], () if index is None else index.names)
    has_row_names = index is not None and isinstance(index[0], str)
    names, aliases = read_labels(column_labels(X))
    return RawTable(names, frame_cells(X), aliases, has_row_names)


def read_labels(labels: list[Any]) -> tuple[list[str] | None, list[Any] | None]:
    """The labels as names if all are text, or else as aliases."""
    if not all(isinstance(label, str) for label in labels):
        return None, [*map(plain, labels)]
    if len(set(labels)) < len(labels):
        repeated = [name for name, count in Counter(labels).items() if count > 1]
        raise ValueError(f"X has repeated column names: {repeated}. Give each a name of its own.")
    return labels or None, None


def as_array(X: Any) -> Any:
    """A two-dimensional array, or a CSC array, from anything but a frame."""
    X = matrix_of(X)
    if sparse.issparse(X):
        return _as_csc(X)
    if isinstance(X, np.ma.MaskedArray):
        gap: Any = np.nan if X.dtype.kind in "iuf" else None
        X = np.where(np.ma.getmaskarray(X), gap, X.data)
    elif isinstance(X, list | tuple) and np.asarray(X).dtype.kind in "US":
        X = np.array(X, object)  # Or else the numbers beside the text would become text.
    return check_array(X, dtype=None, ensure_all_finite=False, input_name="X")


def _as_csc(X: Any) -> Any:
    if X.ndim != 2:
        raise ValueError(f"X must have rows and columns; got a sparse array of shape {X.shape}.")
    X = check_array(X.tocsc(), accept_sparse=True, dtype=None, ensure_all_finite=False)
    values = sparse.csc_array(X, dtype=np.uint8 if X.dtype == bool else None)
    if not values.has_canonical_format:
        values = values.copy()  # SciPy puts a matrix in order in place, and this may be the user's.
        values.sum_duplicates()
    return values


def to_container(output: Any, wanted: str, source: Any = None) -> Any:
    """A table as a "pandas" or "polars" frame with its columns' types, or else as an array.

    A pandas frame has the index of `source`, the table that it was computed from. The array is
    numeric if it can be, and has NaN for every gap. A plain array is left for scikit-learn to wrap.
    """
    library = frame_library(output)
    wants_frame = wanted in ("pandas", "polars")
    if is_annotated(source) and wanted == "pandas" and output.shape[1]:
        return new_frame(split_table(output).by_column(), wanted, row_index(source))
    if sparse.issparse(output):
        return output.toarray() if wants_frame else output
    if library == wanted or (library is None and output.dtype != object):
        return output
    columns = split_table(output).by_column()
    if wants_frame:
        return new_frame(columns, wanted, row_index(source))
    return np.column_stack([*map(_array, columns)])


def _array(cells: Cells) -> np.ndarray:
    if cells.is_native:
        return cells.values
    items = [np.nan if item is None else item for item in cells.to_list()]
    kinds = set(map(type, items))
    if not all(issubclass(kind, Real | Decimal) for kind in kinds):
        return objects(items)
    return np.array(items, float if Decimal in kinds else None)
