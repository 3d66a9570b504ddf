"""Data frames. No other module tells one frame library from another.

narwhals does the work for every library, with three exceptions. pandas frames are indexed by
position, since their labels may repeat, and coded by `factorize`, which takes a tenth of the time.
narwhals cannot join runs whose dtypes differ. And it does not take Arrow's record batches, nor take
rows from its string views.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from graphlib import CycleError, TopologicalSorter
from importlib import import_module
from itertools import pairwise
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from narwhals.dependencies import get_pandas, get_polars, get_pyarrow, is_pandas_dataframe

from ._annotated import is_annotated
from ._cells import Cells, is_huge, objects
from ._levels import Interval, plain


def _wrap(X: Any) -> Any:
    """X in narwhals' wrapper, if it is a frame."""
    arrow = get_pyarrow()
    if arrow and isinstance(X, arrow.RecordBatch):
        X = arrow.Table.from_batches([X])
    if arrow and isinstance(X, arrow.Table) and arrow.string_view() in X.schema.types:
        text = arrow.large_string()
        fields = [f.with_type(text) if f.type == arrow.string_view() else f for f in X.schema]
        X = X.cast(arrow.schema(fields))
    return nw.from_native(X, pass_through=True)


def frame_library(X: Any) -> str | None:
    """The name of the library, if X is a frame."""
    if is_pandas_dataframe(X):
        return "pandas"
    frame = _wrap(X)
    if isinstance(frame, nw.LazyFrame):
        raise TypeError("X is a lazy frame. Call X.collect(), or its library's like, first.")
    return str(frame.implementation) if isinstance(frame, nw.DataFrame) else None


def header(X: Any) -> Any:
    """What scikit-learn can read the number and the names of the columns from."""
    if is_annotated(X):
        return X.var.iloc[:, :0].T
    return _wrap(X).to_native() if frame_library(X) == "pyarrow" else X


def column_labels(X: Any) -> list[Any]:
    """Those of a frame or an AnnData. Any other table has none."""
    if is_annotated(X):
        return X.var_names.tolist()
    if is_pandas_dataframe(X):
        return X.columns.tolist()
    return _wrap(X).columns if frame_library(X) else []


def row_index(X: Any) -> Any:
    """The index of a pandas frame, a series or an AnnData, and None for anything else."""
    if is_annotated(X):
        return X.obs.index
    pandas = get_pandas()
    return X.index if pandas and isinstance(X, pandas.DataFrame | pandas.Series) else None


def frame_rows(X: Any, rows: np.ndarray) -> Any:
    """Some rows of a frame or a series, and None for anything else."""
    if row_index(X) is not None:
        return X.iloc[rows]
    wrapped = nw.from_native(_wrap(X), pass_through=True, allow_series=True)
    return wrapped[rows].to_native() if isinstance(wrapped, nw.DataFrame | nw.Series) else None


def frame_columns(X: Any, columns: Sequence[int]) -> Any:
    return X.iloc[:, columns] if is_pandas_dataframe(X) else _wrap(X)[:, columns].to_native()


def replace_columns(X: Any, columns: Sequence[int], part: Any) -> Any:
    """A copy in which these columns are those of `part`, an array or a frame of X's library."""
    if is_pandas_dataframe(X):
        X = X.copy()
        X.isetitem(columns, part.set_axis(X.index) if is_pandas_dataframe(part) else part)
        return X
    frame = _wrap(X)
    if isinstance(part, np.ndarray):
        labels = frame.columns
        part = nw.from_numpy(part, [labels[j] for j in columns], backend=frame.implementation)
    return frame.with_columns(*_wrap(part).iter_columns()).to_native()


def square_frame(matrix: np.ndarray, like: Any) -> Any:
    """A matrix with a row and a column for each column of a frame or an AnnData, as a frame."""
    like = header(like)
    if is_pandas_dataframe(like):
        return get_pandas().DataFrame(matrix, like.columns, like.columns)
    frame = _wrap(like)
    return nw.from_numpy(matrix, frame.columns, backend=frame.implementation).to_native()


def original(level: Any) -> Any:
    """The level as the user gave it, where pandas is at hand."""
    pandas = get_pandas()
    if pandas is None or not isinstance(level, Interval):
        return level
    ends: Any = pandas.Index([level.left, level.right]).tolist()
    return pandas.Interval(*ends, level.closed)


# Reading


def frame_cells(X: Any) -> np.ndarray | list[Cells]:
    """One array if all columns are numbers that it can hold exactly, or else each one's cells."""
    is_pandas = is_pandas_dataframe(X)
    frame = X if is_pandas else _wrap(X)
    by_dtype = defaultdict(list)
    for j, dtype in enumerate(X.dtypes.tolist() if is_pandas else frame.schema.dtypes()):
        by_dtype[dtype].append(j)
    kinds = {dtype: _kind(dtype) for dtype in by_dtype}
    if set(kinds.values()) <= set("iuf"):
        array = frame.to_numpy()
        whole = [j for dtype, alike in by_dtype.items() if kinds[dtype] != "f" for j in alike]
        if array.dtype.kind != "f" or not is_huge(array[:, whole]).any():
            return array
    if not is_pandas:
        return [*map(_cells, frame.iter_columns())]
    cells: dict[int, Cells] = {}
    for dtype, alike in by_dtype.items():
        part = X.take(alike, axis=1)
        if kinds[dtype] in "iuf":  # A series for each of thousands of columns would be slow.
            cells.update(zip(alike, map(Cells, part.to_numpy().T), strict=True))
        else:
            cells.update(zip(alike, (_pandas_cells(s) for _, s in part.items()), strict=True))
    return [cells[j] for j in range(len(cells))]


def _kind(dtype: Any) -> str:
    """NumPy's letter for a dtype. That of pandas' own dtypes is "O", since they may have gaps."""
    if not isinstance(dtype, nw.dtypes.DType):
        return dtype.kind if isinstance(dtype, np.dtype) else "O"
    if dtype.is_integer() and dtype not in (nw.Int128, nw.UInt128):
        return "i"
    return "f" if dtype.is_float() else "O"


def _cells(series: Any) -> Cells:
    dtype = series.dtype
    if _kind(dtype) == "i" and series.null_count():
        return _present(series.drop_nulls().to_numpy(), ~series.is_null().to_numpy())
    if _kind(dtype) != "O":
        return Cells(series.to_numpy())
    values = series.to_list()
    if dtype not in (nw.Categorical, nw.Enum):
        return Cells(objects(values))
    is_arrow = series.implementation.is_pyarrow()
    is_ordered = series.to_native().type.ordered if is_arrow else dtype == nw.Enum
    levels = _ordered_levels(series) if is_ordered else sorted(set(values) - {None})
    positions = {level: position for position, level in enumerate(levels)} | {None: -1}
    codes = np.fromiter(map(positions.__getitem__, values), np.intp, len(values))
    return Cells(objects(levels), codes, True, is_ordered)


def _ordered_levels(series: Any) -> list[Any]:
    if series.dtype == nw.Enum:
        return list(series.dtype.categories)
    chunks = series.to_native().chunks  # Each piece of an Arrow column has its own dictionary.
    return _merge_orders([chunk.dictionary.to_pylist() for chunk in chunks], series.name)


def _pandas_cells(series: Any) -> Cells:
    dtype = series.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "iufbmM":
        return Cells(series.to_numpy())
    if dtype.name == "category":
        levels = objects(dtype.categories.tolist())
        return Cells(levels, series.array.codes, True, bool(dtype.ordered))
    if hasattr(getattr(dtype, "pyarrow_dtype", None), "ordered"):
        return _cells(nw.from_native(series.array.__arrow_array__(), series_only=True))
    native = getattr(dtype, "numpy_dtype", f"{dtype.kind}8")
    if dtype.kind == "f":
        return Cells(series.to_numpy(native, na_value=np.nan))
    if dtype.kind in "iu":
        return _present(series.dropna().to_numpy(native), series.notna().to_numpy())
    try:
        codes, distinct = get_pandas().factorize(series.values if dtype == "O" else series.array)
    except (TypeError, NotImplementedError):  # Nested values, which `parse_column` names.
        return Cells(series.to_numpy(object))
    return Cells(objects(distinct.tolist()), codes)


def _present(integers: np.ndarray, is_present: np.ndarray) -> Cells:
    """Integers with gaps, which as floats could lose their last digits."""
    if is_present.all():
        return Cells(integers)
    return Cells(integers, np.where(is_present, np.cumsum(is_present) - 1, -1))


# Joining runs


def stack_frames(runs: Sequence[Any]) -> Any:
    """Frames with the same labels as one. A column that is categorical in any stays so."""
    if is_pandas_dataframe(runs[0]):
        return get_pandas().concat(_share_pandas_levels(runs))
    frames = [*map(_wrap, runs)]
    if frames[0].implementation.is_pyarrow():
        tables = [frame.to_native() for frame in frames]
        return get_pyarrow().concat_tables(tables, promote_options="permissive")
    if not frames[0].implementation.is_polars():
        return nw.concat(frames).to_native()
    schemas = [frame.schema for frame in frames]
    for name in frames[0].columns:
        dtypes = [schema[name] for schema in schemas]
        orders = [dtype.categories for dtype in dtypes if dtype == nw.Enum]
        if len(set(dtypes)) == 1 or not (orders or nw.Categorical in dtypes):
            continue
        is_ordered = len(orders) == len(dtypes)
        shared = nw.Enum(_merge_orders(orders, name)) if is_ordered else nw.Categorical()
        frames = [frame.with_columns(nw.col(name).cast(nw.String).cast(shared)) for frame in frames]
    return get_polars().concat([frame.to_native() for frame in frames], how="vertical_relaxed")


def _share_pandas_levels(runs: Sequence[Any]) -> Sequence[Any]:
    pandas = get_pandas()
    for j, dtypes in enumerate(zip(*(run.dtypes.tolist() for run in runs), strict=True)):
        declared = [dtype for dtype in dtypes if isinstance(dtype, pandas.CategoricalDtype)]
        if not declared or all(dtype == declared[0] for dtype in dtypes):
            continue
        values = [run.iloc[:, j].astype(object) for run in runs]
        levels = pandas.Categorical(pandas.concat(values)).categories.tolist()
        orders = [dtype.categories.tolist() for dtype in declared if dtype.ordered]
        is_ordered = bool(orders) and set(levels) <= set().union(*orders)
        if is_ordered:
            levels = _merge_orders(orders, runs[0].columns[j])
        runs = [run.copy(deep=False) for run in runs]
        for run, column in zip(runs, values, strict=True):
            run.isetitem(j, pandas.Categorical(column, levels, is_ordered))
    return runs


def _merge_orders(orders: Iterable[Sequence[Any]], label: Any) -> list[Any]:
    """The one order of all levels that agrees with each run's order of some of them."""
    graph: TopologicalSorter[Any] = TopologicalSorter()
    for order in orders:
        for level in order:
            graph.add(level)
        for lower, higher in pairwise(order):
            graph.add(higher, lower)
    try:
        return [*graph.static_order()]
    except CycleError:
        raise ValueError(
            f"The runs order the levels of column {label!r} differently. Give it one dtype in all."
        ) from None


# Writing


def new_frame(columns: Sequence[Cells], library: str, index: Any) -> Any:
    """A "pandas" frame with this index, or a "polars" frame, that keeps the columns' types."""
    module = import_module(library)
    make = _pandas_series if library == "pandas" else _polars_series
    frame = module.DataFrame({str(j): make(module, cells) for j, cells in enumerate(columns)})
    return frame.set_axis(index) if library == "pandas" and index is not None else frame


def _pandas_series(pandas: Any, cells: Cells) -> Any:
    if cells.is_declared:
        return pandas.Categorical.from_codes(cells.codes, cells.values.tolist(), cells.is_ordered)
    if cells.is_native:
        return cells.values
    items = cells.to_list()
    if cells.values.dtype.kind in "iu":
        return pandas.array(items, cells.values.dtype.name.title().replace("Ui", "UI"))
    if set(map(type, items)) == {bool, type(None)}:
        return pandas.array(items, "boolean")
    return pandas.Series([np.nan if item is None else item for item in items])


def _polars_series(polars: Any, cells: Cells) -> Any:
    if cells.is_native:
        return polars.Series(cells.values, nan_to_null=True)
    if cells.is_declared:  # Its categories can only be text.
        levels = [str(plain(level)) for level in cells.values]
        kind = polars.Enum(levels) if cells.is_ordered else polars.Categorical
        return polars.Series(cells._replace(values=objects(levels)).to_list(), dtype=kind)
    kind = polars.Series(cells.values[:0]).dtype if cells.values.dtype.kind in "iu" else None
    return polars.Series(cells.to_list(), dtype=kind, strict=False)
