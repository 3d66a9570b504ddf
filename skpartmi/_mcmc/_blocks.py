"""The weights of blocks, cached by key.

Chains return to the same blocks again and again, and most of their speed comes from finding them
by key. One exclusive or gives the key of a neighbouring block.
"""

import math
from dataclasses import dataclass

import numpy as np

from .._compiled import Allocator, Floats, Ints, Shared, Struct, compact, jit
from .._target import Weigher, block_score
from . import _costs as costs
from . import _tuning as tuning
from ._problem import Problem


@dataclass
class KnownScores:
    """A hash table that a chain keeps between rounds. A new block replaces the one in its place."""

    entries: np.ndarray  # Keys and the bits of scores by turns, so that one fetch brings both.

    @classmethod
    def empty(cls, n_units: int) -> "KnownScores":
        size = min(16 << n_units, tuning.MOST_SCORES)
        return cls(np.zeros(2 * size, np.int64))


class BlockCache(Struct):
    weigher: Weigher
    second_weigher: Weigher  # So that two growing blocks each keep their own factorisation.
    unit_keys: Ints
    smooth_size_weights: Floats  # Forbidden sizes below the largest allowed one are bridged.
    keys: Shared[Ints]
    scores: Shared[Floats]
    work: float = 0.0

    def raise_failure(self) -> None:
        self.weigher.raise_failure()
        self.second_weigher.raise_failure()


def new_blocks(
    problem: Problem, known: KnownScores, stop: np.ndarray, empty: Allocator
) -> BlockCache:
    by_size, weigher = problem.target.size_weights, problem.target.weigher(stop, empty)
    weigher.scorer.enable_neighbours()
    allowed = np.flatnonzero(by_size > -np.inf)
    smooth = np.interp(np.arange(len(by_size)), allowed, by_size[allowed], right=-np.inf)
    return BlockCache(
        weigher=weigher,
        second_weigher=problem.target.weigher(stop, empty),
        unit_keys=problem.unit_keys,
        smooth_size_weights=smooth,
        keys=known.entries,
        scores=known.entries.view(np.float64)[1:],
    )


@jit
def cached_score(blocks: BlockCache, weigher: Weigher, key: int, units: np.ndarray) -> float:
    """`block_score` of the units, whose key is given."""
    place = (key << 1) & (len(blocks.keys) - 1)
    if blocks.keys[place] != key:
        blocks.keys[place], blocks.scores[place] = key, block_score(weigher, units)
    blocks.work += costs.LOOKUP
    return blocks.scores[place]


@jit
@compact
def block_weight(blocks: BlockCache, units: np.ndarray) -> float:
    """The log weight of a block under the likelihood and the prior; zero if it is empty."""
    key = size = 0
    for i in range(len(units)):
        key ^= blocks.unit_keys[units[i]]
        size += blocks.weigher.sizes[units[i]]
    weight = blocks.weigher.size_weights[size]
    if size == 0 or weight == -math.inf:
        return weight
    blocks.work += costs.scan(len(units))
    return weight + cached_score(blocks, blocks.weigher, key, units)
