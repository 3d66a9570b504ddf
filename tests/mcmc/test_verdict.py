"""Each way in which chains could look converged, and the numbers behind the verdict."""

import warnings

import chains
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from skpartmi._mcmc import _tuning
from skpartmi._mcmc._archive import Records
from skpartmi._mcmc._diagnostics import compare_chains, heterogeneity, rhat_and_ess
from skpartmi._mcmc._schedule import Schedule, Standing
from skpartmi._mcmc._verdict import ChainDraws, disagreement, missed_mode
from skpartmi._partitions import distinct_rows, uniform_labels


def autoregression(rng, length, correlation):
    trace = rng.standard_normal((4, length))
    for step in range(1, length):
        trace[:, step] += correlation * trace[:, step - 1]
    return trace


def test_effective_size_of_an_autoregression(rng):
    rhat, ess = rhat_and_ess(autoregression(rng, 20_000, 0.8))
    assert rhat == pytest.approx(1, abs=0.005)
    assert ess == pytest.approx(80_000 * 0.2 / 1.8, rel=0.15)


@pytest.mark.parametrize("kind", ["mixed", "shifted", "drifting", "wider", "ties"])
def test_rhat_and_ess_against_arviz(kind, rng):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        arviz = pytest.importorskip("arviz")
    trace = autoregression(rng, 1001, 0.6)
    trace = {
        "mixed": trace,
        "shifted": trace + np.c_[[0, 0, 0, 1]],
        "drifting": trace + np.linspace(0, 2, 1001),
        "wider": trace * np.c_[[1, 1, 1, 5]],
        "ties": trace.round(),
    }[kind]
    rhat, ess = rhat_and_ess(trace)
    assert rhat == pytest.approx(arviz.rhat(trace), rel=1e-6)
    assert ess == pytest.approx(arviz.ess(trace), rel=0.03)
    assert (rhat > _tuning.MOST_RHAT) == (kind in ("shifted", "drifting", "wider"))


def test_measures_of_disagreement():
    assert heterogeneity(np.arange(4).repeat(10).reshape(4, 10)) == 1.5
    draws = np.zeros((4, 100, 3), np.int16)
    draws[0, :, 2] = 2
    found = compare_chains(draws)
    assert (*found.unit_errors, found.gap) == pytest.approx((*[stats.sem([0, 1, 1, 1])] * 3, 1))
    draws[:, :50, 2], draws[:, 50:, 2] = 2, 0  # The chains agree, but all of them drift.
    draws[:, :, 1] = 1
    found, drift = compare_chains(draws), stats.sem([0, 1] * 8)
    assert (*found.unit_errors, found.gap) == pytest.approx((drift, 0, drift, 0))
    assert not found.is_stuck
    draws[:, :, 2] = 2
    draws[1:, ::10, 2] = 0  # One chain lacks a minor mode.
    assert compare_chains(draws).is_stuck


@given(st.integers(0, 10**6), st.integers(4, 30))
def test_classes_and_errors_against_every_pair(seed, n_draws):
    rng = np.random.default_rng(seed)
    labels = uniform_labels(3 * n_draws, 4, rng)[:, rng.integers(4, size=7)]
    draws = labels.reshape(3, n_draws, 7)[:, n_draws % 4 :]
    together, found = draws[..., None] == draws[:, :, None], compare_chains(draws)
    assert np.array_equal(found.class_of[:, None] == found.class_of, together.all(axis=(0, 1)))
    by_batch = together.reshape(12, -1, 7, 7).mean(axis=1)
    errors = np.maximum(
        together.mean(axis=1).std(0, ddof=1) / 3**0.5, by_batch.std(0, ddof=1) / 12**0.5
    )
    np.testing.assert_allclose(found.unit_errors, errors.max(axis=1), atol=1e-7)


def test_errors_are_reported_for_the_targets_own_units():
    scores = np.array([-40.0 * max(mask.bit_count() - 1, 0) for mask in range(32)])
    scores[0b10010] = 0.0
    outcome = chains.sample(chains.over(chains.Table(scores), 5))
    assert np.flatnonzero(outcome.unit_errors).tolist() == [1, 4]
    assert outcome.unit_errors.max() == outcome.diagnostics["coassignment_error"]


def draws_of(labels):
    keys = distinct_rows(labels)[1].reshape(4, -1) + 1
    return ChainDraws(labels.reshape(4, len(labels) // 4, -1), np.zeros(keys.shape), keys)


def known(*partitions):
    labels, scores = zip(*partitions, strict=True)
    return Records(-np.arange(len(scores)), np.array(scores), np.array(labels, np.int16))


def test_a_missed_mode_is_seen_though_no_partition_is_drawn_twice(rng):
    corner = np.tile(np.int16([30, 30, 32]), (8000, 1))
    draws = draws_of(np.hstack([uniform_labels(8000, 30, rng), corner]))
    assert len(np.unique(draws.keys)) == 8000
    assert disagreement(draws, 0.015) is None
    near, joined, split = (
        [*draws.labels[0, 0, :30], *end] for end in ([30, 30, 32], [30, 30, 30], [30, 31, 32])
    )
    assert missed_mode(draws, known((near, 8.0), (joined, 2.0))) is None
    assert "+8.0 nats" in missed_mode(draws, known((joined, 8.0)))
    assert "+7.0 nats" in missed_mode(draws, known((near, 8.0), (split, 7.0)))


def test_a_better_partition_must_be_drawn_once_it_is_due(rng):
    """Each of 4,140 partitions is rare, and every pair is seen both ways."""
    draws = draws_of(uniform_labels(8000, 8, rng))
    assert missed_mode(draws, known(([0] * 8, 0.5))) is None
    assert "4.0 nats better" in missed_mode(draws, known(([0] * 8, 4.0)))


def test_chains_that_agree_on_one_of_two_modes_have_not_converged(monkeypatch):
    """With no way between modes, every chain is put in the better one."""

    def jump(chain):
        chain.labels[0] = chain.best.labels[0]

    monkeypatch.setattr(_tuning, "SHARES", {"hop": 0.0})
    monkeypatch.setattr(_tuning, "MOST_LEVELS", 1)
    monkeypatch.setattr("skpartmi._mcmc._tempering.leave_a_poor_mode", jump)
    outcome = chains.sample(chains.over(chains.Table(chains.two_modes()), 6), max_iter=2000)
    assert outcome.diagnostics["coassignment_error"] == 0
    assert "-1.1 nats" in outcome.doubt


@pytest.mark.parametrize("max_iter", [None, 1000])
def test_agreement_without_a_search_is_not_convergence(max_iter, monkeypatch):
    target = chains.target(5)
    outcome = chains.sample(target, max_iter=max_iter, tol=0.05)
    assert outcome.doubt is None
    assert outcome.diagnostics["search_returns"].min() >= _tuning.LEAST_RETURNS
    monkeypatch.setattr(_tuning, "CYCLE_WORK", _tuning.BUDGET)
    assert "search" in chains.sample(target, max_iter=max_iter, tol=0.05).doubt


def test_more_steps_buy_a_search_that_the_budget_could_not(monkeypatch):
    monkeypatch.setattr(_tuning, "CYCLE_WORK", 4e5)
    short, long = (
        chains.sample(chains.target(5), effort=0.002, tol=0.1, max_iter=n) for n in (1000, 10**6)
    )
    assert "search" in short.doubt
    assert long.doubt is None


def test_effort_scales_the_budget():
    for effort in 0.002, 0.02:
        work = chains.sample(chains.target(5), tol=None, effort=effort).diagnostics["work"]
        assert work == pytest.approx(4 * effort * _tuning.BUDGET, rel=0.2)


def test_a_dear_likelihood_converges_like_a_cheap_one():
    """A score costs as much as a multinomial's does on a million rows."""
    strong = np.array([100.0 * mask.bit_count() ** 2 for mask in range(16)])
    outcome = chains.sample(chains.over(chains.Table(strong, 5, cost=3e6), 20))
    assert outcome.doubt is None
    assert (outcome.distribution.labels[0] == np.arange(20) // 4 * 4).all()


@given(st.integers(0, 10**6), st.none() | st.integers(1, 10**7), st.sampled_from([0, 0.1, 0.5]))
def test_a_schedule_ends_on_its_budget(seed, max_iter, burn_in):
    rng = np.random.default_rng(seed)
    schedule = Schedule(int(rng.integers(2, 5000)), 1.0, 1.0, max_iter, 0.015, burn_in, 0.0)
    plans, n_iter, work = [schedule.plan(None)], 0, 0.0
    while plan := plans[-1]:
        sampling = plan.work if max_iter is None else 100.0 * plan.n_steps
        n_iter, work = n_iter + plan.n_steps, work + plan.search + sampling
        error, is_stuck = rng.uniform(0.016, 0.3), rng.random() < 0.5
        plans.append(schedule.plan(Standing(n_iter, work, sampling, error, is_stuck, False, True)))
        assert len(plans) < 40
    if max_iter is None:
        assert work == pytest.approx(_tuning.BUDGET, rel=0.05)
        assert plans[-2].work == max(plan.work for plan in plans[:-1])
    else:
        assert (n_iter, plans[-2].n_steps) == (max_iter, max_iter - int(burn_in * max_iter))
