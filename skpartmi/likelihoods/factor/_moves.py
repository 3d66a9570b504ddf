"""Compiled steps of the search: merge groups, move items, and re-estimate each group's factor.

A group's factor is a weighted sum of its items. Each group lives in a *slot*, which is the row of
`products` that holds its factor's covariance with every item.
"""

import math

import numpy as np

from ..._compiled import Floats, Ints, Ints2D, Struct, inline, jit

#: The weight of the penalty on small groups: a few items may share their wording and no trait.
#: The groups of published questionnaires are found about equally well from 0.5 to 2.
BALANCE = 1.0
#: No column is taken to have less noise than this, or copies would leave nothing to compare with.
LEAST_NOISE = 0.02
#: Added to the cost of merging independent groups, which puts that after every other merge.
LAST_RESORT = 1e4
#: Up to so many columns are near copies, not a scale, if they have under this share of another
#: group's noise, and share with its factor this much of what its own columns do.
_MOST_COPIES, _COPY_NOISE, _LIKE_A_MEMBER = 3, 1 / 3, 1 / 3
#: Smaller gains are rounding, in single precision.
_ROUNDING = 1e-5
_HALF = np.float32(0.5)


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
def _gain(explained: float, mass: float, cross: float, is_signed: int) -> float:
    """How much more variance a factor explains with one more item."""
    if is_signed and cross < 0:
        return cross
    return _leading(explained, mass, cross) - explained


@inline
def _noise(groups: Groups, a: int) -> float:
    """The variance that a group's factor leaves in each of its columns."""
    count = groups.counts[a]
    return (count - groups.variance[a] / groups.norm[a]) / max(count - 1, 1)


@inline
def _are_copies(groups: Groups, a: int, host: int, cross: float) -> bool:
    """Whether a group is one column over again, which loads on a host as the host's own do."""
    noise = _noise(groups, host)
    is_alike = groups.counts[a] <= _MOST_COPIES and _noise(groups, a) < _COPY_NOISE * noise
    link = cross * cross / (groups.variance[a] * groups.variance[host])
    return is_alike and link > _LIKE_A_MEMBER * (1 - noise)


@inline
def _contrast(groups: Groups, a: int, b: int, cross: float) -> tuple[float, float]:
    """The variance that merging two groups loses, and what noise alone would lose."""
    first = groups.variance[a] / groups.norm[a]
    second = groups.variance[b] / groups.norm[b]
    lost = second - _gain(first, second, cross, groups.is_signed)
    n_first, n_second = groups.counts[a], groups.counts[b]
    if n_first == 1 or n_second == 1:  # A lone column's noise may be any share of it.
        return lost, max(lost, LEAST_NOISE)
    return lost, max(
        (second * _noise(groups, a) + first * _noise(groups, b)) / (first + second), LEAST_NOISE
    )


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
    link = cross * (abs(cross) if groups.is_signed else cross)
    if groups.least_link > 0 and link < groups.least_link * groups.variance[a] * groups.variance[b]:
        return cost + LAST_RESORT
    return cost


@inline
def _merge_evidence(groups: Groups, a: int, b: int, cross: float) -> float:
    """By BIC, the log Bayes factor that the contrast of two factors is one more piece of noise."""
    lost, noise = _contrast(groups, a, b, cross)
    are_copies = _are_copies(groups, a, b, cross) or _are_copies(groups, b, a, cross)
    excess = 0.0 if are_copies else max(lost / noise - 1, 0.0)
    share = groups.variance[a] / (groups.variance[a] + groups.variance[b])
    spread = (1 - share) ** 2 / max(groups.counts[a] - 1, 1) + share**2 / max(
        groups.counts[b] - 1, 1
    )
    n_pieces = 1 + 1 / spread  # Satterthwaite's count of those behind the noise, and this one.
    against = n_pieces * math.log1p(excess / n_pieces) - math.log1p(excess)
    return (math.log(groups.dof) - groups.dof * against) / 2


@jit
def _find_partners(groups: Groups, products: np.ndarray, scratch: np.ndarray) -> None:
    """By position in `slots`: the cheapest partner's in ``spare[0]``, and the cost in `scratch[0]`.

    No merge costs less than both its loss and its noise, and that bound is quick to compute.
    """
    slots, slot_of, weights, partners = (
        groups.slots,
        groups.slot_of,
        groups.weights,
        groups.spare[0],
    )
    costs, crosses, explained, noise, bounds = (
        scratch[0],
        scratch[1],
        scratch[2],
        scratch[3],
        scratch[4],
    )
    position_of, floor = groups.spare[1], np.float32(0.0 if groups.is_signed else -np.inf)
    for k in range(groups.n_slots):
        count = groups.counts[slots[k]]
        costs[k], explained[k], position_of[slots[k]] = np.inf, groups.variance[slots[k]], k
        noise[k] = (count - explained[k]) / (count - 1) if count > 1 else np.inf
    for i in range(len(slot_of)):
        groups.spare[2, i] = position_of[slot_of[i]]
    homes = groups.spare[2]
    for k in range(groups.n_slots):
        a = slots[k]
        for j in range(groups.n_slots):
            crosses[j] = 0.0
        for i in range(len(homes)):
            crosses[np.uint64(homes[i])] += weights[i] * products[a, i]
        for i in range(len(homes) if len(groups.rivals) else 0):
            if homes[i] == k:
                for position in range(groups.rival_starts[i], groups.rival_starts[i + 1]):
                    crosses[homes[groups.rivals[position]]] = np.inf
        mine, my_noise = explained[k], noise[k]
        for j in range(k):
            total, half, cross = (
                mine + explained[j],
                (mine - explained[j]) * _HALF,
                max(crosses[j], floor),
            )
            lost = total * _HALF - np.sqrt(half * half + cross * cross)
            bounds[j] = min(lost, (explained[j] * my_noise + mine * noise[j]) / total)
        for j in range(k):
            if bounds[j] < max(costs[k], costs[j]) and crosses[j] < np.inf:
                cost = np.float32(_cost(groups, a, slots[j], crosses[j]))
                if cost < costs[k]:
                    costs[k], partners[k] = cost, j
                if cost < costs[j]:
                    costs[j], partners[j] = cost, k


@jit
def merge_cheapest(
    groups: Groups, products: np.ndarray, scratch: np.ndarray, n_merges: int
) -> float:
    """Merge up to so many pairs. Returns the least cost, which is infinite if none is allowed.

    A pair that earlier merges have changed is merged only if it is still among the cheapest.
    """
    _find_partners(groups, products, scratch)
    costs, partners, chosen, member = scratch[0], groups.spare[0], groups.spare[1], groups.spare[2]
    for k in range(groups.n_slots):
        if costs[k] < np.inf and partners[k] < k and partners[partners[k]] == k:
            costs[k] = np.inf  # Two groups that choose each other make one offer.
    n_chosen, least, ceiling = 0, math.inf, math.inf
    while n_chosen < n_merges:
        best = 0
        for k in range(groups.n_slots):
            best = k if costs[k] < costs[best] else best
        if costs[best] == np.inf or (least < LAST_RESORT <= costs[best]):
            break
        least, ceiling = min(least, costs[best]), costs[best]
        chosen[n_chosen], costs[best] = best, np.inf
        n_chosen += 1
    for i in range(len(member)):
        member[groups.slot_of[i]] = i
    for k in range(n_chosen):
        a = groups.slot_of[member[groups.slots[partners[chosen[k]]]]]
        b = groups.slot_of[member[groups.slots[chosen[k]]]]
        if a != b:
            _merge(groups, products, a, b, ceiling * (1 + _ROUNDING) + _ROUNDING if k else math.inf)
    groups.n_slots = 0
    for a in range(len(member)):
        if groups.counts[a]:
            groups.slots[groups.n_slots] = a
            groups.n_slots += 1
    return least


@inline
def _is_barred(groups: Groups, item: int, slot: int) -> bool:
    for position in range(groups.rival_starts[item], groups.rival_starts[item + 1]):
        if groups.slot_of[groups.rivals[position]] == slot:
            return True
    return False


@jit
def _merge(groups: Groups, products: np.ndarray, a: int, b: int, ceiling: float) -> None:
    cross, is_barred = 0.0, False
    for i in range(len(groups.slot_of)):
        if groups.slot_of[i] == b:
            cross += groups.weights[i] * products[a, i]
            is_barred |= _is_barred(groups, i, a)
    if is_barred or _cost(groups, a, b, cross) > ceiling:
        return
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
    gains, targets, masses, homes, sizes = (
        scratch[0],
        scratch[1],
        scratch[2],
        scratch[3],
        scratch[4],
    )
    n_items, n_moved, floor = len(gains), 0, np.float32(0.0 if groups.is_signed else -np.inf)
    for i in range(n_items):
        gains[i], targets[i], masses[i] = -np.inf, 0, matrix[i, i]
        homes[i], sizes[i] = groups.slot_of[i], groups.sizes[i]
    for k in range(groups.n_slots):
        b = groups.slots[k]
        explained, row, name = (
            np.float32(groups.variance[b] / groups.norm[b]),
            products[b],
            np.float32(b),
        )
        scale, room = np.float32(groups.norm[b] ** -0.5), np.float32(groups.cap - groups.counts[b])
        for i in range(n_items):
            half, cross = (explained - masses[i]) * _HALF, max(row[i] * scale, floor)
            gain, best, target = np.sqrt(half * half + cross * cross) - half, gains[i], targets[i]
            is_better = (gain > best) & (homes[i] != name) & (sizes[i] <= room)
            gains[i] = gain if is_better else best
            targets[i] = name if is_better else target
    for i in range(n_items):
        a, b, mass = groups.slot_of[i], int(targets[i]), masses[i]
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
    explained, flip = 0.0, np.float32(1.0 if groups.is_signed else -1.0)
    for k in range(groups.n_slots):
        groups.spare[0, groups.slots[k]] = k
    for i in range(len(fits)):
        labels[i], rivals[i] = groups.spare[0, groups.slot_of[i]], 0.0
    for k in range(groups.n_slots):
        explained += groups.variance[groups.slots[k]]
        row, scale = products[groups.slots[k]], np.float32(groups.variance[groups.slots[k]] ** -0.5)
        for i in range(len(fits)):
            cross = row[i] * scale * np.float32(labels[i] != k)
            rivals[i] = max(rivals[i], max(cross, flip * cross))
    for i in range(len(fits)):
        variance, _, cross = _without(groups, matrix, products, i)
        cross = cross if groups.is_signed else abs(cross)
        fits[i] = cross / math.sqrt(variance * matrix[i, i]) if variance > _ROUNDING else 0.0
        rivals[i] /= math.sqrt(matrix[i, i])
    return explained
