"""``sampler="mcmc"``: non-reversible parallel tempering that tunes its ladder and move rates.

The ladder follows Syed, Bouchard-Côté, Deligiannidis and Doucet (2022): even and odd neighbours
take turns to swap, and the levels are spaced so that all swaps fail equally often.
"""

import numpy as np

from .._target import Target
from . import moves
from ._chain import Chain, Ladder, Move, Report, make_move, try_swap, walker_at
from ._scout import search
from ._starts import dispersed_start, island_starts
from ._walker import remember
from ._workspace import Problem, Workspace, uniform

#: Moves made once in every step. The first sets the scale of the others' work.
_EVERY_STEP = [moves.gibbs, moves.revisit]
#: The work that each other move gets, relative to the Gibbs sweep at the same level.
_SHARES: dict[Move, float] = {moves.split_merge: 0.3, moves.reallocate: 0.25, moves.transfer: 0.8}
_CONSTRAINED_SHARES: dict[Move, float] = {moves.exchange: 1.0, moves.reallocate: 1.0}

_REJECTION = 0.5
#: A level is hot enough once this share of the units moves in a sweep.
_MOBILITY = 0.2
_MOST_LEVELS = 40
#: The ladder is cut where a step would cost more than this share of the chain's work so far. It
#: grows as rounds do, so an easy posterior never pays for a long one.
_STEP_SHARE = 1 / 3000


def _step(ladder: Ladder) -> float:
    for level in range(len(ladder.walkers)):
        # Draws come from the coldest level, which is also the cheapest to update.
        for _ in range(1 + len(ladder.walkers) // 3 if level == 0 else 1):
            for move in range(len(ladder.moves)):
                for _ in range(int(ladder.rates[level, move] + uniform(ladder.example.space))):
                    make_move(ladder, level, move)
            remember(walker_at(ladder, level))
    for level in range(ladder.n_steps % 2, len(ladder.walkers) - 1, 2):
        try_swap(ladder, level)
    return 0.0


class Tempering:
    """The `Scheme` behind ``sampler="mcmc"``."""

    burn_in = 0.5
    search_share = 1.5
    step = staticmethod(_step)

    def __init__(self, target: Target) -> None:
        shares = _SHARES | (_CONSTRAINED_SHARES if target.constraints else {})
        self.moves: list[Move] = [*_EVERY_STEP, *shares]
        self.shares = shares

    def start(self, problem: Problem, rngs: list[np.random.Generator]) -> list[Chain]:
        rates = np.ones((1, len(self.moves)))
        return [
            Chain(rng, dispersed_start(problem, index, rng)[None], np.ones(1), rates)
            for index, rng in enumerate(rngs)
        ]

    def search(self, problem: Problem, chain: Chain, space: Workspace) -> None:
        starts = [chain.labels[-1], *island_starts(problem.target, chain.rng)]
        search(chain, space, self.shares, starts, self.search_share * space.total_work)

    def tune(self, chain: Chain, report: Report) -> None:
        if report.n_steps > 2:  # Or else not every swap has been tried.
            self._tune_ladder(chain, report)
        # Leave a mode that lies further below the best partition than its entropy can make up for.
        n_units, (best, best_score) = chain.labels.shape[1], chain.records.best()
        entropy = self._mobility(report)[0] * n_units * np.log(n_units) * (report.n_steps > 2)
        if best_score > report.scores.mean() + entropy + 10:
            chain.labels[0] = best

    def _tune_ladder(self, chain: Chain, report: Report) -> None:
        heat, mobility = -np.log(report.betas), self._mobility(report)
        rates, old_costs = self._rates(chain, report)
        new_heat = _respace(heat, 1 - report.swap_rates, mobility)
        costs = np.interp(new_heat, heat, old_costs) * np.where(new_heat > heat[-1], 2.0, 1.0)
        n_levels = max(np.searchsorted(np.cumsum(costs), _STEP_SHARE * chain.work), 1)
        nearest = np.abs(new_heat[:n_levels, None] - heat).argmin(axis=1)
        chain.betas, chain.rates = np.exp(-new_heat[:n_levels]), rates[nearest]
        chain.labels = chain.labels[nearest]

    def _rates(self, chain: Chain, report: Report) -> tuple[np.ndarray, np.ndarray]:
        """Rates that give each move its share of the work, and each level's work at those rates."""
        first, rates = len(_EVERY_STEP), chain.rates.copy()
        each = report.costs / np.maximum(report.tries, 1)
        wanted = np.array([*self.shares.values()]) * each[:, :1] / np.maximum(each[:, first:], 1)
        # A move that was too rare to be tried has no measured cost, so its rate stays.
        rates[:, first:] = np.where(report.tries[:, first:] > 0, wanted, rates[:, first:])
        rates[:, first:] = np.minimum(rates[:, first:], chain.labels.shape[1])
        return rates, (rates * each).sum(axis=1)

    def _mobility(self, report: Report) -> np.ndarray:
        local = [m for m, move in enumerate(self.moves) if move in moves.GAUGES]
        return (report.changes / (report.tries + 1))[:, local].max(axis=1)


def _respace(heat: np.ndarray, rejections: np.ndarray, mobility: np.ndarray) -> np.ndarray:
    """New values of −log β, which reach just far enough and divide the swap barrier evenly."""
    barrier = np.concatenate([[0.0], np.cumsum(rejections + 1e-3)])
    if mobility.max() >= _MOBILITY:
        hottest = max(np.interp(_MOBILITY, np.maximum.accumulate(mobility), heat), 0.3)
    else:
        shortfall = 1 - mobility.max() / _MOBILITY
        hottest = min(heat[-1] + shortfall * (0.6 + 0.4 * heat[-1] * shortfall**4), 25.0)
    if hottest > heat[-1]:
        slope = rejections[-1] / (heat[-1] - heat[-2]) if len(rejections) else 2.0
        added = min(max(slope, 0.7) * (hottest - heat[-1]), 3.0)
        heat, barrier = np.append(heat, hottest), np.append(barrier, barrier[-1] + added)
    total = np.interp(hottest, heat, barrier)
    n_levels = min(int(np.ceil(total / _REJECTION)) + 1, _MOST_LEVELS)
    return np.interp(np.linspace(0, total, n_levels), barrier, heat)
