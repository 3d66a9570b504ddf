"""The pooler against direct linear algebra, on given blocks."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pooled import fit_step, planted, transform
from scipy import sparse
from scipy.stats import zscore

from skpartmi._pooling import _correlations


def pool(X, blocks, pooling="pca", **options):
    step, pooled = fit_step(X, blocks, pooling, **options)
    return step, pooled


def assert_principal(X, blocks, tolerance):
    pooler, pooled = pool(X, blocks)
    for block, found in zip(blocks, pooled.T, strict=True):
        left, values, _ = np.linalg.svd(zscore(X[:, block]), full_matrices=False)
        expected = left[:, 0] * values[0]
        np.testing.assert_allclose(found * np.sign(found @ expected), expected, atol=tolerance)
        loadings = zscore(X[:, block]).T @ zscore(found) / len(X)
        np.testing.assert_allclose(pooler.loadings[block], loadings, atol=tolerance)
    best = [
        b[np.square(np.corrcoef(X[:, b].T, X[:, b].T)).sum(0)[: len(b)].argmax()] for b in blocks
    ]
    chosen = pool(X, blocks, "representative")[0].reducer.columns
    assert all(c == e for c, e, b in zip(chosen, best, blocks, strict=True) if len(b) > 2)


@given(st.lists(st.integers(-1, 4), min_size=1, max_size=25).filter(lambda own: max(own) >= 0))
def test_blocks_of_any_sizes_with_columns_left_out(labels):
    X, blocks = planted(labels, 50)
    assert_principal(X, blocks, 1e-8)
    step, pooled = fit_step(X, blocks)
    is_gap = np.isnan(step.inverse_transform(pooled)).all(axis=0)
    assert (is_gap == (np.array(labels) < 0)).all()


def test_a_block_wider_than_it_is_tall():
    assert_principal(*planted([0] * 300 + [1] * 3, 40), 1e-8)


def test_a_block_both_wide_and_tall(monkeypatch):
    monkeypatch.setattr(_correlations, "_MOST_SQUARED", 100)
    assert_principal(*planted([0] * 200, 300), 1e-4)


def test_gaps_do_not_lower_the_loadings_of_a_wide_block(rng):
    X, blocks = planted([0] * 300, 200)
    whole, gappy = (pool(Z, blocks)[0] for Z in (X, np.where(rng.random(X.shape) < 0.4, np.nan, X)))
    assert abs(gappy.loadings).mean() == pytest.approx(abs(whole.loadings).mean(), abs=0.02)


def test_a_wide_block_is_never_squared():
    X, blocks = planted([0] * 6000 + [*range(1, 2000)], 30)
    tracemalloc.start()
    pool(X, blocks)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6000**2


@pytest.mark.parametrize("pooling", ["pca", "mean", "representative"])
def test_sparse_equals_dense(pooling):
    X, blocks = planted([0, 1, 0, 2, 1, 0], 80)
    X = np.where(X > 6, X, 0)
    found = pool(sparse.csr_matrix(X), blocks, pooling)[1]
    found = found.toarray() if pooling == "representative" else found
    np.testing.assert_allclose(found, pool(X, blocks, pooling)[1])


def test_factor_scores_weigh_each_column_by_its_loading_over_its_noise(rng):
    loadings = np.array([0.9, 0.7, -0.5, 0.6])
    X = np.outer(rng.standard_normal(20_000), loadings)
    X += rng.standard_normal(X.shape) * np.sqrt(1 - loadings**2)
    step, _ = pool(X, [[0, 1, 2, 3]], "auto")
    expected = loadings / (1 - loadings**2)
    np.testing.assert_allclose(step.reducer.weights, expected / np.linalg.norm(expected), atol=0.02)
    answers = pd.DataFrame(X > 0.3)
    np.testing.assert_allclose(
        *(pool(Z, [[0, 1, 2, 3]], "auto")[1] for Z in (answers, answers * 1))
    )


def test_ordered_categories_pool_as_their_ranks():
    X, blocks = planted([0, 0, 0], 200)
    levels = pd.DataFrame(X).apply(pd.qcut, q=4)
    codes = levels.apply(lambda column: column.cat.codes).to_numpy()
    np.testing.assert_allclose(pool(levels, blocks)[1], pool(codes, blocks)[1])


def test_a_category_explains_by_the_means_of_its_levels():
    X, _ = planted([0, 0, 0], 300)
    kind = pd.qcut(zscore(X[:, 0]), 6, labels=list("cadbfe")).astype(str)
    noise = np.random.default_rng(1).normal(0, 0.8, (3, 300))
    means = {"p": "abc", "q": "abe", "r": "adf"}
    frame = pd.DataFrame(
        {k: np.isin(kind, [*v]) + e for (k, v), e in zip(means.items(), noise, strict=True)}
    )
    frame = frame.assign(kind=kind)
    step, kept = fit_step(frame, [[0, 1, 2, 3]], "representative")
    assert list(kept) == ["kind"]
    restored = step.inverse_transform(kept)[:, :3].astype(float)
    np.testing.assert_allclose(restored, frame.groupby("kind").transform("mean"))
    pooler, pooled = pool(frame, [[0, 1, 2, 3]], "mean")
    between = pd.Series(pooled[:, 0]).groupby(kind).transform("mean")
    assert pooler.loadings[3] == pytest.approx(between.std(ddof=0) / pooled.std())


def test_weights_equal_repeated_rows():
    X, blocks = planted([0] * 120 + [1] * 4, 40)
    counts = np.arange(40) % 3
    weighted = pool(X, blocks, weights=counts * 1.0)[0]
    repeated = pool(np.repeat(X, counts, axis=0), blocks)[0]
    np.testing.assert_allclose(*(transform(step, X) for step in (weighted, repeated)))
