"""What the walkers of one chain share during a round: the target, randomness and caches.

A block's *key* is the exclusive or of its units' random 64-bit keys, so one operation gives the
key of a neighbouring block. Chains return to the same blocks again and again, and most of their
speed comes from finding them by key.
"""

import ctypes
import math
from dataclasses import dataclass, field

import numpy as np

from .._compiled import (
    Allocator,
    Floats,
    Floats2D,
    Ints,
    Ints2D,
    Recycler,
    Struct,
    call,
    inline,
    jit,
    log,
)
from .._target import Target, Weigher, block_score, halted
from ._archive import Archive

_N_SCORES = 1 << 17
_GAIN_BYTES = 2_000_000
_N_NEIGHBOURS = 12
#: How often a partner is one of the nearest units, rather than any.
_INFORMED = 0.8


@dataclass(frozen=True)
class Problem:
    """A target, with the pairwise dependence that informs proposals."""

    target: Target
    evidence: np.ndarray
    neighbours: np.ndarray  # Each unit's most dependent others.
    scratch: Recycler = field(default_factory=Recycler)

    @classmethod
    def of(cls, target: Target, evidence: np.ndarray) -> "Problem":
        count = min(_N_NEIGHBOURS, len(evidence) - 1)
        nearest = [np.argpartition(-row, count)[:count] for row in evidence]
        ranked = [
            units[np.argsort(-row[units])] for row, units in zip(evidence, nearest, strict=True)
        ]
        return cls(target, evidence, np.array(ranked))


class GainTable(Struct):
    """For recent blocks, what each unit adds to the weight by being in it. Emptied when full."""

    keys: Ints
    rows: Ints  # Open addressing, from a key to its row plus one.
    gains: Floats2D
    weights: Floats
    n_used: int = 0


class Workspace(Struct):
    weigher: Weigher
    second_weigher: Weigher  # So that two growing blocks each keep their own factorisation.
    random_function: int
    random_state: int
    unit_keys: Ints
    evidence: Floats2D
    neighbours: Ints2D
    alone: Floats  # The weight of each unit as a block.
    smooth_size_weights: Floats  # Forbidden sizes below the largest allowed one are bridged.
    score_keys: Ints
    scores: Floats
    gain_table: GainTable
    archive: Archive
    work: float = 0.0
    deadline: float  # In work. Past it, loops stop at the next valid state.

    # Scratch, each with room for every unit.
    left: Ints
    right: Ints
    pool: Ints
    block_rows: Ints
    best_gains: Floats
    options: Floats

    @property
    def total_work(self) -> float:
        return work_done(self)

    def raise_failure(self) -> None:
        self.weigher.raise_failure()
        self.second_weigher.raise_failure()


def new_workspace(
    problem: Problem,
    rng: np.random.Generator,
    archive: Archive,
    stop: np.ndarray,
    empty: Allocator = np.empty,
) -> Workspace:
    """The caller keeps `rng` alive, and gives it to no other thread."""
    target, n_units = problem.target, len(problem.evidence)
    n_rows = max(
        n_units + n_units // 4 + 8, min(_GAIN_BYTES // (8 * n_units), 2 << min(n_units, 14))
    )
    allowed = np.flatnonzero(target.size_weights > -np.inf)
    sizes, source = np.arange(len(target.size_weights)), rng.bit_generator.ctypes
    weigher = target.weigher(stop, empty)
    weigher.scorer.enable_neighbours()
    return Workspace(
        weigher=weigher,
        second_weigher=target.weigher(stop, empty),
        random_function=ctypes.cast(source.next_double, ctypes.c_void_p).value or 0,
        random_state=source.state_address,
        unit_keys=np.random.default_rng(0).integers(1, 2**63, n_units),
        evidence=problem.evidence,
        neighbours=problem.neighbours,
        alone=np.full(n_units, np.inf),
        smooth_size_weights=np.interp(sizes, allowed, target.size_weights[allowed], right=-np.inf),
        score_keys=np.zeros(_N_SCORES, int),
        scores=np.zeros(_N_SCORES),
        gain_table=GainTable(
            keys=np.zeros(2 << n_rows.bit_length(), int),
            rows=np.zeros(2 << n_rows.bit_length(), int),
            gains=empty((n_rows, n_units)),
            weights=np.zeros(n_rows),
        ),
        archive=archive,
        deadline=np.inf,
        left=np.zeros(n_units + 1, int),
        right=np.zeros(n_units + 1, int),
        pool=np.zeros(n_units + 1, int),
        block_rows=np.zeros(n_units + 1, int),
        best_gains=np.zeros(n_units),
        options=np.zeros(n_units + 1),
    )


@inline
def work_done(space: Workspace) -> float:
    return space.work + space.weigher.scorer.work + space.second_weigher.scorer.work


@inline
def interrupted(space: Workspace) -> bool:
    stopped = halted(space.weigher) or halted(space.second_weigher)
    return stopped or work_done(space) > space.deadline


@inline
def uniform(space: Workspace) -> float:
    return call(space.random_function, space.random_state)


@inline
def random_below(space: Workspace, n: int) -> int:
    return int(uniform(space) * n)


@inline
def log_uniform(space: Workspace) -> float:
    return log(1.0 - uniform(space))


@jit
def random_partner(space: Workspace, unit: int) -> int:
    """Another unit, most often a dependent one. The choice ignores the state."""
    if uniform(space) < _INFORMED:
        return space.neighbours[unit, random_below(space, space.neighbours.shape[1])]
    other = random_below(space, len(space.neighbours) - 1)
    return other + (other >= unit)


@jit
def partner_probability(space: Workspace, unit: int, partner: int) -> float:
    n_units, n_neighbours = space.neighbours.shape
    probability = (1.0 - _INFORMED) / (n_units - 1)
    for rank in range(n_neighbours):
        if space.neighbours[unit, rank] == partner:
            probability += _INFORMED / n_neighbours
    return probability


@jit
def cached_score(space: Workspace, weigher: Weigher, key: int, units: np.ndarray) -> float:
    """`block_score` of the units, whose key is given."""
    place = key & (_N_SCORES - 1)
    if space.score_keys[place] != key:
        space.score_keys[place], space.scores[place] = key, block_score(weigher, units)
    space.work += 15
    return space.scores[place]


@jit
def block_weight(space: Workspace, units: np.ndarray) -> float:
    """The log weight of a block under the likelihood and the prior; zero if it is empty."""
    key = size = 0
    for i in range(len(units)):
        key ^= space.unit_keys[units[i]]
        size += space.weigher.sizes[units[i]]
    weight = space.weigher.size_weights[size]
    if size == 0 or weight == -math.inf:
        return weight
    space.work += len(units)
    return weight + cached_score(space, space.weigher, key, units)
