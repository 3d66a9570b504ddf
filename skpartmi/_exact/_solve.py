"""Weigh every subset of a target's units."""

import math

import numpy as np

from .._compiled import jit, new_stop_flag, run_interruptibly
from .._progress import Progress
from .._target import Target, Weigher, block_score, halted, size_of
from ._distribution import ExactDistribution
from ._programme import count_terms, counts_matter

MAX_UNITS = 22
#: The counted work, about a second, up to which ``sampler="auto"`` is exact.
_QUICK = 1.2e9
#: Up to so many units the sampler would score as many blocks, however dear each is; and a few more
#: if there are at most so many columns, when no block is much dearer than the rest.
_FEW_UNITS, _SOME_UNITS, _FEW_COLUMNS = 8, 13, 50
#: The work of one term of the sums, by whether the prior weighs the number of blocks.
_TERM_WORK = {False: 1.5, True: 4.0}
#: The share of the progress bar that goes to scoring the subsets.
_SCORING = 0.3


def is_quick(target: Target) -> bool:
    n_units = len(target.units)
    if n_units <= _FEW_UNITS or (n_units <= _SOME_UNITS and target.sizes.sum() <= _FEW_COLUMNS):
        return True
    if n_units > MAX_UNITS:
        return False
    summing = count_terms(n_units) * _TERM_WORK[counts_matter(target.count_weights)]
    if summing > _QUICK:
        return False
    weigher, order = target.weigher(), _largest_first(target)
    is_cheap = run_interruptibly(
        lambda: _scores_within(weigher, order, _QUICK - summing), weigher.stop
    )
    weigher.raise_failure()
    return is_cheap


def _largest_first(target: Target) -> np.ndarray:
    """Successive subsets share their first units, whose part of a score a likelihood can keep."""
    return np.argsort(target.sizes, kind="stable")[::-1].copy()


def _scores_within(weigher: Weigher, order: np.ndarray, allowance: float) -> bool:
    """Each unit ends 2 ** (its place) subsets, typically after half of the units before it."""
    for place in reversed(range(len(order))):
        probe = order[place % 2 : place + 1 : 2].copy()
        if len(probe) > 1:
            block_score(weigher, probe[:-1])
        before = weigher.scorer.work
        block_score(weigher, probe)
        allowance -= 2**place * (weigher.scorer.work - before)
        if allowance < 0:
            return False
    return True


def solve(target: Target, verbose: bool = False) -> ExactDistribution:
    n_units = len(target.units)
    if n_units > MAX_UNITS:
        raise ValueError(
            f"sampler='exact' handles at most {MAX_UNITS} columns, since its time triples with "
            f"each; got {n_units}. Use sampler='mcmc'."
        )
    weights, stop = np.zeros(2**n_units), new_stop_flag()
    distribution = ExactDistribution(weights, target.count_weights)
    with Progress(verbose) as progress:
        if n_units:
            _weigh(target, weights, progress)
            with progress.following(
                lambda: _SCORING + (1 - _SCORING) * stop[1] / count_terms(n_units), "summing"
            ):
                distribution.prepare(stop)
        progress.update(1.0, "exact")
    if distribution.log_total == -np.inf:
        raise ValueError(
            f"No partition meets all the constraints ({target.constraints}). Relax one of them."
        )
    return distribution


def _weigh(target: Target, weights: np.ndarray, progress: Progress) -> None:
    weigher, order = target.weigher(), _largest_first(target)
    units = np.zeros(len(order), np.int64)
    with progress.following(lambda: _SCORING * weigher.stop[1] / len(weights), "scoring blocks"):
        run_interruptibly(lambda: _weigh_subsets(weigher, order, units, weights), weigher.stop)
    weigher.raise_failure()


@jit
def _weigh_subsets(
    weigher: Weigher, order: np.ndarray, units: np.ndarray, weights: np.ndarray
) -> None:
    for counter in range(1, len(weights)):
        count = subset = 0
        for place in range(len(order)):  # High bits change rarely: a shared prefix.
            is_in = (counter >> (len(order) - 1 - place)) & 1
            units[count] = order[place]
            count, subset = count + is_in, subset | is_in << order[place]
        weights[subset] = weigher.size_weights[size_of(weigher, units[:count])]
        if weights[subset] > -math.inf:
            weights[subset] += block_score(weigher, units[:count])
        weigher.stop[1] = counter
        if halted(weigher):
            return
