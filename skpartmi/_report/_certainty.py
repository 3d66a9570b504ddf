"""How sure each column's group is, and where else it might go."""

from contextlib import suppress
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from .._base import TooWideError
from .._grouping import Result
from ._groups import MOST_PAIRED, averaging, leading_columns

#: The draws that are read, unless they would have more than this many labels in all.
_DRAWS, _MOST_LABELS = 1000, 10_000_000


def draws_of(estimator: Any) -> tuple[np.ndarray, np.ndarray]:
    """Rows of labels of the columns that are in blocks, and their weights."""
    return estimator.posterior_._support(min(_DRAWS, _MOST_LABELS // len(estimator.labels_)))


def certainty(estimator: Any, model: Result) -> tuple[np.ndarray, np.ndarray]:
    """By column: the probability of its group, and the label of the runner-up or −1."""
    labels = estimator.labels_
    probability = np.full(len(labels), np.nan)
    runner_up = np.full(len(labels), -1)
    if hasattr(estimator, "posterior_"):
        blocks = estimator.map_partition_.to_labels()
        inside = blocks >= 0
        probability[inside], runner_up[inside] = _follow(blocks[inside], *draws_of(estimator))
        group_of = np.full(blocks.max() + 2, -1)
        group_of[blocks] = labels
        runner_up = group_of[runner_up]
    with suppress(TooWideError):
        runner_up = np.where(runner_up < 0, _closest_other(estimator, model), runner_up)
    return probability, runner_up


def _closest_other(estimator: Any, model: Result) -> np.ndarray:
    """The other group with whose leading columns each has the highest mean squared dependence."""
    labels = estimator.labels_
    result = np.full(len(labels), -1)
    leading = leading_columns(estimator)
    leading = leading[model.informative[leading]]
    groups, group_of = np.unique(labels[leading], return_inverse=True)
    is_signed = getattr(estimator.likelihood, "signed", False)
    columns = np.flatnonzero(model.informative & (labels >= 0))
    for start in range(0, len(columns) if len(groups) else 0, MOST_PAIRED):
        some = columns[start : start + MOST_PAIRED]
        both = np.union1d(leading, some)
        cells = np.ix_(np.searchsorted(both, leading), np.searchsorted(both, some))
        dependence = model.dependence(both, is_weighed=True)[cells]
        squares = dependence * (abs(dependence) if is_signed else dependence)
        closeness = np.where(
            groups[:, None] == labels[some], -np.inf, averaging(group_of) @ squares
        )
        result[some] = groups[closeness.argmax(axis=0)]
    return np.where(result == labels, -1, result)


def _follow(
    labels: np.ndarray, draws: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """How often each column is in its group's counterpart; and where it moves most often, or −1.

    In a draw, a group's counterpart is the block that holds most of its columns, and at least two.
    Blocks that tie share that place. The counterpart of a lone column is that column alone.

    A column has moved to a group that has more of its block than its own group has. So a group
    that a stray column joins has not moved to the stray.
    """
    sizes = np.bincount(labels)
    probability = np.zeros(len(labels))
    moves = []
    for blocks, weight in zip(draws, weights, strict=True):
        # A piece is the part of one group that lies in one block of the draw.
        keys = blocks.astype(np.int64) * len(sizes) + labels
        pieces, piece_of, counts = np.unique(keys, return_inverse=True, return_counts=True)
        block, group = np.divmod(pieces, len(sizes))
        most = np.full(len(sizes), 2)
        np.maximum.at(most, group, counts)
        is_counterpart = np.where(
            sizes[group] == 1, np.bincount(block)[block] == 1, counts == most[group]
        )
        n_tied = np.bincount(group, is_counterpart).clip(min=1)
        probability += weight * (is_counterpart / n_tied[group])[piece_of]
        rivals = _largest_other(block, counts)[piece_of]
        moved = np.flatnonzero((rivals >= 0) & (counts[rivals] >= counts[piece_of]))
        moves.append((np.full(len(moved), weight), moved, group[rivals[moved]]))
    masses, columns, groups = map(np.concatenate, zip(*moves, strict=True))
    chances = csr_array((masses, (columns, groups)), (len(labels), len(sizes))).tocoo()
    order = np.argsort(-chances.data, kind="stable")[: np.count_nonzero(chances.data > 1 / _DRAWS)]
    movers, best = np.unique(chances.row[order], return_index=True)
    runner_up = np.full(len(labels), -1)
    runner_up[movers] = chances.col[order][best]
    return probability, runner_up


def _largest_other(block: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """For each piece, the largest other piece of its block, or −1."""
    result = np.full(len(block), -1)
    shared = np.flatnonzero(np.bincount(block)[block] > 1)
    ranked = shared[np.lexsort((-counts[shared], block[shared]))]
    first = np.searchsorted(block[ranked], block[ranked])
    result[ranked] = ranked[first + (first == np.arange(len(ranked)))]
    return result
