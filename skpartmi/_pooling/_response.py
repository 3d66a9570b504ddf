"""Read `y` as the numbers that supervised pooling predicts."""

from numbers import Real
from typing import Any

import numpy as np

from .._base import is_name
from .._tables import is_gap

#: Whole numbers with at most this many values are classes. With more, they may be classes or
#: counts, unless that leaves the classes fewer rows than this on average.
_SURELY_CLASSES, _ROWS_PER_CLASS = 10, 5
#: More values of a number than this are never classes.
_MOST_CODES = 200


def check_target(pooling: Any, y: Any) -> None:
    if is_name(pooling, "supervised") and y is None:
        raise ValueError(
            "pooling='supervised' requires y to be passed, but the target y is None. Call "
            "fit(X, y), or choose another pooling."
        )


def readings(y: Any, n_rows: int, weights: np.ndarray | None) -> list[np.ndarray]:
    """The ways to take `y`, one or two, each as an array with a row for each row of X.

    Two classes are one column, which rises with the later label. More have a column each.
    """
    values = np.asarray(y)
    if values.ndim not in (1, 2) or len(values) != n_rows or not values.size:
        raise ValueError(
            f"y must have a value for each of {n_rows} rows; got shape {values.shape}."
        )
    is_used = np.ones(n_rows, bool) if weights is None else weights > 0
    n_samples = n_rows if weights is None else weights.sum()
    outputs = [_read(column, n_samples) for column in values.reshape(n_rows, -1)[is_used].T]
    ways = outputs[0] if len(outputs) == 1 else [np.hstack([output[0] for output in outputs])]
    results = [np.zeros((n_rows, way.shape[1])) for way in ways]
    for result, way in zip(results, ways, strict=True):
        result[is_used] = way
    return results


def _read(column: np.ndarray, n_samples: float) -> list[np.ndarray]:
    if column.dtype == object:
        has_gaps = any(not isinstance(value, str) and is_gap(value) for value in column)
        is_numeric = all(isinstance(value, Real) for value in column)
        column = np.array([np.nan]) if has_gaps else column.astype(float if is_numeric else str)
    if column.dtype.kind in "fmM" and not np.isfinite(column).all():
        raise ValueError("y contains NaN or infinity. Drop those rows, or give them weight 0.")
    classes, codes = np.unique(column, return_inverse=True)
    is_few = len(classes) <= _SURELY_CLASSES
    if column.dtype.kind in "iufmM":
        numbers = column.astype(float)[:, None]
        may_be_classes = is_few or len(classes) <= min(n_samples / _ROWS_PER_CLASS, _MOST_CODES)
        if not may_be_classes or (numbers != numbers.round()).any():
            return [numbers]
        if not is_few:
            return [numbers, _indicators(codes, len(classes))]
    elif not is_few and len(classes) > n_samples / 2:
        raise ValueError(
            f"y is text with {len(classes)} distinct values in {len(column)} rows, too many for "
            "class labels. If they are numbers, convert them."
        )
    return [_indicators(codes, len(classes))]


def _indicators(codes: np.ndarray, n_classes: int) -> np.ndarray:
    return (codes[:, None] == np.arange(n_classes == 2, n_classes)).astype(float)
