"""Two units trade blocks: the way forward when constraints let neither go alone."""

from ..._compiled import log
from .._walker import Walker, assign, gather
from .._workspace import (
    block_weight,
    log_uniform,
    partner_probability,
    random_below,
    random_partner,
)


def exchange(walker: Walker) -> float:
    """A unit joins a partner's block, and another member of that block takes its place."""
    space, left, right = walker.space, walker.space.left, walker.space.right
    unit = random_below(space, len(walker.labels))
    partner = random_partner(space, unit)
    a, b = walker.labels[unit], walker.labels[partner]
    space.work += 30
    if a == b or walker.counts[b] == 1:
        return 0.0
    n_left, n_right = gather(walker, a, left), gather(walker, b, right)
    place = random_below(space, n_right - 1)
    place += right[place] >= partner
    other, right[place] = right[place], unit
    for i in range(n_left):
        left[i] = other if left[i] == unit else left[i]
    left_weight = block_weight(space, left[:n_left])
    right_weight = block_weight(space, right[:n_right])
    gain = walker.beta * (left_weight + right_weight - walker.weights[a] - walker.weights[b])
    back = partner_probability(space, other, partner) / partner_probability(space, unit, partner)
    if gain + log(back) < log_uniform(space):
        return 0.0
    assign(walker, a, left[:n_left], left_weight)
    assign(walker, b, right[:n_right], right_weight)
    return 1.0
