"""Vectors and matrices that users give for the columns: a mean, a scale or a covariance."""

from collections.abc import Sized
from typing import Any

import numpy as np
from scipy.sparse import issparse

from .._base import warn
from .._partitions import Columns
from .._tables import column_labels, is_gap, plain, row_index, take_columns, take_rows
from ._definite import make_positive, safe_share

#: A matrix is repaired if making it positive moves no correlation by more than this.
_MOST_REPAIR = 0.25
#: Errors below this share of the largest eigenvalue are those of single precision.
_ROUNDING = 1e-6
#: What journals print in an empty cell.
_DASHES = "-–—. "
#: Fisher's z of 0.99, 0.999 and so on, and of 1 less a float's rounding error.
_CAPPED_Z = np.arctanh(1 - np.append(10.0 ** -np.arange(2, 17), 2.0 ** -np.array([23, 24, 52])))
_FISHER_REMEDY = "If it holds Fisher z values, pass np.tanh of it, with ones on the diagonal."


def _aligned(given: Any, columns: Columns) -> Any:
    """In the order of the columns, if `given` is a pandas object that has their labels."""
    index = row_index(given)
    if index is None:
        return given
    order = list(columns.names or columns.aliases or range(columns.count))
    if (rows := _positions(index.tolist(), order)) is None:
        return given
    given = take_rows(given, rows)
    positions = _positions(column_labels(given), order)
    return given if positions is None else take_columns(given, positions)


def _positions(labels: list[Any], wanted: list[Any]) -> np.ndarray | None:
    """Where each wanted label is, if these are the same labels, each once."""
    positions = {plain(label): position for position, label in enumerate(labels)}
    if not len(labels) == len(positions) == len(wanted) or positions.keys() != set(wanted):
        return None
    return np.array([positions[label] for label in wanted])


def _as_floats(given: Any, name: str, columns: Columns) -> np.ndarray:
    try:
        values = np.array(_aligned(given, columns), float)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must hold real numbers only; got {given!r}.") from None
    if not np.isfinite(values).all():
        raise ValueError(f"{name} contains NaN or infinity. Every entry must be finite.")
    return values


def read_vector(given: Any, name: str, columns: Columns) -> np.ndarray:
    """A value for each column, on the scale of the table's values."""
    values = _as_floats(given, name, columns)
    if values.shape not in ((), (columns.count,)):
        raise ValueError(
            f"{name} must be a number or have one entry for each of the {columns.count} columns; "
            f"got shape {values.shape}."
        )
    return np.broadcast_to(values, columns.count) - np.array(columns.origins or 0, float)


def _standardise(matrix: np.ndarray, name: str, columns: Columns) -> tuple[np.ndarray, np.ndarray]:
    """The square roots of a symmetric matrix's diagonal, and the matrix divided by them."""
    if (negative := np.flatnonzero(matrix.diagonal() < 0)).size:
        raise ValueError(
            f"{name} is not positive semi-definite: its diagonal is negative for "
            f"{columns.describe(negative)}."
        )
    root = np.sqrt(matrix.diagonal())
    divisor = np.where(root > 0, root, 1.0)
    scaled = matrix / divisor / divisor[:, None]
    asymmetry = np.abs(scaled - scaled.T)
    if asymmetry.max() > 1e-6:
        pair = columns.describe(np.unravel_index(asymmetry.argmax(), asymmetry.shape))
        raise ValueError(f"{name} is not symmetric: its two entries for {pair} differ.")
    return root, (scaled + scaled.T) / 2


def read_scale(given: Any, columns: Columns, spread: np.ndarray) -> np.ndarray:
    """`scale_matrix` in units of the columns' spreads: a vector if it is diagonal."""
    scale, n = _as_floats(given, "scale_matrix", columns), columns.count
    if scale.shape not in ((), (n,), (n, n)):
        raise ValueError(
            f"scale_matrix must be a number, or have shape ({n},) or ({n}, {n}) to match the "
            f"columns; got shape {scale.shape}."
        )
    diagonal = scale.diagonal() if scale.ndim == 2 else scale
    if diagonal.min() <= 0:
        raise ValueError(
            f"scale_matrix must be positive definite; got {diagonal.min()} on its diagonal."
        )
    if scale.ndim == 0:
        return np.full(n, scale)
    if np.count_nonzero(scale) == n:
        return diagonal / spread / spread
    root, correlation = _standardise(scale, "scale_matrix", columns)
    if (least := np.linalg.eigvalsh(correlation)[0]) < 1e-12:
        raise ValueError(
            f"scale_matrix must be positive definite, but as a correlation matrix its least "
            f"eigenvalue is {least:.3g}. Add a little to its diagonal."
        )
    return correlation * (root / spread) * (root / spread)[:, None]


def pad_triangle(given: Any) -> Any:
    """A triangle typed as rows of rising or falling length, as a square. Anything else as it is."""
    if not isinstance(given, list | tuple) or not all(isinstance(row, Sized) for row in given):
        return given
    size, lengths = len(given), [*map(len, given)]
    if lengths == [*range(1, size + 1)]:
        return [[*row, *[np.nan] * (size - len(row))] for row in given]
    if lengths == [*range(size, 0, -1)]:
        return [[*[np.nan] * (size - len(row)), *row] for row in given]
    return given


def read_covariance(
    given: Any, columns: Columns, n_samples: float = np.inf
) -> tuple[np.ndarray, np.ndarray]:
    """The standard deviations and the correlation matrix, from a whole matrix or a triangle."""
    matrix = _complete(_entries(given, columns))
    _check_diagonal(matrix, columns)
    matrix = _without_gaps(matrix, columns)
    root, correlation = _standardise(matrix, "covariance", columns)
    np.fill_diagonal(correlation, 1.0)
    eigenvalues = np.linalg.eigvalsh(correlation)
    if eigenvalues[0] >= -1e-12:
        return root, correlation
    positive = make_positive(correlation)
    if eigenvalues[0] >= -_ROUNDING * eigenvalues[-1]:
        return root, positive
    share = safe_share(np.linalg.eigvalsh(positive), n_samples)
    _report_repair(np.abs(positive - correlation), eigenvalues[0], share, columns)
    return root, share * positive + (1 - share) * np.eye(len(root))


def _check_diagonal(matrix: np.ndarray, columns: Columns) -> None:
    """Fisher's z of 1 is infinite, so each tool puts something else on the diagonal."""
    sizes = np.nan_to_num(np.abs(matrix), nan=0.0, posinf=np.inf)
    diagonal = sizes.diagonal()
    if np.isinf(sizes).any():
        remedy = _FISHER_REMEDY if np.isinf(diagonal).any() else "Every entry must be finite."
        raise ValueError(f"covariance contains infinity. {remedy}")
    if sizes.any() and not diagonal.any():
        raise ValueError(
            "covariance has a diagonal of zeros or gaps, as distances do. Pass correlations or "
            f"covariances; if these are correlations, put ones on the diagonal. {_FISHER_REMEDY}"
        )
    variances = diagonal[diagonal > 0]
    if len(variances) < 2 or np.ptp(variances) > _ROUNDING * variances[0]:
        return
    if sizes.max() > variances[0] * (1 + _ROUNDING):
        pair = columns.describe(np.argwhere(sizes == sizes.max())[0])
        raise ValueError(
            f"covariance has {variances[0]:.4g} all along its diagonal, but {sizes.max():.4g} for "
            f"{pair}, which would be a correlation above 1. {_FISHER_REMEDY}"
        )
    if variances[0] != round(variances[0], 1) and np.isclose(variances[0], _CAPPED_Z, 1e-3).any():
        warn(
            f"covariance has {variances[0]:.4g} all along its diagonal, the Fisher z of a "
            f"correlation just under 1, but is fitted as covariances. {_FISHER_REMEDY}"
        )


def _without_gaps(matrix: np.ndarray, columns: Columns) -> np.ndarray:
    """A column with no entry for any other was empty or constant, and is fitted as one."""
    gaps = np.isnan(matrix)
    is_empty = (gaps | np.eye(len(matrix), dtype=bool)).all(axis=0) & gaps.any(axis=0)
    if not is_empty.all():
        matrix = np.where(is_empty | is_empty[:, None], 0.0, matrix)
    counts = np.isnan(matrix).sum(axis=0)
    if counts.any():
        worst = columns.describe(np.flatnonzero(counts == counts.max()))
        raise ValueError(
            f"covariance contains NaN for {worst}, on both sides of the diagonal or on it. Fill it "
            "in, or drop that row and column."
        )
    return matrix


def _report_repair(change: np.ndarray, least: float, share: float, columns: Columns) -> None:
    problem = (
        "covariance is not positive semi-definite: as a correlation matrix its least eigenvalue is "
        f"{least:.3g}."
    )
    if change.max() > _MOST_REPAIR:
        pair = columns.describe(np.argwhere(change == change.max())[0])
        raise ValueError(
            f"{problem} That is too far for rounding or pairwise deletion to explain. Check its "
            f"entries, first that for {pair}; or pass the rows to fit, which takes gaps. "
            f"{_FISHER_REMEDY}"
        )
    warn(
        f"{problem} Rounding and pairwise deletion do that. So that their errors do not count as "
        f"evidence, it was repaired and every correlation multiplied by {share:.2g}, "
        "which can hide weak links. If you have the rows, pass them to fit, which takes gaps. "
        f"{_FISHER_REMEDY}"
    )


def _entries(given: Any, columns: Columns) -> np.ndarray:
    """A square matrix of floats, with NaN where a cell is empty."""
    given = _aligned(given, columns)
    if isinstance(given, np.ma.MaskedArray):
        given = np.ma.filled(given.astype(float), np.nan)
    cells = np.asarray(given.toarray() if issparse(given) else given)
    if cells.shape != (columns.count,) * 2:
        remedy = "For a table of observations, use fit."
        if cells.shape == (columns.count - 1, columns.count):
            remedy = "If its first column holds the row labels, drop it, or make it the index."
        raise ValueError(f"covariance must be a square matrix; got shape {cells.shape}. {remedy}")
    if columns.names and (index := row_index(given)) is not None:
        _check_row_labels(index.tolist(), list(columns.names))
    if cells.dtype.kind in "iufb":
        return cells.astype(float)
    return np.array([[_entry(c, columns, j) for j, c in enumerate(row)] for row in cells.tolist()])


def _check_row_labels(rows: list[Any], names: list[str]) -> None:
    shared = set(names)
    for row, name in zip(rows, names, strict=True):
        if row != name and row in shared:
            raise ValueError(
                f"covariance has the row {row!r} where its columns have {name!r}. Give it a row "
                "and a column for every variable, even where a published triangle omits one."
            )


def _entry(cell: Any, columns: Columns, j: int) -> float:
    if is_gap(cell) or (isinstance(cell, str) and not cell.strip(_DASHES)):
        return np.nan
    try:
        return float(cell.replace("−", "-") if isinstance(cell, str) else cell)
    except (TypeError, ValueError):
        raise TypeError(
            f"covariance must hold real numbers only; got {cell!r} in {columns.describe([j])}. "
            "Convert it, without any marks of significance."
        ) from None


def _complete(matrix: np.ndarray) -> np.ndarray:
    """Mirror a triangle whose other half is empty or zero. Correlations may omit the diagonal."""
    below = np.tri(len(matrix), k=-1, dtype=bool)
    for half, other in (below, below.T), (below.T, below):
        if not np.nan_to_num(matrix[half]).any() and np.nan_to_num(matrix[other]).any():
            matrix = np.where(half, np.nan, matrix)
            break
    matrix = np.where(np.isnan(matrix), matrix.T, matrix)
    if np.isnan(matrix.diagonal()).all() and not (np.abs(matrix[below]) > 1).any():
        np.fill_diagonal(matrix, 1.0)
    return matrix


def kind_of_matrix(values: np.ndarray) -> str | None:
    """What a square table resembles, if it is a symmetric matrix or a triangle of one."""
    if len(values) < 3:
        return None
    matrix = _complete(values)
    if len(np.unique(matrix)) < 3 or np.isnan(matrix).mean() > 0.5:
        return None
    if not np.allclose(matrix, matrix.T, rtol=1e-3, atol=0, equal_nan=True):
        return None
    diagonal = matrix.diagonal()
    if np.nanmax(np.abs(diagonal), initial=0) <= 1e-6 * np.nanmax(np.abs(matrix)):
        return "connectivity" if (matrix < -1e-6).any() else "distance"
    return None if (diagonal < 0).any() else "correlation or covariance"
