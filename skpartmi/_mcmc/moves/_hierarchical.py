"""The paper's two-way stochastic hierarchical clustering (2wSHC), made valid and bounded.

The paper draws the next partition among the current one and all its merges and splits, in
proportion to their probability. That targets the posterior times the mass of the neighbourhood, so
a Metropolis test on the ratio of the two masses follows the draw. Blocks of more than `LISTED`
units have too many splits to list: they are made and unmade by a split-merge proposal instead.
"""

from ..._compiled import exp, jit, log
from ..._target import halted
from .. import _costs as costs
from .._blocks import block_weight
from .._random import uniform
from .._walker import Walker, assign, count_weight, drop, gather, log_posterior
from ._accept import margin
from ._split_merge import split_or_merge

LISTED = 8


@jit
def _divide(walker: Walker, count: int, pattern: int) -> int:
    """Send the pool's units `right` where the pattern has a bit, else `left`. Count the latter."""
    space, n_left = walker.space, 0
    for i in range(count):
        if pattern >> i & 1:
            space.scratch.right[i - n_left] = space.scratch.pool[i]
        else:
            space.scratch.left[n_left] = space.scratch.pool[i]
            n_left += 1
    return n_left


@jit
def _neighbour(walker: Walker, a: int, b: int, pattern: int, take: bool) -> float:
    """The gain from merging two blocks or, if they are one, from a split. The pool holds `a`."""
    space, count = walker.space, walker.counts[a]
    if a != b:
        merged = space.scratch.pool[: count + gather(walker, b, space.scratch.pool[count:])]
        weight = block_weight(space.blocks, merged)
        gain = weight - walker.weights[a] - walker.weights[b] + count_weight(walker, -1)
        if take:
            assign(walker, a, merged, weight)
            drop(walker, b)
        return gain
    n_left = _divide(walker, count, pattern)
    left, right = space.scratch.left[:n_left], space.scratch.right[: count - n_left]
    left_weight, right_weight = block_weight(space.blocks, left), block_weight(space.blocks, right)
    gain = left_weight + right_weight - walker.weights[a] + count_weight(walker, 1)
    if take:
        assign(walker, a, left, left_weight)
        assign(walker, walker.n_blocks, right, right_weight)
    return gain


@jit
def _survey(walker: Walker) -> tuple[float, int, int, int]:
    """The log mass of the neighbourhood, and a draw from it, in one pass that stores nothing."""
    space, base = walker.space, count_weight(walker, 0)
    top, total, chosen = 0.0, 1.0, (-1, -1, 0)
    for a in range(walker.n_blocks):
        if walker.counts[a] > LISTED or halted(space.blocks.weigher):
            continue
        n_splits = (1 << (gather(walker, a, space.scratch.pool) - 1)) - 1
        for option in range(a + n_splits):
            b, pattern = min(option, a), option - a + 1
            if a != b and walker.counts[a] + walker.counts[b] > LISTED:
                continue
            gain = walker.beta * (_neighbour(walker, a, b, pattern, False) - base)
            if gain > top:
                top, total = gain, total * exp(top - gain)
            weight = exp(gain - top)
            total += weight
            if uniform(space.random) * total < weight:
                chosen = (a, b, pattern)
            space.work += costs.NEIGHBOUR
    return walker.beta * log_posterior(walker) + top + log(total), chosen[0], chosen[1], chosen[2]


@jit
def _listed_step(walker: Walker) -> float:
    space = walker.space
    mass, a, b, pattern = _survey(walker)
    if a < 0:
        return 0.0
    # Two units that the step joins or parts, and the way back as a pattern over their block.
    count = gather(walker, a, space.scratch.pool)
    first, second, back = space.scratch.pool[count - 1], -1, 0
    for unit in range(len(walker.labels)):
        if walker.labels[unit] == a or walker.labels[unit] == b:
            back = back | (walker.labels[unit] == b) << (count - walker.counts[a])
            count += 1
    _neighbour(walker, a, b, pattern, True)
    if a == b:
        second = space.scratch.right[0]
    if margin(walker, 0.0, mass - _survey(walker)[0]) > 0.0:
        return 1.0
    a = walker.labels[first]
    gather(walker, a, space.scratch.pool)
    _neighbour(walker, a, a if second < 0 else walker.labels[second], back, True)
    return 0.0


def hierarchical(walker: Walker) -> float:
    changed = _listed_step(walker)
    if len(walker.labels) > LISTED:
        changed = max(changed, split_or_merge(walker, LISTED))
    return changed
