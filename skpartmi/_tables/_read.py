"""Read an array, a list of rows, or a pandas or polars frame, without changing it."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils import check_array

from .._base import stored
from .._partitions import Columns
from ._values import Cells, parse_column

_CHUNK_CELLS = 1 << 19


@stored("schema")
@dataclass(frozen=True)
class Schema:
    """The columns of the table that was fitted."""

    names: Sequence[str] | None
    levels: Sequence[Sequence[Any] | None]  # Of each categorical column; None for a numeric one.
    ordered: Sequence[int] = ()  # The categorical columns whose codes rise with their levels.

    @property
    def columns(self) -> Columns:
        return Columns(len(self.levels), self.names)

    @property
    def is_categorical(self) -> np.ndarray:
        return np.array([levels is not None for levels in self.levels])

    def take(self, columns: np.ndarray) -> "Schema":
        names = None if self.names is None else [self.names[j] for j in columns]
        ordered = np.flatnonzero(np.isin(columns, self.ordered)).tolist() if self.ordered else []
        return Schema(names, [self.levels[j] for j in columns], ordered)


@dataclass(frozen=True)
class Table:
    """Numbers and category codes. A gap is NaN, and a level that `fit` never saw is −1.

    `values` is the user's own array when that was numeric, so it is only ever read.
    """

    schema: Schema
    values: np.ndarray
    weights: np.ndarray | None = None  # A row of weight zero is absent.

    def chunks(self) -> Iterator[tuple[np.ndarray, np.ndarray | None]]:
        """Finite or missing float64 values and their weights, a few megabytes at a time."""
        length = max(_CHUNK_CELLS // self.values.shape[1], 1000)
        for start in range(0, len(self.values), length):
            chunk = np.asarray(self.values[start : start + length], np.float64)
            if np.isinf(chunk).any():
                infinite = self.schema.columns.describe(np.flatnonzero(np.isinf(chunk).any(axis=0)))
                raise ValueError(
                    f"X contains infinity in {infinite}. Replace it with a finite value, or with "
                    "NaN to treat it as missing."
                )
            weights = None if self.weights is None else self.weights[start : start + length]
            if weights is None or weights.all():
                yield chunk, weights
            else:
                yield chunk[weights > 0], weights[weights > 0]

    def take(self, columns: np.ndarray) -> "Table":
        """The table of these columns, renumbered from zero."""
        return Table(self.schema.take(columns), self.values[:, columns], self.weights)

    def in_memory(self) -> tuple[np.ndarray, np.ndarray]:
        """A new float64 array of the rows that have weight, and their weights."""
        values = np.concatenate([chunk for chunk, _ in self.chunks()])
        weights = np.ones(len(values)) if self.weights is None else self.weights[self.weights > 0]
        return values, weights


class RawTable(NamedTuple):
    names: list[str] | None
    columns: np.ndarray | list[Cells]  # A numeric array as it came, or each column's cells.


def read_table(
    raw: RawTable, fitted: Schema | None = None, digits_are_levels: bool = False
) -> Table:
    """Type the columns or, given the schema that `fit` found, hold them to it."""
    names, columns = raw
    # scikit-learn checks this first, but its older versions cannot read the names of newer frames.
    if fitted and fitted.names and names and names != list(fitted.names):
        raise ValueError("The column names of X must be those seen in fit, in the same order.")
    if isinstance(columns, np.ndarray) and (fitted is None or not fitted.is_categorical.any()):
        return Table(fitted or Schema(names, [None] * columns.shape[1]), columns)
    if isinstance(columns, np.ndarray):
        columns = [Cells(column) for column in columns.T]
    known = fitted.columns if fitted else Columns(len(columns), names)
    values, levels = np.empty((len(columns[0].values), len(columns)), order="F"), []
    for j, cells in enumerate(columns):
        column = parse_column(cells, known.describe([j]))
        if fitted is None:
            column.check_usable(digits_are_levels)
        levels.append(column.levels)
        values[:, j] = column.values if fitted is None else column.recode(fitted.levels[j])
    return Table(fitted or Schema(names, levels), values)


def frame_library(X: Any) -> str | None:
    """ "pandas" or "polars" if X is one of their frames, without importing either."""
    homes = {c.__module__.split(".")[0] for c in type(X).__mro__ if c.__name__ == "DataFrame"}
    return next(iter(homes & {"pandas", "polars"}), None)


def take_columns(X: Any, columns: np.ndarray) -> Any:
    """Some columns of the user's table, in its own container and dtypes."""
    if library := frame_library(X):
        return X.iloc[:, columns] if library == "pandas" else X[:, columns.tolist()]
    return _as_array(X)[:, columns]


def split_table(X: Any) -> RawTable:
    """Check that X is a table, and take it apart."""
    library = frame_library(X)
    if type(X).__name__ == "LazyFrame":
        raise TypeError("X is a lazy frame. Call X.collect() first.")
    if library is None:
        array = _as_array(X)
        return RawTable(None, array if array.dtype.kind in "iuf" else [*map(Cells, array.T)])
    if 0 in X.shape:
        raise ValueError(f"X needs at least one row and one column; got shape {X.shape}.")
    names = list(X.columns) if all(isinstance(name, str) for name in X.columns) else None
    if repeated := [name for name, count in Counter(names or ()).items() if count > 1]:
        raise ValueError(f"X has repeated column names: {repeated}. Give each a name of its own.")
    if library == "polars":
        return RawTable(names, [_polars_cells(series) for series in X.get_columns()])
    if all(isinstance(dtype, np.dtype) and dtype.kind in "iuf" for dtype in X.dtypes):
        return RawTable(names, X.to_numpy())
    return RawTable(names, [_pandas_cells(series) for _, series in X.items()])


def _as_array(X: Any) -> np.ndarray:
    if isinstance(X, np.ma.MaskedArray):
        gap: Any = np.nan if X.dtype.kind in "iuf" else None
        X = np.where(np.ma.getmaskarray(X), gap, X.data)
    elif isinstance(X, list | tuple) and np.asarray(X).dtype.kind in "US":
        X = np.array(X, object)  # Or else the numbers beside the text would become text.
    return check_array(X, dtype=None, ensure_all_finite=False, input_name="X")


def _pandas_cells(series: Any) -> Cells:
    if series.dtype.name == "category":
        declared = series.cat.categories.tolist()
        return Cells(np.array([*declared, None], object)[series.cat.codes.to_numpy()], declared)
    if series.dtype.kind in "iuf":
        return Cells(series.to_numpy(np.float64, na_value=np.nan))
    return Cells(np.where(series.isna(), np.array(None), series.to_numpy(object)))


def _polars_cells(series: Any) -> Cells:
    if series.dtype.is_numeric():
        return Cells(series.cast(float).to_numpy())
    values = np.fromiter(series.to_list(), object, len(series))
    kind = series.dtype.base_type().__name__
    if kind == "Enum":
        return Cells(values, series.dtype.categories.to_list())
    return Cells(values, sorted(set(values) - {None}) if kind == "Categorical" else None)


def read_weights(sample_weight: Any, n_rows: int) -> np.ndarray | None:
    if sample_weight is None:
        return None
    if np.isscalar(sample_weight):
        sample_weight = np.full(n_rows, sample_weight)
    weights = check_array(sample_weight, ensure_2d=False, dtype=float, input_name="sample_weight")
    if weights.shape != (n_rows,):
        raise ValueError(f"sample_weight must have shape ({n_rows},); got {weights.shape}.")
    if weights.min() < 0:
        raise ValueError(f"sample_weight counts rows, so cannot be negative; got {weights.min()}.")
    if not weights.any():
        raise ValueError("Every sample_weight is zero. At least some must be positive.")
    return weights
