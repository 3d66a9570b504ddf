"""Swaps keep the product of the levels' targets, and tuning keeps a usable ladder."""

import chains
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import softmax

from skpartmi._compiled import jit
from skpartmi._mcmc import _tuning
from skpartmi._mcmc._chain import Chain, new_ladder, try_swap, walker_at
from skpartmi._mcmc._problem import Problem
from skpartmi._mcmc._round import Round
from skpartmi._mcmc._schedule import RoundPlan
from skpartmi._mcmc._starts import dispersed_start
from skpartmi._mcmc._tempering import Tempering, leave_a_poor_mode, respace
from skpartmi._mcmc._walker import load, write_labels
from skpartmi._target import BlockModel

BETAS = np.array([1.0, 0.5, 0.1])


@jit
def swap_each(ladder, states):
    for state in states:
        for level in range(len(state)):
            load(walker_at(ladder, level), state[level])
        for level in (0, 1, 0):
            try_swap(ladder, level)
        for level in range(len(state)):
            write_labels(walker_at(ladder, level), state[level])


def new_chain(scheme, labels, rng, betas=BETAS):
    rates = np.ones((len(betas), len(scheme.moves)))
    return Chain(rng, np.tile(np.int16(labels), (len(betas), 1)), betas, rates)


def test_swaps_alone_keep_the_joint_law(rng):
    problem, labels, logs = chains.enumerated(chains.target(4))
    scheme, walkers = Tempering(problem.target), [chains.walker(problem, rng) for _ in BETAS]
    for level, walker in enumerate(walkers):
        walker.level, walker.beta = level, BETAS[level]
    ladder = new_ladder(scheme, new_chain(scheme, labels[0], rng), walkers, 2)
    laws = softmax(BETAS[:, None] * logs, axis=1)
    before = np.stack([labels[rng.choice(len(labels), 30_000, p=law)] for law in laws], axis=1)
    after = before.copy()
    swap_each(ladder, after)
    assert (before != after).any(axis=(1, 2)).mean() > 0.2
    reached = [chains.positions(labels, after[:, level]) for level in range(3)]
    for a, b in (0, 1), (1, 2), (0, 2):
        pairs = reached[a] * len(labels) + reached[b]
        assert chains.fit_of(pairs, np.outer(laws[a], laws[b]).ravel()) > 1e-4
    assert all(walker.beta == BETAS[walker.level] for walker in walkers)
    assert ladder.round_trips > 0


def test_tempering_alone_crosses_a_barrier(rng, monkeypatch):
    """Two modes, 3 to 1, that differ in every block. Only the sweep and the swaps are left."""
    monkeypatch.setattr(_tuning, "SHARES", {"hop": 0.0})
    monkeypatch.setattr(Tempering, "search", lambda *_: ())
    target = chains.over(chains.Table(chains.two_modes()), 6)
    problem, scheme = Problem.of(target, target.pair_evidence()), Tempering(target)

    def share_of_the_first(betas):
        chain, plan = (
            new_chain(scheme, chains.MODES[0], rng, betas),
            RoundPlan(0, 0, 60_000, np.inf),
        )
        report = Round(problem, scheme, chain, plan, 60_000, np.zeros(1, np.int64)).finish()[1]
        return (report.draws == chains.MODES[0]).all(axis=1).mean()

    assert share_of_the_first(np.ones(1)) == 1
    assert share_of_the_first(np.geomspace(1, 0.03, 8)) == pytest.approx(0.75, abs=0.04)


@given(st.integers(0, 10**6), st.integers(1, 40))
def test_a_respaced_ladder_rises_from_the_posterior(seed, n_levels):
    rng = np.random.default_rng(seed)
    heat = np.append(0, np.cumsum(rng.uniform(0.01, 0.6, n_levels - 1)))
    new = respace(heat, rng.random(n_levels - 1).round(1), rng.random(n_levels) * rng.random())
    assert new[0] == 0
    assert (np.diff(new) > 0).all()
    assert 2 <= len(new) <= _tuning.MOST_LEVELS
    assert new[-1] <= _tuning.MOST_HEAT


def test_levels_gather_where_swaps_fail():
    new = respace(np.arange(4.0), np.array([0.0, 1.0, 0.0]), np.array([0, 0, 0, _tuning.MOBILITY]))
    assert (new[[0, -1]] == [0, 3]).all()
    assert len(new) > 2
    assert ((new[1:-1] > 1) & (new[1:-1] < 2)).all()


@pytest.mark.parametrize(("ceiling", "jumps"), [(50.0, True), (95.0, False), (np.inf, False)])
def test_the_jump_spares_a_mode_that_entropy_could_save(ceiling, jumps, rng):
    chain = new_chain(Tempering(chains.target(4)), [0, 1, 2, 3], rng)
    chain.best.scores[0], chain.best.labels[0], chain.ceiling = 100.0, 0, ceiling
    leave_a_poor_mode(chain)
    assert (chain.labels[0] == 0).all() == jumps
    assert (chain.labels[1:] == [0, 1, 2, 3]).all()


def test_a_broad_mode_is_not_left_for_a_narrow_peak(monkeypatch):
    """One block of all beats each other partition by 13 nats, but there are e^19 of those."""
    scores = np.zeros(2**14)
    scores[-1] = 13.0
    target, jumps = chains.over(chains.Table(scores), 14), []

    def watch(chain):
        jumps.append(chain.best.scores[0] > chain.ceiling + _tuning.JUMP_MARGIN)

    monkeypatch.setattr("skpartmi._mcmc._tempering.leave_a_poor_mode", watch)
    outcome = chains.sample(target, max_iter=400)
    assert outcome.distribution.scores[0] == 13
    assert jumps
    assert not any(jumps)


@pytest.mark.parametrize("n_units", [30, 600])
def test_one_start_in_four_looks_at_the_data(n_units, rng):
    truth = np.arange(n_units) % 10
    target = chains.over(BlockModel(), n_units)
    evidence = np.where(truth == truth[:, None], 9.0, -2.0) + rng.random((n_units, n_units))
    problems = [Problem.of(target, matrix + matrix.T) for matrix in (evidence, -evidence)]
    starts = [
        [dispersed_start(problem, index, np.random.default_rng(0)) for problem in problems]
        for index in range(4)
    ]
    assert [np.array_equal(*pair) for pair in starts] == [True, True, True, False]
    assert len({first.tobytes() for first, _ in starts}) == 4
    assert max(np.bincount(first).max() for first, _ in starts) <= _tuning.LARGEST_START


def test_constraints_pick_the_moves_and_their_names_do_not():
    def names(target):
        return {move.__name__ for move in Tempering(target).moves}

    free, capped = chains.target(4), chains.target(4, max_block_size=2)
    assert names(chains.replace(capped, constraints="")) - names(free) == {"exchange"}
    assert names(chains.replace(free, constraints="anything")) == names(free)
    assert names(chains.target(4, must_link=[[0, 1]])) == names(free)
