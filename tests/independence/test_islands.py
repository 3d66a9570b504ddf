import pickle
import tracemalloc
from itertools import product

import brute
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import adjusted_rand_score

from skpartmi import MutualIndependenceClustering as Model
from skpartmi import Partition
from skpartmi._exact import ExactDistribution
from skpartmi._independence._islands._distribution import ProductDistribution
from skpartmi._partitions import Columns, Layout, PartitionPosterior
from skpartmi.datasets import make_independent_blocks
from skpartmi.plot import plot_diagnostics


def planted(n_columns, correlation=0.5, n_rows=200, size=5):
    labels = np.r_[np.arange(n_columns // 2) // size, n_columns + np.arange(n_columns // 2)]
    labels = np.random.default_rng(0).permutation(labels)
    return make_independent_blocks(n_rows, labels, correlation=correlation, random_state=0)


@given(st.integers(0, 10**6))
def test_a_product_answers_as_the_exact_engine_would(seed):
    rng, islands = np.random.default_rng(seed), [np.array([0, 3, 4]), np.array([1, 5])]
    whole, parts = np.full(64, -np.inf), []
    for units in islands:
        weights = np.r_[0, rng.standard_normal(2 ** len(units) - 1)]
        parts.append(ExactDistribution(weights, np.zeros(len(units) + 1)))
        for subset, weight in enumerate(weights):
            whole[(subset >> np.arange(len(units)) & 1) @ (1 << units)] = weight
    whole[4] = 0.0
    ours, exact = (
        PartitionPosterior(part, Layout(np.arange(6), 6), Columns(6))
        for part in (ProductDistribution(6, islands, parts), ExactDistribution(whole, np.zeros(7)))
    )
    assert dict(ours.top(7)) == pytest.approx(dict(exact.top(7)))
    for partition in [*brute.partitions(6)[::9], *ours.sample(3, seed)]:
        assert ours.probability(partition) == pytest.approx(exact.probability(partition))
    for query, subset in product(["relevance", "together"], [[2], [3], [0, 4], [0, 1], [2, 3]]):
        assert getattr(ours, query)(subset) == pytest.approx(getattr(exact, query)(subset))
    assert ours.independent([0, 1, 2], [4, 5]) == pytest.approx(
        exact.independent([0, 1, 2], [4, 5])
    )
    for query in ("coassignment", "n_blocks_distribution", "entropy"):
        np.testing.assert_allclose(getattr(ours, query)(), getattr(exact, query)(), atol=1e-12)


@pytest.mark.parametrize(
    ("likelihood", "correlation"), [("auto", 0.5), ("auto", 0.3), ("gaussian", 0.5)]
)
def test_islands_agree_with_the_full_sampler(likelihood, correlation):
    table, _ = planted(160, correlation, 300)
    islands, full = (
        Model(likelihood=likelihood, sampler=sampler, random_state=0, n_jobs=2).fit(table)
        for sampler in ("islands", "mcmc")
    )
    assert islands.converged_
    assert full.converged_
    assert adjusted_rand_score(islands.labels_, full.labels_) > 0.97
    assert np.abs(islands.posterior_.coassignment() - full.posterior_.coassignment()).max() < 0.2
    assert islands.score(table) == pytest.approx(full.score(table), rel=1e-3)


def test_a_wide_table_needs_no_square_array():
    table, labels = planted(5200, 0.7, 100, 4)
    model = Model(random_state=0)
    tracemalloc.start()
    model = pickle.loads(pickle.dumps(model.fit(table)))
    block = np.flatnonzero(labels == np.bincount(labels).argmax())
    assert model.posterior_.together(block) > 0.9
    assert model.posterior_.coassignment(sparse=True)[block[0], block[1]] > 0.9
    assert model.n_blocks_ <= model.transform(table).shape[1] < 1.01 * model.n_blocks_
    assert len(model.to_frame()) == 5200
    assert model.converged_
    assert "solved by islands" in model.summary()
    assert adjusted_rand_score(labels, model.posterior_.consensus().to_labels()) > 0.95
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5200**2 * 4
    assert model.sampler_ == "islands"
    assert adjusted_rand_score(labels, model.labels_) > 0.95
    with pytest.raises(ValueError, match="5,200 columns"):
        model.linkage()


@pytest.mark.parametrize("width", [120, 500, 2500])
def test_a_table_of_small_islands_is_solved_by_them_at_any_width(rng, width):
    angle = rng.uniform(0, 2 * np.pi, 200)
    model = Model(random_state=0).fit(np.c_[np.cos(angle), np.sin(angle), planted(width)[0]])
    assert (model.sampler_, model.likelihood_) == ("islands", "mixed")
    assert model.posterior_.together([0, 1]) == 1
    assert model.explain(0, 1).shown_by.tolist() == ["means in bins"]
    assert "islands" in plot_diagnostics(model)[1].texts[0].get_text()


@pytest.mark.parametrize("nu", ["auto", "D+3"])
def test_batches_are_the_whole_model(monkeypatch, nu):
    table = planted(500)[0]
    model = Model(likelihood="gaussian", nu=nu, sampler="islands", random_state=0)
    whole = clone(model).fit(table)
    monkeypatch.setattr("skpartmi._independence._task.MOST_FITTED_WHOLE", 100)
    model.fit(table)
    assert len(model._result.joint.blocks.batches) > 1
    np.testing.assert_allclose(
        model.posterior_.coassignment(), whole.posterior_.coassignment(), atol=0.05
    )
    variances = np.diag(table.var(axis=0, ddof=1))
    np.testing.assert_allclose(model.scale_matrix_, (model.nu_ - 499) * variances)
    np.testing.assert_allclose(model.linkage()[:, 2], whole.linkage()[:, 2], atol=1e-3)


def test_islands_share_the_concentration_that_the_whole_would_learn():
    """Each pair is likely but no core, so the cores suggest twice as many blocks as there are."""
    pairs = np.arange(18) // 2
    correlation = np.eye(18) * 0.68 + 0.32 * np.equal.outer(pairs, pairs)
    islands, exact = (
        Model(likelihood="gaussian", sampler=sampler).fit_covariance(correlation, 120)
        for sampler in ("islands", "exact")
    )
    assert islands.diagnostics_["n_islands"] == 9
    expected = exact.posterior_.together([0, 1])
    assert islands.posterior_.together([0, 1]) == pytest.approx(expected, abs=0.05)


def test_weak_blocks_hold_together_in_a_sampled_island():
    """They have no cores, so the prior must learn from the island itself that blocks are large."""
    table, labels = make_independent_blocks(
        200, np.arange(48) // 12, correlation=0.2, random_state=0
    )
    model = Model(sampler="islands", random_state=0).fit(table)
    assert model.diagnostics_["n_sampled_islands"] > 0
    assert adjusted_rand_score(labels, model.labels_) > 0.85


@pytest.mark.parametrize("form", ["runs", "matrix", "levels"])
def test_islands_take_what_the_full_sampler_does(rng, form):
    table, labels = planted(60, 0.6, 300)
    model = Model(sampler="islands", random_state=0)
    if form == "runs":
        model.fit([table[:150], 3 * table[150:]])
    elif form == "matrix":
        model.fit_covariance(np.cov(table.T), 300)
    else:
        model.fit(pd.DataFrame(np.digitize(table, [-0.5, 0.5])).astype("category"))
    assert adjusted_rand_score(labels, model.labels_) > 0.95


def test_a_column_that_only_a_contrast_explains(rng):
    table, labels = planted(120, 0.97)
    a, b = np.flatnonzero(labels == np.bincount(labels).argmax())[:2]
    table = np.c_[
        table,
        table[:, a]
        - np.sign(table[:, a] @ table[:, b]) * table[:, b]
        + 0.1 * rng.standard_normal(200),
    ]
    assert np.abs(np.corrcoef(table.T)[-1, :-1]).max() < 0.25
    assert Model(sampler="islands").fit(table).posterior_.together([a, 120]) > 0.99


def test_sparse_counts_equal_dense_ones(rng):
    table, labels = planted(120, 0.8, 1500)
    counts = rng.poisson(np.exp(1.3 * table - 2))
    dense, packed = (
        Model(sampler="islands").fit(form(counts)) for form in (np.array, sparse.csr_matrix)
    )
    assert dense.likelihood_ == "mixed"
    np.testing.assert_allclose(packed.posterior_.coassignment(), dense.posterior_.coassignment())
    assert packed.score(sparse.csr_array(counts)) == pytest.approx(dense.score(counts))
    assert adjusted_rand_score(labels, packed.labels_) > 0.9


def test_covariates_and_constraints(rng):
    table, labels = planted(120)
    batch, (a, b, c) = (
        rng.standard_normal((200, 1)),
        np.flatnonzero(labels == np.bincount(labels).argmax())[:3],
    )
    lone = np.flatnonzero(np.bincount(labels)[labels] == 1)[:2]
    model = Model(sampler="islands", given=[120], random_state=0)
    assert adjusted_rand_score(labels, model.fit(np.c_[table + batch, batch]).labels_[:120]) > 0.95
    model.set_params(must_link=[lone], cannot_link=[[a, b]], max_block_size=4)
    found = model.fit(np.c_[table + batch, batch]).labels_[:120]
    assert found[lone[0]] == found[lone[1]]
    assert found[c] in (found[a], found[b])
    assert found[a] != found[b]
    assert np.bincount(found).max() == 4
    assert isinstance(model.posterior_.consensus(), Partition)
    assert len(model.linkage()) == 120
    assert "not truly independent" in model.summary()
    assert model.to_frame().probability.dropna().between(0, 1).all()


def test_a_core_too_large_for_an_island(monkeypatch):
    for module in ("_links._islands", "_islands._batches"):
        monkeypatch.setattr(f"skpartmi._independence.{module}.MOST_COLUMNS", 20)
    monkeypatch.setattr("skpartmi._independence._islands._batches._BATCH", 10)
    monkeypatch.setattr("skpartmi._independence._task.MOST_FITTED_WHOLE", 10)
    labels = np.r_[np.zeros(50, int), 1 + np.arange(20) // 5]
    table, _ = make_independent_blocks(300, labels, correlation=0.5, random_state=0)
    fused = Model(sampler="islands").fit(table)
    np.testing.assert_array_equal(fused.labels_, labels)
    assert np.isfinite(fused.score(table))
    with pytest.warns(ConvergenceWarning, match="50 columns are unsettled"):
        cut = Model(likelihood="gaussian", sampler="islands", random_state=0).fit(table)
    assert not cut.converged_
    assert cut.diagnostics_["unsettled"].tolist() == [*range(50)]
    assert adjusted_rand_score(cut.labels_[50:], labels[50:]) == 1


@pytest.mark.parametrize(
    ("params", "width", "message"),
    [
        ({}, 100_001, "limit is 100,000"),
        ({"n_blocks": 9, "likelihood": "mixed"}, 5001, "cannot take n_blocks"),
        ({"sampler": "mcmc"}, 5001, "sampler='mcmc' cannot take 5,001 columns"),
        ({"likelihood": "student"}, 5001, "cannot take likelihood='student'"),
        ({"nu": 9999}, 5001, "a number as nu"),
        ({"prior": "uniform_n_blocks", "sampler": "islands"}, 5, "cannot take prior"),
    ],
)
def test_what_islands_cannot_do_is_refused(rng, params, width, message):
    with pytest.raises(ValueError, match=message):
        Model(**params).fit(rng.random((4, width)))
