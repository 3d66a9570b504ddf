import chains
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skpartmi import _exact
from skpartmi._mcmc import _tuning
from skpartmi._mcmc._archive import Records
from skpartmi._mcmc._graft import graft, new_grafter, regraft
from skpartmi._mcmc._problem import Problem
from skpartmi._mcmc._round import Round
from skpartmi._mcmc._schedule import RoundPlan, SearchLog
from skpartmi._mcmc._tempering import Tempering
from skpartmi._partitions import first_members, uniform_labels


def corners(n_parts):
    """Independent copies of a target with two modes."""
    return chains.over(chains.Table(chains.two_modes(), n_parts), 6 * n_parts)


def side_by_side(*modes):
    return np.concatenate([chains.MODES[m] + 6 * i for i, m in enumerate(modes)], dtype=np.int16)


def scouted(target, plan, rng):
    problem, scheme = Problem.of(target, target.pair_evidence()), Tempering(target)
    start = scheme.start(problem, [rng, rng])[1]
    return start, *Round(problem, scheme, start, plan, 2, np.zeros(1, np.int64)).finish()


def test_the_scout_finds_every_corners_modes_and_leaves_the_chain_alone(rng):
    start, chain, report = scouted(corners(3), RoundPlan(2e7, 4e7, 0, 0), rng)
    assert report is None
    assert (chain.labels == start.labels).all()
    assert (chain.best.labels[0] == side_by_side(0, 0, 0)).all()
    assert (chain.peaks.labels[0] == side_by_side(0, 0, 0)).all()
    rivals = {side_by_side(*modes).tobytes() for modes in np.eye(3, dtype=int)}
    assert {row.tobytes() for row in chain.peaks.labels[1:4]} == rivals
    assert chain.peaks.scores[0] - chain.peaks.scores[1:4] == pytest.approx([np.log(3)] * 3)
    assert 0 < chain.search_log.n_returns < chain.search_log.n_cycles


def test_a_cycle_that_cannot_be_afforded_is_not_evidence(rng):
    log = scouted(corners(3), RoundPlan(2e4, 2e4, 0, 0), rng)[1].search_log
    assert (log.n_cycles, log.n_returns, log.work, log.is_enough) == (0, 0, 0, False)


def test_only_whole_cycles_count_and_a_new_best_starts_the_count_again():
    log = SearchLog(cycle_work=1.0)
    log.add(5.0, 5.0, 10 * _tuning.LEAST_SEARCH, is_whole=False)
    assert not log.is_enough
    for _ in range(_tuning.LEAST_RETURNS):
        assert not log.is_enough
        log.add(0.0, 5.0, 1.0, is_whole=True)
        log.add(5.0, 5.0, 1.0, is_whole=True)
    assert log.is_enough
    log.add(9.0, 9.0, 1.0, is_whole=True)
    assert not log.is_enough


@given(st.integers(0, 10**6))
def test_grafting_finds_the_best_blend_of_two_partitions(seed):
    rng = np.random.default_rng(seed)
    scores = rng.standard_normal(2**8)
    scores[0] = 0
    target = chains.over(chains.Table(scores), 8)
    grafter = new_grafter(chains.walker(Problem.of(target, target.pair_evidence()), rng))
    parents = np.hstack([uniform_labels(2, 4, rng), 4 + uniform_labels(2, 4, rng)])
    parents = first_members(parents[:, rng.permutation(8)]).astype(np.int16, order="C")
    for parent in parents:
        graft(grafter, parent, _tuning.RIVAL)
    peaks = regraft(grafter, Records.empty(0, 8), parents[0])

    def blocks(labels):
        return [int((labels == label) @ (1 << np.arange(8))) for label in set(labels)]

    weights, known = np.full(2**8, -np.inf), blocks(parents[0]) + blocks(parents[1])
    weights[known] = scores[known]
    assert (peaks.labels[0] == _exact.ExactDistribution(weights, np.zeros(9)).top(1)[0][0]).all()
    assert peaks.scores == pytest.approx([scores[blocks(row)].sum() for row in peaks.labels])


def test_many_corners_with_two_modes_each_are_weighed_correctly():
    outcome = chains.sample(corners(8))
    assert outcome.doubt is None
    first_mode = outcome.distribution.coassignment()[::6, 1::6].diagonal()
    np.testing.assert_allclose(first_mode, 0.75, atol=0.05)
