"""Each move alone: started from exact draws, it must move and must leave their law unchanged."""

from functools import cache

import brute
import chains
import numpy as np
import pytest
from scipy.special import softmax

from skpartmi import ProductPartition
from skpartmi._compiled import address_of, call, jit
from skpartmi._independence._bridges import Bridged
from skpartmi._mcmc import _tuning, moves
from skpartmi._mcmc._archive import Records
from skpartmi._mcmc._peaks import new_peaks
from skpartmi._mcmc._walker import load, log_posterior, new_walker, write_labels

BETA = 0.7
MOVES = [getattr(moves, name) for name in moves.__all__ if name.islower()]


def gapped(n):
    return {"size_weights": np.where(np.arange(n + 1) == 3, -np.inf, np.arange(n + 1.0))}


FAVOURS_FEW = ProductPartition(lambda size: size, lambda count: count**-2.0)
CASES = {
    "free": lambda: chains.target(6),
    "one block at a time": lambda: chains.target(6, in_bulk=False, prior=FAVOURS_FEW),
    "constrained": lambda: chains.target(
        7, must_link=[[1, 6]], cannot_link=[[0, 2]], max_block_size=4
    ),
    "a heavy unit": lambda: chains.target(10, must_link=[[0, 2, 4, 6, 8]]),
    "forbidden size": lambda: chains.replace(chains.target(6), **gapped(6)),
}


@jit
def repeat(walker, move, n_times, labels, scores):
    for row in range(len(labels)):
        load(walker, labels[row])
        for _ in range(n_times):
            call(move, walker)
        write_labels(walker, labels[row])
        scores[row] = log_posterior(walker)


def informed_walker(problem, labels, logs, rng):
    """A walker that takes some of the likelier partitions for peaks."""
    rows = np.argsort(-logs)[:80:2]
    peaks = new_peaks(problem, Records(rows, logs[rows], labels[rows]))
    walker = new_walker(chains.workspace(problem, rng), peaks)
    walker.beta = BETA
    return walker


def check(move, problem, labels, logs, rng, n_times=25):
    walker, law = informed_walker(problem, labels, logs, rng), softmax(BETA * logs)
    before = labels[rng.choice(len(labels), 20_000, p=law)]
    after, scores = before.copy(), np.empty(20_000)
    repeat(walker, address_of(move), n_times, after, scores)
    reached = chains.positions(labels, after)
    assert np.ptp(scores - logs[reached]) < 1e-8
    assert (before != after).any(axis=1).mean() > 0.1
    assert chains.fit_of(reached, law) > 1e-4


@cache
def prepared(case, has_seams=False):
    target = CASES[case]()
    heads = np.array([unit[0] for unit in target.units])
    seams = [heads[[0, 1, 2]], heads[[2, 0]], heads[[3, 5, 1, 4]], heads[[4, 3]]]
    model = Bridged(target.model, [heads[:3]], np.ones(1), seams)
    return chains.enumerated(chains.replace(target, model=model) if has_seams else target)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("move", MOVES, ids=lambda move: move.__name__)
def test_move_keeps_the_target(move, case, rng):
    check(move, *prepared(case, move is moves.seam), rng)


def test_the_check_sees_a_wrong_temperature(rng):
    problem, labels, logs = prepared("free")
    walker = informed_walker(problem, labels, logs, rng)
    walker.beta, law = 1.1 * BETA, softmax(BETA * logs)
    draws = labels[rng.choice(len(labels), 20_000, p=law)]
    repeat(walker, address_of(moves.gibbs), 5, draws, np.empty(20_000))
    assert chains.fit_of(chains.positions(labels, draws), law) < 1e-4


def test_hierarchical_move_past_the_size_that_it_lists(rng):
    counts = np.append([0, 14.0, 0], np.full(7, -np.inf))
    flat = {"count_weights": counts, "size_weights": np.zeros(10)}
    target = chains.target(9, X=brute.weak([0] * 9))
    problem, labels, logs = chains.enumerated(chains.replace(target, **flat))
    assert 0.05 < softmax(BETA * logs)[(labels == 0).all(axis=1)].sum() < 0.95
    check(moves.hierarchical, problem, labels, logs, rng, n_times=6)


def test_gibbs_when_its_table_keeps_filling(monkeypatch, rng):
    monkeypatch.setattr(_tuning, "GAIN_BYTES", 0)
    check(moves.gibbs, *prepared("free"), rng)


@pytest.mark.parametrize("move", MOVES, ids=lambda move: move.__name__)
def test_move_counts_its_work(move, rng):
    """Its share of the work could not limit a move that counted none."""
    problem, labels, logs = prepared("free", move is moves.seam)
    walker = informed_walker(problem, labels, logs, rng)
    spent = []
    for n_times in (0, 0, 10):
        before = walker.space.total_work
        repeat(walker, address_of(move), n_times, labels.copy(), np.empty(len(labels)))
        spent.append(walker.space.total_work - before)
    assert spent[2] - spent[1] > 10 * 10 * len(labels)
