"""Run chains in rounds of growing length, as joblib tasks, until they agree or the budget ends.

Tuning happens between rounds only. The last round gives the draws and all before it is burn-in,
so the draws come from one fixed, valid kernel.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed

from .._compiled import new_stop_flag
from .._partition import distinct_rows, first_members
from .._target import Target
from ._chain import Chain, Report, Scheme, advance, compile_scheme
from ._diagnostics import coassignment_error, describe, heterogeneity, rhat_and_ess, settle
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
_LEAST_DRAWS = 100
_MOST_RHAT = 1.05
_FIRST_STEPS, _LEAST_ROUND_WORK = 8, 5e6
#: Each chain stores at most this many draws, and this many labels in all of them.
MOST_DRAWS, MOST_LABELS = 25_000, 2_000_000


@dataclass(frozen=True)
class Settings:
    sampler: PaperSampler | None  # None is "mcmc".
    n_chains: int
    max_iter: int | None
    tol: float | None
    n_jobs: int | None
    seed: np.random.SeedSequence
    verbose: int


@dataclass(frozen=True)
class Outcome:
    distribution: SampledDistribution
    n_iter: int
    diagnostics: dict[str, Any]
    doubt: str | None  # Why the draws are not to be trusted; None if the chains converged.


@dataclass(frozen=True)
class _Round:
    """The draws of one round, by chain, and the verdict on them."""

    reports: list[Report]
    draws: np.ndarray
    scores: np.ndarray
    error: float
    gap: float

    @classmethod
    def of(cls, reports: list[Report]) -> "_Round":
        length = min(len(report.draws) for report in reports)
        draws = np.stack([report.draws[:length] for report in reports])
        scores = np.stack([report.scores[:length] for report in reports])
        return cls(reports, draws, scores, *coassignment_error(draws))

    def doubt(self, tol: float, best_score: float) -> str | None:
        if self.draws.shape[1] < _LEAST_DRAWS:
            return f"each kept only {self.draws.shape[1]} draws"
        if self.error > tol:
            return (
                f"their co-assignment probabilities differ by up to {self.gap:.2f}, with a Monte "
                f"Carlo error of {self.error:.3f} against tol={tol}"
            )
        scores = settle(self.scores)
        rhat, ess = rhat_and_ess(scores)
        if rhat > max(_MOST_RHAT, 1 + tol):
            return f"the R-hat of their log posterior is {rhat:.2f}"
        # A partition is as many times more frequent than another as it is more probable.
        top = scores == scores.max()
        if best_score - scores.max() > 0.01 and top.sum() >= 20:
            expected = np.log(top.mean() * ess) + best_score - scores.max()
            if expected > np.log(30):
                return f"they never drew a partition {best_score - scores.max():.1f} nats better"
        return None


def sample(target: Target, settings: Settings) -> Outcome:
    """Sample a target of at least two units."""
    problem, order = _canonical_problem(target)
    scheme: Scheme = Tempering(target) if settings.sampler is None else settings.sampler._scheme()
    compile_scheme(scheme)
    rngs = [np.random.default_rng(seed) for seed in settings.seed.spawn(settings.n_chains)]
    chains, last, n_iter = _run_rounds(problem, scheme, scheme.start(problem, rngs), settings)
    best_labels, best_score = max((chain.records.best() for chain in chains), key=lambda b: b[1])
    doubt = last.doubt(settings.tol or DEFAULT_TOL, best_score)
    if settings.n_chains < 2:
        doubt = "one chain cannot show that it has found every mode"
    distribution, which = _pool(last, best_labels, best_score, order)
    diagnostics = {
        "coassignment_error": last.error,
        "coassignment_gap": last.gap,
        "heterogeneity": heterogeneity(which),
        **describe(last.draws, last.scores, last.reports),
    }
    return Outcome(distribution, n_iter, diagnostics, doubt)


def _canonical_problem(target: Target) -> tuple[Problem, np.ndarray]:
    """Order the units by their dependence, so that the order of the columns does not matter."""
    evidence = target.pair_evidence()
    totals = np.array([np.arcsinh(row[row > -np.inf]).sum() for row in evidence])
    order = np.argsort(-totals.astype(np.float32), kind="stable")
    return Problem.of(target.reordered(order), evidence[np.ix_(order, order)]), order


class _Plan(NamedTuple):
    n_steps: int
    work_limit: float  # A round that proves costlier than expected ends here.
    is_last: bool


def _run_rounds(
    problem: Problem, scheme: Scheme, chains: list[Chain], settings: Settings
) -> tuple[list[Chain], _Round, int]:
    most_draws, n_iter = min(MOST_DRAWS, MOST_LABELS // len(problem.evidence)), 0
    with Parallel(settings.n_jobs, prefer="threads", batch_size=1) as parallel:
        while True:
            if settings.max_iter is None:
                plan = _plan_by_work(chains)
            else:
                plan = _plan_by_steps(n_iter, settings.max_iter, scheme.burn_in)
            arguments = plan.n_steps, -(-plan.n_steps // most_draws), plan.work_limit
            chains, reports = _run_round(parallel, problem, scheme, chains, arguments)
            n_iter += min(report.n_steps for report in reports)
            work, best_score = _mean_work(chains), max(c.records.scores.max() for c in chains)
            is_last = plan.is_last or (settings.max_iter is None and work > 0.85 * _BUDGET)
            searched = work > _SEARCH_WORK or np.mean([c.n_returns for c in chains]) >= _LEAST_RETURNS
            last = _Round.of(reports) if is_last or (settings.tol and searched) else None
            if settings.verbose:
                error = f", co-assignment error {last.error:.4f}" if last else ""
                progress = f"{n_iter} steps, best log posterior {best_score:.2f}{error}"
                print(f"[skpartmi] {progress}", flush=True)
                if settings.verbose > 1:
                    print(
                        f"  work {work / 1e9:.3f}",
                        [
                            (
                                len(r.betas),
                                round(float(r.betas[-1]), 2),
                                r.round_trips,
                                c.n_returns,
                                round(float(c.records.scores.max()), 1),
                                round(r.work / 1e9, 2),
                            )
                            for c, r in zip(chains, reports)
                        ],
                    )
            if last and (is_last or not last.doubt(settings.tol or 0.0, best_score)):
                return chains, last, n_iter


def _run_round(
    parallel: Parallel,
    problem: Problem,
    scheme: Scheme,
    chains: list[Chain],
    arguments: tuple[int, int, float],
) -> tuple[list[Chain], list[Report]]:
    stop = new_stop_flag()
    try:
        results = parallel(delayed(advance)(problem, scheme, c, *arguments, stop) for c in chains)
    finally:
        stop[0] = 1  # Threads outlive an interrupt or another chain's error unless told.
    return [chain for chain, _ in results], [report for _, report in results]


def _mean_work(chains: list[Chain]) -> float:
    return float(np.mean([chain.work for chain in chains]))


def _plan_by_steps(n_iter: int, max_iter: int, burn_in: float) -> _Plan:
    """Rounds that double in length up to the end of burn-in, and one for the rest."""
    end = int(burn_in * max_iter)
    if n_iter >= end:
        return _Plan(max_iter - n_iter, np.inf, True)
    while end // 2 >= max(n_iter + 1, _FIRST_STEPS):
        end //= 2
    return _Plan(end - n_iter, np.inf, False)


def _plan_by_work(chains: list[Chain]) -> _Plan:
    """Rounds that each cost as much as all before them, the last taking what the budget has left."""
    work, step_work = _mean_work(chains), float(np.mean([chain.step_work for chain in chains]))
    if not work:
        return _Plan(_FIRST_STEPS, _BUDGET / 16, False)
    wanted = max(work, _LEAST_ROUND_WORK, 2 * step_work)
    is_last = _BUDGET - work < 2.5 * wanted
    wanted = _BUDGET - work if is_last else wanted
    return _Plan(max(int(wanted / step_work), 1), wanted * (1.0 if is_last else 1.5), is_last)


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
