"""Jump between the modes that a chain knows, in exact proportion to their probability."""

from .._walker import Walker, load, partition_key
from .._workspace import uniform


def revisit(walker: Walker) -> float:
    """If the partition is one of those archived before this round, redraw it among them.

    This is a Gibbs step on a fixed set, so it is valid whatever that set holds.
    """
    space, archive, key = walker.space, walker.space.archive, partition_key(walker)
    space.work += 15 + walker.n_blocks
    if archive.known_keys[key & (len(archive.known_keys) - 1)] != key:
        return 0.0
    n_known = len(archive.known_places)
    totals = archive.known_totals[walker.level * n_known : (walker.level + 1) * n_known]
    point, low, high = uniform(space) * totals[n_known - 1], 0, n_known - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if totals[middle] <= point else (low, middle)
    load(walker, archive.known_labels[archive.known_places[low]])
    space.work += 150
    return 0.0 if partition_key(walker) == key else 1.0
