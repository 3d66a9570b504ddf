"""From read values back to what users hold: levels, arrays and frames."""

from decimal import Decimal
from importlib import import_module
from numbers import Real
from typing import Any

import numpy as np
from scipy.sparse import issparse

from .._tables import Cells, frame_library, is_gap, original, plain, split_table
from ._table import Schema


def decode(values: np.ndarray, schema: Schema) -> np.ndarray:
    """Numbers in their own units, and the nearest level for each code, or None for a gap."""
    values = values + np.array(schema.origins, float) if schema.origins else values
    if not schema.is_categorical.any():
        return values
    decoded = values.astype(object)
    for j, levels in enumerate(schema.levels):
        if levels is not None:
            codes = np.nan_to_num(values[:, j].round().clip(0, len(levels) - 1), nan=-1)
            decoded[:, j] = np.fromiter([*map(original, levels), None], object)[codes.astype(int)]
    return decoded


def to_container(X: Any, wanted: str) -> Any:
    """A table as a "pandas" or "polars" frame with its columns' types, or else as an array.

    The array is numeric if it can be, and has NaN for every gap. A plain array is left for
    scikit-learn to wrap.
    """
    library, wants_frame = frame_library(X), wanted in _SERIES
    if issparse(X):
        return X.toarray() if wants_frame else X
    if library == wanted or (library is None and X.dtype != object):
        return X
    columns = split_table(X).by_column()
    if not wants_frame:
        return np.column_stack([*map(_array, columns)])
    module = import_module(wanted)
    return module.DataFrame({str(j): _SERIES[wanted](module, c) for j, c in enumerate(columns)})


def _items(cells: Cells) -> list[Any]:
    """Python values, with None for a gap."""
    values = [None if not isinstance(v, str) and is_gap(v) else v for v in cells.values.tolist()]
    if cells.codes is None:
        return values
    return np.fromiter([*values, None], object)[cells.codes].tolist()


def _is_native(cells: Cells) -> bool:
    return cells.codes is None and cells.values.dtype.kind in "iufb"


def _array(cells: Cells) -> np.ndarray:
    if _is_native(cells):
        return cells.values
    items = [np.nan if item is None else item for item in _items(cells)]
    kinds = set(map(type, items))
    if not all(issubclass(kind, Real | Decimal) for kind in kinds):
        return np.fromiter(items, object)
    return np.array(items, float if Decimal in kinds else None)


def _pandas_series(pandas: Any, cells: Cells) -> Any:
    if cells.is_declared:
        return pandas.Categorical.from_codes(cells.codes, cells.values.tolist(), cells.is_ordered)
    if _is_native(cells):
        return cells.values
    items = _items(cells)
    if cells.values.dtype.kind in "iu":
        return pandas.array(items, cells.values.dtype.name.title().replace("Ui", "UI"))
    if set(map(type, items)) == {bool, type(None)}:
        return pandas.array(items, "boolean")
    return pandas.Series([np.nan if item is None else item for item in items])


def _polars_series(polars: Any, cells: Cells) -> Any:
    if _is_native(cells):
        return polars.Series(cells.values, nan_to_null=True)
    if cells.is_declared:  # Its categories can only be text.
        levels = [str(plain(level)) for level in cells.values]
        kind = polars.Enum(levels) if cells.is_ordered else polars.Categorical
        return polars.Series(_items(cells._replace(values=np.array(levels, object))), dtype=kind)
    kind = polars.Series(cells.values[:0]).dtype if cells.values.dtype.kind in "iu" else None
    return polars.Series(_items(cells), dtype=kind, strict=False)


_SERIES = {"pandas": _pandas_series, "polars": _polars_series}
