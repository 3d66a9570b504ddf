"""One partition at one temperature, and the edits that moves make to it."""

import numpy as np

from .._compiled import Floats, Ints, Struct, compact, inline, jit
from . import _costs as costs
from ._blocks import block_weight
from ._peaks import Peaks
from ._workspace import Workspace


class Walker(Struct):
    """Blocks are numbered from zero without gaps, in no particular order."""

    space: Workspace
    peaks: Peaks
    level: int = 0
    beta: float = 1.0  # The walker's target is the posterior to this power.
    heading: int = 0  # 1 since it was last coldest, and -1 if it then became hottest.
    labels: Ints
    n_blocks: int = 0
    keys: Ints
    counts: Ints  # Of units.
    sizes: Ints  # Of columns.
    weights: Floats


def new_walker(space: Workspace, peaks: Peaks) -> Walker:
    labels, keys, counts, sizes = np.zeros((4, len(space.blocks.unit_keys) + 1), int)
    return Walker(
        space=space,
        peaks=peaks,
        beta=1.0,
        labels=labels[:-1],
        keys=keys,
        counts=counts,
        sizes=sizes,
        weights=np.zeros(len(keys)),
    )


@inline
def count_weight(walker: Walker, change: int) -> float:
    """The prior's log weight for the number of blocks, were it to change by so many."""
    return walker.space.blocks.weigher.count_weights[walker.n_blocks + change]


@jit
def log_posterior(walker: Walker) -> float:
    total = walker.space.blocks.weigher.count_weights[walker.n_blocks]
    for block in range(walker.n_blocks):
        total += walker.weights[block]
    return total


@jit
def partition_key(walker: Walker) -> int:
    total = 0
    for block in range(walker.n_blocks):  # Scrambled, or else many partitions would share a sum.
        key = (walker.keys[block] ^ (walker.keys[block] >> 31)) * 0x5851F42D4C957F2D
        total += (key ^ (key >> 29)) * 0x2545F4914F6CDD1D
    return total ^ (total >> 32)


@jit
def gather(walker: Walker, block: int, out: np.ndarray) -> int:
    """Write a block's units in `out`, which needs one spare place, and return their number."""
    labels, count = walker.labels, 0
    for unit in range(len(labels)):
        out[count] = unit
        count += labels[unit] == block
    walker.space.work += costs.scan(len(labels))
    return count


@jit
def assign(walker: Walker, block: int, units: np.ndarray, weight: float) -> None:
    """Make the units a block: a new one if `block` is the number of blocks."""
    key = size = 0
    for i in range(len(units)):
        walker.labels[units[i]] = block
        key ^= walker.space.blocks.unit_keys[units[i]]
        size += walker.space.blocks.weigher.sizes[units[i]]
    walker.keys[block], walker.counts[block] = key, len(units)
    walker.sizes[block], walker.weights[block] = size, weight
    walker.n_blocks = max(walker.n_blocks, block + 1)


@jit
def drop(walker: Walker, block: int) -> None:
    """Forget a block that no unit is in. The last block takes its number."""
    labels, last = walker.labels, walker.n_blocks - 1
    for unit in range(len(labels)):
        labels[unit] = block if labels[unit] == last else labels[unit]
    walker.keys[block], walker.counts[block] = walker.keys[last], walker.counts[last]
    walker.sizes[block], walker.weights[block] = walker.sizes[last], walker.weights[last]
    walker.n_blocks = last


@jit
@compact
def load(walker: Walker, labels: np.ndarray) -> None:
    """Take the partition with these labels, each of which is below the number of units."""
    space, n_units = walker.space, len(labels)
    first, following, members = space.scratch.left, space.scratch.right, space.scratch.pool
    for unit in range(n_units):
        first[unit] = -1
    for unit in range(n_units - 1, -1, -1):
        following[unit], first[labels[unit]] = first[labels[unit]], unit
    walker.n_blocks = 0
    for label in range(n_units):
        unit, count = first[label], 0
        while unit >= 0:
            members[count], unit = unit, following[unit]
            count += 1
        if count:
            assign(
                walker,
                walker.n_blocks,
                members[:count],
                block_weight(space.blocks, members[:count]),
            )
    space.work += costs.load(n_units)


@jit
def write_labels(walker: Walker, out: np.ndarray) -> None:
    """Write the partition in canonical form, where a block's label is its first unit."""
    first, labels = walker.space.scratch.left, walker.labels
    for unit in range(len(labels) - 1, -1, -1):
        first[labels[unit]] = unit
    for unit in range(len(labels)):
        out[unit] = first[labels[unit]]
    walker.space.work += costs.scan(len(labels))


@jit
@compact
def remember(walker: Walker) -> None:
    """Keep the partition if it is the best that the chain has met."""
    best, score = walker.space.best, log_posterior(walker)
    if score > best.scores[0]:
        best.keys[0], best.scores[0] = partition_key(walker), score
        write_labels(walker, best.labels[0])
    walker.space.work += costs.identify(walker.n_blocks)
