"""Run chains in rounds, as joblib tasks, until they agree or the budget ends.

Search and tuning come before a round's sampling. The last round gives the draws and all before it
is burn-in, so the draws come from one fixed, valid kernel.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._compiled import new_stop_flag
from .._progress import Progress
from .._target import Target
from . import _tuning as tuning
from ._archive import Records
from ._chain import Chain, ChainReport, Scheme, compile_scheme
from ._diagnostics import describe
from ._distribution import SampledDistribution, pool_draws
from ._paper import PaperSampler
from ._problem import Problem, canonical_problem
from ._round import Round
from ._schedule import RoundPlan, Schedule, Standing
from ._tempering import Tempering
from ._turns import Crew
from ._verdict import ChainDraws, disagreement, missed_mode


@dataclass(frozen=True)
class Settings:
    sampler: PaperSampler | None  # None is "mcmc".
    n_chains: int
    max_iter: int | None
    tol: float | None
    n_jobs: int | None
    seed: np.random.SeedSequence
    verbose: int
    effort: float = 1.0  # Scales the budget of work that applies when `max_iter` is None.


@dataclass(frozen=True)
class Outcome:
    distribution: SampledDistribution
    n_iter: int
    diagnostics: dict[str, Any]
    doubt: str | None  # Why the draws are not to be trusted; None if the chains converged.
    unit_errors: np.ndarray  # Each unit's largest standard error of co-assignment.


def sample(target: Target, settings: Settings) -> Outcome:
    """Sample a target of at least two units."""
    with Progress(settings.verbose > 0) as progress, Crew(settings.n_jobs) as crew:
        problem, order = canonical_problem(target)
        run = _Run(problem, settings)
        plan = run.schedule.plan(None)
        while plan is not None:
            with progress.following(run.share_done):
                run.play(crew, plan)
            standing = run.judge()
            progress.update(run.share_done(), run.note())
            plan = run.schedule.plan(standing)
    return run.outcome(np.argsort(order))


class _Run:
    """The chains, and the verdict on their last draws."""

    draws: ChainDraws
    known: Records  # The best partition that any chain has met, and their peaks.
    doubt: str | None

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem, self.settings = problem, settings
        self.tol, sampler = settings.tol or tuning.DEFAULT_TOL, settings.sampler
        self.scheme: Scheme = Tempering(problem.target) if sampler is None else sampler._scheme()
        self.schedule = Schedule(
            problem.n_units,
            problem.stretch,
            settings.effort,
            settings.max_iter,
            settings.tol,
            self.scheme.burn_in,
            least_work=0.0 if self.scheme.has_scout else tuning.LEAST_WORK_UNSCOUTED,
        )
        compile_scheme(self.scheme)
        rngs = [np.random.default_rng(seed) for seed in settings.seed.spawn(settings.n_chains)]
        self.chains, self.n_iter = self.scheme.start(problem, rngs), 0
        self.reports: list[ChainReport] = []
        self.choices: list[ChainDraws] = []
        self.rounds: list[Round] = []  # Those under way.

    def play(self, crew: Crew, plan: RoundPlan) -> None:
        for chain, report in zip(self.chains, self.reports if plan.n_steps else [], strict=False):
            self.scheme.tune(chain, report, plan)
        wanted = max(tuning.USUAL_DRAWS, int(4 / self.tol**2))
        # Even, so that halving keeps the draws evenly spaced.
        most_draws = min(wanted, tuning.MOST_LABELS // self.problem.n_units) // 2 * 2
        stop = new_stop_flag()
        self.rounds = [
            Round(self.problem, self.scheme, chain, plan, most_draws, stop) for chain in self.chains
        ]
        results = crew.play(self.rounds, stop, self.problem.is_light)
        self.rounds, self.chains = [], [chain for chain, _ in results]
        if plan.n_steps:
            self.reports = [report for _, report in results if report]
            self.n_iter += max(report.n_steps for report in self.reports)
            whole = ChainDraws.of(self.reports)
            self.choices = [whole] if self.settings.max_iter else [whole, whole.second_half()]

    def judge(self) -> Standing:
        """Judge the round whole and then, if its burn-in is not fixed, by its second half."""
        self.known, verdicts = _pool_knowledge(self.chains), []
        for draws in self.choices:
            apart = disagreement(draws, self.tol)
            missed = None if apart else missed_mode(draws, self.known)
            verdicts.append((draws, apart or missed, missed))
            if not (apart or missed):
                break
        self.draws, self.doubt, missed = min(
            verdicts, key=lambda verdict: (verdict[1] is not None, verdict[0].agreement.error)
        )
        return Standing(
            n_iter=self.n_iter,
            work=float(np.mean([chain.work for chain in self.chains])),
            sampling_work=float(np.mean([report.work for report in self.reports])),
            error=self.draws.agreement.error,
            is_stuck=missed is not None or self.draws.agreement.is_stuck,
            agrees=self.doubt is None,
            has_searched=self._has_searched(),
        )

    def _has_searched(self) -> bool:
        return not self.scheme.has_scout or all(chain.search_log.is_enough for chain in self.chains)

    def share_done(self) -> float:
        """Rounds that were sent to other processes count only once they are back."""
        rounds, n_chains = self.rounds, len(self.chains)
        work = sum(chain.work for chain in self.chains) + sum(one.work for one in rounds)
        n_steps = sum(one.n_steps for one in rounds)
        return self.schedule.share(self.n_iter + n_steps / n_chains, work / n_chains)

    def note(self) -> str:
        error = self.draws.agreement.error
        return f"{self.n_iter:,} steps, co-assignment error {error:.4f} against tol={self.tol:g}"

    def outcome(self, positions: np.ndarray) -> Outcome:
        """`positions` says where each of the target's own units stands in the problem."""
        draws, doubt = self.draws, self.doubt
        if doubt is None and not self._has_searched():
            doubt = "they agree, but the budget could not pay for a search for other modes"
        if self.settings.n_chains < 2:
            doubt = "one chain cannot show that it has found every mode"
        distribution = pool_draws(draws.labels, draws.scores, draws.keys, self.known, positions)
        diagnostics = {
            "coassignment_error": draws.agreement.error,
            "coassignment_gap": draws.agreement.gap,
            "rhat": draws.rhat_and_ess[0],
            "ess": draws.rhat_and_ess[1],
            **describe(draws.labels, draws.scores, draws.keys, self.reports, self.chains),
        }
        errors = draws.agreement.unit_errors[positions]
        return Outcome(distribution, self.n_iter, diagnostics, doubt, errors)


def _pool_knowledge(chains: list[Chain]) -> Records:
    """The best partition of each chain and all their peaks: distinct, and best first."""
    parts = [chain.best for chain in chains] + [chain.peaks for chain in chains]
    keys, first = np.unique(np.concatenate([part.keys for part in parts]), return_index=True)
    scores = np.concatenate([part.scores for part in parts])
    labels = np.vstack([part.labels for part in parts])
    return Records(keys, scores[first], labels[first]).ranked()
