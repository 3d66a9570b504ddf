"""Answers by listing every partition, and block scores by the chain rule of prediction.

The package uses closed forms and determinants. Nothing here shares its formulas.
"""

from functools import cache

import numpy as np
from scipy import stats
from scipy.special import softmax

from skpartmi import MutualIndependenceClustering, Partition
from skpartmi.datasets import make_independent_blocks

GROUPS = {frozenset(group) for group in (["u1", "u2", "u3"], ["v1", "v2"], ["w"])}


def groups(X, **params):
    model = MutualIndependenceClustering(random_state=0, **params).fit(X)
    return {frozenset(members) for members in model.groups_.values()}


def weak(labels, seed=0, n_samples=30, **options):
    """A table whose posterior is spread over many partitions."""
    return make_independent_blocks(
        n_samples, labels, correlation=0.35, random_state=seed, **options
    )[0]


@cache
def partitions(n):
    rows = [[0]]
    for _ in range(n - 1):
        rows = [[*row, label] for row in rows for label in range(max(row) + 2)]
    return [Partition.from_labels(row) for row in rows]


def posterior(score, n, log_prior=lambda partition: 0.0):
    score = cache(score)
    logs = [log_prior(p) + sum(score(block) for block in p) for p in partitions(n)]
    return dict(zip(partitions(n), softmax(logs), strict=True))


def listed(model):
    return {p: model.posterior_.probability(p) for p in partitions(model.n_features_in_)}


def distance(first, second):
    return sum(abs(first[p] - second[p]) for p in first)


def coassignment(probabilities):
    return sum(w * np.equal.outer(p.to_labels(), p.to_labels()) for p, w in probabilities.items())


def sequential_gaussian(X, strength, scale, mean=None, precision=0.0):
    """The sum of each row's log density given the rows before it. Strength is ν − D + 1."""

    def score(block):
        rows, matrix = X[:, block], scale[np.ix_(block, block)]
        if mean is None:
            rows, centre, count = rows[1:], rows[0], 1.0
        else:
            centre, count = mean[list(block)], precision
        total = 0.0
        for dof, row in enumerate(rows):
            shape = matrix * (1 + 1 / count) / (strength + dof)
            total += stats.multivariate_t(centre, shape, strength + dof).logpdf(row)
            matrix = matrix + np.outer(row - centre, row - centre) / (1 + 1 / count)
            centre, count = centre + (row - centre) / (count + 1), count + 1
        return total

    return score


def sequential_urn(codes, cell_mass, total_mass):
    """The same for a Pólya urn. The masses are functions of the block, and of a cell in it."""

    def score(block):
        seen, total = {}, 0.0
        for n, cell in enumerate(map(tuple, codes[:, block])):
            total += np.log((seen.get(cell, 0) + cell_mass(block, cell)) / (n + total_mass(block)))
            seen[cell] = seen.get(cell, 0) + 1
        return total

    return score


def mixture(scores, weights):
    """The weighted mean of Bayes factors against the block's columns taken alone."""
    scores = [cache(score) for score in scores]

    def score(block):
        factors = [s(block) - sum(s((column,)) for column in block) for s in scores]
        return np.log(np.average(np.exp(factors), weights=weights))

    return score
