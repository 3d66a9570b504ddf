"""Least-squares loadings for a given partition: on each block's factor, and on the common ones."""

from contextlib import suppress

import numpy as np
from scipy.linalg import eigh
from scipy.sparse import csr_array
from scipy.sparse.linalg import ArpackError, eigsh

#: Common factors explain at most this share of a column, so that some is left to correlate.
_MOST_COMMON = 0.95
#: The largest loading on a block's factor. It keeps a duplicated column's noise above zero.
LARGEST_LOADING = 0.995
#: Each step halves the error or better, if the loadings are well determined at all.
_N_STEPS = 12
#: Past this many columns, sparse and iterative algebra repays what it costs to set up.
_MOST_DENSE = 150


def membership(labels: np.ndarray) -> np.ndarray | csr_array:
    """The blocks by columns matrix of ones, whose product with a matrix sums it by block."""
    if len(labels) <= _MOST_DENSE:
        return np.eye(labels.max() + 1)[:, labels]
    return csr_array((np.ones(len(labels)), (labels, np.arange(len(labels)))))


def block_loadings(correlation: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Each column's signed loading on the factor of its block; zero if it is alone."""
    within = np.where(labels == labels[:, None], correlation, 0.0)
    np.fill_diagonal(within, 0.0)
    # Start from the correlations with each block's most central column.
    order = np.lexsort((-np.square(within).sum(axis=1).round(9), labels))
    anchors = order[np.searchsorted(labels[order], labels)]
    signs = np.where(within[np.arange(len(labels)), anchors] < 0, -1.0, 1.0)
    counts = np.bincount(labels)[labels]
    loadings = signs * np.sqrt(np.abs(within).sum(axis=1) / np.maximum(counts - 1, 1))
    for _ in range(_N_STEPS):
        others = np.bincount(labels, loadings**2)[labels] - loadings**2
        loadings = (loadings + within @ loadings / (others + 1e-9)) / 2
        loadings = np.maximum(np.minimum(loadings, LARGEST_LOADING), -LARGEST_LOADING)
    return loadings


def factor_correlations(
    correlation: np.ndarray, labels: np.ndarray, loadings: np.ndarray
) -> np.ndarray:
    """Of the blocks' factors, if they are free to correlate. A lone column has no factor."""
    blocks = membership(labels)
    weights = loadings / (blocks @ loadings**2 + 1e-9)[labels]
    factors = blocks @ (blocks @ (correlation * weights * weights[:, None])).T
    np.fill_diagonal(factors, 1.0)
    return factors


def given_common(correlation: np.ndarray, common: np.ndarray) -> np.ndarray:
    """The correlations that the common factors leave."""
    if not common.size:
        return correlation
    scale = 1 / np.sqrt(1 - np.square(common).sum(axis=1))
    return ((correlation - common @ common.T) * scale * scale[:, None]).clip(-1, 1)


def candidate_factors(
    correlation: np.ndarray, common: np.ndarray, labels: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """The strengths and rough loadings of the next common factors, strongest first.

    Columns are weighted by how many others lie outside their block. Otherwise a factor that two
    blocks share would start with most of its weight on the smaller.
    """
    n_columns = len(labels)
    weights = 1 / np.sqrt(np.maximum(1 - np.bincount(labels)[labels] / n_columns, 1 / n_columns))
    between = np.where(labels == labels[:, None], 0.0, correlation - common @ common.T)
    values, vectors = _top_eigenpairs(between * weights * weights[:, None], count)
    values, vectors = values[::-1].clip(min=1e-9), vectors[:, ::-1] * weights[:, None]
    return values, _bounded(vectors / np.linalg.norm(vectors, axis=0) * np.sqrt(values))


def _top_eigenpairs(matrix: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    size = len(matrix)
    if size > max(_MOST_DENSE, 10 * count):
        start = matrix[np.argmax(np.square(matrix).sum(axis=1))] + np.linspace(0, 1e-3, size)
        with suppress(ArpackError):  # It fails if the rank is below `count`.
            return eigsh(matrix, count, which="LA", v0=start, tol=1e-4, maxiter=50)
    return eigh(matrix, subset_by_index=(size - count, size - 1))


def fit_common(correlation: np.ndarray, common: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Refine common loadings on the correlations between blocks, which nothing else explains."""
    if not common.size or not labels.any():
        return common
    between, blocks = np.where(labels == labels[:, None], 0.0, correlation), membership(labels)
    n_columns, n_common = common.shape
    for _ in range(_N_STEPS):
        products = (common[:, :, None] * common[:, None, :]).reshape(n_columns, -1)
        outside = (products.sum(axis=0) - blocks @ products).reshape(-1, n_common, n_common)
        inverses = np.linalg.inv(outside + 1e-3 * np.eye(n_common))
        common = _bounded(
            (common + np.einsum("iab,ib->ia", inverses[labels], between @ common)) / 2
        )
    return common


def _bounded(common: np.ndarray) -> np.ndarray:
    return common / np.sqrt(np.maximum(np.square(common).sum(axis=1) / _MOST_COMMON, 1))[:, None]
