"""Whether the means of some features differ between the bins of a column.

The bins are a category's levels, or else 3, 9, 27 and more quantiles, as far as the rows allow.
Few bins show a parabola, many a wave, and one alone a rare value.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from ..._compiled import jit
from ..._prepared import discount
from ..._statistics import correlation_evidence

#: The finest quantiles hold at least so many rows, which makes a bounded feature's mean normal.
LEAST_ROWS = 8
#: An ordered column with more values than this is a measurement, whose effect must be smooth.
_MOST_LEVELS = 30
#: The variances of the bins' means that are averaged over, as multiples of what chance gives.
_EFFECT_VARIANCES = 4.0 ** np.arange(-1, 5)[:, None]


class SortedRows(NamedTuple):
    """By column and rank. Gaps come last, and are in no bin."""

    order: np.ndarray  # The rows.
    #: −1 if the next row has the same value. Otherwise how many bins end here, the finest first.
    ends: np.ndarray
    n_bins: np.ndarray  # By column and grain, the finest first. Zero for a grain that it lacks.
    is_nominal: np.ndarray

    @classmethod
    def of(cls, keys: np.ndarray, weights: np.ndarray, is_nominal: np.ndarray) -> "SortedRows":
        order, is_last, below, above = runs(keys, weights)
        depth = max(int(math.log(weights.sum() / LEAST_ROWS + 1e-9, 3)), 1)
        ranks = ((below + above) / 2 / above[:, -1:].clip(min=1e-300)).round(12)
        bins = np.rint((ranks - 0.5) * 3**depth)  # The same whichever way the column is signed.
        is_final = is_last & (above == above[:, -1:])
        ends = is_last.astype(np.int8) - 1
        n_bins = np.zeros((len(keys), depth), int)
        for grain in range(depth):
            is_end = is_last & (is_final | (bins != np.roll(bins, -1, axis=1)))
            is_end[is_nominal] = is_last[is_nominal] & (grain == 0)
            ends += is_end
            n_bins[:, grain] = is_end.sum(axis=1)
            bins = np.rint(bins / 3)
        return cls(order.astype(np.int32), ends, n_bins, is_nominal)


def runs(keys: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, ...]:
    """By column and rank: the row, if it ends its ties, and the weight below and up to them."""
    order = np.argsort(keys, axis=1)
    values = np.take_along_axis(keys, order, axis=1)
    present = np.where(np.isnan(values), 0.0, weights[order])
    totals = np.cumsum(present, axis=1)
    differs = np.ones((len(keys), keys.shape[1] + 1), bool)
    differs[:, 1:-1] = values[:, 1:] != values[:, :-1]
    below = np.maximum.accumulate(np.where(differs[:, :-1], totals - present, 0.0), axis=1)
    above = np.minimum.accumulate(np.where(differs[:, 1:], totals, np.inf)[:, ::-1], axis=1)
    return order, differs[:, 1:] & (present > 0), below, above[:, ::-1]


def rarity_of(scores: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """As in `Encoding`, by row of standardised scores."""
    cubes = np.square(scores) * scores * shares
    return np.sqrt(np.maximum(cubes.sum(axis=1) ** 2, (cubes * scores).sum(axis=1) - 3))


def surprises(
    rows: SortedRows, chosen: np.ndarray, vectors: np.ndarray, shares: np.ndarray, dof: float
) -> np.ndarray:
    """By chosen column and unit vector, roughly the most that the log Bayes factor can be."""
    roots = np.sqrt(shares).astype(np.float32)
    rarity = rarity_of(np.divide(vectors, roots, dtype=np.float32), shares.astype(np.float32)) / 3
    terms = np.ascontiguousarray((vectors * roots).T, np.float32)
    result = np.empty((len(chosen), len(vectors)), np.float32)
    depth = rows.n_bins.shape[1]
    scratch = np.empty((2 * depth + 2, len(vectors)), np.float32)
    _screen(*rows[:3], chosen, terms, rarity, shares, dof, scratch, np.empty(depth), result)
    return result


@jit
def _screen(
    order: np.ndarray,
    ends: np.ndarray,
    n_bins: np.ndarray,
    chosen: np.ndarray,
    terms: np.ndarray,
    rarity: np.ndarray,
    shares: np.ndarray,
    dof: float,
    scratch: np.ndarray,
    starts: np.ndarray,
    result: np.ndarray,
) -> None:
    """One running sum over a column's sorted rows serves every grain."""
    depth, width = len(starts), len(rarity)
    sums, top = scratch[2 * depth], scratch[2 * depth + 1]
    one, half = np.float32(1), np.float32(0.5)
    for place in range(len(chosen)):
        column, share, found = chosen[place], 0.0, result[place]
        for index in range(len(scratch)):
            starts[index % depth], row = 0.0, scratch[index]
            for j in range(width):
                row[j] = 0
        for rank in range(order.shape[1]):
            added = terms[order[column, rank]]
            share += shares[order[column, rank]]
            for j in range(width):
                sums[j] += added[j]
            for grain in range(ends[column, rank]):
                before, explained = scratch[grain], scratch[depth + grain]
                size, starts[grain] = np.float32(share - starts[grain] + 1e-20), share
                for j in range(width):  # Bernstein's form of the discount for rare values.
                    change = sums[j] - before[j]
                    term = change * change / (size + abs(change) * rarity[j])
                    before[j] = sums[j]
                    explained[j] += term
                    top[j] = term if term > top[j] else top[j]
        cost = np.float32(math.log(max(n_bins[column, 0], 1)))
        for j in range(width):
            found[j] = np.float32(dof / 2) * top[j] - cost
        for grain in range(depth):  # Laurent and Massart's bound on the tail of a χ².
            explained, count = scratch[depth + grain], np.float32(max(n_bins[column, grain] - 1, 0))
            for j in range(width):
                deviance = np.float32(dof) * explained[j] / (one - half * min(explained[j], one))
                root = half * (np.sqrt(max(deviance + deviance - count, count)) - np.sqrt(count))
                found[j] = root * root if root * root > found[j] else found[j]


def bin_evidence(
    rows: SortedRows,
    column: int,
    values: np.ndarray,
    doubts: np.ndarray,
    weights: np.ndarray,
    worth: np.ndarray,
) -> np.ndarray:
    """By feature, the log Bayes factor that one bin differs from the rest, or all at some grain.

    `values` are by feature and row, and `doubts` is what the covariates may have left in them.
    `worth` is a row's degrees of freedom, by feature.
    """
    ends = rows.ends[column]
    if rows.n_bins[column, 0] < 2:
        return np.zeros(len(values))
    lasts = np.flatnonzero(ends >= 0)
    order = rows.order[column, : lasts[-1] + 1]
    values = values[:, order].astype(float)
    counts = np.where(np.isnan(values), 0.0, weights[order])
    total = counts.sum(axis=1, keepdims=True)
    shares = counts / total.clip(min=1e-300)
    values, doubts = (np.nan_to_num(part) for part in (values, doubts[:, order]))
    values, doubts = (v - (shares * v).sum(axis=1, keepdims=True) for v in (values, doubts))
    spread = np.sqrt((shares * values**2).sum(axis=1, keepdims=True))
    values, doubts = (v / np.where(spread > 1e-6, spread, np.inf) for v in (values, doubts))
    rarity = rarity_of(values, shares)[:, None]
    moments = np.array([shares, shares * values, shares * values**2, shares * doubts])
    moments = np.add.reduceat(moments, np.append(0, lasts[:-1] + 1), axis=2)  # By distinct value.
    dof = total[:, 0] * worth
    most_bins = np.full(len(dof), np.inf)
    if len(lasts) > _MOST_LEVELS and not rows.is_nominal[column]:
        dof = np.minimum(dof, 1 / _roughness(*moments[:2]).clip(min=1e-300))
        most_bins = np.maximum(1.5 * dof / LEAST_ROWS, 3)
    dof = dof.clip(min=1e-3)
    ways: list[np.ndarray] = []
    for grain in np.unique(rows.n_bins[column], return_index=True)[1][::-1]:
        if rows.n_bins[column, grain] > 1:
            starts = np.append(0, np.flatnonzero(ends[lasts] > grain)[:-1] + 1)
            one, each = _of_grain(np.add.reduceat(moments, starts, axis=2), rarity, dof)
            ways += [one] * (not ways) + [np.where(len(starts) > most_bins, -np.inf, each)]
    return np.logaddexp.reduce(ways) - np.log(len(ways))


def _roughness(shares: np.ndarray, sums: np.ndarray) -> np.ndarray:
    """The variance of the whole mean, as neighbouring values show it, leaving out the oddest.

    It is one over the rows unless they repeat, when fine bins would pass for an effect.
    """
    means = sums / shares.clip(min=1e-300)
    steps = np.diff(means, axis=1)
    terms = -steps[:, 1:] * steps[:, :-1] * shares[:, 1:-1] ** 2
    return terms.sum(axis=1) - terms.max(axis=1)


def _of_grain(moments: np.ndarray, rarity: np.ndarray, dof: np.ndarray) -> tuple[np.ndarray, ...]:
    """The evidence that one bin differs, and that each has a mean of its own."""
    shares, sums, squares, doubts = moments
    n_bins = (shares > 0).sum(axis=1).clip(min=1)
    shares = shares.clip(1e-12, 1 - 1e-12)
    # A bin in which a feature is unusually wide, as covariates can make it, counts for less.
    variances = np.maximum((squares - sums**2 / shares) / shares, 1.0)
    seen, doubted = ((part**2 / shares).sum(axis=1, keepdims=True) for part in (sums, doubts))
    trusted = (1 - np.sqrt(doubted / seen.clip(min=1e-300))).clip(min=0)
    balance = np.sqrt(shares * (1 - shares))
    sizes = discount(sums / balance / np.sqrt(variances), np.abs(1 - 2 * shares) / balance * rarity)
    sizes *= trusted
    one = logsumexp(correlation_evidence(sizes, dof[:, None]), axis=1) - np.log(sizes.shape[1])
    explained = (np.square(sizes) * (1 - shares)).sum(axis=1).clip(max=1)
    terms = -dof / 2 * np.log1p(-explained * _EFFECT_VARIANCES / (1 + _EFFECT_VARIANCES))
    terms -= (n_bins - 1) / 2 * np.log1p(_EFFECT_VARIANCES)
    return one, np.logaddexp.reduce(terms) - np.log(len(terms))
