import brute
import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import adjusted_rand_score

from skpartmi import MutualIndependenceClustering as Model
from skpartmi import PaperSampler
from skpartmi._mcmc import PAPER_FAMILIES
from skpartmi.datasets import make_independent_blocks

X = brute.weak([0, 0, 1, 1, 2])
CUSTOM = PaperSampler(temperatures=[1, 3], swap_probability=0.2, n_candidates=1, burn_in=0.1)


def rugged(n_columns, seed):
    """Each column loads on two factors, so under a size cap many partitions rival each other."""
    rng = np.random.default_rng(seed)
    factors = rng.standard_normal((600, 6))
    return factors[:, rng.integers(6, size=(2, n_columns))].sum(axis=1) + rng.standard_normal(
        (600, n_columns)
    )


@pytest.mark.parametrize("sampler", ["mcmc", *PAPER_FAMILIES, CUSTOM], ids=str)
def test_sampler_targets_the_posterior(sampler):
    model = Model(sampler=sampler, max_iter=40_000, tol=None, random_state=0, n_jobs=2).fit(X)
    assert brute.distance(brute.listed(model), brute.listed(Model().fit(X))) < 0.04
    assert model.n_iter_ == 40_000
    assert model.converged_
    assert model.diagnostics_["n_draws"] == 4 * (18_000 if sampler is CUSTOM else 20_000)


@pytest.mark.parametrize("seed", range(4))
def test_rugged_posterior_matches_the_exact_one(seed):
    params = {"prior": "uniform", "max_block_size": 5, "random_state": seed, "n_jobs": 2}
    exact, sampled = (Model(sampler=s, **params).fit(rugged(18, seed)) for s in ("exact", "mcmc"))
    assert sampled.converged_
    assert sampled.map_partition_ == exact.map_partition_
    np.testing.assert_allclose(
        sampled.posterior_.coassignment(), exact.posterior_.coassignment(), atol=0.06
    )


def test_stuck_chains_are_reported():
    model = Model(sampler="gibbs", max_block_size=5, max_iter=2000, random_state=0)
    with pytest.warns(ConvergenceWarning, match=r"differ by up to 1\.00.*max_iter"):
        model.fit(rugged(30, 0))
    assert not model.converged_
    assert model.diagnostics_["heterogeneity"] > 1
    assert "NOT CONVERGED" in model.summary()


@pytest.mark.parametrize(
    ("params", "message"), [({"max_iter": 1}, "too few draws"), ({"n_chains": 1}, "n_chains")]
)
def test_too_little_evidence_is_not_convergence(params, message):
    with pytest.warns(ConvergenceWarning, match=message):
        assert not Model(sampler="mcmc", **params).fit(X).converged_


def test_a_smaller_tolerance_runs_longer():
    loose, tight = (Model(sampler="mcmc", tol=tol, random_state=0).fit(X) for tol in (0.05, 0.002))
    assert tight.n_iter_ > loose.n_iter_
    assert tight.diagnostics_["coassignment_error"] <= 0.002


def test_stored_draws_are_bounded():
    model = Model(sampler="gibbs", max_iter=300_000, tol=None, random_state=0).fit(X)
    assert model.diagnostics_["n_draws"] == 4 * 150_000 // 8


def test_column_order_does_not_change_the_chains(rng):
    table, order = brute.weak(np.arange(25) // 5), rng.permutation(25)
    first, second = (
        Model(random_state=0, n_jobs=2).fit(t).posterior_ for t in (table, table[:, order])
    )
    np.testing.assert_allclose(first.coassignment()[np.ix_(order, order)], second.coassignment())


@pytest.mark.parametrize(
    ("sizes", "correlation"), [([1] * 50, 0), ([20] * 2, 0.4), ([8] * 30, 0.4)]
)
def test_defaults_recover_planted_blocks(sizes, correlation):
    labels = np.repeat(np.arange(len(sizes)), sizes)
    table, _ = make_independent_blocks(250, labels, correlation=correlation, random_state=1)
    model = Model(random_state=0, n_jobs=2).fit(table)
    assert adjusted_rand_score(labels, model.labels_) > 0.97
    assert model.converged_


@pytest.mark.parametrize(
    "params",
    [
        {"temperatures": [2, 3]},
        {"temperatures": 1},
        {"swap_probability": 0.7},
        {"gibbs_probability": -1},
        {"burn_in": 1},
        {"n_candidates": 0},
    ],
)
def test_bad_sampler_settings(params):
    with pytest.raises(ValueError, match=next(iter(params))[:-1]):
        Model(sampler=PaperSampler(**params)).fit(X)


@pytest.mark.parametrize("max_iter", [5, 50, 2000])
def test_one_distribution_is_behind_every_query(max_iter):
    params = {"criterion": "bic", "prior": "uniform", "max_block_size": 6}
    model = Model(max_iter=max_iter, random_state=0, **params).fit(rugged(40, 0)[:60])
    posterior = model.posterior_
    top = posterior.top(20)
    assert top[0][1] > 0
    assert (np.diff([probability for _, probability in top]) <= 1e-12).all()
    for partition, probability in top:
        assert posterior.probability(partition) == pytest.approx(probability)
        for block in partition:
            assert probability <= posterior.relevance(block) + 1e-12
            assert posterior.relevance(block) <= posterior.together(block) + 1e-12
    assert np.argmax(posterior._distribution.scores) == 0


@pytest.mark.parametrize(("criterion", "correlation"), [("bayes", 0.25), ("bayes_corr", 0.75)])
def test_large_blocks_against_the_exact_engine(criterion, correlation):
    table, _ = make_independent_blocks(
        150, [0] * 14 + [1] * 3, correlation=correlation, random_state=0
    )
    exact, sampled = (
        Model(likelihood="gaussian", criterion=criterion, sampler=s, random_state=0).fit(table)
        for s in ("exact", "mcmc")
    )
    truth = exact.posterior_.coassignment()
    assert exact.posterior_.expectation(lambda p: max(map(len, p)) > 10) > 0.2
    assert sampled.converged_
    np.testing.assert_allclose(sampled.posterior_.coassignment(), truth, atol=0.05)
