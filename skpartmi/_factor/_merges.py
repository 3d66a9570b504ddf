"""Compiled steps of the search that merge whole groups, and what a merge costs."""

import math

import numpy as np

from .._compiled import inline, jit
from ._moves import HALF, ROUNDING, Groups, gain_of, has_rival

#: The weight of the penalty on small groups: a few items may share their wording and no trait.
#: The groups of published questionnaires are found about equally well from 0.5 to 2.
BALANCE = 1.0
#: No column is taken to have less noise than this, or copies would leave nothing to compare with.
LEAST_NOISE = 0.02
#: Added to the cost of merging independent groups, which puts that after every other merge.
LAST_RESORT = 1e4


@inline
def _noise(groups: Groups, a: int) -> float:
    """The variance that a group's factor leaves in each of its columns."""
    count = groups.counts[a]
    return (count - groups.variance[a] / groups.norm[a]) / max(count - 1, 1)


@inline
def _contrast(groups: Groups, a: int, b: int, cross: float) -> tuple[float, float]:
    """The variance that merging two groups loses, and what noise alone would lose."""
    first = groups.variance[a] / groups.norm[a]
    second = groups.variance[b] / groups.norm[b]
    lost = second - gain_of(first, second, cross, groups.is_signed)
    n_first = groups.counts[a]
    n_second = groups.counts[b]
    if n_first == 1 or n_second == 1:  # A lone column's noise may be any share of it.
        return lost, max(lost, LEAST_NOISE)
    return lost, max(
        (second * _noise(groups, a) + first * _noise(groups, b)) / (first + second), LEAST_NOISE
    )


@inline
def _cost(groups: Groups, a: int, b: int, cross: float) -> float:
    """The variance lost beyond chance and, if there is any, the penalty on small groups."""
    n_first = groups.counts[a]
    n_second = groups.counts[b]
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
    excess = max(lost / noise - 1, 0.0)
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
    Mergers of independent groups are skipped once there is any other, as they must wait for it.
    """
    slots = groups.slots
    slot_of = groups.slot_of
    weights = groups.weights
    partners = groups.spare[0]
    costs = scratch[0]
    crosses = scratch[1]
    explained = scratch[2]
    noise = scratch[3]
    bounds = scratch[4]
    position_of = groups.spare[1]
    floor = np.float32(0.0 if groups.is_signed else -np.inf)
    least_link = np.float32(groups.least_link * (1 - ROUNDING))
    ceiling = np.inf
    largest = 0
    for k in range(groups.n_slots):
        count = groups.counts[slots[k]]
        largest = max(largest, count)
        costs[k] = np.inf
        explained[k] = groups.variance[slots[k]]
        position_of[slots[k]] = k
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
        mine = explained[k]
        my_noise = noise[k]
        n_columns = min(groups.counts[a] + largest, len(groups.chance) - 1)
        beyond_chance = np.float32(1.01 + groups.chance[n_columns])
        for j in range(k):
            total = mine + explained[j]
            half = (mine - explained[j]) * HALF
            cross = max(crosses[j], floor)
            lost = total * HALF - np.sqrt(half * half + cross * cross)
            usual = (explained[j] * my_noise + mine * noise[j]) / total
            is_real = lost > max(usual, np.float32(LEAST_NOISE)) * beyond_chance
            is_forced = is_real & (cross * cross < least_link * mine * explained[j])
            bounds[j] = np.float32(LAST_RESORT) if is_forced else min(lost, usual)
        for j in range(k):
            if bounds[j] < min(max(costs[k], costs[j]), ceiling) and crosses[j] < np.inf:
                cost = np.float32(_cost(groups, a, slots[j], crosses[j]))
                ceiling = LAST_RESORT if cost < LAST_RESORT else ceiling
                if cost < costs[k]:
                    costs[k] = cost
                    partners[k] = j
                if cost < costs[j]:
                    costs[j] = cost
                    partners[j] = k


@jit
def merge_cheapest(
    groups: Groups, products: np.ndarray, scratch: np.ndarray, n_merges: int
) -> float:
    """Merge up to so many pairs. Returns the least cost, which is infinite if none is allowed.

    A pair that earlier merges have changed is merged only if it is still among the cheapest.
    """
    _find_partners(groups, products, scratch)
    costs = scratch[0]
    partners = groups.spare[0]
    chosen = groups.spare[1]
    member = groups.spare[2]
    for k in range(groups.n_slots):
        if costs[k] < np.inf and partners[k] < k and partners[partners[k]] == k:
            costs[k] = np.inf  # Two groups that choose each other make one offer.
    n_chosen = 0
    least = math.inf
    ceiling = math.inf
    while n_chosen < n_merges:
        best = 0
        for k in range(groups.n_slots):
            best = k if costs[k] < costs[best] else best
        if costs[best] == np.inf or (least < LAST_RESORT <= costs[best]):
            break
        least = min(least, costs[best])
        ceiling = costs[best]
        chosen[n_chosen] = best
        costs[best] = np.inf
        n_chosen += 1
    for i in range(len(member)):
        member[groups.slot_of[i]] = i
    for k in range(n_chosen):
        a = groups.slot_of[member[groups.slots[partners[chosen[k]]]]]
        b = groups.slot_of[member[groups.slots[chosen[k]]]]
        if a != b:
            _merge(groups, products, a, b, ceiling * (1 + ROUNDING) + ROUNDING if k else math.inf)
    groups.n_slots = 0
    for a in range(len(member)):
        if groups.counts[a]:
            groups.slots[groups.n_slots] = a
            groups.n_slots += 1
    return least


@jit
def _merge(groups: Groups, products: np.ndarray, a: int, b: int, ceiling: float) -> None:
    cross = 0.0
    is_barred = False
    for i in range(len(groups.slot_of)):
        if groups.slot_of[i] == b:
            cross += groups.weights[i] * products[a, i]
            is_barred |= has_rival(groups, i, a)
    if is_barred or _cost(groups, a, b, cross) > ceiling:
        return
    groups.evidence += _merge_evidence(groups, a, b, cross)
    pull = max(cross, ROUNDING) if groups.is_signed else cross
    angle = math.atan2(2 * pull, groups.variance[a] - groups.variance[b]) / 2
    kept = math.cos(angle)
    added = math.sin(angle)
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
