"""From a table's rows to the occupied cells of its contingency table."""

import zlib
from dataclasses import dataclass

import numpy as np

from .._base import stored
from .._partitions import Columns, distinct_rows
from ._bins import Bins


@stored("cell_coder")
@dataclass(frozen=True)
class CellCoder:
    """The `Encoder` of a contingency table."""

    bins: Bins  # Literal ones.

    def encode(self, values: np.ndarray) -> np.ndarray:
        """Codes as floats: NaN for a gap that is no level, and −1 for a new level."""
        codes = self.bins.encode(values).astype(float)
        gaps = np.isnan(values)
        codes[(gaps & (codes < 0)) | gaps.all(axis=1, keepdims=True)] = np.nan
        return codes

    def log_jacobian(self, encoded: np.ndarray) -> np.ndarray:
        """What turns the probability of bins into a density of the ranks, by row."""
        result = np.zeros(len(encoded))
        for j in np.flatnonzero(~self.bins.is_discrete).tolist():
            seen = ~np.isnan(encoded[:, j])
            counts = self.bins.counts[j]
            result[seen] -= np.log(counts / counts.sum())[encoded[seen, j].astype(int)]
        return result

    def describe(self, columns: Columns) -> list[str]:
        binned = np.flatnonzero(~self.bins.is_discrete)
        return [f"Cut into quantile bins: {columns.describe(binned)}."] if len(binned) else []

    def cells(self, values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The distinct rows of codes and their counts, with gaps that are no level filled.

        Each gap gets an independent draw from its column's codes. That weakens real dependence but
        cannot create any, which a level for gaps would wherever columns are missing together.
        """
        codes, counts = _tally(np.nan_to_num(self.encode(values), nan=-1).astype(np.int32), weights)
        codes[:, [not len(seen) for seen in self.bins.counts]] = 0  # An empty column is one level.
        gappy = np.flatnonzero((codes < 0).any(axis=0)).tolist()
        # Seeds and order come from what the columns hold, not from their position or sign.
        by_appearance = {j: _renumber(codes[:, j]) for j in gappy}
        for seed, j in sorted(
            (zlib.crc32(new.tobytes()), j) for j, (new, _) in by_appearance.items()
        ):
            levels = by_appearance[j][1]
            levels = levels[levels >= 0]
            shares = self.bins.counts[j][levels]
            codes, counts = _fill(codes, counts, j, levels, shares, np.random.default_rng(seed))
        return _tally(codes, counts)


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
