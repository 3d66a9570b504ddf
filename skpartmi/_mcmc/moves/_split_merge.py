"""Sequentially allocated split-merge (Dahl), anchored on a pair of dependent units."""

import math

from ..._compiled import ZERO, exp, jit, log
from .._walker import Walker, assign, count_weight, drop, gather
from .._workspace import (
    block_weight,
    cached_score,
    log_uniform,
    partner_probability,
    random_below,
    random_partner,
    uniform,
)

#: How often the second anchor is any unit of the first one's block. Only such pairs split a block
#: along its weakest seam.
_WITHIN = 0.2


@jit
def _pool(walker: Walker, first: int, second: int) -> int:
    """Put the units of the anchors' blocks in the pool, anchors first, and return their number.

    The order depends on that set and the anchors alone. Half of the time it is random; otherwise
    the units most tied to an anchor go first, while little else is known.
    """
    space, labels, count = walker.space, walker.labels, 2
    pool, ranks, by_evidence = space.pool, space.options, uniform(space) < 0.5
    pool[0], pool[1] = first, second
    for unit in range(len(labels)):
        if labels[unit] != labels[first] and labels[unit] != labels[second]:
            continue
        if unit in (first, second):
            continue
        place = count
        if by_evidence:
            rank = max(space.evidence[first, unit], space.evidence[second, unit])
            while place > 2 and ranks[place - 1] < rank:
                pool[place], ranks[place] = pool[place - 1], ranks[place - 1]
                place -= 1
            ranks[place] = rank
        else:
            place = 2 + random_below(space, count - 1)
            pool[count] = pool[place]
        pool[place] = unit
        count += 1
    space.work += 30 + 1.2 * len(labels) + count * (10 + 0.1 * count)
    return count


@jit
def _allocate(walker: Walker, count: int, replay: bool, floor: float) -> tuple[float, int]:
    """Deal the pool into `left` and `right`, at random or, with `replay`, as the walker has it.

    Returns the log probability of the deal and the length of `left`. The former is minus infinity
    as soon as it falls below `floor`, or a unit fits neither side.
    """
    space, pool, left, right = (
        walker.space,
        walker.space.pool,
        walker.space.left,
        walker.space.right,
    )
    sizes, by_size = space.weigher.sizes, space.smooth_size_weights
    left[0], right[0], n_left, n_right = pool[0], pool[1], 1, 1
    left_key, right_key = space.unit_keys[pool[0]], space.unit_keys[pool[1]]
    left_size, right_size = sizes[pool[0]], sizes[pool[1]]
    left_weight = by_size[left_size] + cached_score(space, space.weigher, left_key, left[:1])
    right_weight = by_size[right_size] + cached_score(
        space, space.second_weigher, right_key, right[:1]
    )
    log_probability = 0.0
    for position in range(2, count):
        unit = left[n_left] = right[n_right] = pool[position]
        key = space.unit_keys[unit]
        to_left, to_right = by_size[left_size + sizes[unit]], by_size[right_size + sizes[unit]]
        if to_left > -math.inf:
            to_left += cached_score(space, space.weigher, left_key ^ key, left[: n_left + 1])
        if to_right > -math.inf:
            to_right += cached_score(
                space, space.second_weigher, right_key ^ key, right[: n_right + 1]
            )
        if max(to_left, to_right) == -math.inf:
            return -math.inf, 0
        odds = walker.beta * ((to_left - left_weight) - (to_right - right_weight))
        log_total = log(1.0 + exp(-abs(odds)))
        log_left, log_right = min(odds, 0.0) - log_total, min(-odds, 0.0) - log_total
        if replay:
            goes_left = walker.labels[unit] == walker.labels[pool[0]]
        else:
            goes_left = uniform(space) < exp(log_left)
        if goes_left:
            n_left, left_key, left_weight = n_left + 1, left_key ^ key, to_left
            left_size += sizes[unit]
        else:
            n_right, right_key, right_weight = n_right + 1, right_key ^ key, to_right
            right_size += sizes[unit]
        log_probability += log_left if goes_left else log_right
        space.work += 45
        if log_probability < floor:
            return -math.inf, 0
    return log_probability, n_left


@jit
def split_or_merge(walker: Walker, larger_than: int) -> float:
    """One proposal, unless the merged block has at most `larger_than` units."""
    space = walker.space
    first = random_below(space, len(walker.labels))
    if uniform(space) >= _WITHIN:
        second = random_partner(space, first)
    elif walker.counts[walker.labels[first]] > 1:
        place = random_below(space, gather(walker, walker.labels[first], space.pool) - 1)
        second = space.pool[place + (space.pool[place] >= first)]
    else:
        return 0.0
    a, b = walker.labels[first], walker.labels[second]
    change = count_weight(walker, 1 if a == b else -1) - count_weight(walker, 0)
    space.work += 20
    if change == -math.inf or walker.counts[a] + (a != b) * walker.counts[b] <= larger_than:
        return 0.0
    count = _pool(walker, first, second)
    # These anchors are likelier to be picked while they are together, by this log ratio.
    apart = (1.0 - _WITHIN) * partner_probability(space, first, second)
    favour = log(1.0 + _WITHIN / (count - 1) / apart)
    threshold = log_uniform(space) + (favour if a == b else -favour)
    if a != b:
        merged = block_weight(space, space.pool[:count])
        gain = walker.beta * (change + merged - walker.weights[a] - walker.weights[b])
        # The reverse deal can only lower the ratio, so it stops once the merge is hopeless.
        if gain < threshold or _allocate(walker, count, a != b, threshold - gain)[0] == -math.inf:
            return 0.0
        assign(walker, a, space.pool[:count], merged)
        drop(walker, b)
        return 1.0
    forward, n_left = _allocate(walker, count, a != b, -math.inf)
    if forward == -math.inf:
        return 0.0
    left, right = space.left[:n_left], space.right[: count - n_left]
    left_weight, right_weight = block_weight(space, left), block_weight(space, right)
    if (
        walker.beta * (change + left_weight + right_weight - walker.weights[a]) - forward
        < threshold
    ):
        return 0.0
    assign(walker, a, left, left_weight)
    assign(walker, walker.n_blocks, right, right_weight)
    return 1.0


def split_merge(walker: Walker) -> float:
    return split_or_merge(walker, ZERO)


def reallocate(walker: Walker) -> float:
    """Deal the units of two blocks afresh, which keeps the number of blocks."""
    space = walker.space
    first = random_below(space, len(walker.labels))
    second = random_partner(space, first)
    a, b = walker.labels[first], walker.labels[second]
    space.work += 20
    if a == b:
        return 0.0
    count = _pool(walker, first, second)
    reverse, _ = _allocate(walker, count, a != b, -math.inf)
    forward, n_left = _allocate(walker, count, a == b, -math.inf)
    if forward == -math.inf:
        return 0.0
    left, right = space.left[:n_left], space.right[: count - n_left]
    left_weight, right_weight = block_weight(space, left), block_weight(space, right)
    gain = walker.beta * (left_weight + right_weight - walker.weights[a] - walker.weights[b])
    if gain + reverse - forward < log_uniform(space):
        return 0.0
    before = walker.keys[a]
    assign(walker, a, left, left_weight)
    assign(walker, b, right, right_weight)
    return 0.0 if walker.keys[a] == before else 1.0
