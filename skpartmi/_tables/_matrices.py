"""Vectors and matrices that users give for the columns: a mean, a scale or a covariance."""

from typing import Any

import numpy as np

from .._partitions import Columns
from ._containers import frame_library
from ._moments import make_positive


def _as_floats(given: Any, name: str, columns: Columns) -> np.ndarray:
    """Finite floats, in the order of the columns if `given` is a pandas object that names them."""
    if columns.names and hasattr(given, "loc") and set(given.index) == set(columns.names):
        order = list(columns.names)
        given = given.loc[order, order] if frame_library(given) else given.loc[order]
    try:
        values = np.array(given, float)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must hold real numbers only; got {given!r}.") from None
    if not np.isfinite(values).all():
        raise ValueError(f"{name} contains NaN or infinity. Every entry must be finite.")
    return values


def read_vector(given: Any, name: str, columns: Columns) -> np.ndarray:
    values = _as_floats(given, name, columns)
    if values.shape not in ((), (columns.count,)):
        raise ValueError(
            f"{name} must be a number or have one entry for each of the {columns.count} columns; "
            f"got shape {values.shape}."
        )
    return np.broadcast_to(values, columns.count).copy()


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


def read_covariance(given: Any, columns: Columns) -> tuple[np.ndarray, np.ndarray]:
    """The standard deviations and the correlation matrix."""
    matrix = _as_floats(given, "covariance", columns)
    if matrix.shape != (columns.count,) * 2:
        raise ValueError(
            f"covariance must be a square matrix; got shape {matrix.shape}. For a table of "
            "observations, use fit."
        )
    root, correlation = _standardise(matrix, "covariance", columns)
    eigenvalues = np.linalg.eigvalsh(correlation)
    if eigenvalues[0] < -1e-6 * max(eigenvalues[-1], 1.0):
        raise ValueError(
            "covariance is not positive semi-definite: as a correlation matrix its least "
            f"eigenvalue is {eigenvalues[0]:.3g}. Check its entries or, if they were rounded or "
            "computed pairwise, add that much to its diagonal."
        )
    np.fill_diagonal(correlation, 1.0)
    return root, make_positive(correlation) if eigenvalues[0] < -1e-12 else correlation
