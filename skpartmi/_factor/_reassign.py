"""Move each column out of its bundle, to the group whose factor gains most by it."""

from typing import NamedTuple

import numpy as np

from .._compiled import jit
from ._bundles import unit_weights
from ._moves import gain_of
from ._remainder import Remainder
from ._sources import combine

#: Rounds of moves. They end sooner once a round moves less than this share of the columns.
_MOST_ROUNDS, _LEAST_MOVED = 3, 0.01


class Placement(NamedTuple):
    """By column."""

    labels: np.ndarray
    weights: np.ndarray  # In its group's factor.
    fits: np.ndarray  # Its correlation with the rest of its group.


def reassign(
    remainder: Remainder,
    labels: np.ndarray,
    weights: np.ndarray,
    options: np.ndarray,
    is_signed: bool,
    keeps_count: bool,
) -> Placement:
    """`options` has the groups that each column may join, and −1 for none."""
    vectors = remainder.vectors
    count = labels.max() + 1
    is_pinned = np.zeros(len(labels), bool)
    if keeps_count:  # Each group keeps the column that weighs most in it.
        order = np.lexsort((-np.abs(weights), labels))
        is_pinned[order[np.diff(labels[order], prepend=-1) > 0]] = True
    for _ in range(_MOST_ROUNDS):
        factors = combine(labels, weights, vectors, count)
        duals = remainder.dual(factors)
        variances = np.einsum("ij,ij->i", factors, duals).astype(float)
        found = Placement(labels.astype(int), weights.astype(float), np.zeros(len(labels)))
        seen = np.full(count, -1)
        _place(vectors, duals, variances, options, is_pinned, int(is_signed), seen, *found)
        n_moved = np.count_nonzero(found.labels != labels)
        labels = found.labels
        weights = unit_weights(labels, found.weights.clip(min=0) if is_signed else found.weights)
        if n_moved < _LEAST_MOVED * len(labels):
            break
    return found._replace(weights=weights)


@jit
def _place(
    vectors: np.ndarray,
    duals: np.ndarray,
    variances: np.ndarray,
    options: np.ndarray,
    is_pinned: np.ndarray,
    is_signed: int,
    seen: np.ndarray,
    labels: np.ndarray,
    weights: np.ndarray,
    fits: np.ndarray,
) -> None:
    """A column is left out of its own group's factor. Its new weight is its covariance with one."""
    for i in range(len(vectors)):
        home = labels[i]
        weight = weights[i]
        best = -np.inf
        for k in range(-1, 0 if is_pinned[i] else options.shape[1]):
            group = home if k < 0 else options[i, k]
            if group < 0 or seen[group] == i:
                continue
            seen[group] = i
            product = np.float32(0.0)
            for row in range(vectors.shape[1]):
                product += vectors[i, row] * duals[group, row]
            own = weight if k < 0 else 0.0
            norm = 1 - own * own
            variance = variances[group] - own * (2 * product - own)
            gain = fit = 0.0
            if norm > 1e-4 and variance > 1e-4:
                cross = product - own
                gain = gain_of(variance / norm, 1.0, cross / np.sqrt(norm), is_signed)
                fit = (cross if is_signed else abs(cross)) / np.sqrt(variance)
            if gain > best:
                best = gain
                labels[i], weights[i], fits[i] = group, product, fit
