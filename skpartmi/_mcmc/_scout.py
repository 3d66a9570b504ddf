"""The search for modes that begins each round. It finds peaks, and never gives a draw.

Being free of detailed balance, a walker that is melted and cooled again and again finds modes far
sooner than tempering does. The `hop` move then weighs them correctly.
"""

import math
from collections.abc import Iterator

import numpy as np

from .._compiled import Floats, Ints, Labels, Struct, address_of, call, compact, inline, jit
from .._partitions import first_members
from . import _tuning as tuning
from ._chain import Chain, Move
from ._graft import Grafter, graft, new_grafter, regraft
from ._peaks import no_peaks
from ._problem import Problem
from ._random import uniform
from ._schedule import RoundPlan
from ._walker import Walker, load, log_posterior, new_walker, remember, write_labels
from ._workspace import Workspace, interrupted, work_done
from .moves import GAUGES, gibbs

#: An inverse temperature at which every move goes uphill.
_FROZEN = 1e6


class Scout(Struct):
    walker: Walker
    peak: Labels  # Where its last climb ended.
    sweep: int
    sweep_work: float = 0.0  # A running mean.
    moves: Ints
    shares: Floats  # Of each move's work, relative to the sweep's.
    credits: Floats
    gauges: Floats


def search(
    problem: Problem,
    chain: Chain,
    space: Workspace,
    shares: dict[Move, float],
    starts: list[np.ndarray],
    plan: RoundPlan,
) -> Iterator[float]:
    """Polish what the chain knows, and then explore from each start in turn."""
    peaks, began = no_peaks(problem), space.total_work
    scout = _new_scout(new_walker(space, peaks), shares)
    grafter = new_grafter(new_walker(space, peaks))
    space.deadline = began + plan.most_search
    if chain.work:
        _travel(scout, chain.best.labels[0], False)
        graft(grafter, scout.peak, tuning.RIVAL)
    _travel(scout, chain.labels[0], False)
    graft(grafter, first_peak := scout.peak.copy(), tuning.RIVAL)
    if not chain.work:
        _follow_leads(problem, scout, grafter)
    log = chain.search_log
    while log.wants_a_cycle(space.total_work - began, plan) and not space.is_interrupted:
        before, turn = space.total_work, log.n_cycles % len(starts)
        score = _travel(scout, starts[turn], True)
        starts[turn] = scout.peak.copy()
        graft(grafter, scout.peak, tuning.RIVAL)
        log.add(score, grafter.best_score, space.total_work - before, not space.is_interrupted)
        yield log.work_left(space.total_work - began, plan)
    chain.peaks = regraft(grafter, chain.peaks, first_peak)


def search_briefly(
    problem: Problem, space: Workspace, shares: dict[Move, float], starts: list[np.ndarray]
) -> None:
    """Climb from each start, then melt and cool a few times. The best is left in the workspace."""
    peaks = no_peaks(problem)
    scout = _new_scout(new_walker(space, peaks), shares)
    grafter = new_grafter(new_walker(space, peaks))
    for start in starts:
        _travel(scout, start, False)
        graft(grafter, scout.peak, tuning.RIVAL)
    _follow_leads(problem, scout, grafter)
    space.deadline = space.total_work + tuning.GREEDY_WORK
    for _ in range(tuning.GREEDY_CYCLES):
        if not space.is_interrupted:
            _travel(scout, grafter.best.copy(), True)
            graft(grafter, scout.peak, tuning.RIVAL)
    space.deadline = np.inf
    _travel(scout, grafter.best.copy(), False)


def _follow_leads(problem: Problem, scout: Scout, grafter: Grafter) -> None:
    for lead in problem.leads:
        labels = grafter.best.copy()
        labels[lead] = problem.n_units
        _travel(scout, first_members(labels[None])[0], False)
        graft(grafter, scout.peak, tuning.RIVAL)


def _new_scout(walker: Walker, shares: dict[Move, float]) -> Scout:
    return Scout(
        walker=walker,
        peak=np.zeros(len(walker.labels), np.int16),
        sweep=address_of(gibbs),
        moves=np.array([address_of(move) for move in shares]),
        shares=np.array([*shares.values()]),
        credits=np.zeros(len(shares)),
        gauges=np.array([move in GAUGES for move in shares]),
    )


@jit
@compact
def _step(scout: Scout, beta: float) -> float:
    """A sweep, then each other move for its share of work. Returns how much the units moved."""
    walker, space = scout.walker, scout.walker.space
    walker.beta, before = beta, work_done(space)
    mobility = call(scout.sweep, walker)
    scout.sweep_work += 0.1 * (work_done(space) - before - scout.sweep_work)
    for move in range(len(scout.moves)):
        end = work_done(space) + scout.credits[move] + scout.shares[move] * scout.sweep_work
        n_tries, changed = 0, 0.0
        while work_done(space) < end and n_tries < len(walker.labels) and not interrupted(space):
            changed += call(scout.moves[move], walker)
            n_tries += 1
        scout.credits[move] = min(end - work_done(space), 0.0)
        mobility = max(mobility, scout.gauges[move] * changed / (n_tries + 1))
    remember(walker)
    return mobility


@inline
def _melt(scout: Scout) -> float:
    """Heat until a random share of the units moves, stay a while, and return −log β."""
    space, heat, n_hot = scout.walker.space, 0.0, 0
    span = tuning.MOST_MOLTEN - tuning.LEAST_MOLTEN
    molten = tuning.LEAST_MOLTEN + span * uniform(space.random)
    while n_hot < tuning.MOLTEN_STEPS and heat < tuning.MOST_HEAT and not interrupted(space):
        if _step(scout, math.exp(-heat)) < molten:
            heat += 0.05 if n_hot else 0.25 + 0.05 * heat
        else:
            n_hot += 1
    return heat


@jit
@compact
def _travel(scout: Scout, start: np.ndarray, melts: bool) -> float:
    """Climb from a partition, perhaps after melting and cooling it. Returns the peak's score."""
    walker, reached = scout.walker, -math.inf
    load(walker, start)
    remember(walker)
    if melts:
        heat = _melt(scout)
        for step in range(tuning.COOLING_STEPS):
            _step(
                scout, math.exp(-heat * (1 - step / tuning.COOLING_STEPS) ** tuning.COOLING_POWER)
            )
    while log_posterior(walker) > reached + 1e-6 and not interrupted(walker.space):
        reached = log_posterior(walker)
        _step(scout, _FROZEN)
    write_labels(walker, scout.peak)
    return log_posterior(walker)
