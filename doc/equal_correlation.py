"""A block is normal, and every two of its columns have the same, given, correlation."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.stats import multivariate_normal

from skpartmi._base import Rule, number, stored
from skpartmi._compiled import Floats2D, address_of, log
from skpartmi._target import Scorer
from skpartmi.likelihoods._base import Blocks, Likelihood, Model


class EqualCorrelation(Likelihood):
    _name = "equal"  # The shorthand, and the value of likelihood_.
    _rules: ClassVar = {"rho": Rule([], number(lambda v: 0 < v < 1), "a number between 0 and 1")}

    def __init__(self, *, rho=0.5):
        self.rho = rho

    def _fit(self, sample):
        found = sample.correlations()  # Weights, gaps and covariates are dealt with.
        moments = found.moments
        blocks = EqualBlocks(moments.correlation, found.dof, moments.mean, found.spread, self.rho)
        return Model.of(self._name, blocks, found)


@stored("equal")  # Its tag in pickles.
@dataclass(frozen=True)
class EqualBlocks(Blocks):
    correlation: np.ndarray
    dof: float
    centre: np.ndarray
    spread: np.ndarray
    rho: float

    def scorer(self, empty):
        return EqualScorer(
            score=address_of(score),
            columns=np.zeros(len(self.centre), int),
            toggled=np.zeros(0),
            correlation=self.correlation,
            dof=self.dof,
            rho=self.rho,
        )

    def log_predictive(self, rows, block):
        spread = self.spread[block]
        covariance = (self.rho + (1 - self.rho) * np.eye(len(block))) * np.outer(spread, spread)
        return multivariate_normal(self.centre[block], covariance).logpdf(rows[:, block])

    def describe(self, columns):
        return [f"Within a group, every correlation is {self.rho}."]


class EqualScorer(Scorer):
    correlation: Floats2D
    dof: float
    rho: float


def score(scorer: EqualScorer) -> float:
    """The log likelihood of the block in ``scorer.columns[: scorer.size]``. This is compiled."""
    size, rho, total = scorer.size, scorer.rho, 0.0
    for i in range(size):
        for j in range(size):
            total += scorer.correlation[scorer.columns[i], scorer.columns[j]]
    scorer.work += 20 + size * size  # About its nanoseconds.
    largest = 1 + (size - 1) * rho
    logdet = log(largest) + (size - 1) * log(1 - rho)
    return -scorer.dof / 2 * (logdet + (size - rho * total / largest) / (1 - rho))
