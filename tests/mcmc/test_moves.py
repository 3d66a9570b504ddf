"""Each move alone: started from exact draws, it must move and must leave their law unchanged."""

from dataclasses import replace
from functools import cache

import brute
import numpy as np
import pytest
from numba import njit
from scipy import stats
from scipy.special import softmax

from skpartmi import ChineseRestaurant, ProductPartition
from skpartmi import MutualIndependenceClustering as Model
from skpartmi._compiled import address_of, call, new_stop_flag
from skpartmi._mcmc import moves
from skpartmi._mcmc._archive import Records
from skpartmi._mcmc._walker import load, log_posterior, new_walker, remember, write_labels
from skpartmi._mcmc._workspace import Problem, new_workspace
from skpartmi._priors import Constraints

BETA = 0.7
MOVES = [getattr(moves, name) for name in moves.__all__ if name.islower()]
CASES = {
    "free": (6, {"prior": ChineseRestaurant()}),
    "categories": (6, {"prior": ProductPartition(), "likelihood": "multinomial", "n_bins": 2}),
    "constrained": (
        7,
        {
            "prior": ProductPartition(),
            "must_link": [[1, 6]],
            "cannot_link": [[0, 2]],
            "max_block_size": 4,
        },
    ),
    "forbidden size": (6, {"prior": ProductPartition([1, 3, 0, 9, 9, 9])}),
}


@njit
def repeat(walker, move, n_times, labels, scores):
    for row in range(len(labels)):
        load(walker, labels[row])
        for _ in range(n_times):
            call(move, walker)
        write_labels(walker, labels[row])
        scores[row] = log_posterior(walker)


def prepare(n_columns, params, X=None):
    """The problem, every allowed partition of its units, and their log posterior."""
    model = Model(**params).fit(brute.weak(np.arange(n_columns) % 2) if X is None else X)
    limits = {name: params.get(name) for name in ("must_link", "cannot_link", "max_block_size")}
    constraints = Constraints(model.posterior_._columns, model._model.informative, **limits)
    target, exact = (
        constraints.target(model._model.joint.blocks, model.prior),
        model.posterior_._distribution,
    )
    problem = Problem.of(target, target.pair_evidence())
    labels, probabilities = exact.support(25_000)
    # With few neighbours, informed proposals are far from symmetric.
    return replace(problem, neighbours=problem.neighbours[:, :2]), labels, np.log(probabilities)


def check(move, problem, labels, logs, rng, n_times=25):
    records, betas = Records.empty(labels.shape[1]), np.array([BETA])
    archivist = new_walker(new_workspace(problem, rng, records.open(betas), new_stop_flag()))
    for row in labels[::3][:500]:
        load(archivist, row)
        remember(archivist)
    walker = new_walker(new_workspace(problem, rng, records.open(betas), new_stop_flag()))
    walker.beta, expected = BETA, 20_000 * softmax(BETA * logs)
    before = labels[rng.choice(len(labels), 20_000, p=expected / 20_000)]
    after, scores = before.copy(), np.empty(20_000)
    repeat(walker, address_of(move), n_times, after, scores)

    position = {row.tobytes(): index for index, row in enumerate(labels)}
    reached = np.array([position[row.tobytes()] for row in after])
    assert np.ptp(scores - logs[reached]) < 1e-8
    assert (before != after).any(axis=1).mean() > 0.1
    bins = np.where(expected > 10, np.arange(len(labels)), expected.argmax())
    observed, expected = (
        np.bincount(bins[reached], minlength=bins.max() + 1),
        np.bincount(bins, expected),
    )
    assert stats.chisquare(observed[expected > 0], expected[expected > 0]).pvalue > 1e-4


@cache
def prepared(case):
    return prepare(*CASES[case])


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("move", MOVES, ids=lambda move: move.__name__)
def test_move_keeps_the_target(move, case, rng):
    check(move, *prepared(case), rng)


def test_hierarchical_move_past_the_size_that_it_lists(rng):
    problem, labels, logs = prepare(
        9, {"prior": ProductPartition(count_weights=[30, 1])}, brute.weak([0] * 9)
    )
    assert 0.05 < softmax(BETA * logs)[(labels == 0).all(axis=1)].sum() < 0.95
    check(moves.hierarchical, problem, labels, logs, rng, n_times=6)


def test_gibbs_when_its_table_keeps_filling(monkeypatch, rng):
    monkeypatch.setattr("skpartmi._mcmc._workspace._GAIN_BYTES", 0)
    check(moves.gibbs, *prepared("free"), rng)
