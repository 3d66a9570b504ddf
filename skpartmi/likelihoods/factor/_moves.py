"""Compiled steps of the search: merge groups, move items, and re-estimate each group's factor.

A group's factor is a weighted sum of its items. Each group lives in a *slot*, which is the row of
`products` that holds its factor's covariance with every item.
"""

import math

import numpy as np

from ..._compiled import Floats, Ints, Struct, inline, jit

#: The weight of the penalty on small groups: a few items may share their wording and no trait.
#: The groups of published questionnaires are found about equally well from 0.5 to 2.
BALANCE = 1.0
#: No column is taken to have less noise than this, or copies would leave nothing to compare with.
LEAST_NOISE = 0.02
#: Added to the cost of merging independent groups, which puts that after every other merge.
LAST_RESORT = 1e6
#: Smaller gains are rounding, in single precision.
_ROUNDING = 1e-5


class Groups(Struct):
    """The state of a search. Its two matrices are passed beside it."""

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
def _gain(explained: float, mass: float, cross: float, is_signed: int) -> float:
    """How much more variance a factor explains with one more item."""
    if is_signed and cross < 0:
        return cross
    return _leading(explained, mass, cross) - explained


@inline
def _contrast(groups: Groups, a: int, b: int, cross: float) -> tuple[float, float]:
    """The variance that merging two groups loses, and what noise alone would lose."""
    first = groups.variance[a] / groups.norm[a]
    second = groups.variance[b] / groups.norm[b]
    lost = second - _gain(first, second, cross, groups.is_signed)
    n_first, n_second = groups.counts[a], groups.counts[b]
    if n_first == 1 or n_second == 1:  # A lone column's noise may be any share of it.
        return lost, max(lost, LEAST_NOISE)
    noise = second * (n_first - first) / (n_first - 1)
    noise += first * (n_second - second) / (n_second - 1)
    return lost, max(noise / (first + second), LEAST_NOISE)


@inline
def _cost(groups: Groups, a: int, b: int, cross: float) -> float:
    """The variance lost beyond chance and, if there is any, the penalty on small groups."""
    n_first, n_second = groups.counts[a], groups.counts[b]
    if n_first + n_second > groups.cap:
        return math.inf
    lost, noise = _contrast(groups, a, b, cross)
    chance = noise * groups.chance[n_first + n_second]
    excess = lost - noise - chance
    if excess <= 0:
        return min(lost, noise)
    logs = groups.log_count
    balance = logs[n_first] + logs[n_second] - logs[n_first + n_second]
    cost = noise + excess + BALANCE * balance * min(excess / chance, 1.0)
    link = cross * (abs(cross) if groups.is_signed else cross) * groups.norm[a] * groups.norm[b]
    if groups.least_link > 0 and link < groups.least_link * groups.variance[a] * groups.variance[b]:
        return cost + LAST_RESORT
    return cost


@inline
def _merge_evidence(groups: Groups, a: int, b: int, cross: float) -> float:
    """By BIC, the log Bayes factor that the contrast of two factors is one more piece of noise."""
    lost, noise = _contrast(groups, a, b, cross)
    excess = max(lost / noise - 1, 0.0)
    share = groups.variance[a] / (groups.variance[a] + groups.variance[b])
    spread = (1 - share) ** 2 / max(groups.counts[a] - 1, 1) + share**2 / max(
        groups.counts[b] - 1, 1
    )
    n_pieces = 1 + 1 / spread  # Satterthwaite's count of those behind the noise, and this one.
    against = n_pieces * math.log1p(excess / n_pieces) - math.log1p(excess)
    return (math.log(groups.dof) - groups.dof * against) / 2


@jit
def find_partners(
    groups: Groups,
    products: np.ndarray,
    slots: np.ndarray,
    partners: np.ndarray,
    costs: np.ndarray,
    crosses: np.ndarray,
) -> None:
    """For each slot, the cheapest one to merge with, and the cost."""
    for k in range(len(slots)):
        costs[k] = math.inf
    for k in range(len(slots)):
        a = slots[k]
        for j in range(len(slots)):
            crosses[slots[j]] = 0.0
        for i in range(len(groups.slot_of)):
            crosses[groups.slot_of[i]] += groups.weights[i] * products[a, i]
        for i in range(len(groups.slot_of) if len(groups.rivals) else 0):
            if groups.slot_of[i] == a:
                for position in range(groups.rival_starts[i], groups.rival_starts[i + 1]):
                    crosses[groups.slot_of[groups.rivals[position]]] = math.inf
        for j in range(k):
            b = slots[j]
            if crosses[b] < math.inf:
                cost = _cost(groups, a, b, crosses[b])
                if cost < costs[k]:
                    costs[k], partners[k] = cost, b
                if cost < costs[j]:
                    costs[j], partners[j] = cost, a


@inline
def _is_barred(groups: Groups, item: int, slot: int) -> bool:
    for position in range(groups.rival_starts[item], groups.rival_starts[item + 1]):
        if groups.slot_of[groups.rivals[position]] == slot:
            return True
    return False


@jit
def merge(
    groups: Groups, products: np.ndarray, sources: np.ndarray, targets: np.ndarray, ceiling: float
) -> None:
    """Merge each pair in turn, if it still costs no more than the ceiling. The first always is."""
    for k in range(len(sources)):
        a = groups.slot_of[targets[k]]
        b = groups.slot_of[sources[k]]
        if a == b:
            continue
        cross, is_barred = 0.0, False
        for i in range(len(groups.slot_of)):
            if groups.slot_of[i] == b:
                cross += groups.weights[i] * products[a, i]
                is_barred |= _is_barred(groups, i, a)
        if is_barred or (k > 0 and _cost(groups, a, b, cross) > ceiling + _ROUNDING):
            continue
        groups.evidence += _merge_evidence(groups, a, b, cross)
        pull = max(cross, _ROUNDING) if groups.is_signed else cross
        angle = math.atan2(2 * pull, groups.variance[a] - groups.variance[b]) / 2
        kept, added = math.cos(angle), math.sin(angle)
        for i in range(len(groups.slot_of)):
            products[a, i] = kept * products[a, i] + added * products[b, i]
        for i in range(len(groups.slot_of)):
            if groups.slot_of[i] == a:
                groups.weights[i] *= kept
            elif groups.slot_of[i] == b:
                groups.weights[i] *= added
                groups.slot_of[i] = a
        groups.variance[a] *= kept * kept
        groups.variance[a] += added * (added * groups.variance[b] + 2 * kept * cross)
        groups.counts[a] += groups.counts[b]
        groups.counts[b] = 0
        groups.is_stale[a] = 1


@inline
def _without(
    groups: Groups, matrix: np.ndarray, products: np.ndarray, i: int
) -> tuple[float, float, float]:
    """The variance and norm of an item's factor without it, and its covariance with that."""
    a, weight, mass = groups.slot_of[i], groups.weights[i], matrix[i, i]
    variance = groups.variance[a] - weight * (2 * products[a, i] - weight * mass)
    return variance, groups.norm[a] - weight * weight, products[a, i] - weight * mass


@jit
def move(
    groups: Groups,
    matrix: np.ndarray,
    products: np.ndarray,
    slots: np.ndarray,
    masses: np.ndarray,
    gains: np.ndarray,
    targets: np.ndarray,
) -> int:
    """Move each item to the group whose factor gains most by it. Returns how many moved."""
    n_items, n_moved = len(gains), 0
    for i in range(n_items):
        gains[i] = -math.inf
    for k in range(len(slots)):
        b = slots[k]
        explained = groups.variance[b] / groups.norm[b]
        scale = 1 / math.sqrt(groups.norm[b])
        room = groups.cap - groups.counts[b]
        for i in range(n_items):
            gain = _gain(explained, masses[i], products[b, i] * scale, groups.is_signed)
            is_better = (gain > gains[i]) & (groups.slot_of[i] != b) & (groups.sizes[i] <= room)
            gains[i] = gain if is_better else gains[i]
            targets[i] = b if is_better else targets[i]
    for i in range(n_items):
        a, b, mass = groups.slot_of[i], targets[i], masses[i]
        variance, norm, cross = _without(groups, matrix, products, i)
        if gains[i] == -math.inf or groups.counts[a] == groups.sizes[i] or norm < _ROUNDING:
            continue
        staying = _gain(variance / norm, mass, cross / math.sqrt(norm), groups.is_signed)
        explained = groups.variance[b] / groups.norm[b]
        cross = products[b, i] / math.sqrt(groups.norm[b])
        gain = _gain(explained, mass, cross, groups.is_signed)
        is_full = groups.counts[b] + groups.sizes[i] > groups.cap
        if gain < max(staying, 0.0) + _ROUNDING or is_full or _is_barred(groups, i, b):
            continue
        before = groups.weights[i]
        after = math.sqrt(groups.norm[b]) * cross / max(explained + gain - mass, _ROUNDING)
        groups.variance[a], groups.norm[a] = variance, norm
        groups.variance[b] += after * (2 * products[b, i] + after * mass)
        groups.norm[b] += after * after
        for j in range(n_items):
            products[a, j] -= before * matrix[i, j]
        for j in range(n_items):
            products[b, j] += after * matrix[i, j]
        groups.counts[a] -= groups.sizes[i]
        groups.counts[b] += groups.sizes[i]
        groups.slot_of[i], groups.weights[i] = b, after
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
            is_positive = groups.is_signed or abs(weight) < _ROUNDING
            groups.weights[i] = max(weight, _ROUNDING) if is_positive else weight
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
            groups.norm[a], groups.is_stale[a] = 1.0, 0
            groups.variance[a] = max(groups.variance[a], _ROUNDING)


@jit
def correlate(
    groups: Groups,
    matrix: np.ndarray,
    products: np.ndarray,
    slots: np.ndarray,
    fits: np.ndarray,
    rivals: np.ndarray,
) -> None:
    """Each item's correlation with the rest of its group, and its largest with another group."""
    for i in range(len(fits)):
        rivals[i] = 0.0
    for k in range(len(slots)):
        b = slots[k]
        scale = 1 / math.sqrt(groups.variance[b])
        for i in range(len(fits)):
            cross = products[b, i] * scale if groups.slot_of[i] != b else 0.0
            rivals[i] = max(rivals[i], cross if groups.is_signed else abs(cross))
    for i in range(len(fits)):
        variance, _, cross = _without(groups, matrix, products, i)
        cross = cross if groups.is_signed else abs(cross)
        fits[i] = cross / math.sqrt(variance * matrix[i, i]) if variance > _ROUNDING else 0.0
        rivals[i] /= math.sqrt(matrix[i, i])
