"""``sampler="mcmc"``: non-reversible parallel tempering that tunes its ladder and move rates.

The ladder follows Syed, Bouchard-Côté, Deligiannidis and Doucet (2022): even and odd neighbours
take turns to swap, and the levels are spaced so that all swaps fail equally often.
"""

from collections.abc import Iterator

import numpy as np

from .._target import Target
from . import _tuning as tuning
from . import moves
from ._chain import Chain, ChainReport, Ladder, Move, make_move, try_swap, walker_at
from ._problem import Problem
from ._random import uniform
from ._schedule import RoundPlan
from ._scout import search
from ._starts import dispersed_start, unreachable_starts
from ._walker import remember
from ._workspace import Workspace


def _step(ladder: Ladder) -> float:
    for level in range(len(ladder.walkers)):
        # Draws come from the coldest level, which is also the cheapest to update.
        for _ in range(1 + len(ladder.walkers) // 3 if level == 0 else 1):
            for move in range(len(ladder.moves)):
                for _ in range(
                    int(ladder.rates[level, move] + uniform(ladder.example.space.random))
                ):
                    make_move(ladder, level, move)
            remember(walker_at(ladder, level))
    for level in range(ladder.n_steps % 2, len(ladder.walkers) - 1, 2):
        try_swap(ladder, level)
    return 0.0


class Tempering:
    """The `Scheme` behind ``sampler="mcmc"``."""

    burn_in = 0.5
    has_scout = True
    step = staticmethod(_step)

    def __init__(self, target: Target) -> None:
        shares = tuning.SHARES | (tuning.CONSTRAINED_SHARES if target.forbids else {})
        shares |= tuning.SEAM_SHARES if target.model.seams() else {}
        self.shares: dict[Move, float] = {getattr(moves, name): shares[name] for name in shares}
        self.moves: list[Move] = [moves.gibbs, *self.shares]

    def start(self, problem: Problem, rngs: list[np.random.Generator]) -> list[Chain]:
        rates = np.ones((1, len(self.moves)))
        return [
            Chain(rng, dispersed_start(problem, index, rng)[None], np.ones(1), rates)
            for index, rng in enumerate(rngs)
        ]

    def search(
        self, problem: Problem, chain: Chain, space: Workspace, plan: RoundPlan
    ) -> Iterator[float]:
        starts = [chain.labels[-1], *unreachable_starts(problem.target, chain.rng)]
        shares = {move: share for move, share in self.shares.items() if move is not moves.hop}
        yield from search(problem, chain, space, shares, starts, plan)
        leave_a_poor_mode(chain)

    def tune(self, chain: Chain, report: ChainReport, plan: RoundPlan) -> None:
        n_units, entropy = chain.labels.shape[1], 0.0
        chain.rates, level_works = self._rates(chain, report)
        if report.n_steps > 2:  # Or else not every swap has been tried.
            if not plan.keeps_ladder:
                work = plan.work if plan.work < np.inf else 2 * report.work
                self._tune_ladder(chain, report, level_works, work / tuning.LEAST_STEPS)
            # Generous: as if each unit that moves could go anywhere.
            entropy = self._mobility(report)[0] * n_units * np.log(n_units)
        chain.ceiling = report.scores[len(report.scores) // 2 :].mean() + entropy

    def _tune_ladder(
        self, chain: Chain, report: ChainReport, level_works: np.ndarray, step_work: float
    ) -> None:
        heat, mobility = -np.log(report.betas), self._mobility(report)
        new_heat = respace(heat, 1 - report.swap_rates, mobility)
        costs = np.interp(new_heat, heat, level_works) * np.where(new_heat > heat[-1], 2.0, 1.0)
        n_levels = max(np.searchsorted(np.cumsum(costs), step_work), 1)
        nearest = np.abs(new_heat[:n_levels, None] - heat).argmin(axis=1)
        chain.betas, chain.rates = np.exp(-new_heat[:n_levels]), chain.rates[nearest]
        chain.labels = chain.labels[nearest]

    def _rates(self, chain: Chain, report: ChainReport) -> tuple[np.ndarray, np.ndarray]:
        """Rates that give each move its share of the work, and each level's work at those rates."""
        rates = chain.rates.copy()  # The sweep comes first, and is made once in every step.
        each = report.costs / np.maximum(report.tries, 1)
        wanted = np.array([*self.shares.values()]) * each[:, :1] / np.maximum(each[:, 1:], 1)
        # A move that was too rare to be tried has no measured cost, so its rate stays.
        rates[:, 1:] = np.where(report.tries[:, 1:] > 0, wanted, rates[:, 1:])
        rates[:, 1:] = np.minimum(rates[:, 1:], chain.labels.shape[1])
        if moves.hop in self.shares:
            hops = rates[:, self.moves.index(moves.hop)]
            np.minimum(hops, tuning.HOPS_PER_PEAK * len(chain.peaks.keys), out=hops)
        return rates, (rates * each).sum(axis=1)

    def _mobility(self, report: ChainReport) -> np.ndarray:
        local = [m for m, move in enumerate(self.moves) if move in moves.GAUGES]
        return (report.changes / (report.tries + 1))[:, local].max(axis=1)


def leave_a_poor_mode(chain: Chain) -> None:
    """Jump to the chain's own best partition, if that alone outweighs its present mode.

    This is burn-in, not a valid move, and it comes before a round's draws. It never uses what
    another chain has found, so chains that agree have each found the mode for themselves.
    """
    if chain.best.scores[0] > chain.ceiling + tuning.JUMP_MARGIN:
        chain.labels[0] = chain.best.labels[0]


def respace(heat: np.ndarray, rejections: np.ndarray, mobility: np.ndarray) -> np.ndarray:
    """New values of −log β, which reach just far enough and divide the swap barrier evenly."""
    barrier = np.concatenate([[0.0], np.cumsum(rejections + 1e-3)])
    if mobility.max() >= tuning.MOBILITY:
        hottest = max(np.interp(tuning.MOBILITY, np.maximum.accumulate(mobility), heat), 0.3)
    else:
        shortfall = 1 - mobility.max() / tuning.MOBILITY
        hottest = min(
            heat[-1] + shortfall * (0.6 + 0.4 * heat[-1] * shortfall**4), tuning.MOST_HEAT
        )
    if hottest > heat[-1]:
        slope = rejections[-1] / (heat[-1] - heat[-2]) if len(rejections) else 2.0
        added = min(max(slope, 0.7) * (hottest - heat[-1]), 3.0)
        heat, barrier = np.append(heat, hottest), np.append(barrier, barrier[-1] + added)
    total = np.interp(hottest, heat, barrier)
    n_levels = min(int(np.ceil(total / tuning.REJECTION)) + 1, tuning.MOST_LEVELS)
    return np.interp(np.linspace(0, total, n_levels), barrier, heat)
