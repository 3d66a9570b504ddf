"""Weigh every subset of a target's units."""

import math

import numpy as np

from .._compiled import jit, run_interruptibly
from .._target import Target, Weigher, block_score, halted, size_of
from ._distribution import ExactDistribution
from ._programme import counts_matter

MAX_UNITS = 22
#: The counted work, about a second, up to which ``sampler="auto"`` is exact.
_QUICK = 1.2e9


def is_quick(target: Target) -> bool:
    n_units = len(target.units)
    if n_units <= 8 or n_units > MAX_UNITS:
        return n_units <= 8
    weigher, probe = target.weigher(), np.arange(n_units // 2)

    def work_for_one_more_column() -> float:
        block_score(weigher, probe[:-1])
        before = weigher.scorer.work
        block_score(weigher, probe)
        return weigher.scorer.work - before

    scoring = 2**n_units * run_interruptibly(work_for_one_more_column, weigher.stop)
    weigher.raise_failure()
    summing = 3 ** (n_units - 1) / 2 * (20 if counts_matter(target.count_weights) else 1.5)
    return scoring + summing <= _QUICK


def solve(target: Target) -> ExactDistribution:
    n_units = len(target.units)
    if n_units > MAX_UNITS:
        raise ValueError(
            f"sampler='exact' handles at most {MAX_UNITS} columns, since its time triples with "
            f"each; got {n_units}. Use sampler='mcmc'."
        )
    weights = np.zeros(2**n_units)
    if n_units:
        weigher, units = target.weigher(), np.zeros(n_units, np.int64)
        run_interruptibly(lambda: _weigh_subsets(weigher, units, weights), weigher.stop)
        weigher.raise_failure()
    distribution = ExactDistribution(weights, target.count_weights)
    if distribution.log_total == -np.inf:
        raise ValueError(
            f"No partition meets all the constraints ({target.constraints}). Relax one of them."
        )
    return distribution


@jit
def _weigh_subsets(weigher: Weigher, units: np.ndarray, weights: np.ndarray) -> None:
    for subset in range(1, len(weights)):
        count = 0
        for unit in range(len(units) - 1, -1, -1):  # High bits change rarely: a shared prefix.
            units[count] = unit
            count += (subset >> unit) & 1
        weights[subset] = weigher.size_weights[size_of(weigher, units[:count])]
        if weights[subset] > -math.inf:
            weights[subset] += block_score(weigher, units[:count])
        if halted(weigher):
            return
