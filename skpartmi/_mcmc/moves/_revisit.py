"""Jump between the partitions that a chain knows, in exact proportion to their probability."""

from .. import _costs as costs
from .._random import uniform
from .._walker import Walker, load, partition_key


def revisit(walker: Walker) -> float:
    """If the partition is one of those archived before this round, redraw it among them.

    This is a Gibbs step on a fixed set, so it is valid whatever that set holds.
    """
    space, known, key = walker.space, walker.landmarks.snapshot, partition_key(walker)
    space.work += costs.identify(walker.n_blocks)
    if known.keys[key & (len(known.keys) - 1)] != key:
        return 0.0
    totals, low, high = known.totals[walker.level], 0, len(known.labels) - 1
    point = uniform(space.random) * totals[high]
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if totals[middle] <= point else (low, middle)
    load(walker, known.labels[low])
    space.work += costs.SEARCH
    return 0.0 if partition_key(walker) == key else 1.0
