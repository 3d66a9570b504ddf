"""Take arrays, lists, sparse matrices and pandas, polars or Arrow frames apart, unchanged.

No frame library is imported: each object is asked through its own methods.
"""

import sys
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from ._levels import plain
from ._separators import refuse_lost_columns
from ._values import Cells, is_huge

_FRAMES = {
    ("pandas", "DataFrame"),
    ("polars", "DataFrame"),
    ("pyarrow", "Table"),
    ("pyarrow", "RecordBatch"),
}


class RawTable(NamedTuple):
    names: list[str] | None
    columns: Any  # A numeric array as it came, a CSC array, or a list of each column's `Cells`.
    aliases: list[Any] | None = None  # A frame's labels, if they are not text.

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


def frame_library(X: Any) -> str | None:
    """The name of the library, if X is a pandas, polars or pyarrow frame."""
    kinds = {(kind.__module__.split(".")[0], kind.__name__) for kind in type(X).__mro__}
    return next((library for library, _ in kinds & _FRAMES), None)


def column_labels(X: Any) -> list[Any]:
    """A frame's labels. Any other table has none."""
    library = frame_library(X)
    return [] if library is None else list(X.column_names if library == "pyarrow" else X.columns)


def as_table(X: Any) -> Any:
    """A frame as it is, and anything else as an array, to take many parts from."""
    return X if frame_library(X) else as_array(X)


def take_rows(X: Any, rows: np.ndarray) -> Any:
    """Some rows of a table or of a vector, in its own container."""
    if hasattr(X, "iloc"):
        return X.iloc[rows]
    if type(X).__module__.startswith("pyarrow"):
        return X.take(rows)
    if sparse.issparse(X):
        return X.tocsr()[rows]
    return X[rows] if hasattr(X, "shape") else np.asarray(X)[rows]


def take_columns(X: Any, columns: np.ndarray) -> Any:
    """Some columns of the user's table, in its own container and dtypes."""
    library = frame_library(X)
    if library == "pandas":
        return X.iloc[:, columns]
    if library == "pyarrow":
        return X.select(columns.tolist())
    is_ready = library or type(X) in (np.ndarray, sparse.csc_array)
    return (X if is_ready else as_array(X))[:, columns.tolist()]


def shuffle_columns(X: Any, columns: np.ndarray, rows: np.ndarray) -> Any:
    """A copy of an `as_table` in which these columns have their rows in this order."""
    library, part = frame_library(X), take_rows(take_columns(X, columns), rows)
    if library == "polars":
        return X.with_columns(part)
    if library == "pyarrow":
        for j, values in zip(columns.tolist(), part.columns, strict=True):
            X = X.set_column(j, X.schema.field(j), values)
        return X
    rest = np.setdiff1d(np.arange(X.shape[1]), columns)
    parts, order = [take_columns(X, rest), part], np.argsort(np.append(rest, columns))
    if library == "pandas":
        parts[1] = part.set_axis(X.index)
        return sys.modules[library].concat(parts, axis=1).iloc[:, order]
    return (sparse.hstack(parts, "csc") if sparse.issparse(X) else np.hstack(parts))[:, order]


def split_table(X: Any) -> RawTable:
    """Check that X is a table, and take it apart."""
    library = frame_library(X)
    if type(X).__name__ == "LazyFrame":
        raise TypeError("X is a lazy frame. Call X.collect() first.")
    if library is None:
        array = as_array(X)
        return RawTable(None, array if array.dtype.kind in "iuf" else [*map(Cells, array.T)])
    if 0 in X.shape:
        raise ValueError(f"X needs at least one row and one column; got shape {X.shape}.")
    refuse_lost_columns(X)
    labels = column_labels(X)
    if not all(isinstance(label, str) for label in labels):
        aliases = [tuple(map(plain, k)) if isinstance(k, tuple) else plain(k) for k in labels]
        return RawTable(None, _pandas_columns(X), aliases)
    if repeated := [name for name, count in Counter(labels).items() if count > 1]:
        raise ValueError(f"X has repeated column names: {repeated}. Give each a name of its own.")
    if library == "pandas":
        return RawTable(labels, _pandas_columns(X))
    if library == "polars":
        return RawTable(labels, [*map(_polars_cells, X.get_columns())])
    return RawTable(labels, [*map(_arrow_cells, X.columns)])


def as_array(X: Any) -> Any:
    """A two-dimensional array, or a CSC array, from anything but a frame."""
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


def _pandas_columns(X: Any) -> Any:
    dtypes = X.dtypes.tolist()
    if all(isinstance(dtype, np.dtype) and dtype.kind in "iuf" for dtype in set(dtypes)):
        array = X.to_numpy()
        if not any(dtypes[j].kind != "f" for j in np.flatnonzero(is_huge(array[0]))):
            return array
    return [_pandas_cells(series) for _, series in X.items()]


def _pandas_cells(series: Any) -> Cells:
    dtype = series.dtype
    if dtype.name == "category":
        levels = _objects(dtype.categories.tolist())
        return Cells(levels, series.array.codes, True, bool(dtype.ordered))
    if hasattr(getattr(dtype, "pyarrow_dtype", None), "ordered"):
        return _arrow_cells(series.array.__arrow_array__())
    if isinstance(dtype, np.dtype) and dtype.kind in "iufbmM":
        return Cells(series.to_numpy())
    native = getattr(dtype, "numpy_dtype", f"{dtype.kind}8")
    if dtype.kind == "f":
        return Cells(series.to_numpy(native, na_value=np.nan))
    if dtype.kind in "iu":
        return _present(series.dropna().to_numpy(native), series.notna().to_numpy())
    try:
        codes, distinct = series.factorize()
    except (TypeError, NotImplementedError):  # Nested values, which `parse_column` names.
        return Cells(series.to_numpy(object))
    return Cells(_objects(distinct.tolist()), codes)


def _polars_cells(series: Any) -> Cells:
    dtype, kind = series.dtype, series.dtype.base_type().__name__
    if dtype.is_integer() and "128" not in kind and series.has_nulls():
        return _present(series.drop_nulls().to_numpy(), series.is_not_null().to_numpy())
    if dtype.is_numeric():
        is_native = "128" not in kind and kind != "Decimal"
        return Cells((series if is_native else series.cast(float)).to_numpy())
    if kind in ("String", "Categorical"):
        text = series.cast(str)
        series = text.cast(sys.modules["polars"].Enum(text.drop_nulls().unique().sort()))
    elif kind != "Enum":
        return Cells(_objects(series.to_list()))
    codes = series.to_physical().cast(int).fill_null(-1).to_numpy()
    levels = _objects(series.dtype.categories.to_list())
    return Cells(levels, codes, kind != "String", kind == "Enum")


def _arrow_cells(column: Any) -> Cells:
    from pyarrow import types  # Loaded already, since this is one of its arrays.

    column = column.combine_chunks() if hasattr(column, "chunks") else column
    if types.is_integer(column.type) and column.null_count:
        return _present(column.drop_null().to_numpy(), np.asarray(column.is_valid()))
    if types.is_integer(column.type) or types.is_floating(column.type):
        return Cells(column.to_numpy(zero_copy_only=False))
    is_declared = types.is_dictionary(column.type)
    if not (is_declared or types.is_string(column.type) or types.is_large_string(column.type)):
        return Cells(_objects(column.to_pylist()))
    coded = column if is_declared else column.dictionary_encode()
    codes = coded.indices.cast("int64").fill_null(-1).to_numpy()
    return Cells(_objects(coded.dictionary.to_pylist()), codes, is_declared, coded.type.ordered)


def _present(integers: np.ndarray, is_present: np.ndarray) -> Cells:
    """Integers with gaps, which as floats could lose their last digits."""
    if is_present.all():
        return Cells(integers)
    return Cells(integers, np.where(is_present, np.cumsum(is_present) - 1, -1))


def _objects(values: list[Any]) -> np.ndarray:
    return np.fromiter(values, object, len(values))
