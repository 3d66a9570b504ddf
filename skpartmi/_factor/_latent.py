"""Every ordered column as a cut or bent copy of a normal one.

Two yes-or-no items correlate more if they are equally hard, whatever they measure. Mehler's formula
gives that effect as a power series in the correlation ρ of the normal variables behind them.
Inverting it gives the tetrachoric or polychoric correlation, and keeping only its linear term then
leaves each column the weight that its coarseness deserves.
"""

import math

import numpy as np
from scipy.special import ndtri

from .._compiled import inline, jit

#: Terms of Mehler's series. Those beyond matter only for correlations near 1.
N_TERMS = 10
#: A column whose scores correlate this well with the normal variable is taken as it is.
_AS_GOOD_AS_NORMAL = 0.99
#: The prior's standard deviation for a correction. It only tames an empty cell.
_CORRECTION_SPREAD = 1.0
_MOST_NEWTON_STEPS, _TOLERANCE = 8, 1e-3


def normal_scores(values: np.ndarray, weights: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """By column and row, the mean normal value at each rank, or NaN; and each column's series.

    The scores have variance 1, or are 0 if the column is constant. Weights must be positive.
    """
    by_column = np.array(values.T, float, order="C")
    order = np.argsort(by_column, axis=1)
    has_gaps = np.isnan(np.take_along_axis(by_column, order[:, -1:], 1)[:, 0])
    is_own = has_gaps if weights is None else np.ones(len(order), bool)
    masses = np.ones(order.shape[1]) if weights is None else weights
    seen = np.take_along_axis(~np.isnan(by_column[is_own]) * masses, order[is_own], 1)
    shares = np.cumsum(np.vstack([masses, seen]), axis=1)  # Row 0 serves all complete columns.
    shares /= shares[:, -1:].clip(min=1e-300)
    cuts = ndtri(shares)
    series = np.zeros((len(order), N_TERMS))
    row_of = np.cumsum(is_own) * is_own
    _score_ties(by_column, order, row_of, shares, cuts, np.exp(-(cuts**2) / 2), series)
    return by_column, series


@jit
def _score_ties(
    values: np.ndarray,
    order: np.ndarray,
    row_of: np.ndarray,
    shares: np.ndarray,
    cuts: np.ndarray,
    heights: np.ndarray,
    series: np.ndarray,
) -> None:
    n_rows = values.shape[1]
    for j in range(len(values)):
        row = row_of[j]
        start = 0
        variance = 0.0
        previous = 0.0
        while start < n_rows and not math.isnan(values[j, order[j, start]]):
            value = values[j, order[j, start]]
            end = start + 1
            while end < n_rows and _is_tie(value, values[j, order[j, end]]):
                end += 1
            share = shares[row, end - 1]
            drop = -heights[row, end - 1]
            if start:
                share = share - shares[row, start - 1]
                drop = drop + heights[row, start - 1]
            score = drop / max(share, 1e-300) / math.sqrt(2 * math.pi)
            variance += share * score * score
            if start and heights[row, start - 1] > 0:
                step = (score - previous) * heights[row, start - 1] / math.sqrt(2 * math.pi)
                _add_step(series, j, step, cuts[row, start - 1])
            for position in range(start, end):
                values[j, order[j, position]] = score
            start = end
            previous = score
        scale = 1 / math.sqrt(variance) if variance > 0 else 0.0
        for position in range(n_rows):
            values[j, position] *= scale
        factorial = 1.0
        for term in range(N_TERMS):
            factorial *= term + 1
            series[j, term] *= scale / math.sqrt(factorial)


@inline
def _is_tie(low: float, high: float) -> bool:
    return high - low <= 4e-16 * abs(low)


@inline
def _add_step(series: np.ndarray, column: int, step: float, cut: float) -> None:
    """A step's share of each term, by the recurrence of Hermite's polynomials."""
    before = 0.0
    current = step
    for term in range(N_TERMS):
        series[column, term] += current
        before, current = current, cut * current - term * before


def straighten(correlation: np.ndarray, series: np.ndarray, dof: float) -> None:
    """Take out of correlations of normal scores, in place, what ties alone put in."""
    is_coarse = (series[:, 0] < _AS_GOOD_AS_NORMAL) & (series[:, 0] > 0)
    if is_coarse.any():
        _invert(correlation, series, np.flatnonzero(is_coarse), 1 / dof / _CORRECTION_SPREAD**2)


@jit
def _invert(correlation: np.ndarray, series: np.ndarray, coarse: np.ndarray, ridge: float) -> None:
    for a in range(len(coarse)):
        for b in range(a + 1):
            i = coarse[a]
            j = coarse[b]
            linear = series[i, 0] * series[j, 0]
            observed = correlation[i, j]
            start = latent = min(max(observed / linear, -1.0), 1.0)
            for _ in range(_MOST_NEWTON_STEPS):
                value = 0.0
                slope = 0.0
                for term in range(N_TERMS - 1, -1, -1):
                    value += series[i, term] * series[j, term]
                    slope = slope * latent + value
                    value *= latent
                pull = slope * (observed - value) + ridge * (start - latent)
                step = min(max(latent + pull / (slope * slope + ridge), -1.0), 1.0) - latent
                latent += step
                if abs(step) < _TOLERANCE:
                    break
            correlation[i, j] = correlation[j, i] = latent * linear
