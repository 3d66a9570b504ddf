"""The state of a search, and its compiled steps that move items and re-estimate factors.

A group's factor is a weighted sum of its items. Each group lives in a *slot*, which is the row of
`products` that holds its factor's covariance with every item.
"""

import math

import numpy as np

from .._compiled import Floats, Ints, Ints2D, Struct, inline, jit

#: Smaller gains are rounding, in single precision.
ROUNDING = 1e-5
HALF = np.float32(0.5)


class Groups(Struct):
    """The state of a search. Its arrays of single precision are passed beside it."""

    slot_of: Ints  # By item.
    weights: Floats
    sizes: Ints  # The number of columns in each item.
    variance: Floats  # By slot: of the factor,
    norm: Floats  # the sum of its squared weights,
    counts: Ints  # its number of columns,
    is_stale: Ints  # and whether its items changed since its weights were estimated.
    rival_starts: Ints  # By item, where those that it may not join start in `rivals`.
    rivals: Ints
    chance: Floats  # By number of columns: how far chance lifts a second factor above the noise.
    log_count: Floats
    slots: Ints  # Those in use come first, in order,
    n_slots: int  # and are so many.
    spare: Ints2D  # Three rows of scratch, as long as the items are many.
    cap: int
    is_signed: int
    dof: float
    least_link: float = 0.0  # Factors whose squared correlation is below this are independent.
    evidence: float = 0.0  # The log Bayes factor of the merges so far.


@inline
def _leading(first: float, second: float, cross: float) -> float:
    """The larger eigenvalue of a symmetric 2 × 2 matrix."""
    half = (first - second) / 2
    return (first + second) / 2 + math.sqrt(half * half + cross * cross)


@inline
def gain_of(explained: float, mass: float, cross: float, is_signed: int) -> float:
    """How much more variance a factor explains with one more item."""
    if is_signed and cross < 0:
        return cross
    return _leading(explained, mass, cross) - explained


@inline
def has_rival(groups: Groups, item: int, slot: int) -> bool:
    for position in range(groups.rival_starts[item], groups.rival_starts[item + 1]):
        if groups.slot_of[groups.rivals[position]] == slot:
            return True
    return False


@inline
def _without(
    groups: Groups, matrix: np.ndarray, products: np.ndarray, i: int
) -> tuple[float, float, float]:
    """The variance and norm of an item's factor without it, and its covariance with that."""
    a = groups.slot_of[i]
    weight = groups.weights[i]
    mass = matrix[i, i]
    variance = groups.variance[a] - weight * (2 * products[a, i] - weight * mass)
    return variance, groups.norm[a] - weight * weight, products[a, i] - weight * mass


@jit
def settle(
    groups: Groups, matrix: np.ndarray, products: np.ndarray, scratch: np.ndarray, n_sweeps: int
) -> None:
    refresh(groups, matrix, products, True)
    for _ in range(n_sweeps):
        if not _move(groups, matrix, products, scratch):
            break
    refresh(groups, matrix, products, True)


@jit
def _move(groups: Groups, matrix: np.ndarray, products: np.ndarray, scratch: np.ndarray) -> int:
    """Move each item to the group whose factor gains most by it. Returns how many moved."""
    gains = scratch[0]
    targets = scratch[1]
    masses = scratch[2]
    homes = scratch[3]
    sizes = scratch[4]
    n_items = len(gains)
    n_moved = 0
    floor = np.float32(0.0 if groups.is_signed else -np.inf)
    for i in range(n_items):
        gains[i] = -np.inf
        targets[i] = 0
        masses[i] = matrix[i, i]
        homes[i] = groups.slot_of[i]
        sizes[i] = groups.sizes[i]
    for k in range(groups.n_slots):
        b = groups.slots[k]
        explained = np.float32(groups.variance[b] / groups.norm[b])
        row = products[b]
        name = np.float32(b)
        scale = np.float32(groups.norm[b] ** -0.5)
        room = np.float32(groups.cap - groups.counts[b])
        for i in range(n_items):
            half = (explained - masses[i]) * HALF
            cross = max(row[i] * scale, floor)
            gain = np.sqrt(half * half + cross * cross) - half
            best = gains[i]
            target = targets[i]
            is_better = (gain > best) & (homes[i] != name) & (sizes[i] <= room)
            gains[i] = gain if is_better else best
            targets[i] = name if is_better else target
    for i in range(n_items):
        a = groups.slot_of[i]
        b = int(targets[i])
        mass = masses[i]
        variance, norm, cross = _without(groups, matrix, products, i)
        if gains[i] == -math.inf or groups.counts[a] == groups.sizes[i] or norm < ROUNDING:
            continue
        staying = gain_of(variance / norm, mass, cross / math.sqrt(norm), groups.is_signed)
        explained = groups.variance[b] / groups.norm[b]
        cross = products[b, i] / math.sqrt(groups.norm[b])
        gain = gain_of(explained, mass, cross, groups.is_signed)
        is_full = groups.counts[b] + groups.sizes[i] > groups.cap
        if gain < max(staying, 0.0) + ROUNDING or is_full or has_rival(groups, i, b):
            continue
        before = groups.weights[i]
        after = math.sqrt(groups.norm[b]) * cross / max(explained + gain - mass, ROUNDING)
        groups.variance[a] = variance
        groups.norm[a] = norm
        groups.variance[b] += after * (2 * products[b, i] + after * mass)
        groups.norm[b] += after * after
        for j in range(n_items):
            products[a, j] -= before * matrix[i, j]
        for j in range(n_items):
            products[b, j] += after * matrix[i, j]
        groups.counts[a] -= groups.sizes[i]
        groups.counts[b] += groups.sizes[i]
        groups.slot_of[i] = b
        groups.weights[i] = after
        groups.is_stale[a] = groups.is_stale[b] = 1
        n_moved += 1
    return n_moved


@jit
def refresh(groups: Groups, matrix: np.ndarray, products: np.ndarray, iterates: bool) -> None:
    """Give stale groups weights of norm 1, after a step of power iteration if it `iterates`."""
    n_items = len(groups.slot_of)
    for i in range(n_items):
        a = groups.slot_of[i]
        if groups.is_stale[a]:
            groups.norm[a] = groups.variance[a] = 0.0
            weight = products[a, i] if iterates else groups.weights[i]
            is_positive = groups.is_signed or abs(weight) < ROUNDING
            groups.weights[i] = max(weight, ROUNDING) if is_positive else weight
    for i in range(n_items):
        a = groups.slot_of[i]
        if groups.is_stale[a]:
            if groups.norm[a] == 0:
                for j in range(n_items):
                    products[a, j] = 0.0
            groups.norm[a] += groups.weights[i] ** 2
    for i in range(n_items):
        a = groups.slot_of[i]
        if groups.is_stale[a]:
            groups.weights[i] /= math.sqrt(groups.norm[a])
            weight = np.float32(groups.weights[i])
            for j in range(n_items):
                products[a, j] += weight * matrix[i, j]
    for i in range(n_items):
        a = groups.slot_of[i]
        if groups.is_stale[a]:
            groups.variance[a] += groups.weights[i] * products[a, i]
    for a in range(n_items):
        if groups.is_stale[a]:
            groups.norm[a] = 1.0
            groups.is_stale[a] = 0
            groups.variance[a] = max(groups.variance[a], ROUNDING)


@jit
def describe(
    groups: Groups,
    matrix: np.ndarray,
    products: np.ndarray,
    labels: np.ndarray,
    fits: np.ndarray,
    rivals: np.ndarray,
) -> float:
    """Each item's label, its correlation with the rest of its group, and its largest with another.

    Returns the variance that the factors explain.
    """
    explained = 0.0
    flip = np.float32(1.0 if groups.is_signed else -1.0)
    for k in range(groups.n_slots):
        groups.spare[0, groups.slots[k]] = k
    for i in range(len(fits)):
        labels[i] = groups.spare[0, groups.slot_of[i]]
        rivals[i] = 0.0
    for k in range(groups.n_slots):
        explained += groups.variance[groups.slots[k]]
        row = products[groups.slots[k]]
        scale = np.float32(groups.variance[groups.slots[k]] ** -0.5)
        for i in range(len(fits)):
            cross = row[i] * scale * np.float32(labels[i] != k)
            rivals[i] = max(rivals[i], max(cross, flip * cross))
    for i in range(len(fits)):
        variance, _, cross = _without(groups, matrix, products, i)
        cross = cross if groups.is_signed else abs(cross)
        fits[i] = cross / math.sqrt(variance * matrix[i, i]) if variance > ROUNDING else 0.0
        rivals[i] /= math.sqrt(matrix[i, i])
    return explained
