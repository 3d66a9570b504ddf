"""A Gibbs sweep: each unit in turn is redrawn among all blocks and a new one.

Every block has a row of gains, by which its weight rises when a unit is in it. A bound on each
unit's best gain elsewhere settles most draws without looking at the blocks one by one.
"""

import math

from ..._compiled import exp, inline, jit
from ..._target import run_scorer
from .. import _costs as costs
from .._blocks import block_weight
from .._gains import GainTable
from .._random import uniform
from .._walker import Walker, count_weight, drop, gather
from .._workspace import interrupted

#: A gain that is yet to be computed. Being infinite, it also voids the bound.
_UNKNOWN = math.inf
#: The gain of a member without which its block would be forbidden.
_ESSENTIAL = 1e300


@jit
def _fill_row(walker: Walker, block: int, row: int) -> None:
    """Compute a block's weight, and those of its gains that the likelihood gives in bulk."""
    space, weigher = walker.space, walker.space.blocks.weigher
    gains, members = (
        space.gain_table.gains[row],
        space.scratch.left[: gather(walker, block, space.scratch.left)],
    )
    space.work += costs.fill_row(len(gains))
    if weigher.scorer.score_neighbours == 0:
        space.gain_table.weights[row] = block_weight(space.blocks, members)
        for unit in range(len(gains)):
            gains[unit] = _UNKNOWN
        return
    size, by_size, toggled = walker.sizes[block], weigher.size_weights, weigher.scorer.toggled
    weight = by_size[size] + run_scorer(weigher, weigher.scorer.score_neighbours, members)
    space.gain_table.weights[row] = weight
    offset = by_size[min(size + 1, len(by_size) - 1)] - weight
    for unit in range(len(gains)):
        gain = toggled[weigher.unit_columns[weigher.unit_starts[unit]]] + offset
        gains[unit] = gain if weigher.sizes[unit] == 1 else _UNKNOWN
    for i in range(len(members)):
        unit = members[i]
        if weigher.sizes[unit] == 1:
            rest = by_size[size - 1] + toggled[weigher.unit_columns[weigher.unit_starts[unit]]]
            gains[unit] = min(weight - rest, _ESSENTIAL)
        for position in range(weigher.rival_starts[unit], weigher.rival_starts[unit + 1]):
            gains[weigher.rivals[position]] = -math.inf


@jit
def _open_block(walker: Walker, block: int) -> bool:
    """Find or make a block's row, and raise the bounds by it. False if the table is full."""
    space, table, key = walker.space, walker.space.gain_table, walker.keys[block]
    place = key & (len(table.keys) - 1)
    while table.rows[place] and table.keys[place] != key:
        place = (place + 1) & (len(table.keys) - 1)
    if not table.rows[place]:
        if table.n_used == len(table.weights):
            return False
        _fill_row(walker, block, table.n_used)
        table.n_used += 1
        table.keys[place], table.rows[place] = key, table.n_used
    row = table.block_rows[block] = table.rows[place] - 1
    walker.weights[block] = table.weights[row]
    gains, best, labels = table.gains[row], table.best_gains, walker.labels
    for unit in range(len(best)):
        best[unit] = (
            gains[unit] if (gains[unit] > best[unit]) & (labels[unit] != block) else best[unit]
        )
    space.work += costs.open_row(len(best))
    return True


@jit
def _empty(table: GainTable) -> None:
    for place in range(len(table.rows)):
        table.rows[place] = 0
    table.n_used = 0


@jit
def _open_all(walker: Walker) -> None:
    for unit in range(len(walker.labels)):
        walker.space.gain_table.best_gains[unit] = -math.inf
    block = 0
    while block < walker.n_blocks:
        if _open_block(walker, block):
            block += 1
        else:
            _empty(walker.space.gain_table)
            block = 0


@jit
def _compute_gain(walker: Walker, block: int, unit: int) -> float:
    members = walker.space.scratch.left
    count = gather(walker, block, members)
    if walker.labels[unit] != block:
        members[count] = unit
        return block_weight(walker.space.blocks, members[: count + 1]) - walker.weights[block]
    for i in range(count - 1):
        members[i] = members[i + (members[i] >= unit)]
    return min(
        walker.weights[block] - block_weight(walker.space.blocks, members[: count - 1]), _ESSENTIAL
    )


@inline
def _gain(walker: Walker, block: int, unit: int) -> float:
    gains, row = walker.space.gain_table.gains, walker.space.gain_table.block_rows[block]
    if gains[row, unit] == _UNKNOWN:
        gains[row, unit] = _compute_gain(walker, block, unit)
    return gains[row, unit]


@jit
def _draw(walker: Walker, unit: int, stay: float, join: float, found: float, u: float) -> int:
    """The unit's next block. Staying takes the top of the range of `u`, as the bound assumes."""
    options, own, n_blocks = walker.space.scratch.numbers, walker.labels[unit], walker.n_blocks
    top = max(stay, found)
    for block in range(n_blocks):
        option = -math.inf if block == own else join + _gain(walker, block, unit)
        options[block], top = option, option if option > top else top
    options[n_blocks] = found
    beta, total = walker.beta, exp(walker.beta * (stay - top))
    for block in range(n_blocks + 1):
        options[block] = exp(beta * (options[block] - top))
        total += options[block]
    walker.space.work += costs.draw(len(walker.labels), n_blocks)
    remaining = u * total
    for block in range(n_blocks + 1):
        remaining -= options[block]
        if remaining < 0.0:
            return block
    return own


@jit
def _move(walker: Walker, unit: int, block: int) -> None:
    space, own = walker.space, walker.labels[unit]
    if block == walker.n_blocks:
        walker.keys[block] = walker.counts[block] = walker.sizes[block] = 0
        walker.n_blocks += 1
    walker.labels[unit] = block
    for changed, sign in ((block, 1), (own, -1)):
        walker.keys[changed] ^= space.blocks.unit_keys[unit]
        walker.counts[changed] += sign
        walker.sizes[changed] += sign * space.blocks.weigher.sizes[unit]
    opened = _open_block(walker, block)
    if walker.counts[own]:
        opened = opened and _open_block(walker, own)
    else:
        space.gain_table.block_rows[own] = space.gain_table.block_rows[walker.n_blocks - 1]
        drop(walker, own)
    if not opened:
        _open_all(walker)


def gibbs(walker: Walker) -> float:
    space, table, n_moved = walker.space, walker.space.gain_table, 0
    _open_all(walker)
    for unit in range(len(walker.labels)):
        if table.visits[unit] < 1.0 and uniform(space.random) >= table.visits[unit]:
            continue
        if table.alone[unit] == _UNKNOWN:
            space.scratch.left[0] = unit
            table.alone[unit] = block_weight(space.blocks, space.scratch.left[:1])
        own = walker.labels[unit]
        if walker.counts[own] == 1:
            join, found = count_weight(walker, -1), -math.inf
            stay = count_weight(walker, 0) + walker.weights[own]
            if join == -math.inf:
                continue
        else:
            join = count_weight(walker, 0)
            found = count_weight(walker, 1) + table.alone[unit]
            stay = join + _gain(walker, own, unit)
        rival, u = max(join + table.best_gains[unit], found), uniform(space.random)
        if u < walker.n_blocks * exp(walker.beta * (rival - stay)):
            block = _draw(walker, unit, stay, join, found, u)
            if block != own:
                _move(walker, unit, block)
                n_moved += 1
            if interrupted(space):
                break
    space.work += costs.sweep(len(walker.labels))
    return n_moved / len(walker.labels)
