"""One chain's part in a round, which can be paused.

Everything that outlasts a round travels with the chain, and the rest is rebuilt. A chain therefore
follows the same path whether it stays in one thread or moves between processes.
"""

import itertools
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass

import numpy as np

from . import _tuning as tuning
from ._chain import Chain, ChainReport, Scheme, new_ladder, report_of, run_ladder
from ._peaks import new_peaks
from ._problem import Problem
from ._schedule import RoundPlan
from ._walker import new_walker
from ._workspace import Workspace, new_workspace


@dataclass
class Round:
    """It can be sent to another process before its first turn."""

    problem: Problem
    scheme: Scheme
    chain: Chain
    plan: RoundPlan
    most_draws: int
    stop: np.ndarray
    report: ChainReport | None = None  # There is none if it only searches.
    work: float = 0.0  # So far.
    n_steps: int = 0
    _turns: Iterator[None] | None = None

    def take_turn(self) -> bool:
        """Do about half of what is left, and say whether there is more.

        Turns start long because each finds the processor's caches cold.
        """
        self._turns = self._turns or self._play()
        for _ in self._turns:
            return True
        return False

    def finish(self) -> tuple[Chain, ChainReport | None]:
        while self.take_turn():
            pass
        return self.chain, self.report

    def _play(self) -> Iterator[None]:
        # A backend may hand over read-only arrays, or run a task twice.
        problem, chain = self.problem, deepcopy(self.chain)
        with problem.scratch.lend() as empty:
            space = new_workspace(
                problem, chain.rng, chain.best, chain.known_scores, self.stop, empty
            )
            sampling, turn_began = self.plan.work if self.plan.work < np.inf else 0.0, 0.0
            searching = (
                left + sampling for left in self.scheme.search(problem, chain, space, self.plan)
            )
            for left in itertools.chain(searching, self._sample(chain, space)):
                self.work = space.total_work
                if self.work - turn_began >= max(left, tuning.TURN):
                    turn_began = self.work
                    yield
        space.blocks.raise_failure()
        chain.work += space.total_work
        self.chain = chain

    def _sample(self, chain: Chain, space: Workspace) -> Iterator[float]:
        plan = self.plan
        if plan.n_steps == 0:
            return
        peaks = new_peaks(self.problem, chain.peaks)
        walkers = [new_walker(space, peaks) for _ in chain.betas]
        ladder = new_ladder(self.scheme, chain, walkers, min(plan.n_steps, self.most_draws))
        for level, walker in enumerate(walkers):
            walker.level, walker.beta, walker.heading = level, chain.betas[level], level == 0
        began = space.total_work
        space.deadline = began + plan.work
        while not run_ladder(ladder, chain.labels, plan.n_steps, space.total_work + tuning.TURN):
            self.n_steps, spent = ladder.n_steps, space.total_work - began
            yield min(plan.work, spent * plan.n_steps / ladder.n_steps) - spent
        self.report = report_of(ladder, chain.betas, space.total_work - began)
