"""How sure each column's group is, and where else it might go."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from .._grouping import Result
from .._partitions import PartitionPosterior, Positions
from ._groups import MOST_PAIRED, averaging

#: The draws that are read, unless they would have more than this many labels in all.
_DRAWS, _MOST_LABELS = 1000, 10_000_000
#: Below this probability of a move, groups are ranked by their dependence instead.
_NEGLIGIBLE = 1e-3


def certainty(estimator: Any, model: Result) -> tuple[np.ndarray, np.ndarray]:
    """By column: the probability of its group, and the label of the runner-up or −1."""
    labels = estimator.labels_
    probability = np.full(len(labels), np.nan)
    runner_up = np.full(len(labels), -1)
    if hasattr(estimator, "posterior_"):
        blocks = estimator.map_partition_.to_labels()
        inside = blocks >= 0
        probability[inside], runner_up[inside] = _from_draws(estimator.posterior_, blocks[inside])
        group_of = np.full(blocks.max() + 2, -1)
        group_of[blocks] = labels
        runner_up = group_of[runner_up]
        if len(labels) <= MOST_PAIRED:
            probability = _from_pairs(estimator.posterior_, labels)
    if len(labels) <= MOST_PAIRED:
        is_signed = getattr(estimator.likelihood, "signed", False)
        runner_up = np.where(runner_up < 0, _closest_other(model, labels, is_signed), runner_up)
    return probability, runner_up


def _from_pairs(posterior: PartitionPosterior, labels: np.ndarray) -> np.ndarray:
    """The probabilities from the posterior's own answers, with no further sampling error."""
    partners = (labels == labels[:, None]) & ~np.eye(len(labels), dtype=bool)
    counts = partners.sum(axis=1)
    probability = (posterior.coassignment() * partners).sum(axis=1) / counts.clip(min=1)
    for column in np.flatnonzero((counts == 0) & (labels >= 0)).tolist():
        probability[column] = posterior.relevance(Positions([column]))
    return probability


def _closest_other(model: Result, labels: np.ndarray, is_signed: bool) -> np.ndarray:
    """The other group with which each column has the highest mean squared dependence, or −1."""
    result = np.full(len(labels), -1)
    columns = np.flatnonzero(model.informative & (labels >= 0))
    groups, group_of = np.unique(labels[columns], return_inverse=True)
    if len(groups) > 1:
        dependence = model.dependence(columns, is_weighed=True)
        closeness = averaging(group_of) @ (
            dependence * (abs(dependence) if is_signed else dependence)
        )
        closeness[group_of, np.arange(len(columns))] = -np.inf
        result[columns] = groups[closeness.argmax(axis=0)]
    return result


def _from_draws(posterior: PartitionPosterior, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The probabilities, and the group that each column moves to most often or −1.

    In a draw, a column has moved to a group that has more of its block than its own group has. So
    a group that a stray column joins has not moved to the stray.
    """
    sizes = np.bincount(labels)
    probability = np.zeros(len(labels))
    moves = []
    draws = posterior._support(min(_DRAWS, _MOST_LABELS // len(labels)))
    for blocks, weight in zip(*draws, strict=True):
        # A piece is the part of one group that lies in one block of the draw.
        keys = blocks.astype(np.int64) * len(sizes) + labels
        pieces, piece_of, counts = np.unique(keys, return_inverse=True, return_counts=True)
        partners = counts[piece_of] - 1
        is_alone = np.bincount(blocks)[blocks] == 1
        kept = np.where(sizes[labels] == 1, is_alone, partners / (sizes[labels] - 1).clip(min=1))
        probability += weight * kept
        block, group = np.divmod(pieces, len(sizes))
        rivals = _largest_other(block, counts)[piece_of]
        moved = np.flatnonzero((rivals >= 0) & (counts[rivals] > partners))
        moves.append((np.full(len(moved), weight), moved, group[rivals[moved]]))
    weights, columns, groups = map(np.concatenate, zip(*moves, strict=True))
    chances = csr_array((weights, (columns, groups)), (len(labels), len(sizes))).tocoo()
    order = np.argsort(-chances.data, kind="stable")[: np.count_nonzero(chances.data > _NEGLIGIBLE)]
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
