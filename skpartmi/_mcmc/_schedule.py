"""How long each round searches and samples, and when the run ends."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from . import _tuning as tuning

_ENDLESS = 2**62


class RoundPlan(NamedTuple):
    """A round searches, and then samples until its steps or its work run out."""

    search: float
    most_search: float  # It goes on up to this much if the scout has yet to search enough.
    n_steps: int
    work: float
    keeps_ladder: bool = False  # The present one is on course, and more levels mean fewer draws.


class Standing(NamedTuple):
    """Where a run stands after a round. Work is the mean over chains."""

    n_iter: int
    work: float
    sampling_work: float  # In the last round that sampled.
    error: float
    is_stuck: bool  # The chains are in different modes, or away from one that is known.
    agrees: bool  # Nothing in the draws is in doubt.
    has_searched: bool


@dataclass
class SearchLog:
    """The evidence that one chain's scout has looked for other modes."""

    cycle_work: float  # What the next cycle is expected to take.
    work: float = 0.0  # In whole cycles only.
    n_cycles: int = 0
    n_returns: int = 0  # How often a cycle has ended at the best partition.
    best_score: float = -np.inf

    @property
    def is_enough(self) -> bool:
        return self.n_returns >= tuning.LEAST_RETURNS or self.work >= tuning.LEAST_SEARCH

    def wants_a_cycle(self, spent: float, plan: RoundPlan) -> bool:
        """A cycle is begun only if it can be finished, since a hasty one finds nothing."""
        is_due = spent + self.cycle_work / 2 < plan.search or not self.is_enough
        return is_due and spent + self.cycle_work < plan.most_search

    def work_left(self, spent: float, plan: RoundPlan) -> float:
        """A guess at how much more this round will search."""
        return max(plan.search - spent, 0.0 if self.is_enough else tuning.LEAST_SEARCH - self.work)

    def add(self, score: float, best_score: float, work: float, is_whole: bool) -> None:
        if best_score > self.best_score + tuning.SAME:
            self.n_returns, self.best_score = 0, best_score
        else:
            self.n_returns += is_whole and score > best_score - tuning.SAME
        self.cycle_work = work if is_whole else max(2 * work, self.cycle_work)
        self.work += work * is_whole
        self.n_cycles += is_whole


class Schedule:
    """Plans rounds, by steps if `max_iter` is a number and otherwise by work."""

    def __init__(
        self,
        n_units: int,
        stretch: float,
        effort: float,
        max_iter: int | None,
        tol: float | None,
        burn_in: float,
        least_work: float,
    ) -> None:
        self.max_iter, self.tol, self.burn_in = max_iter, tol, burn_in
        self.budget = effort * stretch * tuning.BUDGET
        first = tuning.FIRST_WORK + tuning.FIRST_WORK_PER_PAIR * n_units**2
        self.first_work = min(stretch * first, self.budget / 8)
        self.least_work = least_work  # Before agreement may end the run early.
        self._has_topped_up = self._is_over = self._is_in_overtime = False
        self._n_planned = 0

    def share(self, n_iter: float, work: float) -> float:
        """The share of the steps or of the budget that is spent."""
        return n_iter / self.max_iter if self.max_iter else min(work / self.budget, 1.0)

    def plan(self, standing: Standing | None) -> RoundPlan | None:
        """The next round, or None if the run is over."""
        self._n_planned += 1
        if standing is None:
            if self.max_iter:
                return self._plan_by_steps(self.max_iter, 0, 0.0)
            return RoundPlan(0.0, self.budget / 2, _ENDLESS, self.first_work)
        may_stop = self._is_over or (self.tol is not None and standing.work >= self.least_work)
        if may_stop and standing.agrees:
            if standing.has_searched:
                return None
            if not self._has_topped_up:
                self._has_topped_up = True
                return RoundPlan(0.0, self.budget / 2, 0, 0.0)
            if not self.max_iter:  # Or else more steps will buy a longer search.
                return None
        self._has_topped_up = False
        if self._is_over:
            return self._plan_overtime(standing)
        if self.max_iter:
            return self._plan_by_steps(self.max_iter, standing.n_iter, standing.sampling_work)
        return self._plan_by_work(standing)

    def _plan_overtime(self, standing: Standing) -> RoundPlan | None:
        """One more round, if the chains share their modes and it is predicted to be enough."""
        if self.max_iter or self._is_in_overtime or standing.is_stuck or self.tol is None:
            return None
        self._is_in_overtime = True
        needed = tuning.LENGTH_MARGIN * (standing.error / self.tol) ** 2 * standing.sampling_work
        if standing.error <= self.tol or needed > tuning.OVERTIME * self.budget:
            return None
        return RoundPlan(
            0.0,
            needed,
            _ENDLESS,
            min(tuning.LENGTH_MARGIN * needed, tuning.OVERTIME * self.budget),
            True,
        )

    def _plan_by_steps(self, max_iter: int, n_iter: int, last_work: float) -> RoundPlan:
        """Rounds that double in length up to the end of burn-in, and one for the rest."""
        end, search = int(self.burn_in * max_iter), tuning.STEPPED_SEARCH * last_work
        self._is_over = n_iter >= end
        while end // 2 >= max(n_iter + 1, tuning.FIRST_STEPS):
            end //= 2
        n_steps = (max_iter if self._is_over else end) - n_iter
        return RoundPlan(search, 2 * search + self.first_work, n_steps, np.inf)

    def _plan_by_work(self, standing: Standing) -> RoundPlan:
        done, last, left = standing.work, standing.sampling_work, self.budget - standing.work
        is_on_course = False
        if standing.is_stuck:
            search = tuning.STUCK_SEARCH * done
            work = max(tuning.STUCK_SAMPLING * done, tuning.STUCK_GROWTH * last)
        else:
            needed = tuning.LENGTH_MARGIN * (standing.error / (self.tol or 1e-9)) ** 2
            work = last * min(max(needed, tuning.LEAST_GROWTH), tuning.MOST_GROWTH)
            search, is_on_course = tuning.SIDE_SEARCH * work, needed * last < left / 2
        if self._n_planned == 2:  # The first sampled from the starts, and searched enough for two.
            search = 0.0
        # No round is left that would be too short to replace this one's draws.
        self._is_over = left < search + (1 + tuning.LEAST_GROWTH) * work
        if self._is_over:
            search, work = min(search, max(left, 0.0) / 3), max(left - search, 2 * left / 3, last)
        return RoundPlan(search, 2 * max(search, work), _ENDLESS, work, is_on_course)
