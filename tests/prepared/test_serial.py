"""Rows that are like their neighbours."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from scipy.sparse import csr_array

from skpartmi import MutualIndependenceClustering as Model

pytestmark = pytest.mark.filterwarnings("error")


def series(rng, memory, shape):
    return lfilter([1], [1, -memory], rng.standard_normal(shape), axis=0)


def surest(model):
    return np.triu(model.posterior_.coassignment(), 1).max()


@pytest.mark.parametrize("likelihood", ["auto", "factor"])
def test_independent_series_are_counted_and_stay_apart(rng, likelihood):
    X = series(rng, 0.9, (400, 8))
    model = Model(likelihood=likelihood, random_state=0).fit(X)
    assert 20 < model.effective_n_samples_ < 70  # 400 × (1 − 0.81) / (1 + 0.81) is 42.
    assert surest(model) < 0.95
    assert "Neighbouring rows are alike" in model.summary()
    assert model.set_params(effective_n_samples=400).fit(X).n_blocks_ < 6


@pytest.mark.parametrize("likelihood", ["auto", "factor"])
def test_a_few_series_cost_the_other_columns_nothing(rng, likelihood):
    X = np.c_[series(rng, 0.93, (500, 6)), rng.standard_normal((500, 34))]
    X[:, -1] += 0.4 * X[:, -2]
    model = Model(likelihood=likelihood, random_state=0).fit(X)
    assert model.effective_n_samples_ == 500
    assert model.posterior_.together([38, 39]) > 0.9
    assert np.triu(model.posterior_.coassignment()[:6, :6], 1).max() < 0.9


def test_consecutive_visits_count_as_about_their_subjects(rng):
    X = np.repeat(rng.standard_normal((60, 8)), 6, axis=0) + 0.3 * rng.standard_normal((360, 8))
    model = Model(random_state=0).fit(X)
    assert 45 < model.effective_n_samples_ < 120
    assert surest(model) < 0.95


def test_only_random_walks_are_warned_of(rng):
    with pytest.warns(UserWarning, match="autocorrelated.*differences"):
        Model().fit(100 + rng.standard_normal((600, 5)).cumsum(axis=0))


@pytest.mark.parametrize("params", [{"likelihood": "gaussian"}, {"criterion": "bayes_optim"}])
def test_a_stated_model_counts_every_row(rng, params):
    assert Model(**params).fit(series(rng, 0.8, (300, 4))).effective_n_samples_ == 300


def test_sorting_and_repeating_rows_discounts_nothing(rng):
    X = rng.standard_normal((300, 1)) + rng.standard_normal((300, 5))
    assert Model().fit(X[np.argsort(X[:, 0])]).effective_n_samples_ == 300
    assert Model().fit(X + np.arange(300)[:, None] // 100).effective_n_samples_ == 300
    assert Model().fit(pd.DataFrame(X > 0).sort_values([*range(5)])).effective_n_samples_ == 300
    counts = 1 + np.arange(300) % 3
    with pytest.warns(UserWarning, match="duplicates|copies"):
        repeated = Model().fit(np.repeat(X, counts, axis=0))
    assert repeated.effective_n_samples_ in (300, 600)


def test_a_trend_that_is_given_makes_no_series(rng):
    time = np.linspace(0, 1, 400)
    X = 3 * np.sin(6 * time[:, None]) + 0.02 * rng.standard_normal((400, 3))
    assert "Neighbouring" not in Model(given=[3]).fit(np.c_[X, time]).summary()


@pytest.mark.parametrize("effective_n_samples", [None, "auto"])
def test_a_sparse_series_is_counted_as_a_dense_one(rng, effective_n_samples):
    X = series(rng, 0.8, (400, 4)).clip(min=0)
    model = Model(effective_n_samples=effective_n_samples)
    assert model.fit(csr_array(X)).effective_n_samples_ == model.fit(X).effective_n_samples_ < 200
