"""How far independent chains are from agreeing."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft
from scipy.special import ndtri
from scipy.stats import rankdata

from .._compiled import compact, inline, jit, new_stop_flag, run_interruptibly
from .._partitions import count_blocks
from . import _tuning as tuning
from ._chain import Chain, ChainReport

_TRACE_LENGTH = 2000


@dataclass(frozen=True)
class Agreement:
    """What the chains say of pairs of units. Units that are never parted are one *class*."""

    unit_errors: np.ndarray  # Each unit's largest standard error of co-assignment.
    gap: float  # The largest difference between two chains.
    worst_range: tuple[float, float]  # Of the chains' probabilities, for the largest error.
    leaders: np.ndarray  # One unit of each class.
    class_of: np.ndarray
    strangers: np.ndarray  # Whether two classes were never together.

    @property
    def error(self) -> float:
        return float(self.unit_errors.max())

    @property
    def is_stuck(self) -> bool:
        """Whether some chain seems to lack a mode, which a longer run is unlikely to mend."""
        (low, high), share = self.worst_range, tuning.LOPSIDED
        return self.gap > tuning.STUCK_GAP or low < share * high or 1 - high < share * (1 - low)

    def has_every_pair_of(self, labels: np.ndarray) -> bool:
        """Whether each two units are, in some draw, together or apart as they are in the labels."""
        leading = labels[self.leaders]
        splits_a_class = (labels != leading[self.class_of]).any()
        return not (splits_a_class or (self.strangers & (leading == leading[:, None])).any())


def compare_chains(draws: np.ndarray) -> Agreement:
    """`draws` is indexed by chain, draw and unit.

    An error is the larger of two estimates: from the chains' means, which shows chains stuck apart,
    and from batches, which shows slow drift.
    """
    (n_chains, n_draws, n_units), n_batches = draws.shape, tuning.N_BATCHES
    if n_draws < n_batches:
        units = np.arange(n_units)
        return Agreement(
            np.full(n_units, 0.5), 1.0, (0.0, 1.0), units, units, np.zeros((1, 1), bool)
        )
    by_unit = np.ascontiguousarray(draws[:, n_draws % n_batches :].transpose(2, 0, 1))
    leaders, class_of, stop = (
        np.zeros(n_units, np.int64),
        np.zeros(n_units, np.int64),
        new_stop_flag(),
    )
    leaders = leaders[: _find_classes(by_unit.reshape(n_units, -1), leaders, class_of)]
    variances, strangers = np.zeros(len(leaders)), np.zeros((len(leaders),) * 2, bool)
    by_batch = by_unit.reshape(n_units, n_chains, n_batches, -1)
    gap, low, high = run_interruptibly(
        lambda: _compare_all(by_batch, leaders, variances, strangers, stop), stop
    )
    return Agreement(np.sqrt(variances)[class_of], gap, (low, high), leaders, class_of, strangers)


@jit
@compact
def _find_classes(labels: np.ndarray, leaders: np.ndarray, class_of: np.ndarray) -> int:
    """`labels` is by unit and draw. Returns the number of classes."""
    n_classes = 0
    for unit in range(len(labels)):
        leaders[n_classes] = unit
        for candidate in range(n_classes + 1):
            draw = 0 if candidate < n_classes else labels.shape[1]
            while draw < labels.shape[1] and labels[unit, draw] == labels[leaders[candidate], draw]:
                draw += 1
            if draw == labels.shape[1]:
                class_of[unit], n_classes = candidate, max(n_classes, candidate + 1)
                break
    return n_classes


@inline
def _compare_pair(labels: np.ndarray, a: int, b: int) -> tuple[float, float, float]:
    """The variance of a co-assignment probability, and its lowest and highest value in a chain."""
    _, n_chains, n_batches, length = labels.shape
    total = chain_squares = batch_squares = highest = 0.0
    lowest = 1.0
    for chain in range(n_chains):
        mean = 0.0
        for batch in range(n_batches):
            count = np.int32(0)
            for draw in range(length):
                same = labels[a, chain, batch, draw] == labels[b, chain, batch, draw]
                count = np.int32(count + np.int32(same))
            batch_squares += (count / length) * (count / length)
            mean += count / (length * n_batches)
        total, chain_squares = total + mean, chain_squares + mean * mean
        lowest, highest = min(lowest, mean), max(highest, mean)
    square, n_all = (total / n_chains) * (total / n_chains), n_chains * n_batches
    by_chain = (chain_squares / n_chains - square) / max(n_chains - 1.0, 1.0)
    return max(by_chain, (batch_squares / n_all - square) / (n_all - 1)), lowest, highest


@jit
def _compare_all(
    labels: np.ndarray,
    leaders: np.ndarray,
    variances: np.ndarray,
    strangers: np.ndarray,
    stop: np.ndarray,
) -> tuple[float, float, float]:
    gap = worst = low = high = 0.0
    for a in range(len(leaders)):
        for b in range(0 if stop[0] else a):
            variance, lowest, highest = _compare_pair(labels, leaders[a], leaders[b])
            if variance > worst:
                worst, low, high = variance, lowest, highest
            variances[a], variances[b] = max(variances[a], variance), max(variances[b], variance)
            strangers[a, b], gap = highest == 0.0, max(gap, highest - lowest)
    return gap, low, high


def rhat_and_ess(trace: np.ndarray) -> tuple[float, float]:
    """Rank-normalised split R-hat and bulk effective sample size (Vehtari and others, 2021).

    R-hat is the larger of that of the values and that of their distances from the median.
    """
    n = trace.shape[1] // 2
    if n < 4:
        return np.nan, np.nan
    halves = np.vstack([trace[:, :n], trace[:, -n:]])
    if np.ptp(halves) == 0:
        return 1.0, float(halves.size)
    bulk, folded = _normal_scores(halves), _normal_scores(np.abs(halves - np.median(halves)))
    return max(_rhat(bulk), _rhat(folded)), _effective_size(bulk)


def _normal_scores(values: np.ndarray) -> np.ndarray:
    return ndtri((rankdata(values).reshape(values.shape) - 0.375) / (values.size + 0.25))


def _variances(traces: np.ndarray) -> tuple[float, float]:
    """The variance within a trace, and the estimate that also counts that between them."""
    pooled = traces.var(axis=1).mean() + traces.mean(axis=1).var(ddof=1)
    return traces.var(axis=1, ddof=1).mean(), pooled


def _rhat(traces: np.ndarray) -> float:
    within, pooled = _variances(traces)
    if within > 1e-20:
        return float(np.sqrt(pooled / within))
    return np.inf if pooled > 1e-20 else 1.0


def _effective_size(traces: np.ndarray) -> float:
    """By Geyer's initial monotone sequence."""
    (within, pooled), n = _variances(traces), traces.shape[1]
    centred, padded = traces - traces.mean(axis=1, keepdims=True), 2 * fft.next_fast_len(n, True)
    autocovariance = fft.irfft((np.abs(fft.rfft(centred, padded)) ** 2).mean(axis=0))[:n] / n
    correlation = 1 - (within - autocovariance) / pooled
    pairs = correlation[: n - n % 2].reshape(-1, 2).sum(axis=1)
    return float(traces.size / max(2 * np.minimum.accumulate(pairs).clip(min=0).sum() - 1, 1.0))


def heterogeneity(which: np.ndarray) -> float:
    """The paper's mean L1 distance between each chain's frequencies and the pooled ones.

    `which` numbers the distinct partitions, by chain and draw.
    """
    shares = np.array([np.bincount(row, minlength=which.max() + 1) / len(row) for row in which])
    return float(np.abs(shares - shares.mean(axis=0)).sum(axis=1).mean())


def describe(
    draws: np.ndarray,
    scores: np.ndarray,
    keys: np.ndarray,
    reports: list[ChainReport],
    chains: list[Chain],
) -> dict[str, Any]:
    """The diagnostics that play no part in the verdict on the draws."""
    every = -(-draws.shape[1] // _TRACE_LENGTH)
    counts = np.array([count_blocks(chain[::every]) for chain in draws])
    return {
        "heterogeneity": heterogeneity(np.unique(keys, return_inverse=True)[1].reshape(keys.shape)),
        "n_draws": scores.size,
        "log_posterior_trace": scores[:, ::every].copy(),
        "n_blocks_trace": counts,
        "temperatures": [1 / report.betas for report in reports],
        "swap_rates": [report.swap_rates for report in reports],
        "round_trips": np.array([report.round_trips for report in reports]),
        "search_cycles": np.array([chain.search_log.n_cycles for chain in chains]),
        "search_returns": np.array([chain.search_log.n_returns for chain in chains]),
        "work": sum(chain.work for chain in chains),
    }


def settle(scores: np.ndarray) -> np.ndarray:
    """Make equal the scores that differ by rounding alone, which ranks would magnify."""
    values, which = np.unique(scores, return_inverse=True)
    is_new = np.diff(values, prepend=-np.inf) > 1e-4 + 1e-9 * np.abs(values)
    return values[is_new][np.cumsum(is_new) - 1][which].reshape(scores.shape)
