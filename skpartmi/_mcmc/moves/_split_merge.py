"""Sequentially allocated split-merge (Dahl), anchored on a pair of dependent units."""

import math

import numpy as np

from ..._compiled import exp, inline, jit, log
from ..._target import Weigher
from .. import _costs as costs
from .. import _tuning as tuning
from .._blocks import BlockCache, block_weight, cached_score
from .._partners import partner_probability, random_partner
from .._random import random_below, uniform
from .._walker import Walker, assign, count_weight, drop, gather
from ._accept import margin, try_pair


@jit
def _pool(walker: Walker, first: int, second: int) -> int:
    """Put the units of the anchors' blocks in the pool, anchors first, and return their number.

    The order depends on that set and the anchors alone. Half of the time it is random; otherwise
    the units most tied to an anchor go first, while little else is known.
    """
    space, labels, count = walker.space, walker.labels, 2
    pool, ranks, by_evidence = (
        space.scratch.pool,
        space.scratch.numbers,
        uniform(space.random) < 0.5,
    )
    pool[0], pool[1], evidence = first, second, space.partners.evidence
    for unit in range(len(labels)):
        if labels[unit] != labels[first] and labels[unit] != labels[second]:
            continue
        if unit == first or unit == second:  # noqa: SIM109
            continue
        place = count
        if by_evidence:
            rank = max(evidence[first, unit], evidence[second, unit])
            while place > 2 and ranks[place - 1] < rank:
                pool[place], ranks[place] = pool[place - 1], ranks[place - 1]
                place -= 1
            ranks[place] = rank
        else:
            place = 2 + random_below(space.random, count - 1)
            pool[count] = pool[place]
        pool[place] = unit
        count += 1
    space.work += costs.pool(len(labels), count)
    return count


@jit
def _side_weight(
    blocks: BlockCache, weigher: Weigher, key: int, size: int, units: np.ndarray
) -> float:
    """The weight of a side as it grows, through sizes that a whole block may not have."""
    weight = blocks.smooth_size_weights[size]
    return weight + cached_score(blocks, weigher, key, units) if weight > -math.inf else weight


@jit
def _allocate(walker: Walker, count: int, replay: bool, floor: float) -> tuple[float, int]:
    """Deal the pool into `left` and `right`, at random or, with `replay`, as the walker has it.

    Returns the log probability of the deal and the length of `left`. The former is minus infinity
    as soon as it falls below `floor`, or a unit fits neither side.
    """
    blocks, scratch = walker.space.blocks, walker.space.scratch
    pool, left, right, sizes = scratch.pool, scratch.left, scratch.right, blocks.weigher.sizes
    n_left = n_right = left_key = right_key = left_size = right_size = 0
    left_weight = right_weight = log_probability = 0.0
    for position in range(count):
        unit = left[n_left] = right[n_right] = pool[position]
        key, size, to_left, to_right = blocks.unit_keys[unit], sizes[unit], -math.inf, -math.inf
        if position != 1:  # The anchors have no choice.
            units = left[: n_left + 1]
            to_left = _side_weight(blocks, blocks.weigher, left_key ^ key, left_size + size, units)
        if position != 0:
            units, weigher = right[: n_right + 1], blocks.second_weigher
            to_right = _side_weight(blocks, weigher, right_key ^ key, right_size + size, units)
        if to_left == -math.inf and to_right == -math.inf:
            return -math.inf, 0
        odds = walker.beta * ((to_left - left_weight) - (to_right - right_weight))
        if replay:
            goes_left = walker.labels[unit] == walker.labels[pool[0]]
        else:
            goes_left = uniform(walker.space.random) < exp(_log_chance(odds))
        if goes_left:
            n_left, left_key, left_size = n_left + 1, left_key ^ key, left_size + size
            left_weight = to_left
        else:
            n_right, right_key, right_size = n_right + 1, right_key ^ key, right_size + size
            right_weight = to_right
        log_probability += _log_chance(odds if goes_left else -odds)
        walker.space.work += costs.DEAL
        if log_probability < floor:
            return -math.inf, 0
    return log_probability, n_left


@inline
def _log_chance(log_odds: float) -> float:
    return (log_odds if log_odds < 0.0 else 0.0) - log(1.0 + exp(-abs(log_odds)))


@inline
def _try_merge(walker: Walker, a: int, b: int, count: int, log_back: float) -> float:
    merged = walker.space.scratch.pool[:count]
    weight = block_weight(walker.space.blocks, merged)
    gain = weight - walker.weights[a] - walker.weights[b]
    room = margin(walker, gain + count_weight(walker, -1) - count_weight(walker, 0), log_back)
    # The reverse deal can only lower the ratio, so it stops once the merge is hopeless.
    if not room > 0.0 or _allocate(walker, count, True, -room)[0] == -math.inf:
        return 0.0
    assign(walker, a, merged, weight)
    drop(walker, b)
    return 1.0


@inline
def _try_deal(walker: Walker, a: int, b: int, count: int, log_back: float) -> float:
    forward, n_left = _allocate(walker, count, False, -math.inf)
    if forward == -math.inf:
        return 0.0
    return try_pair(walker, a, b, n_left, count - n_left, log_back - forward)


@jit
def split_or_merge(walker: Walker, larger_than: int) -> float:
    """One proposal, unless the merged block has at most `larger_than` units."""
    space, pool = walker.space, walker.space.scratch.pool
    first = random_below(space.random, len(walker.labels))
    space.work += costs.PROPOSAL
    if uniform(space.random) >= tuning.WITHIN:
        second = random_partner(space.partners, first)
    elif walker.counts[walker.labels[first]] > 1:
        place = random_below(space.random, gather(walker, walker.labels[first], pool) - 1)
        second = pool[place + (pool[place] >= first)]
    else:
        return 0.0
    a, b = walker.labels[first], walker.labels[second]
    is_allowed = count_weight(walker, 1 if a == b else -1) > -math.inf
    if not is_allowed or walker.counts[a] + (a != b) * walker.counts[b] <= larger_than:
        return 0.0
    count = _pool(walker, first, second)
    # These anchors are likelier to be picked while they are together, by this log ratio.
    apart = (1.0 - tuning.WITHIN) * partner_probability(space.partners, first, second)
    favour = log(1.0 + tuning.WITHIN / (count - 1) / apart)
    if a != b:
        return _try_merge(walker, a, b, count, favour)
    return _try_deal(walker, a, walker.n_blocks, count, -favour)


def split_merge(walker: Walker) -> float:
    return split_or_merge(walker, 0)


def reallocate(walker: Walker) -> float:
    """Deal the units of two blocks afresh, which keeps the number of blocks."""
    space = walker.space
    first = random_below(space.random, len(walker.labels))
    second = random_partner(space.partners, first)
    a, b = walker.labels[first], walker.labels[second]
    space.work += costs.PROPOSAL
    if a == b:
        return 0.0
    count, before = _pool(walker, first, second), walker.keys[a]
    _try_deal(walker, a, b, count, _allocate(walker, count, True, -math.inf)[0])
    return 0.0 if walker.keys[a] == before else 1.0
