"""The best partition that a quick search finds, by the scout alone."""

import numpy as np

from .._compiled import new_stop_flag, run_interruptibly
from .._partitions import first_members
from .._target import Target
from . import moves
from ._archive import Records
from ._blocks import KnownScores
from ._problem import canonical_problem
from ._scout import search_briefly
from ._starts import greedy_starts, unreachable_starts
from ._tempering import Tempering
from ._workspace import new_workspace


def climb(target: Target, seed: np.random.SeedSequence) -> np.ndarray:
    """Canonical labels for a target of at least two units."""
    problem, order = canonical_problem(target)
    rng = np.random.default_rng(seed)
    best = Records.empty(1, problem.n_units)
    stop = new_stop_flag()
    space = new_workspace(problem, rng, best, KnownScores.empty(problem.n_units), stop)
    shares = Tempering(target).shares
    shares.pop(moves.hop, None)
    starts = greedy_starts(problem, rng) + unreachable_starts(problem.target, rng)
    run_interruptibly(lambda: search_briefly(problem, space, shares, starts), stop)
    space.blocks.raise_failure()
    return first_members(best.labels[:, np.argsort(order)])[0]
