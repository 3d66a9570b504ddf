import pickle

import brute
import numpy as np
import pytest

from skpartmi import MutualIndependenceClustering as Model

X = brute.weak([0, 0, 1, 1, 2])


class Correlated:
    def fit(self, X, sample_weight=None):
        self.matrix = abs(np.cov(X.T, fweights=sample_weight))
        X[:] = 0  # Careless, but it must not reach the user's array.

    def score_block(self, block):
        return self.matrix[np.ix_(block, block)].sum() - 0.3 * len(block) ** 2


class Faulty:
    def __init__(self, result):
        self.result = result

    def score_block(self, block):
        return 1 / self.result if len(block) == 3 else 0.0


@pytest.mark.parametrize(
    ("sampler", "tolerance"), [("exact", 1e-9), ("mcmc", 0.06), ("2wshc", 0.06)]
)
def test_both_engines_run_it(sampler, tolerance):
    given, data = Correlated(), X.copy()
    model = Model(
        likelihood=given, prior="uniform", sampler=sampler, tol=0.003, random_state=0, n_jobs=2
    )
    model = pickle.loads(pickle.dumps(model.fit(data)))
    truth = brute.posterior(model.likelihood_.score_block, 5)
    assert brute.distance(brute.listed(model), truth) < tolerance
    assert not vars(given)
    np.testing.assert_array_equal(data, X)
    assert model.linkage().shape == (4, 4)


def test_weights_reach_it():
    weights = np.arange(30) % 3
    model = Model(likelihood=Correlated()).fit(X, sample_weight=weights)
    np.testing.assert_allclose(model.likelihood_.matrix, abs(np.cov(X.repeat(weights, axis=0).T)))


@pytest.mark.parametrize("sampler", ["exact", "mcmc"])
def test_its_faults_surface(sampler):
    with pytest.raises(ZeroDivisionError):
        Model(likelihood=Faulty(0), sampler=sampler).fit(X)
    with pytest.raises(ValueError, match=r"score_block\(\[.*\]\) returned nan"):
        Model(likelihood=Faulty(np.nan), sampler=sampler).fit(X)


def test_score_uses_its_predictions():
    class Predicting(Correlated):
        def log_predictive(self, X, block):
            return -np.square(X[:, block]).sum(axis=1)

    np.testing.assert_allclose(
        Model(likelihood=Predicting()).fit(X).score_samples(X), -(X**2).sum(axis=1)
    )
    with pytest.raises(TypeError, match="log_predictive"):
        Model(likelihood=Correlated()).fit(X).score(X)
