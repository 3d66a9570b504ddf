"""Probabilities from resampling, and the fitted model's density and scores."""

import pickle

import joblib
import numpy as np
import pytest
from factor_tables import fit, model, quick, same, simulate
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV

from skpartmi._factor._resampling import _tally
from skpartmi._partitions import first_members


def test_probabilities_come_true_in_simulation():
    claimed, right, sure_pairs = [], [], []
    for seed in range(25):
        X, labels = simulate([4, 4, 4], 120, seed, (0.5, 0.8), correlation=0.5)
        found = fit(X, tol=0.08)
        claimed.append(found.posterior_.probability(found.map_partition_))
        right.append(same(labels, found.labels_))
        sure_pairs += [
            *np.equal.outer(labels, labels)[np.triu(found.posterior_.coassignment() >= 0.95, 1)]
        ]
    assert 0.3 < np.mean(claimed) < np.mean(right) + 0.12
    assert len(sure_pairs) > 200
    assert np.mean(sure_pairs) > 0.97


def test_doubtful_items_recur_as_often_as_is_claimed(rng):
    """Resamples with the variance of one sample claim too much here."""
    claimed, recurs = [], []
    for _ in range(16):
        angles = np.r_[[0] * 6, [np.pi / 2] * 6, rng.uniform(0.2, np.pi / 2 - 0.2, 60)]
        loadings = 0.7 * np.array([np.cos(angles), np.sin(angles)])
        X, *others = rng.standard_normal((5, 150, 2)) @ loadings + rng.normal(0, 0.7, (5, 150, 72))
        settings = {"n_blocks": 2, "n_common": 0}
        together = fit(X, tol=0.08, **settings).posterior_.coassignment()[0, 12:]
        again = [quick(other, **settings).labels_ for other in others]
        again = np.mean([labels[12:] == labels[0] for labels in again], axis=0)
        claimed += [*np.maximum(together, 1 - together)]
        recurs += [*np.where(together > 0.5, again, 1 - again)]
    claimed, recurs = np.array([claimed, recurs])
    is_doubtful = (claimed > 0.7) & (claimed < 0.97)
    assert (claimed - recurs)[is_doubtful].mean() == pytest.approx(0, abs=0.045)


def test_resamples_doubt_a_market_that_was_missed():
    n_missed = n_sure = 0
    for seed in range(40):
        X, labels = simulate([4, 4, 4], 80, seed, (0.5, 0.8), n_common=1)
        if not quick(X)._result.factors.common.size:
            errors = fit(X, tol=0.08).posterior_.coassignment() - np.equal.outer(labels, labels)
            n_missed += 1
            n_sure += np.abs(errors).max() > 0.9
    assert n_sure <= n_missed / 2


def test_an_item_between_two_scales_is_in_doubt(rng):
    factors = rng.standard_normal((150, 2))
    half = np.c_[np.repeat(factors, 5, axis=1), factors.sum(axis=1) / 2] + rng.standard_normal(
        (150, 11)
    )
    X = np.r_[half, half[:, [*range(5, 10), *range(5), 10]]]  # Neither scale is the nearer.
    together = fit(X).posterior_.coassignment()
    assert together[10, [0, 5]] == pytest.approx(0.5, abs=0.17)
    assert together[0, 1] > 0.95 > 0.05 > together[0, 5]


def test_subjects_are_resampled_and_not_just_their_rows(rng):
    def run(home):
        labels = [0] * 4 + [1] * 4 + [home]
        return rng.standard_normal((2000, 2))[:, labels] + rng.standard_normal((2000, 9))

    runs = [run(home) for home in (0, 0, 0, 0, 1, 1, 1)]
    assert fit(np.vstack(runs), tol=0.1).posterior_.together([0, 8]) == 1
    # The chance that four of seven Dirichlet weights outweigh the other three.
    assert fit(runs).posterior_.together([0, 8]) == pytest.approx(
        stats.beta(4, 3).sf(0.5), abs=0.15
    )


def test_fewer_effective_rows_leave_more_doubt():
    X = simulate([4, 4, 4], 1000, correlation=0.5)[0]
    assert (
        fit(X).posterior_.entropy() < 0.1 < 1 < fit(X, effective_n_samples=60).posterior_.entropy()
    )


@given(st.lists(st.lists(st.integers(0, 1), min_size=3, max_size=3), min_size=2, max_size=20))
def test_the_fit_ranks_first_and_no_draw_is_lost(rows):
    labels = first_members(np.array(rows))
    draws = _tally(labels)
    assert np.array_equal(draws.labels[0], labels[0])
    assert draws.counts.sum() == pytest.approx(len(rows) - 1)
    assert (np.diff(draws.counts) <= 1e-12).all()
    drawn = np.array([(labels[1:] == row).all(axis=1).sum() for row in draws.labels])
    is_pooled = draws.counts == draws.counts[0]
    assert np.array_equal(draws.counts[~is_pooled], drawn[~is_pooled])


def test_every_query_reads_one_distribution():
    posterior = fit(simulate([3, 3, 2], 50, correlation=0.4)[0]).posterior_
    listed = posterior.top(1000)
    assert sum(share for _, share in listed) == pytest.approx(1)
    together = sum(share * np.equal.outer(*[p.to_labels()] * 2) for p, share in listed)
    assert posterior.coassignment() == pytest.approx(together)
    for block in listed[0][0]:
        assert posterior.relevance(block) == pytest.approx(sum(s for p, s in listed if block in p))


@pytest.mark.parametrize("backend", ["threading", "loky", "dask"])
def test_every_backend_gives_the_same_result(backend):
    X = simulate([4, 3, 3], 60, n_common=1)[0]
    serial = fit(X, tol=0.1).posterior_.top(50)
    if backend != "dask":
        with joblib.parallel_config(backend, n_jobs=2):
            assert fit(X, tol=0.1).posterior_.top(50) == serial
        return
    distributed = pytest.importorskip("distributed")
    with (
        distributed.Client(processes=False, dashboard_address=None),
        joblib.parallel_config("dask"),
    ):
        assert fit(X, tol=0.1, n_jobs=2).posterior_.top(50) == serial


def test_the_stated_error_is_that_between_seeds():
    X = simulate([4, 4], 40, correlation=0.5)[0]
    fits = [fit(X, random_state=seed) for seed in range(12)]
    spread = np.std([found.posterior_.coassignment() for found in fits], axis=0, ddof=1).max()
    assert 0.5 < spread / fits[0].diagnostics_["coassignment_error"] < 1.6
    assert all(found.map_partition_ == quick(X).map_partition_ for found in fits)


def test_too_few_resamples_do_not_converge():
    X = simulate([4, 4], 500)[0]
    assert fit(X).n_iter_ == 157
    assert fit(X, tol=0.1).n_iter_ == 25
    assert fit(X, tol=None, max_iter=170).n_iter_ == 170
    with pytest.warns(ConvergenceWarning, match="Raise max_iter"):
        assert not fit(X, max_iter=5).converged_


@pytest.mark.parametrize("sampler", ["exact", "mcmc", "islands", "gibbs+pt"])
def test_the_sampler_does_not_change_the_model(sampler):
    X = simulate([3, 3], 50)[0]
    found = fit(X, sampler=sampler, tol=0.1)
    assert found.sampler_ == "resample"
    assert found.posterior_.top(9) == fit(X, tol=0.1).posterior_.top(9)


def test_the_density_is_that_of_the_fitted_covariance(rng):
    X, _ = simulate([4, 3, 3, 3], 3000, n_common=1, correlation=0.2)
    found, rows = quick(X, n_common=1), X[:9].copy()
    rows[:, 1:][rng.random((9, 12)) < 0.3] = np.nan
    covariance = found._result.dependence() * np.outer(*[X.std(axis=0)] * 2)
    assert covariance == pytest.approx(np.cov(X.T), abs=0.15)
    for row, density, seen in zip(rows, found.score_samples(rows), ~np.isnan(rows), strict=True):
        normal = stats.multivariate_normal(X.mean(axis=0)[seen], covariance[np.ix_(seen, seen)])
        assert density == pytest.approx(normal.logpdf(row[seen]), abs=0.03)


def test_weights_score_as_repeated_rows(rng):
    X, counts = np.exp(simulate([3, 3], 300)[0]), rng.integers(0, 4, 300)
    weighted = model(sampler="greedy").fit(X, sample_weight=counts)
    assert weighted.score_samples(X) == pytest.approx(
        quick(np.repeat(X, counts, 0)).score_samples(X), abs=1e-2
    )


def test_a_search_by_score_finds_the_number_of_groups():
    X, _ = simulate([4, 4, 4], 400)
    search = GridSearchCV(model(sampler="greedy"), {"n_blocks": [2, 3, 5]}, cv=3)
    assert search.fit(X).best_params_ == {"n_blocks": 3}


@pytest.mark.parametrize("n_runs", [1, 3])
def test_transform_gives_factor_scores(rng, n_runs):
    factor, loadings = rng.standard_normal(3000), np.array([0.9, -0.8, 0.4, 0.4, -0.3, 0.3])
    X = factor[:, None] * loadings + rng.standard_normal((3000, 6)) * np.sqrt(1 - loadings**2)
    signal, runs = np.sum(loadings**2 / (1 - loadings**2)), np.split(X, n_runs)
    found = abs(np.corrcoef(quick(runs).transform(runs)[:, 0], factor)[0, 1])
    assert found == pytest.approx(np.sqrt(signal / (1 + signal)), abs=0.006)


def test_one_common_factor_of_two_columns_has_a_density():
    X = simulate([2], 200)[0]
    assert fit(X, n_common=1).score(X) == pytest.approx(fit(X).score(X), abs=0.05)


@pytest.mark.parametrize("n_common", [0, 1])
@pytest.mark.parametrize("sampler", ["auto", "greedy"])
def test_gaps_weaken_the_evidence_and_not_the_estimates(rng, sampler, n_common):
    X, labels = simulate([5, 5, 5, 5], 6000, n_common=n_common, correlation=0.3 * (1 - n_common))
    is_gap = (rng.random(X.shape) < 0.2) | ((np.arange(6000)[:, None] > 3000) & (labels == 0))
    whole, part = (
        fit(table, sampler=sampler, n_common=n_common, tol=0.5, max_iter=1)._result
        for table in (X, np.where(is_gap, np.nan, X))
    )
    assert abs(part.factors.loadings) == pytest.approx(abs(whole.factors.loadings), abs=0.07)
    assert abs(part.factors.between) == pytest.approx(abs(whole.factors.between), abs=0.07)
    assert part.dependence() == pytest.approx(whole.dependence(), abs=0.08)
    if sampler == "auto":
        assert abs(part.dependence(is_weighed=True)).sum() < 0.85 * abs(part.dependence()).sum()


def test_a_greedy_fit_is_small():
    X = np.exp(simulate([20] * 20, 200)[0])
    assert len(pickle.dumps(quick(X, n_blocks=100))) < 400 * 400
