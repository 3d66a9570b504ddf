"""Partitions that meet the constraints."""

import numpy as np

from .._partitions import first_members
from ._backtrack import Backtracker, Limits

#: Placements that the complete search may try before it gives up: some seconds.
_MOST_PLACEMENTS = 100_000


def _distances(log_weights: np.ndarray, length: int) -> np.ndarray:
    """How far each of 0 … `length` − 1 is from a value that the weights allow."""
    allowed = np.concatenate([[-2 * length], np.flatnonzero(log_weights > -np.inf), [3 * length]])
    values = np.arange(length)
    above = np.searchsorted(allowed, values)
    return np.minimum(allowed[above] - values, values - allowed[above - 1])


def repair(target: Limits, labels: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """An allowed partition, near the given one if that is easy."""
    repaired = find_allowed(target, labels, rng, _MOST_PLACEMENTS)
    if repaired is None:
        raise ValueError(
            f"The search for a partition that meets all the constraints ({target.constraints}) "
            "gave up, without showing that there is none. Relax one of them, or try another "
            "random_state."
        )
    return repaired


def has_allowed_partition(target: Limits) -> bool:
    """Whether a short search finds one."""
    n_units = len(target.sizes)
    try:
        rng = np.random.default_rng(0)
        return bool(n_units) and find_allowed(target, np.arange(n_units), rng, n_units) is not None
    except ValueError:
        return False


def find_allowed(
    target: Limits, labels: np.ndarray, rng: np.random.Generator, n_placements: int
) -> np.ndarray | None:
    """Like `repair`, but None if it gives up. Constraints can encode colouring and bin packing.

    Local search is good at loose constraints and backtracking at tight ones, and either can be
    unlucky, so they take turns of growing length. Only backtracking can prove a contradiction.
    """
    length = 5 * len(labels) + 10
    while True:
        found = _search_locally(target, labels, rng, length)
        if found is None:
            backtracker = Backtracker(target, rng)
            found = backtracker.search(length)
            if backtracker.is_exhausted:
                raise ValueError(
                    f"No partition meets all the constraints ({target.constraints}). Relax one of "
                    "them."
                )
        if found is not None:
            return first_members(found[None])[0].astype(np.int16)
        n_placements, length = n_placements - length, length + length // 2
        if n_placements <= 0:
            return None


def _search_locally(
    target: Limits, labels: np.ndarray, rng: np.random.Generator, n_moves: int
) -> np.ndarray | None:
    """Move units, a misplaced one at a time, until the partition meets every constraint."""
    labels, n_units = labels.astype(np.intp), len(labels)
    size_fault = _distances(target.size_weights, 2 * target.sizes.sum() + 1)
    count_fault = _distances(target.count_weights, n_units + 2)
    pairs = np.vstack([target.conflicts, target.conflicts[:, ::-1]])
    for _ in range(n_moves):
        sizes = np.bincount(labels, target.sizes, n_units).astype(np.intp)
        n_blocks, misplaced = np.count_nonzero(sizes), size_fault[sizes[labels]] > 0
        misplaced[pairs[labels[pairs[:, 0]] == labels[pairs[:, 1]], 0]] = True
        if not misplaced.any() and not count_fault[n_blocks]:
            return labels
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
