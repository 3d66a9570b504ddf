"""Partitions as rows of labels."""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components
from scipy.special import gammaln, softmax


def first_members(labels: np.ndarray) -> np.ndarray:
    """Relabel every row of non-negative labels by each block's first member: a canonical form."""
    n_rows, n_items = labels.shape
    first = np.empty((n_rows, int(labels.max(initial=0)) + 1), labels.dtype)
    rows = np.arange(n_rows)
    for item in range(n_items - 1, -1, -1):
        first[rows, labels[:, item]] = item
    return np.take_along_axis(first, labels, axis=1)


def members(labels: np.ndarray) -> list[np.ndarray]:
    """The positions of each label, from 0 to the largest. Those labelled −1 are left out."""
    order = np.argsort(labels, kind="stable")
    return [order[start:end] for start, end in pairwise(np.bincount(labels + 1).cumsum().tolist())]


def components(n_items: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Labels that are equal for the items which these pairs connect."""
    graph = coo_array((np.ones(len(first), bool), (first, second)), (n_items, n_items))
    return connected_components(graph, directed=False)[1]


def count_blocks(canonical: np.ndarray) -> np.ndarray:
    """The number of blocks in each row of `first_members` labels."""
    return (canonical == np.arange(canonical.shape[1])).sum(axis=1)


def distinct_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each distinct row of an integer array first stands, and which of them each row is."""
    if not rows.shape[1]:
        return np.zeros(1, np.intp), np.zeros(len(rows), np.intp)
    as_bytes = np.ascontiguousarray(rows).view(f"V{rows.shape[1] * rows.itemsize}").ravel()
    _, first, inverse = np.unique(as_bytes, return_index=True, return_inverse=True)
    return first, inverse


def log_stirling_numbers(n_items: int) -> np.ndarray:
    """The logarithm of the number of partitions with 0, 1, … `n_items` blocks."""
    row = np.full(n_items + 1, -np.inf)
    row[0] = 0.0
    log_count = np.log(np.arange(1, n_items + 1))
    for n in range(1, n_items + 1):
        row[1 : n + 1] = np.logaddexp(row[1 : n + 1] + log_count[:n], row[:n])
        row[0] = -np.inf
    return row


def uniform_labels(n_draws: int, n_items: int, rng: np.random.Generator) -> np.ndarray:
    """Draw partitions uniformly by Stam's method: a random number of urns, filled at random."""
    urns = np.arange(1, n_items + 40)
    chosen = rng.choice(urns, (n_draws, 1), p=softmax(n_items * np.log(urns) - gammaln(urns + 1)))
    return first_members((rng.random((n_draws, n_items)) * chosen).astype(np.int16))


def coassignment(labels: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """For each two items, the total weight of the rows of labels that put them together."""
    by_item = np.ascontiguousarray(labels.T)
    first, which = distinct_rows(by_item)  # Items that are never parted are counted once.
    distinct = by_item[first]
    together = np.empty((len(first), len(first)))
    for item, row in enumerate(distinct):
        together[item, item:] = together[item:, item] = np.einsum(
            "ij,j->i", distinct[item:] == row, weights
        )
    return together[np.ix_(which, which)]


def at_least(weights: Any, threshold: float, total: float = 1.0) -> csr_array:
    """A matrix's entries as shares of a total, without those below the threshold."""
    shares = csr_array(weights)
    shares.data = (shares.data / total).clip(max=1)
    shares.data[shares.data < threshold] = 0.0
    shares.eliminate_zeros()
    return shares.copy()  # Or else it would keep the memory of all the entries.


def distinct_blocks(canonical: np.ndarray) -> tuple[np.ndarray, csr_array]:
    """The blocks in rows of `first_members` labels, as masks; and which rows hold which of them."""
    rows, firsts = np.nonzero(canonical == np.arange(canonical.shape[1]))
    keys: np.ndarray = np.random.default_rng(0).integers(0, 2**63, canonical.shape[1:])
    sums = np.zeros(canonical.shape, np.int64)
    np.add.at(sums, (np.arange(len(canonical))[:, None], canonical), keys[None])
    _, first, which = np.unique(sums[rows, firsts], return_index=True, return_inverse=True)
    masks = canonical[rows[first]] == firsts[first, None]
    return masks, csr_array((np.ones(len(rows)), (rows, which)), (len(canonical), len(first)))
