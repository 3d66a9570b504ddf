"""Turn any table into category codes for the multinomial likelihood."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._base import stored
from .._partitions import Columns, distinct_rows
from ._ranks import mid_ranks


@stored("discretiser")
@dataclass(frozen=True)
class Discretiser:
    """For each column, either its values as levels or the edges of its quantile bins."""

    binned: np.ndarray
    points: Sequence[np.ndarray]  # Inner edges if binned; else the levels, NaN last if it is one.
    log_shares: Sequence[np.ndarray]  # Of each code, among the column's observed values.

    @classmethod
    def fit(
        cls,
        values: np.ndarray,
        weights: np.ndarray,
        is_categorical: np.ndarray,
        n_bins: int,
        numbers_are_codes: bool,
    ) -> "Discretiser":
        """Numbers with few values are never binned. Their gaps are a level if they are codes."""
        binned, points, log_shares = np.zeros(values.shape[1], bool), [], []
        for j, column in enumerate(values.T):
            distinct, counts, ranks = mid_ranks(column, weights)
            most_codes = min(np.clip(np.sqrt(counts.sum()), 20, 100), counts.sum() / 2)
            binned[j] = not is_categorical[j] and len(distinct) > max(n_bins, most_codes)
            if binned[j]:
                edges, counts = quantile_edges(distinct, counts, ranks, n_bins)
                points.append(edges)
            elif is_categorical[j] or numbers_are_codes or not len(distinct):
                points.append(np.unique(column))
            else:
                points.append(distinct)
            log_shares.append(np.log(counts / counts.sum()))
        return cls(binned, points, log_shares)

    @classmethod
    def of_codes(cls, codes: np.ndarray, weights: np.ndarray) -> "Discretiser":
        """For columns that are codes already, whose gaps are no level."""
        tallies = [mid_ranks(column, weights)[:2] for column in codes.T]
        points = [distinct if len(distinct) else np.full(1, np.nan) for distinct, _ in tallies]
        log_shares = [np.log(counts / counts.sum()) for _, counts in tallies]
        return cls(np.zeros(len(points), bool), points, log_shares)

    def encode(self, values: np.ndarray) -> np.ndarray:
        """Codes as floats: NaN for a gap that is no level, and −1 for a new level."""
        codes = np.empty(values.shape, order="F")
        for j, (column, points) in enumerate(zip(values.T, self.points, strict=True)):
            column = np.ascontiguousarray(column)
            code = np.searchsorted(points, column)
            if self.binned[j]:
                codes[:, j] = np.where(np.isnan(column), np.nan, code)
            else:
                code = code.clip(max=len(points) - 1)
                known = (points[code] == column) | (np.isnan(points[code]) & np.isnan(column))
                codes[:, j] = np.where(known, code, np.where(np.isnan(column), np.nan, -1))
        codes[np.isnan(values).all(axis=1)] = np.nan
        return codes

    def log_jacobian(self, encoded: np.ndarray) -> np.ndarray:
        """What turns the probability of bins into a density of the ranks, by row."""
        result = np.zeros(len(encoded))
        for j in np.flatnonzero(self.binned).tolist():
            seen = ~np.isnan(encoded[:, j])
            result[seen] -= self.log_shares[j][encoded[seen, j].astype(int)]
        return result

    def describe(self, columns: Columns) -> list[str]:
        binned = np.flatnonzero(self.binned)
        return [f"Cut into quantile bins: {columns.describe(binned)}."] if len(binned) else []

    def cells(self, values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The distinct rows of codes and their counts, with gaps that are no level filled.

        Each gap gets an independent draw from its column's codes. That weakens real dependence but
        cannot create any, which a level for gaps would wherever columns are missing together.
        """
        codes, counts = _tally(np.nan_to_num(self.encode(values), nan=-1).astype(np.int32), weights)
        gappy = np.flatnonzero((codes < 0).any(axis=0)).tolist()
        # Seeds and order come from what the columns hold, not from their position or sign.
        by_appearance = {j: _renumber(codes[:, j]) for j in gappy}
        for seed, j in sorted(
            (zlib.crc32(new.tobytes()), j) for j, (new, _) in by_appearance.items()
        ):
            levels = by_appearance[j][1]
            levels = levels[levels >= 0]
            shares = np.exp(self.log_shares[j][levels])
            codes, counts = _fill(codes, counts, j, levels, shares, np.random.default_rng(seed))
        return _tally(codes, counts)


def quantile_edges(
    distinct: np.ndarray, counts: np.ndarray, ranks: np.ndarray, n_bins: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """The inner edges of quantile bins, or of a bin for each value; and the bins' counts."""
    if len(distinct) < 2:
        return np.zeros(0), counts
    last = np.flatnonzero(np.diff(_bins(distinct, ranks, n_bins) if n_bins else distinct))
    middle = distinct[last] / 2 + distinct[last + 1] / 2
    edges = np.where(middle < distinct[last + 1], middle, distinct[last])
    return edges, np.add.reduceat(counts, [0, *last + 1])


def _bins(distinct: np.ndarray, ranks: np.ndarray, n_bins: int) -> np.ndarray:
    """Each value's bin. One that falls on an edge joins its nearer neighbour, whatever the sign."""
    position = (ranks * n_bins).round(9)
    steps = np.concatenate([[np.inf], distinct[1:] - distinct[:-1], [np.inf]])
    bins = np.where(steps[:-1] < steps[1:], np.ceil(position) - 1, np.floor(position))
    return np.minimum(np.maximum(bins, 0), n_bins - 1)


def _tally(codes: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    spans = codes.max(axis=0, initial=0) + 2  # A gap is −1.
    if np.log2(spans).sum() < 62:  # Integers sort several times faster than rows.
        keys = np.zeros(len(codes), np.int64)
        for column, span in zip(codes.T, spans, strict=True):
            keys = keys * span + column
        _, first, which = np.unique(keys, return_index=True, return_inverse=True)
    else:
        first, which = distinct_rows(codes)
    order = np.argsort(first)
    return codes[first[order]], np.bincount(which, weights)[order]


def _renumber(column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The column coded by first appearance, and its old codes in that order."""
    levels, first, which = np.unique(column, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return np.argsort(order).astype(np.int32)[which], levels[order]


def _fill(
    codes: np.ndarray,
    counts: np.ndarray,
    j: int,
    levels: np.ndarray,
    shares: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Draw column j's gaps, separately for each of the repeats that a row's count stands for."""
    gaps = np.flatnonzero(codes[:, j] < 0)
    repeats = np.ceil(counts[gaps]).astype(np.int64)
    drawn = rng.multinomial(repeats, shares / shares.sum())
    rows, bins = np.nonzero(drawn)
    filled = codes[gaps[rows]]
    filled[:, j] = levels[bins]
    parts = drawn[rows, bins] * (counts[gaps] / repeats)[rows]
    return np.vstack([np.delete(codes, gaps, axis=0), filled]), np.append(
        np.delete(counts, gaps), parts
    )
