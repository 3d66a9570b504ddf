"""Every kind of column and study under the factor likelihood."""

import numpy as np
import pandas as pd
import pytest
from factor_tables import fit, model, quick, same, simulate
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, stats

from skpartmi._factor._latent import normal_scores, straighten


@pytest.mark.parametrize("latent", [-0.6, 0.0, 0.3, 0.6])
@pytest.mark.parametrize("cuts", [([0.0], [0.0]), ([-1.0], [0.7]), ([0.2, 1.0], [-1.5, -0.4, 0.6])])
def test_straightening_gives_the_polychoric_correlation(cuts, latent):
    first, second = ([-9, *inner, 9] for inner in cuts)
    normal = stats.multivariate_normal(cov=[[1, latent], [latent, 1]])
    below = np.array([[normal.cdf([a, b]) for b in second] for a in first])
    cells = np.diff(np.diff(below, axis=0), axis=1).ravel().clip(min=1e-12)
    codes = np.indices([len(first) - 1, len(second) - 1]).reshape(2, -1).T
    scores, series = normal_scores(codes, cells)
    correlation = (scores * cells @ scores.T).astype(np.float32)
    straighten(correlation, series, 1e6)
    assert correlation[0, 1] / series[:, 0].prod() == pytest.approx(latent, abs=0.02)


@given(st.lists(st.tuples(st.sampled_from([0, 1, 5, np.nan]), st.integers(1, 3)), min_size=2))
def test_weights_score_as_repeated_rows(cells):
    values, counts = np.array(cells, float).T
    weighted, series = normal_scores(values[:, None], counts)
    repeated, again = normal_scores(np.repeat(values, counts.astype(int))[:, None], None)
    np.testing.assert_allclose(np.repeat(weighted, counts.astype(int)), repeated[0], atol=1e-9)
    np.testing.assert_allclose(series, again, atol=1e-9)


@pytest.mark.parametrize("n_rows", [400, 2000])
def test_yes_or_no_items_group_by_trait_and_not_by_difficulty(rng, n_rows):
    labels = np.repeat([0, 1], 8)
    X = 0.8 * rng.standard_normal((n_rows, 2))[:, labels] + rng.normal(0, 0.6, (n_rows, 16))
    assert same(labels, quick(np.tile([-1.3, 1.3], 8) < X).labels_)


def as_words(values, names):
    return np.array(names)[pd.qcut(values, len(names), labels=False)]


def test_ratings_words_and_gaps_together(rng):
    X, labels = simulate([6, 5, 4], 600, correlation=0.2)
    frame = pd.DataFrame(np.digitize(X, [-1, -0.3, 0.3, 1]), dtype=float).add_prefix("q")
    frame = frame.mask(rng.random(X.shape) < 0.1)
    frame["q0"] = np.where(X[:, 0] > 0, "yes", "no")
    frame["q1"] = pd.cut(X[:, 1], [-9, -0.5, 0.5, 9], labels=["low", "middle", "high"])
    for j in range(2, 7):
        frame[f"q{j}"] = as_words(X[:, j], rng.permutation([*"abcdefg"]))
    frame["shop"] = rng.choice([f"s{k}" for k in range(30)], 600)
    for params in {}, {"n_blocks": 4}:
        found = fit(frame, **params)
        assert same([*labels, 9], found.labels_)
    assert np.isfinite(found.score(frame.assign(q2="new")))


def test_a_table_of_categories_alone(rng):
    X, labels = simulate([4, 4, 1], 500)
    frame = pd.DataFrame(
        {f"c{j}": as_words(x, rng.permutation([*"abcd"])) for j, x in enumerate(X.T)}
    )
    assert same(labels, quick(frame).labels_)
    assert quick(frame).score(frame) > quick(frame, n_blocks=1).score(frame)


def test_independent_categories_of_many_levels_stay_apart(rng):
    tables = [pd.DataFrame(rng.integers(0, 20, (400, 8))).astype("category") for _ in range(10)]
    assert np.mean([quick(frame).n_blocks_ for frame in tables]) > 7.5


def test_rare_values_that_coincide_make_no_group(rng):
    tables = [rng.random((500, 60)) < 0.004 for _ in range(5)]
    assert all(np.bincount(quick(X).map_partition_.to_labels()).max() == 1 for X in tables)


@pytest.mark.parametrize("signed", [False, True])
def test_the_markers_of_a_few_cells_are_a_group_and_one_wild_row_is_none(rng, signed):
    counts = rng.poisson(0.02, (2000, 200))
    counts[rng.choice(2000, 13, replace=False), :15] = rng.poisson(100, (13, 15))
    counts[0, 15:40] = 100
    labels = quick(np.log1p(counts), signed=signed).labels_
    assert labels.tolist() == [0] * 15 + [*range(1, 186)]


def test_items_of_different_forms_stay_in_their_scale(rng):
    X, labels = simulate([8, 8], 1500, correlation=0.3)
    X[rng.integers(0, 3, (1500, 1)) == np.arange(16) % 3] = np.nan
    assert same(labels, quick(X).labels_)


@pytest.mark.parametrize("signed", [False, True])
def test_counts_given_their_depth_are_lone(rng, signed):
    depth = rng.lognormal(0, 0.6, 1000)
    X = np.c_[rng.poisson(depth[:, None] * rng.lognormal(-0.5, 1.3, 30)), np.log(depth)]
    dense, thin = (quick(table, given=[30], signed=signed) for table in (X, sparse.csr_array(X)))
    assert dense.n_blocks_ >= 29
    assert dense.map_partition_ == thin.map_partition_


def test_matrices_give_the_groups_of_their_rows():
    X, labels = simulate([4, 4, 4, 1], 600, n_common=1)
    halves = [np.cov(X[:300].T), np.cov(X[300:].T)]
    for matrix, n_samples in (np.cov(X.T), 600), (halves, 300):
        found = model().fit_covariance(matrix, n_samples)
        assert same(labels, found.labels_)
        assert found.posterior_.coassignment() == pytest.approx(
            fit(X).posterior_.coassignment(), abs=0.3
        )


def test_strata_may_key_their_columns_either_way(rng):
    labels = np.repeat(range(4), 5)
    runs = [
        (rng.standard_normal((150, 4))[:, labels] + rng.normal(0, 0.8, (150, 20)))
        * rng.choice([-1, 1], 20)
        * scale
        + scale
        for scale in (1, 5, 0.2, 3)
    ]
    for found in (
        quick(runs),
        model(sampler="greedy").fit_covariance([np.cov(run.T) for run in runs], 150),
    ):
        assert same(labels, found.labels_)
        assert "reversed" in found.summary()


def test_tiny_strata_pool_their_evidence_and_invent_none(rng):
    X, labels = simulate([4, 4, 1, 1], 450)
    subject = np.repeat(range(150), 3)
    X += 3 * rng.standard_normal((150, 1))[subject]
    assert same(labels, quick(np.c_[X, subject], strata=10).labels_[:10])


def test_a_long_table_is_folded_and_says_so(monkeypatch):
    monkeypatch.setattr("skpartmi._factor._reading._MOST_CELLS", 1)
    X, labels = simulate([4, 4, 1], 9000)
    found = quick(X)
    assert same(labels, found.labels_)
    assert "added together into 2,000" in found.summary()


@pytest.mark.parametrize("n_rows", [2000, 2001, 9000])
def test_folding_costs_only_the_rows_that_it_drops(monkeypatch, n_rows):
    monkeypatch.setattr("skpartmi._factor._reading._MOST_CELLS", 1)
    assert quick(simulate([4], n_rows)[0])._result.factors.dof == pytest.approx(2000, abs=3)


def test_empty_rows_count_for_nothing():
    X = simulate([4, 4], 80)[0]
    padded = fit(np.r_[X, np.full((500, 8), np.nan)])
    assert padded.effective_n_samples_ == 80
    assert padded.posterior_.top(5) == fit(X).posterior_.top(5)


@pytest.mark.parametrize("n_rows", [2, 3])
def test_two_or_three_rows_show_no_group(n_rows):
    assert quick(simulate([5, 5], n_rows)[0]).n_blocks_ == 10
