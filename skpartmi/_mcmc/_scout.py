"""The search for modes that follows each round. It feeds the archive and never the draws.

Being free of detailed balance, a walker that is melted and cooled again and again finds modes far
sooner than tempering does. The `revisit` move then weighs them correctly.
"""

import math

import numpy as np

from .._compiled import Floats, Ints, Struct, address_of, call, jit
from ._chain import Chain, Move
from ._walker import Walker, load, log_posterior, new_walker, remember
from ._workspace import Workspace, interrupted, uniform, work_done
from .moves import GAUGES, gibbs

_MOLTEN_STEPS, _COOLING_STEPS, _PEAK_SWEEPS = 3, 14, 15
#: About the least work for a cycle, per squared unit. A much hastier one finds nothing.
_CYCLE_WORK = 200.0
#: A peak this many nats below the best may still hold real probability.
_RIVAL = 10.0
#: A peak this near the best counts as finding it again.
_SAME = 2.0


class Scout(Struct):
    walker: Walker
    sweep: int
    sweep_work: float = 0.0  # A running mean.
    moves: Ints
    shares: Floats  # Of each move's work, relative to the sweep's.
    credits: Floats
    gauges: Floats
    best: float = 0.0
    n_returns: int


def search(
    chain: Chain,
    space: Workspace,
    shares: dict[Move, float],
    starts: list[np.ndarray],
    allowance: float,
) -> None:
    """Polish the best partition that the chain knows, then explore, for about this much work."""
    scout = Scout(
        walker=new_walker(space),
        sweep=address_of(gibbs),
        moves=np.array([address_of(move) for move in shares]),
        shares=np.array([*shares.values()]),
        credits=np.zeros(len(shares)),
        gauges=np.array([move in GAUGES for move in shares]),
        n_returns=chain.n_returns,
    )
    end = space.total_work + allowance
    space.deadline, scout.sweep_work = end + allowance / 10, allowance / 200
    load(scout.walker, chain.records.best()[0])
    _climb(scout)
    if allowance < _CYCLE_WORK * len(space.unit_keys) ** 2:
        return
    scout.best, scout.sweep_work = chain.records.scores.max(), 0.0
    for index, start in enumerate(starts):
        load(scout.walker, start)
        _explore(scout, (end - space.total_work) / (len(starts) - index))
    chain.n_returns = scout.n_returns


@jit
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


@jit
def _climb(scout: Scout) -> None:
    """Go uphill, by the same moves at a temperature near zero."""
    reached = -math.inf
    while log_posterior(scout.walker) > reached + 1e-6 and not interrupted(scout.walker.space):
        reached = log_posterior(scout.walker)
        _step(scout, 1e6)


@jit
def _melt(scout: Scout, allowance: float) -> float:
    """Heat until a random share of the units moves, stay a while, and return −log β."""
    space = scout.walker.space
    end, molten = work_done(space) + allowance, 0.15 + 0.27 * uniform(space)
    heat, n_hot = 0.0, 0
    while n_hot < _MOLTEN_STEPS and heat < 25.0 and work_done(space) < end:
        if _step(scout, math.exp(-heat)) < molten:
            heat += 0.05 if n_hot else 0.25 + 0.05 * heat
        else:
            n_hot += 1
    return heat


@jit
def _cool(scout: Scout, heat: float, allowance: float) -> bool:
    """Cool to β = 1, and return whether the allowance left time for every step."""
    space = scout.walker.space
    began, progress = work_done(space), 0.0
    for step in range(_COOLING_STEPS):
        progress = max(step / _COOLING_STEPS, (work_done(space) - began) / allowance)
        if progress < 1.0:
            _step(scout, math.exp(-heat * (1.0 - progress) ** 0.55))
    return progress < 1.0 and not interrupted(space)


@jit
def _explore(scout: Scout, allowance: float) -> None:
    """Melt and cool until the allowance of work is spent. Cycles shorten to fit within it."""
    walker, space = scout.walker, scout.walker.space
    end = work_done(space) + allowance
    while work_done(space) < end and not interrupted(space):
        is_full = _cool(scout, _melt(scout, allowance / 3), allowance / 1.5)
        _climb(scout)
        below = scout.best - log_posterior(walker)
        scout.best -= min(below, 0.0)
        scout.n_returns = 0 if below < -_SAME else scout.n_returns + (is_full and below < _SAME)
        if below < _RIVAL:  # Archive the peak's surroundings too.
            walker.beta = 1.0
            for _ in range(_PEAK_SWEEPS):
                call(scout.sweep, walker)
                remember(walker)
