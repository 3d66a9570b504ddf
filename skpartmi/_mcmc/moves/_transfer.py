"""Move a tight group of units at once, such as a brain region with its mirror image."""

from ..._compiled import inline, jit, log
from .. import _costs as costs
from .. import _tuning as tuning
from .._partners import chance_among, random_partner
from .._random import random_below, uniform
from .._walker import Walker, gather
from ._accept import try_pair


@jit
def _pull(walker: Walker, unit: int, block: int, n_members: int) -> float:
    """The probability of proposing that a unit's group join a block, which may be empty."""
    partners, n_near = walker.space.partners, 0
    for rank in range(partners.neighbours.shape[1]):
        n_near += walker.labels[partners.neighbours[unit, rank]] == block
    joining = (1.0 - tuning.FOUNDING) * chance_among(partners, n_members, n_near)
    return joining if n_members else tuning.FOUNDING


@inline
def _collect(walker: Walker, unit: int, destination: int) -> int:
    """Put in the pool the unit and those of its first few neighbours that share its block.

    Returns their number, or zero if the way back would take another neighbour too.
    """
    space, labels, count = walker.space, walker.labels, 1
    neighbours, group = space.partners.neighbours, space.scratch.pool
    group[0] = unit
    for rank in range(1 + int(uniform(space.random) ** 2 * neighbours.shape[1])):
        group[count] = neighbours[unit, rank]
        if labels[group[count]] == destination:
            return 0
        count += labels[group[count]] == labels[unit]
    return count


def transfer(walker: Walker) -> float:
    space, labels, scratch = walker.space, walker.labels, walker.space.scratch
    unit = random_below(space.random, len(labels))
    founding, a = uniform(space.random) < tuning.FOUNDING, labels[unit]
    b = walker.n_blocks if founding else labels[random_partner(space.partners, unit)]
    space.work += costs.PROPOSAL
    n_group = 0 if a == b else _collect(walker, unit, b)
    if n_group < 2 or (founding and n_group == walker.counts[a]):
        return 0.0
    n_joined = gather(walker, b, scratch.right)
    for i in range(n_group):
        scratch.right[n_joined + i], labels[scratch.pool[i]] = scratch.pool[i], -1
    n_left = gather(walker, a, scratch.left)
    back = _pull(walker, unit, a, n_left) / _pull(walker, unit, b, n_joined)
    for i in range(n_group):
        labels[scratch.pool[i]] = a
    return try_pair(walker, a, b, n_left, n_joined + n_group, log(back))
