"""Leading principal components: of a matrix, of rows in memory, or of rows that come in chunks.

Each function gives eigenvalues, largest first, and unit eigenvectors as columns, each with its
largest entry positive. None draws on the user's random state.
"""

from collections.abc import Callable, Iterable
from contextlib import suppress

import numpy as np
from scipy.sparse.linalg import ArpackError, eigsh

from .._base import few_threads

#: Lanczos' method is the quicker past this size, if it has this many rows for each eigenvector.
_MOST_DENSE, _ROWS_PER_VECTOR = 100, 20
#: Lanczos' method stops at this relative error, or gives up after this many restarts.
_TOLERANCE, _MOST_RESTARTS = 1e-10, 50
#: Chunks are passed over this many times, with at least this many trial vectors. The first
#: component is then off by about (λ₁₇ / λ₁) to the power of the passes.
_PASSES, _LEAST_TRIALS = 5, 16

Eigenpairs = tuple[np.ndarray, np.ndarray]


def leading_eigenpairs(matrix: np.ndarray, count: int = 1) -> Eigenpairs:
    """Of a symmetric matrix, which need not be definite, or of each in a stack of them."""
    if matrix.shape[-1] <= max(_MOST_DENSE, _ROWS_PER_VECTOR * count):
        values, vectors = np.linalg.eigh(matrix)
    elif matrix.ndim == 2:
        values, vectors = _largest(matrix, count)
    else:
        pairs = [_largest(layer, count) for layer in matrix]
        values, vectors = map(np.array, zip(*pairs, strict=True))
    return values[..., ::-1][..., :count], _signed(vectors[..., ::-1][..., :count])


def leading_components(rows: np.ndarray, count: int = 1) -> Eigenpairs:
    """Of ``rows.T @ rows``, through the smaller of the two products. Past its rank, zeros."""
    if rows.shape[1] <= len(rows):
        return leading_eigenpairs(rows.T @ rows, count)
    values, scores = leading_eigenpairs(rows @ rows.T, count)
    return values, _signed(rows.T @ scores * _inverse_roots(values))


def leading_of_chunks(
    chunks: Callable[[], Iterable[np.ndarray]], width: int, count: int = 1
) -> Eigenpairs:
    """Approximately, of the sum of ``rows.T @ rows`` over the chunks, which is never built."""
    image = np.random.default_rng(0).standard_normal((width, min(max(count, _LEAST_TRIALS), width)))
    for _ in range(_PASSES):
        basis = np.linalg.qr(image)[0]
        image = np.zeros(basis.shape)
        for rows in chunks():
            image += rows.T @ (rows @ basis.astype(rows.dtype, copy=False))
    # Nyström's approximation gets one more power out of the last pass.
    values, axes = np.linalg.eigh(basis.T @ image)
    return leading_components((image @ axes * _inverse_roots(values)).T, count)


def _largest(matrix: np.ndarray, count: int) -> Eigenpairs:
    """By Lanczos' method, in ascending order. It fails on a low rank, and on many near ties."""
    start = np.random.default_rng(0).standard_normal(len(matrix))
    # It calls NumPy's BLAS and SciPy's in turns, whose threads would keep each other waiting.
    with suppress(ArpackError), few_threads(0, 0):
        return eigsh(matrix, count, which="LA", v0=start, tol=_TOLERANCE, maxiter=_MOST_RESTARTS)
    values, vectors = np.linalg.eigh(matrix)
    return values[-count:], vectors[:, -count:]


def _inverse_roots(values: np.ndarray) -> np.ndarray:
    """Zero for an eigenvalue that is rounding."""
    rounding = 1000 * np.finfo(values.dtype).eps * values.max()
    return 1 / np.sqrt(np.where(values > max(rounding, 0), values, np.inf))


def _signed(vectors: np.ndarray) -> np.ndarray:
    is_flipped = vectors.max(axis=-2, keepdims=True) < -vectors.min(axis=-2, keepdims=True)
    return np.where(is_flipped, -vectors, vectors)
