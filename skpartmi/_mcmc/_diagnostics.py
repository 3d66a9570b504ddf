"""How far independent chains are from agreeing."""

from typing import Any

import numpy as np
from scipy import fft
from scipy.stats import norm, rankdata

from .._compiled import jit, new_stop_flag, run_interruptibly
from .._partitions import count_blocks, distinct_rows
from ._chain import Report

_LEAST_DRAWS = 100
_MOST_RHAT = 1.05
_N_BATCHES = 4
_TRACE_LENGTH = 2000


def find_doubt(
    scores: np.ndarray, error: float, gap: float, tol: float, best_score: float
) -> str | None:
    """Why chains with these traces and this co-assignment error have not converged, or None."""
    if scores.shape[1] < _LEAST_DRAWS:
        return f"they kept too few draws, {scores.shape[1]} each"
    if error > tol:
        return (
            f"their co-assignment probabilities differ by up to {gap:.2f}, with a Monte Carlo "
            f"error of {error:.3f} against tol={tol}"
        )
    scores = settle(scores)
    rhat, ess = rhat_and_ess(scores)
    if rhat > max(_MOST_RHAT, 1 + tol):
        return f"the R-hat of their log posterior is {rhat:.2f}"
    # A partition is as many times more frequent than another as it is more probable.
    top, shortfall = scores == scores.max(), best_score - scores.max()
    if shortfall > 0.01 and top.sum() >= 20 and np.log(top.mean() * ess) + shortfall > np.log(30):
        return f"they never drew a partition known to be {shortfall:.1f} nats better"
    return None


def coassignment_errors(draws: np.ndarray) -> tuple[np.ndarray, float]:
    """Each unit's largest standard error of co-assignment, and the chains' largest gap.

    `draws` is indexed by chain, draw and unit. The error is the larger of two estimates: from the
    chains' means, which shows chains stuck apart, and from batches, which shows slow drift.
    """
    n_chains, n_draws, n_units = draws.shape
    if n_draws < _N_BATCHES:
        return np.full(n_units, 0.5), 1.0
    by_unit = draws[:, n_draws % _N_BATCHES :].reshape(-1, n_units).T
    # Units that are never parted have the same probabilities, so one stands for them all.
    by_unit = np.ascontiguousarray(by_unit)
    first, which = distinct_rows(by_unit)
    by_unit = by_unit[first].reshape(-1, n_chains, _N_BATCHES, n_draws // _N_BATCHES)
    variances, stop = np.zeros(len(first)), new_stop_flag()
    gap = run_interruptibly(lambda: _compare_chains(by_unit, variances, stop), stop)
    return np.sqrt(variances)[which], gap


@jit
def _compare_chains(labels: np.ndarray, variances: np.ndarray, stop: np.ndarray) -> float:
    n_units, n_chains, n_batches, length = labels.shape
    gap = 0.0
    for a in range(n_units):
        for b in range(0 if stop[0] else a):
            total = chain_squares = batch_squares = highest = 0.0
            lowest = 1.0
            for chain in range(n_chains):
                mean = 0.0
                for batch in range(n_batches):
                    first, second = labels[a, chain, batch], labels[b, chain, batch]
                    count = np.int32(0)
                    for draw in range(length):
                        count = np.int32(count + np.int32(first[draw] == second[draw]))
                    batch_squares += (count / length) ** 2
                    mean += count / (length * n_batches)
                total, chain_squares = total + mean, chain_squares + mean**2
                lowest, highest = min(lowest, mean), max(highest, mean)
            square = (total / n_chains) ** 2
            by_chain = (chain_squares / n_chains - square) / max(n_chains - 1, 1)
            by_batch = (batch_squares / (n_chains * n_batches) - square) / (
                n_chains * n_batches - 1
            )
            variance, gap = max(by_chain, by_batch), max(gap, highest - lowest)
            variances[a], variances[b] = max(variances[a], variance), max(variances[b], variance)
    return gap


def rhat_and_ess(trace: np.ndarray) -> tuple[float, float]:
    """Rank-normalised split R-hat and effective sample size (Vehtari and others, 2021)."""
    n = trace.shape[1] // 2
    if n < 4:
        return np.nan, np.nan
    halves = np.vstack([trace[:, :n], trace[:, -n:]])
    if np.ptp(halves) == 0:
        return 1.0, float(halves.size)
    normal = norm.ppf((rankdata(halves).reshape(halves.shape) - 0.375) / (halves.size + 0.25))
    power = np.abs(fft.rfft(normal - normal.mean(axis=1, keepdims=True), 2 * n)) ** 2
    autocovariance = fft.irfft(power.mean(axis=0))[:n] / n
    within = autocovariance[0] * n / (n - 1)
    pooled = autocovariance[0] + normal.mean(axis=1).var(ddof=1)
    correlation = 1 - (within - autocovariance) / pooled
    pairs = correlation[: n - n % 2].reshape(-1, 2).sum(axis=1)
    time = max(2 * np.minimum.accumulate(pairs).clip(min=0).sum() - 1, 1.0)
    return float(np.sqrt(pooled / within)) if within > 1e-20 else np.inf, float(halves.size / time)


def heterogeneity(which: np.ndarray) -> float:
    """The paper's mean L1 distance between each chain's frequencies and the pooled ones.

    `which` numbers the distinct partitions, by chain and draw.
    """
    shares = np.array([np.bincount(row, minlength=which.max() + 1) / len(row) for row in which])
    return float(np.abs(shares - shares.mean(axis=0)).sum(axis=1).mean())


def describe(draws: np.ndarray, scores: np.ndarray, reports: list[Report]) -> dict[str, Any]:
    """The diagnostics that depend on the last round's traces and ladders."""
    every = -(-draws.shape[1] // _TRACE_LENGTH)
    counts = np.array([count_blocks(chain[::every]) for chain in draws])
    rhat, ess = rhat_and_ess(settle(scores))
    return {
        "rhat": rhat,
        "ess": ess,
        "n_draws": scores.size,
        "log_posterior_trace": scores[:, ::every].copy(),
        "n_blocks_trace": counts,
        "temperatures": [1 / report.betas for report in reports],
        "swap_rates": [report.swap_rates for report in reports],
        "round_trips": np.array([report.round_trips for report in reports]),
    }


def settle(scores: np.ndarray) -> np.ndarray:
    """Make equal the scores that differ by rounding alone, which ranks would magnify."""
    values, which = np.unique(scores, return_inverse=True)
    is_new = np.diff(values, prepend=-np.inf) > 1e-4 + 1e-9 * np.abs(values)
    return values[is_new][np.cumsum(is_new) - 1][which].reshape(scores.shape)
