"""Trade the blocks in which a rival peak differs from the best one, and leave the rest alone.

Blocks that the two share play no part, so a corner of a wide table can change its mode whatever
the other corners are doing. Trading twice changes nothing, which makes the proposal symmetric.
"""

from ..._compiled import compact, inline
from .. import _costs as costs
from .._random import uniform
from .._walker import Walker, count_weight, load, write_labels
from ._accept import margin


@inline
def _holds(walker: Walker, peak: int, other: int) -> bool:
    """Whether the walker has every block of one peak that the other lacks."""
    keys = walker.peaks.block_keys
    walker.space.work += costs.scan(len(walker.labels))
    for unit in range(len(walker.labels)):
        key = keys[peak, unit]
        if key != keys[other, unit] and key != walker.keys[walker.labels[unit]]:
            return False
    return True


@compact
def hop(walker: Walker) -> float:
    space, peaks = walker.space, walker.peaks
    space.work += costs.PROPOSAL
    if len(peaks.weights) < 2:
        return 0.0
    rival = 1 + int(uniform(space.random) ** 2 * (len(peaks.weights) - 1))  # The better, mostly.
    unit = peaks.first_changes[rival]
    key = walker.keys[walker.labels[unit]]
    here, there = (rival, 0) if key == peaks.block_keys[rival, unit] else (0, rival)
    if key != peaks.block_keys[here, unit] or not _holds(walker, here, there):
        return 0.0
    gain = peaks.weights[there] - peaks.weights[here] - count_weight(walker, 0)
    gain += count_weight(walker, peaks.n_blocks[there] - peaks.n_blocks[here])
    if not margin(walker, gain, 0.0) > 0.0:
        return 0.0
    labels = space.scratch.labels
    write_labels(walker, labels)
    for unit in range(len(labels)):
        if peaks.block_keys[here, unit] != peaks.block_keys[there, unit]:
            labels[unit] = peaks.labels[there, unit]
    load(walker, labels)
    return 1.0
