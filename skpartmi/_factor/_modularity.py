"""How well groupings cut the network of direct links between items."""

import numpy as np
from scipy.linalg import LinAlgError, lapack

from .._compiled import jit
from ._path import Cut, Items

#: Partial correlations are taken of R + (this + D / N) I, which any number of rows can estimate.
_RIDGE = 2.0
#: Steps of power iteration, enough for an eigenvalue that stands out.
_N_STEPS = 6


def modularity(items: Items, cuts: list[Cut], resolution: float) -> np.ndarray:
    """The share of the links that lies within groups, less what their sizes would give."""
    network = links(items)
    degrees = network.sum(axis=1, dtype=float)
    total = max(degrees.sum(), 1e-12)
    within, expected = np.zeros((2, len(cuts)))
    labels = np.array([cut.labels for cut in cuts])
    _sum_within(network, degrees, labels, np.zeros(labels.shape), within, expected)
    return within / total - resolution * expected / total**2


def links(items: Items) -> np.ndarray:
    """Each correlation times its partial correlation: what one column tells of another directly.

    A bundle has the sum of its columns' links, and on the diagonal those among them.
    """
    ridge = _RIDGE + items.sizes.sum() / items.dof
    result = _hat(items.matrix, ridge)
    scale = 1 / np.sqrt((1 - result.diagonal() / items.sizes).clip(min=1e-6), dtype=np.float32)
    result *= np.maximum(items.matrix, 0) if items.is_signed else items.matrix
    result *= scale
    result *= scale[:, None]
    np.fill_diagonal(result, result.diagonal() * (1 - 1 / items.sizes))
    return np.ascontiguousarray(result, np.float32)


def _hat(matrix: np.ndarray, ridge: float) -> np.ndarray:
    """R (R + ridge I)⁻¹. Correlations that were corrected pair by pair can be indefinite.

    The ridge then grows to twice their most negative eigenvalue. One that barely cancelled it
    would let that one direction swamp every link.
    """
    while ridge < 4 * len(matrix) * matrix.diagonal().max():
        shifted = matrix + np.diag(np.full(len(matrix), ridge, np.float32))
        root, failure = lapack.spotrf(shifted.T, overwrite_a=True)
        if not failure:
            upper = lapack.spotri(root, overwrite_c=True)[0]
            precision = upper + upper.T
            np.fill_diagonal(precision, upper.diagonal())
            if ridge * _largest_eigenvalue(precision) < 2:
                return np.eye(len(matrix), dtype=np.float32) - np.float32(ridge) * precision
        ridge *= 1.5
    raise LinAlgError("The correlations are not finite.")


def _largest_eigenvalue(matrix: np.ndarray) -> float:
    vector = matrix[matrix.diagonal().argmax()]
    for _ in range(_N_STEPS):
        vector = matrix @ (vector / np.sqrt(vector @ vector))
    return float(np.sqrt(vector @ vector))


@jit
def _sum_within(
    network: np.ndarray,
    degrees: np.ndarray,
    labels: np.ndarray,
    totals: np.ndarray,
    within: np.ndarray,
    squares: np.ndarray,
) -> None:
    """By row of `labels`: the links within groups, and the squares of the groups' degrees."""
    for i in range(len(network)):
        row = network[i]
        for k in range(len(labels)):
            label = labels[k, i]
            part = np.float32(0.0)
            for j in range(i):
                part += row[j] * np.float32(labels[k, j] == label)
            within[k] += 2 * float(part) + row[i]
            squares[k] += degrees[i] * (2 * totals[k, label] + degrees[i])
            totals[k, label] += degrees[i]
