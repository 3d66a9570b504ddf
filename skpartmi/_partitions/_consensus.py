"""The partition with the least expected loss.

Up to a constant, both losses add over the candidate's blocks B: ``f(|B|)`` less twice the expected
sum of ``f(|A ∩ B|)`` over the posterior's blocks A.
"""

from collections.abc import Callable
from itertools import compress

import numpy as np
from scipy.special import xlogy

from ._labels import components, distinct_blocks, distinct_rows, first_members, members

LOSSES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "vi": lambda n: xlogy(n, n),
    "binder": lambda n: np.square(n, dtype=float),
}
_MOST_FOR_EXACT = 11
_N_STARTS = 6


def least_expected_loss(labels: np.ndarray, weights: np.ndarray, loss: str) -> np.ndarray:
    """The labels that best sum up weighted rows of canonical labels.

    A block gains nothing by spanning sets that no row links, so each such set is summed up alone.
    """
    n_columns = labels.shape[1]
    rows, columns = np.nonzero(labels != np.arange(n_columns))
    set_of, result = components(n_columns, columns, labels[rows, columns]), labels[0].astype(int)
    varies = np.bincount(set_of, (labels != labels[0]).any(axis=0)) > 0
    for own in compress(members(set_of), varies):
        local = np.searchsorted(own, labels[:, own])
        first, which = distinct_rows(local)
        best = _sum_up(local[first], np.bincount(which, weights), loss)
        result[own] = own[first_members(best[None])[0]]
    return result


def _sum_up(labels: np.ndarray, weights: np.ndarray, loss: str) -> np.ndarray:
    first, item_of = distinct_rows(labels.T)  # Columns that are never parted are one item.
    sizes, f = np.bincount(item_of), LOSSES[loss](np.arange(labels.shape[1] + 1))
    labels = first_members(labels[:, first])
    masks, holders = distinct_blocks(labels)
    masses, n_items = weights @ holders, len(sizes)
    if n_items <= _MOST_FOR_EXACT:
        subsets = (np.arange(2**n_items)[:, None] >> np.arange(n_items) & 1) * sizes
        gains = 2 * f[subsets @ masks.T] @ masses - f[subsets.sum(axis=1)]
        return _best_partition(gains, n_items)[item_of]
    starts = [*labels[np.argsort(-weights, kind="stable")[:_N_STARTS]], np.zeros(n_items, int)]
    memberships = [np.flatnonzero(column) for column in masks.T]
    results = [_descend(start, sizes, memberships, masses, f) for start in starts]
    return min(results, key=lambda result: result[1])[0][item_of]


def _best_partition(gains: np.ndarray, n_items: int) -> np.ndarray:
    """The labels whose blocks, as bit masks, have the greatest total gain."""
    subsets = np.arange(len(gains))
    best, last_block = np.zeros(len(gains)), subsets.copy()
    for whole in subsets[1:]:
        blocks = subsets[(subsets & ~whole == 0) & (subsets & whole & -whole > 0)]
        totals = gains[blocks] + best[whole - blocks]
        best[whole], last_block[whole] = totals.max(), blocks[totals.argmax()]
    labels, rest = np.zeros(n_items, int), subsets[-1]
    while rest:
        labels[last_block[rest] >> np.arange(n_items) & 1 == 1] = rest
        rest -= last_block[rest]
    return labels


def _descend(
    start: np.ndarray,
    sizes: np.ndarray,
    memberships: list[np.ndarray],
    masses: np.ndarray,
    f: np.ndarray,
) -> tuple[np.ndarray, float]:
    """Move one item at a time while the loss falls."""
    labels = start.astype(np.intp)
    totals, overlaps = np.zeros(len(sizes), int), np.zeros((len(sizes), len(masses)), np.int16)

    def add(item: int, amount: int) -> None:
        totals[labels[item]] += amount
        overlaps[labels[item], memberships[item]] += amount

    for item, size in enumerate(sizes):
        add(item, size)
    improved = True
    while improved:
        improved = False
        for item, size in enumerate(sizes):
            add(item, -size)
            places = np.concatenate([[labels[item], totals.argmin()], np.flatnonzero(totals)])
            shared = overlaps[np.ix_(places, memberships[item])]
            costs = f[totals[places] + size] - f[totals[places]]
            costs -= 2 * (f[shared + size] - f[shared]) @ masses[memberships[item]]
            if costs.min() < costs[0] - 1e-9:
                labels[item], improved = places[costs.argmin()], True
            add(item, size)
    return labels, f[totals].sum() - 2 * sum(f[row] @ masses for row in overlaps[totals > 0])
