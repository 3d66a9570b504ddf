"""Move a tight group of units at once, such as a brain region with its mirror image."""

import math

import numpy as np

from ..._compiled import jit, log
from .._walker import Walker, assign, count_weight, drop, gather
from .._workspace import (
    block_weight,
    log_uniform,
    partner_probability,
    random_below,
    random_partner,
    uniform,
)

#: How often the group is proposed as a new block.
_FOUND = 0.15


@jit
def _pull(walker: Walker, unit: int, members: np.ndarray) -> float:
    """The probability of proposing that a unit's group join these members, or none."""
    total = 0.0
    for i in range(len(members)):
        total += partner_probability(walker.space, unit, members[i])
    walker.space.work += 4 * len(members)
    return (1.0 - _FOUND) * total if len(members) else _FOUND


def transfer(walker: Walker) -> float:
    """The group is a unit and those of its first few neighbours that share its block."""
    space, labels = walker.space, walker.labels
    unit = random_below(space, len(labels))
    nearest = space.neighbours[unit, : 1 + int(uniform(space) ** 2 * space.neighbours.shape[1])]
    a = labels[unit]
    b = walker.n_blocks if uniform(space) < _FOUND else labels[random_partner(space, unit)]
    group, n_group = space.pool, 1
    group[0] = unit
    space.work += 40
    for i in range(len(nearest)):
        if labels[nearest[i]] == b:  # The way back would take this neighbour too.
            return 0.0
        if labels[nearest[i]] == a:
            group[n_group] = nearest[i]
            n_group += 1
    founding, emptying = b == walker.n_blocks, n_group == walker.counts[a]
    if a == b or n_group == 1 or (founding and emptying):
        return 0.0
    n_joined = gather(walker, b, space.right)
    for i in range(n_group):
        space.right[n_joined + i], labels[group[i]] = group[i], -1
    left, right = space.left[: gather(walker, a, space.left)], space.right[: n_joined + n_group]
    for i in range(n_group):
        labels[group[i]] = a
    left_weight, right_weight = block_weight(space, left), block_weight(space, right)
    gain = left_weight + right_weight - walker.weights[a] - (0.0 if founding else walker.weights[b])
    gain += count_weight(walker, int(founding) - int(emptying)) - count_weight(walker, 0)
    if gain == -math.inf:
        return 0.0
    back = _pull(walker, unit, left) / _pull(walker, unit, right[:n_joined])
    if walker.beta * gain + log(back) < log_uniform(space):
        return 0.0
    assign(walker, b, right, right_weight)
    if emptying:
        drop(walker, a)
    else:
        assign(walker, a, left, left_weight)
    return 1.0
