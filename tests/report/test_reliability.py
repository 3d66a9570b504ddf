import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import least_squares
from sklearn.decomposition import PCA
from surveys import BETWEEN, LOADINGS, quick, survey

from skpartmi import MutualIndependenceClustering as Model


def alphas(X):
    covariance = (X * np.sign(LOADINGS)).cov().to_numpy()
    blocks = [covariance[k : k + 4, k : k + 4] for k in (0, 4, 8)]
    return [4 / 3 * (1 - block.trace() / block.sum()) for block in blocks]


@pytest.mark.parametrize("pooling", ["auto", "mean", "representative", "supervised", PCA(1)])
def test_alpha_and_omega_whatever_the_pooling(pooling):
    X = survey()
    model = pickle.loads(pickle.dumps(quick(pooling=pooling).fit(X, X.q0 + X.q1)))
    table = model.to_frame(by="group")
    assert list(table.index) == list(model.groups_)
    assert list(table) == ["size", "alpha", "omega"]
    np.testing.assert_allclose(table.alpha, alphas(X), atol=1e-5)
    np.testing.assert_allclose(table.omega, 2.8**2 / (2.8**2 + 4 - 1.98), atol=0.02)


@pytest.mark.parametrize("shape", [(3000, 12), (3000, 3)], ids=["cells", "whole scales"])
def test_gaps_do_not_lower_alpha(shape):
    X = survey()
    gaps = (np.random.default_rng(1).random(shape) < 0.3).repeat(12 // shape[1], axis=1)
    found = quick().fit(X.mask(gaps)).to_frame("group").alpha
    np.testing.assert_allclose(found, alphas(X.mask(gaps)), atol=0.01)


@pytest.mark.parametrize("design", ["cells", "one scale", "two forms"])
def test_gaps_lower_no_estimate(design):
    X = survey()
    rows, columns = np.indices(X.shape)
    gaps = {
        "cells": np.random.default_rng(1).random(X.shape) < 1 / 3,
        "one scale": (rows % 3 > 0) & (columns < 4),
        "two forms": rows % 2 == columns,  # q0 and q1 are never seen together.
    }
    whole, gappy = (quick(n_blocks=3).fit(Z) for Z in (X, X.mask(gaps[design])))
    for by, names in ("group", ["alpha", "omega"]), ("column", ["loading"]):
        np.testing.assert_allclose(*(abs(m.to_frame(by)[names]) for m in (gappy, whole)), atol=0.04)


@pytest.mark.parametrize("shape", [lambda z: 1 * (z > 1.2), np.exp], ids=["rare", "skewed"])
def test_omega_is_that_of_one_factor_of_the_pearson_correlations(shape):
    X = survey() * np.sign(LOADINGS)
    X = shape((X - X.mean()) / X.std())
    correlation = X.corr().to_numpy()[:4, :4]
    loadings = least_squares(
        lambda x: np.triu(correlation - np.outer(x, x), 1).ravel(), [0.5] * 4
    ).x
    expected = 1 - np.sum(1 - loadings**2) / correlation.sum()
    assert quick(n_blocks=3).fit(X).to_frame("group").omega.iloc[0] == pytest.approx(
        expected, abs=1e-3
    )


def test_ordered_numbers_keep_their_own_units():
    doses = [0, 1, 5, 20, 100]
    X = survey().apply(pd.qcut, q=5, labels=doses)
    found, expected = (quick(n_blocks=3).fit(Z).to_frame("group") for Z in (X, X.astype(int)))
    np.testing.assert_allclose(found, expected, atol=1e-6)


def test_alpha_from_weights_matrices_covariates_and_worded_answers():
    X = survey()
    counts = np.arange(len(X)) % 3
    age = np.random.default_rng(2).standard_normal(len(X))
    is_high = X > 5
    for model, plain in [
        (quick().fit(X, sample_weight=counts), X.loc[X.index.repeat(counts)]),
        (quick().fit_covariance(X.cov(), len(X)), X),
        (quick().fit(X * 1e200), X),
        (quick(given="age").fit(X.add(3 * age, axis=0).assign(age=age)), X),
        (quick().fit(is_high.map({True: "yes", False: "no"}.get)), is_high * 1.0),
    ]:
        np.testing.assert_allclose(model.to_frame("group").alpha, alphas(plain), atol=0.002)


def test_groups_without_a_sum_have_no_reliability(frame):
    words = pd.qcut(frame.v1, 3, labels=list("bac")).astype(str)
    model = Model().fit(frame.assign(v1=words, flat=1.0))
    table = model.to_frame("group")
    for name in "alpha", "omega":
        assert list(table.index[table[name].notna()]) == ["u1+u2+u3"]
    assert list(table.relevance) == [*map(model.relevance, model.groups_.values())]
    assert np.isnan(model.factor_correlations_[-1]).all()
    with pytest.raises(ValueError, match="'column' or 'group'"):
        model.to_frame("groups")


@pytest.mark.filterwarnings("ignore:Pooling 12")
@pytest.mark.parametrize(
    "params", [{}, {"pooling": "representative"}, {"likelihood": "gaussian", "n_blocks": 3}]
)
def test_factor_correlations_are_unattenuated_and_signed_as_the_features(params):
    X = survey() * np.repeat([1, -1, 1], 4) * np.tile([1, 1, -1, -1], 3)
    model = quick(**params).fit(X)
    found = model.factor_correlations_
    np.testing.assert_allclose(abs(found), abs(BETWEEN), atol=0.05)
    scores = np.corrcoef(np.asarray(model.transform(X)).T)
    np.testing.assert_array_equal(np.sign(found[0]), np.sign(scores[0]))
