"""The paper's sampling scheme: importance-resampled starts, Gibbs, 2wSHC and parallel tempering."""

from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from .._base import public
from .._compiled import jit, new_stop_flag, run_interruptibly
from .._partitions import uniform_labels
from .._target import halted
from . import moves
from ._allowed import repair
from ._archive import Records
from ._blocks import KnownScores
from ._chain import Chain, ChainReport, Ladder, Move, make_move, try_swap, walker_at
from ._peaks import no_peaks
from ._problem import Problem
from ._random import random_below, uniform
from ._schedule import RoundPlan
from ._walker import Walker, load, log_posterior, new_walker, remember
from ._workspace import Workspace, new_workspace

_HOTTEST = 4.0


@public("skpartmi")
class PaperSampler(BaseEstimator):
    """The sampler of Marrelec and Giron, with free settings.

    At each step a chain proposes to swap two neighbouring temperatures, or updates all of them by
    a Gibbs sweep, or updates all of them by two-way stochastic hierarchical clustering (2wSHC).
    The defaults are the paper's ``"gibbs+2wshc+pt"``.

    Parameters
    ----------
    temperatures : int or array-like, default=7
        The paper's L, for that many temperatures spaced geometrically from 1 to 4; or the
        temperatures themselves, rising from 1.
    swap_probability : float, default=0.5
        The paper's α1. It must be 0 when there is one temperature.
    gibbs_probability : float, default=0.4
        The paper's α2. The remaining probability goes to 2wSHC.
    n_candidates : int, default=10_000
        The paper's M: the uniform partitions from which the chains' starts are resampled.
    burn_in : float, default=0.5
        The share of a numeric ``max_iter`` that is discarded. A run that stops by ``tol`` or by
        its budget of work discards about half.

    Examples
    --------
    >>> from skpartmi import MutualIndependenceClustering, PaperSampler
    >>> sampler = PaperSampler(temperatures=[1, 1.5, 2.5], gibbs_probability=0.5)
    >>> MutualIndependenceClustering(sampler=sampler).get_params()["sampler__burn_in"]
    0.5
    """

    def __init__(
        self,
        *,
        temperatures: int | ArrayLike = 7,
        swap_probability: float = 0.5,
        gibbs_probability: float = 0.4,
        n_candidates: int = 10_000,
        burn_in: float = 0.5,
    ) -> None:
        self.temperatures = temperatures
        self.swap_probability = swap_probability
        self.gibbs_probability = gibbs_probability
        self.n_candidates = n_candidates
        self.burn_in = burn_in

    def _scheme(self) -> "_PaperScheme":
        """Check the settings, and return the `Scheme` that they describe."""
        for name in ("swap_probability", "gibbs_probability", "burn_in"):
            value, closed = getattr(self, name), name == "gibbs_probability"
            if not isinstance(value, Real) or not (
                0 <= float(value) < 1 or (closed and value == 1)
            ):
                raise ValueError(f"{name} must be in [0, 1{']' if closed else ')'}; got {value!r}.")
        if not isinstance(self.n_candidates, Integral) or self.n_candidates < 1:
            raise ValueError(f"n_candidates must be a positive integer; got {self.n_candidates!r}.")
        betas, swap, gibbs = self._betas(), self.swap_probability, self.gibbs_probability
        if swap + gibbs > 1 + 1e-12:
            raise ValueError(
                f"swap_probability and gibbs_probability must sum to at most 1; got {swap + gibbs}."
            )
        if len(betas) == 1 and swap > 0:
            raise ValueError(f"One temperature needs swap_probability=0; got {swap}.")
        chances = {moves.gibbs: gibbs, moves.hierarchical: 1 - swap - gibbs}
        chances = {move: chance for move, chance in chances.items() if chance > 1e-12}
        rates = np.tile([*chances.values()], (len(betas), 1)).astype(float)
        return _PaperScheme([*chances], rates, betas, self.n_candidates, self.burn_in)

    def _betas(self) -> np.ndarray:
        given = np.asarray(self.temperatures)
        if given.ndim == 0 and given.dtype.kind in "iu" and given >= 1:
            return 1 / np.geomspace(1, _HOTTEST, int(given))
        listed = given.ndim == 1 and given.dtype.kind in "iuf" and len(given) > 0
        if not (listed and given[0] == 1 and (np.diff(given) > 0).all() and given[-1] < np.inf):
            raise ValueError(
                "temperatures must be a positive integer, or finite values that rise from 1; got "
                f"{self.temperatures!r}."
            )
        return 1 / given


#: The temperatures, swap probability and Gibbs probability of the paper's experiment.
PAPER_FAMILIES = {
    "gibbs": (1, 0.0, 1.0),
    "2wshc": (1, 0.0, 0.0),
    "gibbs+2wshc": (1, 0.0, 0.8),
    "gibbs+pt": (7, 0.5, 0.5),
    "2wshc+pt": (7, 0.5, 0.0),
    "gibbs+2wshc+pt": (7, 0.5, 0.4),
}


def _step(ladder: Ladder) -> float:
    space, n_levels = ladder.example.space, len(ladder.walkers)
    remaining = uniform(space.random)
    for move in range(len(ladder.moves)):
        remaining -= ladder.rates[0, move]
        if remaining < 0.0:
            for level in range(n_levels):
                make_move(ladder, level, move)
                remember(walker_at(ladder, level))
            return 0.0
    if n_levels > 1:
        try_swap(ladder, random_below(space.random, n_levels - 1))
    return 0.0


@dataclass
class _PaperScheme:
    moves: list[Move]
    rates: np.ndarray  # The probability that a step is each move. Swaps take the rest.
    betas: np.ndarray
    n_candidates: int
    burn_in: float
    has_scout: bool = False
    step = staticmethod(_step)

    def start(self, problem: Problem, rngs: list[np.random.Generator]) -> list[Chain]:
        rng, n_units, stop = rngs[0], problem.n_units, new_stop_flag()
        space = new_workspace(
            problem, rng, Records.empty(1, n_units), KnownScores.empty(n_units), stop
        )
        walker, remaining = (
            new_walker(space, no_peaks(problem)),
            max(self.n_candidates, len(rngs)),
        )
        starts, priorities = np.empty((0, n_units), np.int16), np.empty(0)
        while remaining:  # The largest Gumbel-perturbed scores are a draw without replacement.
            batch = uniform_labels(min(remaining, 1 + 2_000_000 // n_units), n_units, rng)
            scores = np.empty(len(batch))
            run_interruptibly(lambda: _score_all(walker, batch, scores), stop)  # noqa: B023
            space.blocks.raise_failure()
            priorities = np.append(priorities, scores + rng.gumbel(size=len(batch)))
            best = np.argsort(-priorities, kind="stable")[: len(rngs)]
            starts, priorities = np.vstack([starts, batch])[best], priorities[best]
            remaining -= len(batch)
        allowed = [repair(problem.target, start, rng) for start in starts]
        return [
            Chain(chain_rng, np.tile(start, (len(self.betas), 1)), self.betas, self.rates)
            for chain_rng, start in zip(rngs, allowed, strict=True)
        ]

    def search(
        self, problem: Problem, chain: Chain, space: Workspace, plan: RoundPlan
    ) -> Iterator[float]:
        """The paper looks no further than its chains."""
        return iter(())

    def tune(self, chain: Chain, report: ChainReport, plan: RoundPlan) -> None:
        """The paper's settings are fixed."""


@jit
def _score_all(walker: Walker, candidates: np.ndarray, scores: np.ndarray) -> None:
    for row in range(len(candidates)):
        load(walker, candidates[row])
        scores[row] = log_posterior(walker)
        if halted(walker.space.blocks.weigher):
            return
