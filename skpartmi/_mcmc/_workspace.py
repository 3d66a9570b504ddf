"""What the walkers of one chain share during a round, and the count of their work."""

import numpy as np

from .._compiled import Allocator, Floats, Ints, Labels, Struct, inline
from .._target import halted
from ._archive import Archive, Records
from ._blocks import BlockCache, KnownScores, new_blocks
from ._gains import GainTable, new_gain_table
from ._partners import Partners
from ._problem import Problem
from ._random import Random


class Scratch(Struct):
    """Nothing here outlasts a move. All but `labels` have a place to spare."""

    left: Ints
    right: Ints
    pool: Ints
    numbers: Floats
    labels: Labels


class Workspace(Struct):
    random: Random
    partners: Partners
    blocks: BlockCache
    gain_table: GainTable
    best: Archive  # Of one partition.
    scratch: Scratch
    work: float = 0.0
    deadline: float  # In work. Past it, loops stop at the next valid state.

    @property
    def total_work(self) -> float:
        blocks = self.blocks
        scoring = blocks.weigher.scorer.work + blocks.second_weigher.scorer.work
        return self.work + blocks.work + scoring

    @property
    def is_interrupted(self) -> bool:
        first, second = self.blocks.weigher, self.blocks.second_weigher
        return bool(
            first.stop[0] or first.failed or second.failed or self.total_work > self.deadline
        )


def new_workspace(
    problem: Problem,
    rng: np.random.Generator,
    best: Records,
    known: KnownScores,
    stop: np.ndarray,
    empty: Allocator = np.empty,
) -> Workspace:
    """A workspace that draws from `rng`, and writes to `best` and `known`."""
    random, (left, right, pool) = Random.around(rng), np.zeros((3, problem.n_units + 1), np.int64)
    return Workspace(
        random=random,
        partners=Partners(
            random=random,
            evidence=problem.evidence,
            neighbours=problem.neighbours,
            seams=problem.seams,
        ),
        blocks=new_blocks(problem, known, stop, empty),
        gain_table=new_gain_table(problem.target.sizes, empty),
        best=best.open(),
        scratch=Scratch(
            left=left,
            right=right,
            pool=pool,
            numbers=np.zeros(len(pool)),
            labels=np.zeros(problem.n_units, np.int16),
        ),
        deadline=np.inf,
    )


@inline
def work_done(space: Workspace) -> float:
    blocks = space.blocks
    scoring = blocks.weigher.scorer.work + blocks.second_weigher.scorer.work
    return space.work + blocks.work + scoring


@inline
def interrupted(space: Workspace) -> bool:
    stopped = halted(space.blocks.weigher) or halted(space.blocks.second_weigher)
    return stopped or work_done(space) > space.deadline
