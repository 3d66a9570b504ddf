"""Least-squares loadings, where each group of columns measures one factor."""

import numpy as np
from scipy.sparse import csr_array

#: The largest loading on a group's factor. It keeps a duplicated column's noise above zero.
LARGEST_LOADING = 0.995
#: Common factors explain at most this share of a column, so that some is left to correlate.
_MOST_COMMON = 0.95
#: Each step halves the error or better, if the loadings are well determined at all.
N_STEPS = 12
#: Past this many columns, sparse algebra repays what it costs to set up.
_MOST_DENSE = 150


def membership(labels: np.ndarray) -> np.ndarray | csr_array:
    """The groups by columns matrix of ones, whose product with a matrix sums it by group."""
    if len(labels) <= _MOST_DENSE:
        return np.eye(labels.max() + 1, dtype=np.float32)[:, labels]
    return csr_array((np.ones(len(labels), np.float32), (labels, np.arange(len(labels)))))


def bounded_loadings(common: np.ndarray) -> np.ndarray:
    """With each column's loadings on the common factors scaled down, if they explain too much."""
    return common / np.sqrt(np.maximum(np.square(common).sum(axis=1) / _MOST_COMMON, 1))[:, None]


def given_common(correlation: np.ndarray, common: np.ndarray) -> np.ndarray:
    """The correlations that the common factors leave."""
    if not common.size:
        return correlation
    scale = 1 / np.sqrt(1 - np.square(common).sum(axis=1))
    left = ((correlation - common @ common.T) * scale * scale[:, None]).clip(-1, 1)
    return left.astype(correlation.dtype)


def group_loadings(correlation: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Each column's least-squares loading on the factor of its group; zero if it is alone."""
    within = np.where(labels == labels[:, None], correlation, 0)
    np.fill_diagonal(within, 0)
    # Start from the correlations with each group's most central column.
    order = np.lexsort((-np.square(within).sum(axis=1).round(9), labels))
    anchors = order[np.searchsorted(labels[order], labels)]
    signs = np.where(within[np.arange(len(labels)), anchors] < 0, -1.0, 1.0)
    counts = np.bincount(labels)[labels]
    loadings = signs * np.sqrt(np.abs(within).sum(axis=1) / np.maximum(counts - 1, 1))
    for _ in range(N_STEPS):
        others = np.bincount(labels, loadings**2)[labels] - loadings**2
        loadings = (loadings + within @ loadings.astype(within.dtype) / (others + 1e-9)) / 2
        loadings = np.maximum(np.minimum(loadings, LARGEST_LOADING), -LARGEST_LOADING)
    return loadings


def factor_correlations(
    correlation: np.ndarray, labels: np.ndarray, loadings: np.ndarray
) -> np.ndarray:
    """By least squares, from the correlations between groups. A lone column has no factor."""
    groups = membership(labels)
    weights = (loadings / (groups @ loadings**2 + 1e-9)[labels]).astype(correlation.dtype)
    factors = groups @ (groups @ (correlation * weights[:, None]) * weights).T
    np.fill_diagonal(factors, 1.0)
    return factors
