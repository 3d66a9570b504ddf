"""What a stored fit holds, and that it answers as the fit did."""

import pickle

import brute
import numpy as np
import pandas as pd
import pytest

from skpartmi import MutualIndependenceClustering as Model
from skpartmi._data import read_table
from skpartmi._prepared import Sample
from skpartmi._tables import split_table
from skpartmi.datasets import make_independent_blocks
from skpartmi.likelihoods import Multinomial


def skewed(n_rows, labels=(0, 0, 0, 1, 1, 2, 2, 2)):
    return np.exp(make_independent_blocks(n_rows, labels, correlation=0.6, random_state=0)[0])


def arrays(value):
    if isinstance(value, np.ndarray):
        yield value
    elif isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from arrays(item)


@pytest.mark.parametrize("likelihood", ["mixed", "copula", "student", "gaussian"])
@pytest.mark.filterwarnings("ignore:The Gaussian likelihood may join")
def test_its_size_does_not_grow_with_the_rows(likelihood):
    few, many = (pickle.dumps(Model(likelihood=likelihood).fit(skewed(n))) for n in (300, 3000))
    assert len(many) < 1.2 * len(few)


def test_a_wide_fit_keeps_correlations_in_place_of_its_table():
    X = make_independent_blocks(97, np.arange(1100) // 2, correlation=0.9, random_state=0)[0]
    model = Model(likelihood="gaussian", sampler="islands").fit(X)
    assert not [array for array in arrays(model.__getstate__()) if {96, 97} & {*array.shape}]
    copy = pickle.loads(pickle.dumps(model))
    np.testing.assert_allclose(copy._result.dependence(), np.corrcoef(X.T), atol=1e-4)
    np.testing.assert_array_equal(copy.linkage(), model.linkage())
    np.testing.assert_array_equal(copy.score_samples(X[:2]), model.score_samples(X[:2]))


@pytest.mark.parametrize("likelihood", ["mixed", "copula", "student", "multinomial"])
@pytest.mark.parametrize("role", [None, "given", "strata"])
def test_a_stored_copy_answers_as_the_fit_does(likelihood, role):
    X = np.c_[np.exp(brute.weak([0, 0, 1, 1], n_samples=160)), np.arange(160) % 2]
    X = X if role else X[:, :4]
    model = Model(likelihood=likelihood, cannot_link=[[0, 1]], **{role: 4} if role else {}).fit(X)
    copy = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(model))))
    X[0, 1] = np.nan
    np.testing.assert_array_equal(copy.score_samples(X), model.score_samples(X))
    np.testing.assert_allclose(copy.linkage(), model.linkage())
    np.testing.assert_array_equal(copy.covariance_, model.covariance_)
    assert copy.summary() == model.summary()


def test_a_parity_is_still_predicted_from_its_small_table(rng):
    bits = rng.integers(0, 2, (400, 4))
    bits[:, 2] = bits[:, 0] ^ bits[:, 1]
    model = pickle.loads(pickle.dumps(Model().fit(bits)))
    assert model.score(bits) == pytest.approx(-3 * np.log(2), abs=0.05)
    assert model.score([[np.nan, 1, 0, 0]]) == pytest.approx(-3 * np.log(2), abs=0.2)


@pytest.mark.parametrize("likelihood", ["mixed", "copula"])
def test_what_is_left_out_does_not_lower_the_score(likelihood):
    X = skewed(2000)
    X[:, 0] *= X[:, 0] > 1  # A heavy tie.
    model = Model(likelihood=likelihood).fit(X[:1000])
    whole = model._result.log_density(model._read(X[1000:])[1], None, model._support)
    assert -0.01 < model.score(X[1000:]) - whole.mean() < 0.1


def test_the_multinomial_forgets_the_order_of_its_rows(rng):
    X = rng.integers(0, 3, (50, 4))
    fits = (Model(likelihood="multinomial").fit(rows) for rows in (X, X[::-1]))
    first, second = (pickle.loads(pickle.dumps(fit))._result.joint.blocks for fit in fits)
    np.testing.assert_array_equal(first.levels, second.levels)


@pytest.mark.parametrize("pseudocounts", ["auto", "jeffreys", 3.0])
def test_tables_predicted_together_are_as_predicted_alone(rng, pseudocounts):
    sample = Sample(read_table(split_table(rng.integers(0, 3, (30, 4)))))
    blocks = Multinomial(pseudocounts=pseudocounts)._fit(sample).blocks
    rows = rng.integers(0, 3, (20, 4)).astype(float)
    rows[0, 3], rows[1, 0] = np.nan, -1
    chosen = [*map(np.array, [[0], [0, 2], [0, 1, 2], [1, 3], [0, 1, 2, 3]])]
    expected = [blocks.log_predictive(rows, block) for block in chosen]
    np.testing.assert_allclose(blocks.predictor(chosen)(rows), expected)


def test_scoring_prepares_once_and_leaves_no_trace(monkeypatch):
    X = pd.DataFrame(np.exp(brute.weak([0, 0, 1, 1, 2], n_samples=60)))
    model = Model().fit(X)
    state, stored = dict(vars(model)), pickle.dumps(model)
    first = model.score_samples(X)
    monkeypatch.setattr(type(model._result.joint.blocks), "predictor", None)
    monkeypatch.setattr(type(model.posterior_), "_support", None)
    np.testing.assert_allclose(model.score_samples(X[3:4]), first[3:4])
    assert vars(model).keys() == state.keys()
    assert pickle.dumps(model) == stored
