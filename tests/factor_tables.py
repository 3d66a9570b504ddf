"""Tables that follow the factor model, and fits of them."""

import numpy as np

from skpartmi import MutualIndependenceClustering as Model
from skpartmi.likelihoods import Factor


def simulate(sizes, n_rows, seed=0, loadings=(0.55, 0.8), n_common=0, correlation=0.0):
    """Groups with loadings of either sign, and their labels. A market comes first."""
    rng = np.random.default_rng(seed)
    labels = rng.permutation(np.repeat(range(len(sizes)), sizes))
    weights = rng.uniform(*loadings, len(labels)) * rng.choice([-1, 1], len(labels))
    factors = np.sqrt(1 - correlation) * rng.standard_normal((n_rows, len(sizes)))
    factors += np.sqrt(correlation) * rng.standard_normal((n_rows, 1))
    X = factors[:, labels] * weights
    X += rng.standard_normal(X.shape) * np.sqrt(1 - weights**2)
    common = rng.normal(0, 0.5, (n_common, len(labels)))
    common[:1] = rng.uniform(0.6, 1.2, len(labels))
    return X + rng.standard_normal((n_rows, n_common)) @ common, labels


def with_facets(n_rows, seed=0):
    """Three scales of eight items, each of two facets, with small cross-loadings."""
    rng = np.random.default_rng(seed)
    scales, facets = np.repeat(range(3), 8), np.repeat(range(6), 4)
    factors = rng.standard_normal((n_rows, 3))
    X = factors[:, scales] + factors @ rng.normal(0, 0.15, (3, 24))
    X += 0.85 * rng.standard_normal((n_rows, 6))[:, facets] + rng.standard_normal((n_rows, 24))
    return X, scales, facets


def model(**params):
    """The estimator, with the likelihood's own parameters passed on to it."""
    inner = {name: params.pop(name) for name in Factor().get_params() if name in params}
    return Model(likelihood=Factor(**inner), **{"random_state": 0} | params)


def fit(X, **params):
    return model(**params).fit(X)


def quick(X, **params):
    return fit(X, sampler="greedy", **params)


def same(first, second):
    """Whether two labellings are one partition."""
    return np.array_equal(np.equal.outer(first, first), np.equal.outer(second, second))
