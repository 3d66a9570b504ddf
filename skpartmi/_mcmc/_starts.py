"""Dispersed starting partitions that meet the constraints."""

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import squareform

from .._partitions import uniform_labels
from .._target import Target
from . import _tuning as tuning
from ._allowed import find_allowed, repair
from ._problem import Problem


def dispersed_start(problem: Problem, index: int, rng: np.random.Generator) -> np.ndarray:
    """In turn: a uniform draw, all units apart, all together, and a cut through a dendrogram.

    Only the last looks at the data. Where one block would be too large, a few random ones stand in.
    """
    n_units = problem.n_units
    if index % 4 == 0:
        labels = uniform_labels(1, n_units, rng)[0]
    elif index % 4 == 1:
        labels = np.arange(n_units)
    elif index % 4 == 2:
        order, sizes = rng.permutation(n_units), problem.target.sizes
        labels = np.zeros(n_units, int)
        if sizes.sum() > tuning.LARGEST_START:
            stretches = np.cumsum(sizes[order]) // (tuning.LARGEST_START // 5)
            labels[order] = np.unique(stretches, return_inverse=True)[1]
    else:
        labels = _cut(problem.evidence, n_units ** rng.uniform(0.6, 0.8))
    return repair(problem.target, labels, rng)


def greedy_starts(problem: Problem, rng: np.random.Generator) -> list[np.ndarray]:
    """A cut through a dendrogram into an allowed number of blocks; all units apart; all in one."""
    counts = np.flatnonzero(problem.target.count_weights[1:] > -np.inf) + 1
    wanted = problem.n_units**0.7
    count = counts[np.abs(counts - wanted).argmin()] if len(counts) else wanted
    cut = repair(problem.target, _cut(problem.evidence, count), rng)
    return [cut, dispersed_start(problem, 1, rng), dispersed_start(problem, 2, rng)]


def unreachable_starts(target: Target, rng: np.random.Generator) -> list[np.ndarray]:
    """Random allowed partitions, if the constraints may leave some out of the moves' reach.

    Where any block may shed a unit, every partition is linked to the one of singletons.
    """
    n_units, allowed = len(target.units), target.size_weights > -np.inf
    if (allowed[:-1] >= allowed[1:]).all() and (target.count_weights[1:] > -np.inf).all():
        return []
    counts = np.flatnonzero(target.count_weights[1:] > -np.inf) + 1
    drawn = [rng.integers(n, size=n_units) for n in rng.choice(counts, min(1 + 100 // n_units, 8))]
    repaired = [find_allowed(target, labels, rng, 10 * n_units) for labels in drawn]
    return [labels for labels in repaired if labels is not None]


def _cut(evidence: np.ndarray, n_blocks: float) -> np.ndarray:
    similarity = np.arcsinh(squareform(evidence, checks=False))
    labels = fcluster(linkage(similarity.max() - similarity, "average"), int(n_blocks), "maxclust")
    for label in np.flatnonzero(np.bincount(labels) > tuning.LARGEST_START):
        members = np.flatnonzero(labels == label)
        labels[members] = labels.max() + 1 + np.arange(len(members)) // tuning.LARGEST_START
    return np.unique(labels, return_inverse=True)[1]
