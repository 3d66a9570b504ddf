"""Small targets whose every partition can be listed, built without the estimator."""

from dataclasses import dataclass, replace

import brute
import numpy as np
from scipy import stats

from skpartmi import ProductPartition, _exact, _mcmc
from skpartmi._compiled import Floats, address_of, inline, new_stop_flag
from skpartmi._mcmc._archive import Records
from skpartmi._mcmc._blocks import KnownScores
from skpartmi._mcmc._peaks import no_peaks
from skpartmi._mcmc._problem import Problem
from skpartmi._mcmc._walker import new_walker
from skpartmi._mcmc._workspace import new_workspace
from skpartmi._partitions import Columns
from skpartmi._priors import Constraints
from skpartmi._target import BlockModel, Scorer


class TableScorer(Scorer):
    """Looks a block up by its bit mask. Columns come in parts, which no block can span."""

    scores: Floats
    width: int
    cost: float
    in_bulk: int

    def enable_neighbours(self):
        self.score_neighbours = address_of(score_neighbours) if self.in_bulk else 0


@inline
def look_up(scorer, toggled):
    mask, part, n_parts = 0, -1, 0
    for position in range(scorer.size + (toggled >= 0)):
        column = scorer.columns[position] if position < scorer.size else toggled
        mask ^= 1 << column % scorer.width
        n_parts, part = n_parts + (column // scorer.width != part), column // scorer.width
    return scorer.scores[mask] if n_parts <= 1 else -50.0 * scorer.size**2


def score(scorer: TableScorer) -> float:
    scorer.work += scorer.cost
    return look_up(scorer, -1)


def score_neighbours(scorer: TableScorer) -> float:
    for column in range(len(scorer.toggled)):
        scorer.toggled[column] = look_up(scorer, column)
    scorer.work += scorer.cost * len(scorer.toggled)
    return look_up(scorer, -1)


@dataclass
class Table(BlockModel):
    scores: np.ndarray
    n_parts: int = 1
    in_bulk: bool = False
    cost: float = 50.0

    def scorer(self, empty):
        width = len(self.scores).bit_length() - 1
        return TableScorer(
            score=address_of(score),
            columns=np.zeros(width * self.n_parts, int),
            toggled=np.zeros(width * self.n_parts),
            scores=self.scores,
            width=width,
            cost=self.cost,
            in_bulk=self.in_bulk,
        )


def bic_scores(X):
    correlation, n = np.corrcoef(X, rowvar=False), len(X)
    masks = np.arange(2 ** X.shape[1])[:, None] >> np.arange(X.shape[1]) & 1 == 1
    logdets = np.array([np.linalg.slogdet(correlation[np.ix_(m, m)])[1] for m in masks])
    return -n / 2 * logdets - masks.sum(axis=1) * (masks.sum(axis=1) - 1) / 4 * np.log(n)


def over(model, n_columns, prior=None, **limits):
    constraints = Constraints(Columns(n_columns), np.ones(n_columns, bool), **limits)
    return constraints.target(model, prior or ProductPartition())


def target(n_columns, X=None, in_bulk=True, **limits):
    scores = bic_scores(brute.weak(np.arange(n_columns) % 2) if X is None else X)
    return over(Table(scores, in_bulk=in_bulk), n_columns, **limits)


def enumerated(target):
    """The problem, every allowed partition of its units, and their log probability."""
    problem = Problem.of(target, target.pair_evidence())
    labels, probabilities = _exact.solve(target).support(25_000)
    # With few neighbours, informed proposals are far from symmetric.
    return replace(problem, neighbours=problem.neighbours[:, :2]), labels, np.log(probabilities)


def workspace(problem, rng):
    best, known = Records.empty(1, problem.n_units), KnownScores.empty(8)
    return new_workspace(problem, rng, best, known, new_stop_flag())


def walker(problem, rng):
    return new_walker(workspace(problem, rng), no_peaks(problem))


def positions(labels, rows):
    position = {row.tobytes(): index for index, row in enumerate(labels)}
    return np.array([position[row.tobytes()] for row in rows])


def fit_of(drawn, law):
    """The p-value of a chi-square test that these positions were drawn from the law."""
    bins = np.where(law * len(drawn) > 10, np.arange(len(law)), law.argmax())
    expected = np.bincount(bins, law * len(drawn))
    observed = np.bincount(bins[drawn], minlength=len(expected))
    return stats.chisquare(observed[expected > 0], expected[expected > 0]).pvalue


def sample(target, seed=0, **settings):
    usual = {"sampler": None, "n_chains": 4, "max_iter": None, "tol": 0.015, "n_jobs": 1}
    seeded = {"seed": np.random.SeedSequence(seed), "verbose": 0}
    return _mcmc.sample(target, _mcmc.Settings(**usual | seeded | settings))


MODES = np.array([[0, 0, 0, 3, 3, 3], [0, 1, 0, 1, 0, 1]], np.int16)


def two_modes(height=20.0):
    """Scores under which the first of `MODES` has probability 3/4, and the second the rest."""
    sizes = np.array([mask.bit_count() for mask in range(64)])
    scores = np.zeros(64)
    for block in 0b000111, 0b111000, 0b010101, 0b101010:
        inside = np.arange(64) & ~block == 0
        scores[inside] = height * sizes[inside] * (sizes[inside] - 1) / 2
    scores[[0b000101, 0b101000]] = height
    scores[0b000111] += np.log(3)
    return scores
