"""Strata whose correlations may be shared or their own."""

import brute
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import logsumexp

from skpartmi import MutualIndependenceClustering as Model
from skpartmi.likelihoods._either import stratum_bias
from skpartmi.likelihoods._gaussian import GaussianBlocks, learned_strengths


def sites(rng, n_sites, n_rows, r, flips=False):
    """Columns 0 and 1 correlate in every site. Each site has its own means and spreads."""
    runs = rng.standard_normal((n_sites, n_rows, 4))
    runs[..., 1] = r * runs[..., 0] + np.sqrt(1 - r**2) * runs[..., 1]
    runs[::2, :, 1] *= -1 if flips else 1
    return runs * rng.lognormal(0, 0.5, (n_sites, 1, 1)) + rng.standard_normal((n_sites, 1, 4))


def log_bayes_factor(correlation, dof, block):
    zeros = np.zeros(len(correlation))
    blocks = GaussianBlocks(
        correlation, dof, zeros, zeros + 1, dof, learned_strengths(dof), None, False
    )
    return logsumexp(blocks.log_evidence(np.array(block)) + blocks.log_strength_weights)


@pytest.mark.parametrize(
    ("sampler", "tolerance"), [("exact", 1e-7), ("mcmc", 0.06), ("gibbs", 0.06)]
)
@pytest.mark.parametrize("form", ["rows", "matrices"])
def test_a_block_averages_the_two_views(sampler, tolerance, form):
    lengths = [12, 30, 16]
    runs = [brute.weak([0, 1, 0, 1], seed, n) * (seed + 1) for seed, n in enumerate(lengths)]
    own = [(np.corrcoef(run.T), len(run) - 1) for run in runs]
    shared = np.average([r for r, _ in own], axis=0, weights=[dof for _, dof in own])
    bias = 0.2 * sum((8 / dof) ** 2 for _, dof in own)

    def score(block):
        apart = sum(log_bayes_factor(*run, block) for run in own)
        apart -= bias * len(block) * np.log(len(block))
        return np.logaddexp(apart, log_bayes_factor(shared, 55, block)) - np.log(2)

    model = Model(likelihood="gaussian", prior="uniform", sampler=sampler, random_state=0)
    if form == "rows":
        model.fit(runs)
    else:
        model.fit_covariance([np.cov(run.T) for run in runs], lengths)
    found = {p: model.posterior_.probability(list(p)) for p in brute.partitions(4)}
    assert brute.distance(found, brute.posterior(score, 4)) < tolerance


@pytest.mark.parametrize("n_rows", [2, 3, 5, 9, 12])
@pytest.mark.parametrize("size", [2, 4, 12])
def test_a_small_stratum_is_charged_what_it_favours_dependence_by(rng, n_rows, size):
    noise = (np.corrcoef(rng.standard_normal((size, n_rows))) for _ in range(150))
    evidence = [log_bayes_factor(r, n_rows - 1, range(size)) for r in noise]
    part = type("Part", (), {"effective_n_samples": n_rows})
    assert np.mean(evidence) < stratum_bias([part]) * size * np.log(size)


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.sampled_from([9, 10, 20, 49, 50, 300]))
def test_a_weak_link_that_all_sites_share_is_sure_at_any_size_of_site(seed, n_rows):
    runs = sites(np.random.default_rng(seed), 900 // n_rows, n_rows, 0.3)
    posterior = Model(likelihood="gaussian").fit(runs).posterior_
    assert posterior.together([0, 1]) > 0.99
    assert posterior.together([2, 3]) < 0.99


@pytest.mark.parametrize("n_rows", [6, 9, 10, 60])
def test_a_link_whose_sign_differs_is_kept_at_any_size_of_site(rng, n_rows):
    model = Model().fit(sites(rng, 40, n_rows, 0.9, flips=True))
    assert model.labels_.tolist() == [0, 0, 1, 2]


@pytest.mark.parametrize("n_rows", [49, 50])
def test_a_category_in_given_keeps_a_weak_link_of_answers(rng, n_rows):
    values = np.vstack(sites(rng, 40, n_rows, 0.25)) > 0
    site = np.repeat([f"s{k}" for k in range(40)], n_rows)
    model = Model(given=[4]).fit(np.c_[values.astype(object), site])
    assert model.posterior_.together([0, 1]) > 0.9 > model.posterior_.together([2, 3])


def test_tiny_runs_do_not_erase_the_links_of_large_ones(rng):
    runs = [*sites(rng, 2, 200, 0.7, flips=True), *sites(rng, 4, 8, 0.7)]
    model = Model().fit(runs)
    assert model.posterior_.together([0, 1]) > 0.99
    assert np.isfinite(model.score_samples(runs)).all()
