import pickle
import warnings
from pathlib import Path

import brute
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse, stats
from sklearn.covariance import OAS, LedoitWolf
from sklearn.datasets import load_wine
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import cross_val_score

from skpartmi import MutualIndependenceClustering as Model

X = brute.weak([0, 1, 0, 1], n_samples=25) * [1, 30, 0.2, 4] + [5, -3, 0, 100]
SCALE = np.diag(X.var(axis=0)) + 0.4 * np.outer(X.std(axis=0), X.std(axis=0))
MODELS = [{}, {"likelihood": "factor"}, {"likelihood": "factor", "sampler": "greedy"}]


def scales(rng, n_rows, n_groups=3, size=4):
    """Rows, and their true covariance."""
    loadings = np.repeat(np.eye(n_groups), size, axis=0) * 0.7
    truth = loadings @ (0.6 * np.eye(n_groups) + 0.4) @ loadings.T + 0.51 * np.eye(len(loadings))
    return rng.multivariate_normal(np.zeros(len(truth)), truth, n_rows), truth


def divergence(truth, estimate):
    ratio = np.linalg.solve(estimate, truth)
    return np.trace(ratio) - np.linalg.slogdet(ratio)[1] - len(truth)


def averaged(model, of_block):
    result = np.zeros((4, 4))
    for partition, probability in model.posterior_.top(15):
        for block in map(list, partition):
            result[np.ix_(block, block)] += probability * of_block(block)
    return result


@pytest.mark.parametrize("likelihood", ["gaussian", "mixed", "copula"])
def test_a_stated_nu_gives_the_posterior_mean_over_partitions(likelihood):
    model = Model(likelihood=likelihood, nu=9).fit(X)
    updated = 6 * np.diag(X.var(axis=0, ddof=1)) + 24 * np.cov(X.T)

    def mean(block):
        return stats.invwishart(24 + 9 - 4 + len(block), updated[np.ix_(block, block)]).mean()

    np.testing.assert_allclose(model.covariance_, averaged(model, mean), atol=1e-9)
    np.testing.assert_allclose(model.precision_ @ model.covariance_, np.eye(4), atol=1e-9)
    np.testing.assert_allclose(model.location_, X.mean(axis=0))


def test_a_stated_scale_averages_over_each_blocks_strength():
    model = Model(likelihood="gaussian", scale_matrix=SCALE).fit(X)
    strengths = np.geomspace(1, 3, 4)

    def evidence(block, strength):
        return brute.sequential_gaussian(X, strength, SCALE)(block)

    def mean(block):
        logs = [evidence(block, s) - sum(evidence([j], s) for j in block) for s in strengths]
        weights = np.exp(logs) / strengths
        updated = (SCALE + 24 * np.cov(X.T))[np.ix_(block, block)]
        return updated * np.average(1 / (24 + strengths - 2), weights=weights)

    np.testing.assert_allclose(model.covariance_, averaged(model, mean), rtol=1e-6)


def test_a_known_mean_is_the_location():
    mean = np.array([5.0, 0, 0, 99])
    model = Model(mean=mean, nu=9, scale_matrix=SCALE).fit(X)
    expected = (SCALE + (X - mean).T @ (X - mean)) / (25 + 9 - 4 - 1)
    np.testing.assert_allclose(model.location_, mean, atol=1e-12)
    np.testing.assert_allclose(model.covariance_, model.posterior_.coassignment() * expected)


def test_a_greedy_fit_has_the_mean_given_its_partition():
    model = Model(nu=9, sampler="greedy", cannot_link=[[0, 1]]).fit(X)
    np.testing.assert_array_equal(model.covariance_ != 0, model.labels_ == model.labels_[:, None])


@pytest.mark.parametrize("params", MODELS, ids=str)
@pytest.mark.parametrize("n_rows", [20, 100])
def test_the_default_is_nearer_the_truth_than_shrinking_to_the_identity(rng, params, n_rows):
    rows, truth = scales(rng, n_rows, 4, 8)
    ours = divergence(truth, Model(random_state=0, **params).fit(rows).covariance_)
    assert ours < min(
        divergence(truth, peer.fit(rows).covariance_) for peer in (LedoitWolf(), OAS())
    )


def test_noise_is_shrunk_away_and_many_rows_are_left_alone(rng):
    noise = rng.standard_normal((40, 12))
    assert divergence(np.eye(12), Model().fit(noise).covariance_) < 0.25 * divergence(
        np.eye(12), np.cov(noise.T)
    )
    skewed = np.exp(rng.standard_normal((20_000, 6)) @ rng.uniform(-0.3, 0.3, (6, 6)))
    model = Model().fit(skewed)
    assert model.likelihood_ == "mixed"
    np.testing.assert_allclose(model.covariance_, np.cov(skewed.T), atol=0.01)


def test_nearly_collinear_columns_keep_their_small_variances(rng):
    mixing = rng.standard_normal((3, 10))
    rows = rng.standard_normal((200, 3)) @ mixing + 0.01 * rng.standard_normal((200, 10))
    assert divergence(mixing.T @ mixing + 1e-4 * np.eye(10), Model().fit(rows).covariance_) < 1


@given(st.integers(0, 10**6), st.integers(2, 40), st.integers(1, 7))
@settings(max_examples=15)
@pytest.mark.filterwarnings("ignore")
def test_it_is_positive_and_follows_the_units(seed, n_rows, n_columns):
    rng = np.random.default_rng(seed)
    rows = rng.standard_normal((n_rows, n_columns)) + rng.standard_normal((n_rows, 1))
    units = 10.0 ** rng.uniform(-6, 6, n_columns)
    plain, scaled = (Model().fit(table).covariance_ for table in (rows, rows * units))
    assert np.linalg.eigvalsh(plain).min() > 0
    np.testing.assert_allclose(plain.diagonal(), rows.var(axis=0, ddof=1))
    if n_rows > n_columns:
        np.testing.assert_allclose(scaled / np.outer(units, units), plain, atol=1e-3)


def test_weights_matrices_and_sparse_input_agree_with_rows(rng):
    rows = scales(rng, 80)[0]
    weights = rng.integers(0, 3, 80)
    weighted = Model().fit(rows, sample_weight=weights).covariance_
    repeated = Model(effective_n_samples=weights.sum()).fit(np.repeat(rows, weights, axis=0))
    np.testing.assert_allclose(weighted, repeated.covariance_, atol=1e-6)
    expected = Model().fit(rows).covariance_
    np.testing.assert_allclose(Model().fit(sparse.csr_array(rows)).covariance_, expected, atol=1e-6)
    model = Model().fit_covariance(np.cov(rows.T), 80)
    np.testing.assert_allclose(model.covariance_, expected, atol=0.01)
    with pytest.raises(AttributeError, match="no location"):
        model.location_  # noqa: B018


@pytest.mark.parametrize("params", MODELS, ids=str)
@pytest.mark.parametrize(("role", "n_levels"), [("given", 3), ("strata", 3), ("strata", 300)])
def test_it_is_of_what_covariates_and_strata_leave(rng, params, role, n_levels):
    rows, truth = scales(rng, 1500, 2, 3)
    level = np.arange(1500) % n_levels
    frame = pd.DataFrame(rows + 3 * (level % 3)[:, None], columns=[*"abcdef"])
    model = Model(**params, **{role: "level"}).fit(frame.assign(level=pd.Categorical(level)))
    np.testing.assert_allclose(model.covariance_, truth, atol=0.15)
    np.testing.assert_allclose(model.location_, frame.mean(), atol=0.01)


def test_gaps_do_not_weaken_it(rng):
    rows, truth = scales(rng, 4000, 2, 3)
    rows[rng.random(rows.shape) < 0.4] = np.nan
    np.testing.assert_allclose(Model().fit(rows).covariance_, truth, atol=0.1)


@pytest.mark.parametrize("params", [*MODELS, {"nu": "D+2"}, {"scale_matrix": 2.0}], ids=str)
def test_a_constant_column_has_no_variance_and_no_precision(params):
    model = Model(**params).fit(np.c_[X, np.full(25, 7.0)])
    assert model.location_[4] == 7
    assert not model.covariance_[4].any()
    product = model.precision_ @ model.covariance_
    np.testing.assert_allclose(product, np.diag([1, 1, 1, 1, 0]), atol=1e-9)


def test_where_there_is_none_the_error_says_why(rng):
    with pytest.raises(NotFittedError):
        Model().covariance_  # noqa: B018
    frame = pd.DataFrame(X, columns=[*"abcd"]).assign(kind=np.where(X[:, 0] > 5, "x", "y"))
    wide = Model(likelihood="factor", sampler="greedy").fit(rng.standard_normal((30, 1001)))
    old = pickle.loads((Path(__file__).parent / "stored/format_3.pickle").read_bytes())[0][0]
    for model, why in (Model().fit(frame), "categories.*kind"), (wide, "1,001"), (old, "again"):
        for name in "location_", "covariance_", "precision_":
            with pytest.raises(AttributeError, match=why):
                getattr(model, name)


def test_asking_changes_nothing():
    model = Model().fit(X)
    stored, first = pickle.dumps(model), model.covariance_
    model.covariance_[:] = model.location_[:] = 0
    assert pickle.dumps(model) == stored
    np.testing.assert_array_equal(model.covariance_, first)


@pytest.mark.parametrize("solver", ["lsqr", "eigen"])
def test_it_serves_a_discriminant(solver):
    lda = LinearDiscriminantAnalysis(solver=solver, covariance_estimator=Model(random_state=0))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert cross_val_score(lda, *load_wine(return_X_y=True), cv=3).mean() > 0.93


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("params", [{}, {"nu": "D+2"}, {"likelihood": "factor"}], ids=str)
def test_empty_columns_and_pairs_never_seen_together_leave_it_positive(rng, params):
    rows = np.c_[scales(rng, 200, 2, 3)[0], np.full(200, np.nan)]
    rows[:100, 0] = rows[100:, 1] = np.nan
    model = Model(**params).fit(rows)
    assert np.linalg.eigvalsh(model.covariance_[:6, :6]).min() > 0
    assert not model.covariance_[6].any()
    np.testing.assert_allclose(model.location_, np.nanmean(rows, axis=0))


def test_strata_as_matrices_and_as_runs_agree(rng):
    runs = [scales(rng, n_rows, 2, 3)[0] * unit for n_rows, unit in [(200, 1), (100, 3)]]
    matrices = [np.cov(run.T) for run in runs]
    of_matrices = Model().fit_covariance(matrices, [200, 100]).covariance_
    pooled = np.average(matrices, 0, [199, 99])
    np.testing.assert_allclose(of_matrices.diagonal(), pooled.diagonal())
    np.testing.assert_allclose(Model().fit(runs).covariance_, of_matrices, atol=0.03)
