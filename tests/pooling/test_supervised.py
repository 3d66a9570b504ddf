"""Supervised pooling against scikit-learn's ridge, on given blocks."""

import numpy as np
import pandas as pd
import pytest
from pooled import fit_step, planted, transform
from scipy import sparse
from scipy.stats import multivariate_normal, zscore
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge

from skpartmi._pooling import _supervised


def supervise(X, blocks, y, **options):
    return fit_step(X, blocks, "supervised", y, **options)[1]


def r2(features, y):
    return LinearRegression().fit(features, y).score(features, y)


def task(n_rows=200, size=4):
    """The target is a contrast within each block, which the first components miss."""
    X, blocks = planted(np.repeat([0, 1, 2], size), n_rows)
    Z = zscore(X)
    Z *= np.sign(np.corrcoef(Z.T)[np.repeat([0, size, 2 * size], size), np.arange(3 * size)])
    y = (Z[:, ::size] - Z[:, 1::size]).sum(axis=1)
    return X, blocks, y + 0.5 * np.random.default_rng(1).standard_normal(n_rows)


@pytest.mark.parametrize(("n_rows", "size"), [(120, 4), (30, 20)])
def test_features_are_the_parts_of_the_ridge_with_most_evidence(monkeypatch, n_rows, size):
    monkeypatch.setattr(_supervised, "_MOST_OPTIMISM", np.inf)
    X, blocks, y = task(n_rows, size)
    Z = zscore(X)
    contrasts = np.linalg.svd(np.ones((n_rows, 1)))[0][:, 1:].T

    def evidence(penalty):
        shape = contrasts @ (np.eye(n_rows) + Z @ Z.T / penalty) @ contrasts.T
        noise = contrasts @ y @ np.linalg.solve(shape, contrasts @ y) / (n_rows - 1)
        return multivariate_normal(cov=noise * shape).logpdf(contrasts @ y)

    slopes = Ridge(max(_supervised._PENALTIES, key=evidence)).fit(Z, y).coef_
    expected = np.column_stack([zscore(Z[:, block] @ slopes[block]) for block in blocks])
    np.testing.assert_allclose(supervise(X, blocks, y), expected, atol=1e-6)


def test_a_wide_fit_looks_little_better_in_its_own_rows_than_in_new_ones(rng):
    X, blocks = planted(np.arange(600) // 30, 1100)
    y = zscore(X) @ rng.standard_normal(600) > 0
    step, pooled = fit_step(X[:100], blocks, "supervised", y[:100])
    assert r2(pooled, y[:100]) < r2(transform(step, X[100:200]), y[100:200]) + 0.3


def test_rows_that_are_not_held_give_the_same_features(monkeypatch):
    X, blocks, y = task(30, 20)
    held = supervise(X, blocks, y)
    monkeypatch.setattr(_supervised, "_MOST_HELD", 0)
    np.testing.assert_allclose(supervise(X, blocks, y), held)


def test_a_large_problem_is_solved_by_iteration(monkeypatch):
    X, blocks, y = task(400, 40)
    exact = supervise(X, blocks, y)
    monkeypatch.setattr(_supervised, "_MOST_SQUARED", 100)
    found = supervise(X, blocks, y)
    assert 0.9 < (found * exact).mean(axis=0).min() < 1 - 1e-9


@pytest.mark.parametrize("n_classes", [2, 3, 14])
def test_labels_may_be_called_anything(rng, n_classes):
    codes = np.arange(700) % n_classes
    X = rng.standard_normal((n_classes, 12))[codes] + rng.standard_normal((700, 12))
    blocks = np.arange(12).reshape(4, 3).tolist()
    expected = supervise(X, blocks, codes)
    renamed = codes if n_classes == 2 else rng.permutation(n_classes)[codes]
    words = np.array([f"class {k}" for k in renamed])
    for y in renamed * 1.0, words, pd.Series(words, dtype="category"), words.tolist():
        np.testing.assert_allclose(supervise(X, blocks, y), expected, atol=1e-7)
    if n_classes < 4:
        assert LogisticRegression().fit(expected, codes).score(expected, codes) > 0.9


def test_counts_are_numbers():
    X, blocks, y = task(600)
    counts = (2 * y).round().astype(int)
    np.testing.assert_allclose(supervise(X, blocks, counts), supervise(X, blocks, counts + 0.5))


@pytest.mark.parametrize("n_rows", [20, 200])
def test_weights_equal_repeated_rows(n_rows):
    X, blocks, y = task(n_rows, 8)
    counts = np.arange(n_rows) % 3
    weighted = supervise(X, blocks, np.where(counts, y, np.nan), weights=counts * 1.0)
    repeated = supervise(X.repeat(counts, axis=0), blocks, y.repeat(counts))
    np.testing.assert_allclose(weighted.repeat(counts, axis=0), repeated, atol=1e-6)


def test_categories_and_gaps_are_taken_as_they_are(rng):
    X, blocks, y = task(600)
    shop = rng.integers(0, 6, 600)
    frame = pd.DataFrame(X).mask(rng.random(X.shape) < 0.03).add_prefix("x")
    frame["shop"] = np.array([*"abcdef"])[shop]
    y = y + 4 * (shop % 2)
    step, pooled = fit_step(frame, [*blocks, [12]], "supervised", y)
    assert r2(pooled, y) > 0.9
    assert r2(fit_step(frame, [*blocks, [12]])[1], y) < 0.3
    new = frame.head(2).assign(shop=["a", "new"])
    np.testing.assert_allclose(transform(step, new)[:, 3], [pooled[shop == 0, 3][0], 0])


@pytest.mark.parametrize("role", ["given", "strata"])
def test_what_is_conditioned_on_does_not_steer_the_weights(role):
    X, blocks, y = task(400)
    site = np.arange(400) % 2
    table = np.column_stack([X + 9 * site[:, None], site])
    shifted = supervise(table, blocks, y + 100 * site, **{role: 12})
    np.testing.assert_allclose(shifted, supervise(table, blocks, y, **{role: 12}), atol=1e-8)
    assert r2(shifted, y) > 0.85


def test_sparse_equals_dense():
    X, blocks, y = task()
    X = np.where(X > 5, X, 0)
    np.testing.assert_allclose(supervise(sparse.csr_array(X), blocks, y), supervise(X, blocks, y))


def test_a_constant_target_gives_first_components():
    X, blocks, _ = task()
    with pytest.warns(UserWarning, match="y does not vary"):
        pooled = supervise(X, blocks, np.ones(200))
    np.testing.assert_allclose(pooled, zscore(fit_step(X, blocks)[1]))


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (None, "requires y"),
        (np.arange(7), "each of 200 rows"),
        (np.append(np.arange(199), np.nan), "NaN"),
        (pd.array(["a", "b", None, "a"] * 50, "string"), "NaN"),
        (np.arange(200).astype(str), "convert"),
    ],
)
def test_a_bad_target_is_named(y, message):
    with pytest.raises(ValueError, match=message):
        supervise(*task()[:2], y)


def test_blocks_serve_different_contrasts_of_the_classes(rng):
    """Both blocks show the first contrast best, yet one of them is enough for it."""
    codes = np.arange(800) % 4
    contrasts = np.column_stack([8 * (codes % 2), 4 * (codes // 2)])
    X = contrasts[:, [0, 0, 1, 0, 1, 1]] * [1, 1, 0.5, 1.5, 1, 1] + rng.standard_normal((800, 6))
    pooled = supervise(X, [[0, 1, 2], [3, 4, 5]], codes)
    assert LogisticRegression().fit(pooled, codes).score(pooled, codes) > 0.98
