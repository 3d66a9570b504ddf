"""Run chains in rounds of growing length, as joblib tasks, until they agree or the budget ends.

Tuning happens between rounds only. The last round gives the draws and all before it is burn-in,
so the draws come from one fixed, valid kernel.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from joblib import Parallel, delayed

from .._compiled import new_stop_flag
from .._partitions import distinct_rows, first_members
from .._target import Target
from ._chain import Chain, Plan, Report, Scheme, advance, compile_scheme
from ._diagnostics import coassignment_errors, describe, find_doubt, heterogeneity, settle
from ._distribution import SampledDistribution
from ._paper import PaperSampler
from ._tempering import Tempering
from ._workspace import Problem

DEFAULT_TOL = 0.015
#: Each chain's counted work under ``max_iter="auto"``: about four seconds.
_BUDGET = 3e9
#: Agreement is not believed until the chains have found their best partition this often on
#: average, or else have each done this much work.
_LEAST_RETURNS, _SEARCH_WORK = 12, 2.5e8
_FIRST_STEPS, _FIRST_WORK = 8, 3e6
#: Each chain stores up to this many draws, or more for a small `tol`, but never more labels.
_USUAL_DRAWS, _MOST_LABELS = 25_000, 8_000_000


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


@dataclass(frozen=True)
class _Round:
    """The draws of one round, by chain, and the verdict on them."""

    reports: list[Report]
    draws: np.ndarray
    scores: np.ndarray
    unit_errors: np.ndarray
    gap: float
    doubt: str | None

    @property
    def error(self) -> float:
        return float(self.unit_errors.max())


def _judge(reports: list[Report], settings: Settings, best_score: float) -> _Round:
    """Judge a round whole and then, unless `max_iter` fixes the burn-in, by its second half."""
    length, verdicts = min(len(report.draws) for report in reports), []
    for first in [0] if settings.max_iter else [0, length // 2]:
        kept = [np.arange(first, length) * len(report.draws) // length for report in reports]
        draws = np.stack([r.draws[rows] for r, rows in zip(reports, kept, strict=True)])
        scores = np.stack([r.scores[rows] for r, rows in zip(reports, kept, strict=True)])
        errors, gap = coassignment_errors(draws)
        doubt = find_doubt(scores, errors.max(), gap, settings.tol or DEFAULT_TOL, best_score)
        verdicts.append(_Round(reports, draws, scores, errors, gap, doubt))
        if not doubt:
            return verdicts[-1]
    return verdicts[0]


def sample(target: Target, settings: Settings) -> Outcome:
    """Sample a target of at least two units."""
    problem, order = _canonical_problem(target)
    scheme: Scheme = Tempering(target) if settings.sampler is None else settings.sampler._scheme()
    compile_scheme(scheme)
    rngs = [np.random.default_rng(seed) for seed in settings.seed.spawn(settings.n_chains)]
    chains, last, n_iter = _run_rounds(problem, scheme, scheme.start(problem, rngs), settings)
    best_labels, best_score = max((chain.records.best() for chain in chains), key=lambda b: b[1])
    doubt = last.doubt
    if settings.n_chains < 2:
        doubt = "one chain cannot show that it has found every mode"
    distribution, which = _pool(last, best_labels, best_score, order)
    diagnostics = {
        "coassignment_error": last.error,
        "coassignment_gap": last.gap,
        "heterogeneity": heterogeneity(which),
        **describe(last.draws, last.scores, last.reports),
    }
    return Outcome(distribution, n_iter, diagnostics, doubt, last.unit_errors[np.argsort(order)])


def _canonical_problem(target: Target) -> tuple[Problem, np.ndarray]:
    """Order the units by their dependence, so that the order of the columns does not matter."""
    evidence = target.pair_evidence()
    totals = np.array([np.arcsinh(row[row > -np.inf]).sum() for row in evidence])
    order = np.argsort(-totals.astype(np.float32), kind="stable")
    return Problem.of(target.reordered(order), evidence[np.ix_(order, order)]), order


def _run_rounds(
    problem: Problem, scheme: Scheme, chains: list[Chain], settings: Settings
) -> tuple[list[Chain], _Round, int]:
    wanted = max(_USUAL_DRAWS, int(4 / (settings.tol or DEFAULT_TOL) ** 2))
    n_iter, most_draws = 0, min(wanted, _MOST_LABELS // len(problem.evidence)) // 2 * 2
    with Parallel(settings.n_jobs, prefer="threads", batch_size=1) as parallel:
        while True:
            if settings.max_iter is None:
                plan = _plan_by_work(
                    _mean_work(chains), len(problem.evidence), most_draws, settings.effort
                )
            else:
                plan = _plan_by_steps(n_iter, settings.max_iter, scheme.burn_in, most_draws)
            chains, reports = _run_round(parallel, problem, scheme, chains, plan)
            n_iter += max(report.n_steps for report in reports)
            best_score = max(chain.records.scores.max() for chain in chains)
            may_stop = plan.is_last or (settings.tol is not None and _has_searched(chains))
            last = _judge(reports, settings, best_score) if may_stop else None
            if settings.verbose:
                error = f", co-assignment error {last.error:.4f}" if last else ""
                progress = f"{n_iter} steps, best log posterior {best_score:.2f}{error}"
                print(f"[skpartmi] {progress}", flush=True)
            if last and (plan.is_last or not last.doubt):
                return chains, last, n_iter


def _run_round(
    parallel: Parallel, problem: Problem, scheme: Scheme, chains: list[Chain], plan: Plan
) -> tuple[list[Chain], list[Report]]:
    stop = new_stop_flag()
    try:
        results = parallel(delayed(advance)(problem, scheme, c, plan, stop) for c in chains)
    finally:
        stop[0] = 1  # Threads outlive an interrupt or another chain's error unless told.
    return [chain for chain, _ in results], [report for _, report in results]


def _mean_work(chains: list[Chain]) -> float:
    return float(np.mean([chain.work for chain in chains]))


def _has_searched(chains: list[Chain]) -> bool:
    returns = np.mean([chain.n_returns for chain in chains])
    return bool(returns >= _LEAST_RETURNS) or _mean_work(chains) > _SEARCH_WORK


def _plan_by_steps(n_iter: int, max_iter: int, burn_in: float, most_draws: int) -> Plan:
    """Rounds that double in length up to the end of burn-in, and one for the rest."""
    end = int(burn_in * max_iter)
    if n_iter >= end:
        return Plan(max_iter - n_iter, np.inf, most_draws, True)
    while end // 2 >= max(n_iter + 1, _FIRST_STEPS):
        end //= 2
    return Plan(end - n_iter, np.inf, most_draws, False)


def _plan_by_work(done: float, n_units: int, most_draws: int, effort: float) -> Plan:
    """Rounds that each cost as much as all before them, and a last that ends the budget."""
    budget = effort * _BUDGET
    # The first round is long enough to repay building the caches.
    work = done or min(_FIRST_WORK + 100.0 * n_units**2, budget / 8)
    is_last = budget - done < 2.2 * work
    return Plan(2**62, max(budget - done, budget / 4) if is_last else work, most_draws, is_last)


def _pool(
    last: _Round, best_labels: np.ndarray, best_score: float, order: np.ndarray
) -> tuple[SampledDistribution, np.ndarray]:
    """The distribution in the target's own order of units, and which partition each draw is."""
    labels = np.vstack([best_labels, last.draws.reshape(-1, len(order))])
    scores = np.append(best_score, last.scores)
    first, which = distinct_rows(labels)
    # Distinct rows come in a fixed order, which breaks ties in the same way every time.
    ranking = np.argsort(-settle(scores[first]), kind="stable")
    counts = np.bincount(which[1:], minlength=len(first))
    restored = first_members(labels[first[ranking]][:, np.argsort(order)])
    distribution = SampledDistribution(restored, counts[ranking], scores[first[ranking]])
    return distribution, which[1:].reshape(last.scores.shape)
