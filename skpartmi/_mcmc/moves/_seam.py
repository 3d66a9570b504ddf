"""Split or merge along a seam that the model names, which a random proposal would rarely hit."""

from .. import _costs as costs
from .._random import random_below
from .._walker import Walker
from ._accept import try_pair


def seam(walker: Walker) -> float:
    """Made twice it changes nothing, so the way back is as likely as the way there."""
    space, labels, scratch = walker.space, walker.labels, walker.space.scratch
    space.work += costs.PROPOSAL + costs.scan(len(labels))
    sides = space.partners.seams[random_below(space.random, len(space.partners.seams))]
    a, b = labels[sides[-2]], labels[sides[-1]]
    n_left = n_right = 0
    for unit in range(len(labels)):
        if labels[unit] != a and labels[unit] != b:
            continue
        if a != b and (labels[unit] == a) != (sides[unit] == 1):
            return 0.0
        if a != b or sides[unit]:
            scratch.right[n_right] = unit
            n_right += 1
        else:
            scratch.left[n_left] = unit
            n_left += 1
    return try_pair(walker, a, walker.n_blocks if a == b else b, n_left, n_right, 0.0)
