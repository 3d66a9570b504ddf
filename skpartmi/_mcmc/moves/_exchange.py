"""Two units trade blocks: the way forward when constraints let neither go alone."""

from ..._compiled import log
from .. import _costs as costs
from .._partners import partner_probability, random_partner
from .._random import random_below
from .._walker import Walker, gather
from ._accept import try_pair


def exchange(walker: Walker) -> float:
    """A unit joins a partner's block, and another member of that block takes its place."""
    space, left, right = walker.space, walker.space.scratch.left, walker.space.scratch.right
    unit = random_below(space.random, len(walker.labels))
    partner = random_partner(space.partners, unit)
    a, b = walker.labels[unit], walker.labels[partner]
    space.work += costs.PROPOSAL
    if a == b or walker.counts[b] == 1:
        return 0.0
    n_left, n_right = gather(walker, a, left), gather(walker, b, right)
    place = random_below(space.random, n_right - 1)
    place += right[place] >= partner
    other, right[place] = right[place], unit
    for i in range(n_left):
        left[i] = other if left[i] == unit else left[i]
    there = partner_probability(space.partners, unit, partner)
    back = partner_probability(space.partners, other, partner)
    return try_pair(walker, a, b, n_left, n_right, log(back / there))
