"""The search for modes that follows each round. It feeds the archive and never the draws.

Being free of detailed balance, a walker that is melted and cooled again and again finds modes an
order of magnitude sooner than tempering does. The `revisit` move then weighs them correctly.
"""

import math

from .._compiled import Floats, Ints, Struct, call, jit
from ._walker import Walker, log_posterior, remember
from ._workspace import interrupted, uniform, work_done

_MOLTEN_STEPS, _COOLING_STEPS, _PEAK_SWEEPS = 3, 14, 15
#: A peak this many nats below the best may still hold real probability.
_RIVAL = 10.0
#: A peak this near the best counts as finding it again.
_SAME = 2.0


class Scout(Struct):
    walker: Walker
    moves: Ints
    rates: Floats
    gauges: Floats  # 1 for the moves whose changes show how molten the partition is, else 0.
    best: float
    n_returns: int = 0  # Full cycles that have ended as high as `best`.


@jit
def _step(scout: Scout, beta: float) -> float:
    """Make every move at its rate, and return the share of the units that moved."""
    walker, mobility = scout.walker, 0.0
    walker.beta = beta
    for move in range(len(scout.moves)):
        n_tries, changed = int(scout.rates[move] + uniform(walker.space)), 0.0
        for _ in range(n_tries):
            changed += call(scout.moves[move], walker)
        mobility = max(mobility, scout.gauges[move] * changed / (n_tries + 0.1))
    remember(walker)
    return mobility


@jit
def climb(scout: Scout) -> None:
    """Go uphill, by the chain's own moves at a temperature near zero."""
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
    return progress < 1.0


@jit
def explore(scout: Scout, allowance: float) -> None:
    """Melt and cool until the allowance of work is spent. Cycles shorten to fit within it."""
    walker, space = scout.walker, scout.walker.space
    end = work_done(space) + allowance
    while work_done(space) < end and not interrupted(space):
        is_full = _cool(scout, _melt(scout, allowance / 3), allowance)
        climb(scout)
        below = scout.best - log_posterior(walker)
        scout.best -= min(below, 0.0)
        scout.n_returns = 0 if below < -_SAME else scout.n_returns + (is_full and below < _SAME)
        if below < _RIVAL:  # Archive the peak's surroundings too.
            walker.beta = 1.0
            for _ in range(_PEAK_SWEEPS):
                call(scout.moves[0], walker)
                remember(walker)
