"""Dispersed starting partitions that meet the constraints."""

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import squareform

from .._partitions import first_members, uniform_labels
from .._target import Target
from ._workspace import Problem

#: Starting blocks are no larger than this, since a block costs the cube of its size.
_LARGEST = 500


def dispersed_start(problem: Problem, index: int, rng: np.random.Generator) -> np.ndarray:
    """In turn: a uniform draw, all units apart, all together, and a cut through a dendrogram."""
    n_units = len(problem.evidence)
    if index % 4 == 0:
        labels = uniform_labels(1, n_units, rng)[0]
    elif index % 4 == 1:
        labels = np.arange(n_units)
    elif index % 4 == 2 and n_units <= _LARGEST:
        labels = np.zeros(n_units, int)
    else:
        labels = _cut(problem.evidence, n_units ** (0.6 if index % 4 == 2 else 0.75))
    return repair(problem.target, labels, rng)


def island_starts(target: Target, rng: np.random.Generator) -> list[np.ndarray]:
    """Random allowed partitions, if the constraints may leave some out of the moves' reach.

    Where any block may shed a unit, every partition is linked to the one of singletons.
    """
    n_units, allowed = len(target.units), target.size_weights > -np.inf
    if (allowed[:-1] >= allowed[1:]).all() and (target.count_weights[1:] > -np.inf).all():
        return []
    counts = np.flatnonzero(target.count_weights[1:] > -np.inf) + 1
    drawn = [rng.integers(n, size=n_units) for n in rng.choice(counts, min(1 + 100 // n_units, 8))]
    repaired = [_try_repair(target, labels, rng, 20 * n_units) for labels in drawn]
    return [labels for labels in repaired if labels is not None]


def _cut(evidence: np.ndarray, n_blocks: float) -> np.ndarray:
    similarity = np.arcsinh(squareform(evidence, checks=False))
    labels = fcluster(linkage(similarity.max() - similarity, "average"), int(n_blocks), "maxclust")
    for label in np.flatnonzero(np.bincount(labels) > _LARGEST):
        members = np.flatnonzero(labels == label)
        labels[members] = labels.max() + 1 + np.arange(len(members)) // _LARGEST
    return np.unique(labels, return_inverse=True)[1]


def _distances(log_weights: np.ndarray, length: int) -> np.ndarray:
    """How far each of 0 … `length` − 1 is from a value that the weights allow."""
    allowed = np.concatenate([[-2 * length], np.flatnonzero(log_weights > -np.inf), [3 * length]])
    values = np.arange(length)
    above = np.searchsorted(allowed, values)
    return np.minimum(allowed[above] - values, values - allowed[above - 1])


def repair(target: Target, labels: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """An allowed partition near the given one."""
    repaired = _try_repair(target, labels, rng, 5000 + 20 * len(labels))
    if repaired is None:
        raise ValueError(
            f"Found no partition that meets all the constraints ({target.constraints}); they seem "
            "to contradict each other. Relax one of them."
        )
    return repaired


def _try_repair(
    target: Target, labels: np.ndarray, rng: np.random.Generator, n_moves: int
) -> np.ndarray | None:
    """Move units, a misplaced one at a time, until the partition meets every constraint.

    Constraints can encode graph colouring and bin packing, so the search may give up.
    """
    labels, n_units = labels.astype(np.intp), len(labels)
    size_fault = _distances(target.size_weights, 2 * target.sizes.sum() + 1)
    count_fault = _distances(target.count_weights, n_units + 2)
    pairs = np.vstack([target.conflicts, target.conflicts[:, ::-1]])
    for _ in range(n_moves):
        sizes = np.bincount(labels, target.sizes, n_units).astype(np.intp)
        n_blocks, misplaced = np.count_nonzero(sizes), size_fault[sizes[labels]] > 0
        misplaced[pairs[labels[pairs[:, 0]] == labels[pairs[:, 1]], 0]] = True
        if not misplaced.any() and not count_fault[n_blocks]:
            return first_members(labels[None])[0].astype(np.int16)
        if not misplaced.any() and count_fault[n_blocks - 1] < count_fault[n_blocks]:
            misplaced = labels == np.argmin(np.where(sizes > 0, sizes, np.inf))  # Empty a block.
        anyone = not misplaced.any() or rng.random() < 0.2
        unit = rng.integers(n_units) if anyone else rng.choice(np.flatnonzero(misplaced))
        sizes[labels[unit]] -= target.sizes[unit]
        n_others = np.count_nonzero(sizes)
        places = np.append(np.flatnonzero(sizes), np.argmin(sizes))
        faults = size_fault[sizes[places] + target.sizes[unit]] - size_fault[sizes[places]]
        faults += count_fault[n_others + (sizes[places] == 0)]
        faults += np.bincount(labels[pairs[pairs[:, 0] == unit, 1]], minlength=n_units)[places]
        noise = rng.gumbel(size=len(places)) * (1.0 if rng.random() < 0.03 else 0.05)
        labels[unit] = places[np.argmin(faults - noise)]
    return None
