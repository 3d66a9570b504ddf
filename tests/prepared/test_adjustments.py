"""Pooling with covariates and strata, on given blocks."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from pooled import fit_step, planted, transform
from scipy import sparse
from sklearn.preprocessing import StandardScaler

from skpartmi import MutualIndependenceClustering
from skpartmi._pooling import PoolingSource
from skpartmi._prepared._prepare import prepare
from skpartmi._prepared._table import Reading
from skpartmi._tables._containers import split_table


def opposed(n_rows=150, size=2, seed=0):
    """Two strata of one block, and its trait. In the second, half the columns are reversed."""
    rng = np.random.default_rng(seed)
    trait = rng.standard_normal(2 * n_rows)
    X = trait[:, None] + 0.3 * rng.standard_normal((2 * n_rows, size))
    X[n_rows:, (size + 1) // 2 :] *= -1
    return pd.DataFrame(X).add_prefix("x").assign(site=np.repeat([0, 1], n_rows)), trait


def follows(pooled, trait):
    halves = zip(np.split(pooled[:, 0], 2), np.split(trait, 2), strict=True)
    return min(abs(np.corrcoef(feature, part)[0, 1]) for feature, part in halves)


@pytest.mark.parametrize("size", [2, 3, 4, 9])
@pytest.mark.parametrize("pooling", ["pca", "mean"])
def test_opposite_signs_do_not_cancel(size, pooling):
    X, trait = opposed(size=size)
    step, pooled = fit_step(X, [[*range(size)]], pooling, strata="site")
    assert follows(pooled, trait) > 0.95
    assert step.variance_ratios.sum() > 0.9
    np.testing.assert_allclose(transform(step, X.tail(1)), pooled[-1:])
    np.testing.assert_allclose(transform(step, X.assign(site=X.site + 5)), pooled)
    assert np.abs(step.inverse_transform(pooled, X) - X.to_numpy()).mean() < 0.3


def test_nor_in_runs_answers_or_matrices():
    X, trait = opposed()
    numbers = X[["x0", "x1"]]
    assert follows(fit_step(numbers, [[0, 1]], lengths=[150, 150])[1], trait) > 0.95
    answers = (numbers > 0).map({True: "yes", False: "no"}.get).assign(site=X.site)
    assert follows(fit_step(answers, [[0, 1]], strata="site")[1], trait) > 0.75
    matrices = [np.cov(run.T) for run in np.split(numbers.to_numpy(), 2)]
    model = MutualIndependenceClustering(pooling="pca").fit_covariance(matrices, 150)
    assert follows(model.transform(np.split(numbers.to_numpy(), 2)), trait) > 0.95


def test_chance_reverses_no_column(rng):
    X = rng.standard_normal((2000, 3)) + 0.7 * rng.standard_normal((2000, 1))
    step, _ = fit_step(np.column_stack([X, np.arange(2000) % 100]), [[0, 1, 2]], strata=3)
    assert sum(map(len, step.preparation.signs.reversals)) == 0


@pytest.fixture
def study(rng):
    X, _ = planted([0, 0, 1], 300)
    age = rng.standard_normal(300)
    site = np.arange(300) % 3
    X = (X + 20 * age[:, None]) * (1 + site[:, None]) + 50 * site[:, None]
    return pd.DataFrame(X, columns=[*"abc"]).assign(age=age, site=np.array([*"pqr"])[site])


@pytest.mark.parametrize("pooling", ["pca", "representative", "supervised", StandardScaler()])
def test_the_inverse_puts_the_effects_back(study, pooling):
    step, pooled = fit_step(study, [[0], [1], [2]], pooling, study.a, given="age", strata="site")
    for covariates in study, study[["site", "age"]], study[["age", "site"]].to_numpy():
        restored = step.inverse_transform(pooled, covariates)
        np.testing.assert_allclose(restored[:, :4].astype(float), study.iloc[:, :4])
        assert restored[:, 4].tolist() == study.site.tolist()
    with pytest.warns(UserWarning, match="leaves out the effects of .*age"):
        step.inverse_transform(pooled)
    with pytest.warns(UserWarning, match="did not see"):
        step.inverse_transform(pooled, study.replace({"site": {"p": "z"}}))
    with pytest.raises(ValueError, match="lacks"):
        step.inverse_transform(pooled, study[["age"]])


def test_a_column_that_the_covariates_determine_adds_no_noise(study):
    X = study[["a", "b", "age"]].assign(b=0.1 * study.age + 3)
    assert not fit_step(X, [[0], [1]], given="age")[1][:, 1].any()


@pytest.mark.parametrize("role", ["given", "strata"])
@pytest.mark.parametrize("pooling", ["pca", "representative", "supervised", StandardScaler()])
def test_sparse_equals_dense(role, pooling):
    X, trait = opposed(size=4)
    X = np.where(X > -0.5, X + 0.5, 0)
    options = {"blocks": [[0, 1, 2], [3]], "pooling": pooling, "y": trait, role: 4}
    step, pooled = fit_step(sparse.csr_array(X), **options)
    np.testing.assert_allclose(pooled, fit_step(X, **options)[1], atol=1e-9)
    np.testing.assert_allclose(transform(step, sparse.csr_array(X)), pooled, atol=1e-9)


@pytest.mark.parametrize("role", ["given", "strata"])
def test_sparse_is_never_dense_whole(role):
    X = sparse.random_array((8000, 4000), density=0.001, random_state=np.random.default_rng(0))
    X = sparse.hstack([X, sparse.csc_array(np.arange(8000)[:, None] % 2)], "csc")
    tracemalloc.start()
    fit_step(X, np.arange(4000).reshape(-1, 40).tolist(), **{role: 4000})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 8000 * 4000 / 2


@pytest.mark.parametrize("pooling", ["auto", "pca", "mean", "representative"])
def test_the_meter_agrees_with_the_fit(pooling):
    X, _ = opposed(size=5)
    X = X.assign(x4=pd.qcut(X.x4, 3).astype(str), x0=X.x0.shift())
    params = MutualIndependenceClustering(strata="site").get_params()
    source = PoolingSource(prepare(split_table(X), None, None, params, Reading()), pooling)
    for blocks in [[0, 1, 2, 3, 4]], [[0, 3], [2, 4]]:
        ratios = fit_step(X, blocks, pooling, strata="site")[0].variance_ratios
        assert source.variance_kept(blocks) == ratios.sum()


@pytest.mark.parametrize("n_strata", [3, 6])
def test_the_few_strata_that_differ_are_the_ones_reversed(rng, n_strata):
    runs = np.repeat(rng.standard_normal((n_strata, 80, 3)), 6, axis=2)
    runs += 0.7 * rng.standard_normal(runs.shape)
    signs = np.ones((n_strata, 18))
    signs[np.arange(n_strata), np.arange(n_strata)] = signs[0, [7, 8]] = -1
    params = MutualIndependenceClustering().get_params()
    stacked = split_table(np.vstack(runs * signs[:, None]))
    np.testing.assert_array_equal(
        prepare(stacked, [80] * n_strata, None, params, Reading()).signs, signs
    )
