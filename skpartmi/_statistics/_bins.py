"""A few bins for each column of any type, in which a contingency table can be counted."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._base import stored
from .._data import Table, apply_missing_policy
from ._ranks import each_column, mid_ranks

#: A rating scale has at most this many values, each in this many rows on average.
_MOST_VALUES, _LEAST_ROWS = 8, 3
#: Levels beyond the commonest so many share one bin, with those that have too few rows.
_MOST_LEVELS = 30


class Binning(NamedTuple):
    """Which values get a bin of their own."""

    most_values: Callable[[float], float]  # That an ordered column keeps, given its rows.
    #: Whether every category is its own bin, as is its gap, and a new value is in none. If not,
    #: rare levels share a bin, and ordered categories are taken as numbers.
    is_literal: bool = False
    gaps_are_values: bool = False  # Also in the numbers that keep their values.


#: For small tables of any columns: a rating scale keeps its values, and the rest are cut.
COARSE = Binning(lambda n_rows: min(_MOST_VALUES, max(n_rows / _LEAST_ROWS, 2)))


@stored("bins")
@dataclass(frozen=True)
class Bins:
    """Ordered columns are cut at quantiles. Unordered ones have their commonest level first."""

    is_nominal: np.ndarray
    is_discrete: np.ndarray  # Whether the bins are the column's own values or levels.
    #: Inner edges. If nominal, the bin of each code and then of a gap. If discrete and literal,
    #: the values themselves, with NaN last if it is one.
    maps: Sequence[np.ndarray]
    counts: Sequence[np.ndarray]  # If literal, without the gaps.
    is_literal: bool = False

    @classmethod
    def fit(cls, table: Table, n_bins: int = 4, binning: Binning = COARSE) -> "Bins":
        is_literal = table.schema.is_categorical & binning.is_literal
        is_nominal = table.schema.is_categorical & ~is_literal
        is_nominal[list(table.schema.ordered)] = False
        is_discrete = is_nominal | is_literal
        by_column = []
        for j, (column, weights) in enumerate(each_column(table)):
            if is_nominal[j]:
                by_column.append(_pool_levels(column, weights, len(table.schema.levels[j] or ())))
                continue
            distinct, counts, ranks = mid_ranks(column, weights)
            is_discrete[j] |= len(distinct) <= binning.most_values(counts.sum())
            if is_discrete[j] and binning.is_literal:
                has_gap_level = is_literal[j] or binning.gaps_are_values or not len(distinct)
                by_column.append((np.unique(column) if has_gap_level else distinct, counts))
            else:
                by_column.append(_cut(distinct, counts, ranks, None if is_discrete[j] else n_bins))
        maps, totals = map(list, zip(*by_column, strict=True))
        return cls(is_nominal, is_discrete, maps, totals, binning.is_literal)

    @property
    def sizes(self) -> np.ndarray:
        return np.array([max(len(counts), 1) for counts in self.counts])

    def encode(self, values: np.ndarray) -> np.ndarray:
        """Each value's bin, or −1 for a new level or for a gap that is no level."""
        codes = np.empty(values.shape, np.int32, order="F")
        for j, (column, points) in enumerate(zip(values.T, self.maps, strict=True)):
            column = np.ascontiguousarray(column)
            gaps = np.isnan(column)
            if self.is_nominal[j]:
                found = points[np.where(gaps, -1, column).astype(np.intp)]
                codes[:, j] = np.where(column < 0, -1, found)
            elif self.is_literal and self.is_discrete[j]:
                found = np.searchsorted(points, column).clip(max=len(points) - 1)
                is_known = (points[found] == column) | (np.isnan(points[found]) & gaps)
                codes[:, j] = np.where(is_known, found, -1)
            else:
                codes[:, j] = np.where(gaps, -1, np.searchsorted(points, column))
        return codes


def without_empty_rows(table: Table) -> Table:
    """Where a gap is a level, a row that is all gaps would join every column to every other."""
    return apply_missing_policy(table, "keep") if table.schema.is_categorical.any() else table


def _pool_levels(
    column: np.ndarray, weights: np.ndarray | None, n_levels: int
) -> tuple[np.ndarray, np.ndarray]:
    codes = np.where(column >= 0, column, n_levels).astype(np.intp)
    totals = np.bincount(codes, weights, n_levels + 1).astype(float)
    first_rows = np.full(n_levels + 1, len(codes))  # These break ties, since names must not.
    np.minimum.at(first_rows, codes, np.arange(len(codes)))
    rank = np.argsort(np.lexsort([first_rows, -totals]))
    n_kept = np.clip((totals >= _LEAST_ROWS).sum(), 1, _MOST_LEVELS)
    bins = np.where(totals > 0, rank.clip(max=n_kept), -1)
    return bins, np.bincount(bins[totals > 0], totals[totals > 0])


def _cut(
    distinct: np.ndarray, counts: np.ndarray, ranks: np.ndarray, n_bins: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """The inner edges of quantile bins, or of a bin for each value; and the bins' counts."""
    if len(distinct) < 2:
        return np.zeros(0), counts
    last = np.flatnonzero(np.diff(_quantiles(distinct, ranks, n_bins) if n_bins else distinct))
    middle = distinct[last] / 2 + distinct[last + 1] / 2
    edges = np.where(middle < distinct[last + 1], middle, distinct[last])
    return edges, np.add.reduceat(counts, [0, *last + 1])


def _quantiles(distinct: np.ndarray, ranks: np.ndarray, n_bins: int) -> np.ndarray:
    """Each value's bin. One that falls on an edge joins its nearer neighbour, whatever the sign."""
    position = (ranks * n_bins).round(9)
    steps = np.concatenate([[np.inf], distinct[1:] - distinct[:-1], [np.inf]])
    bins = np.where(steps[:-1] < steps[1:], np.ceil(position) - 1, np.floor(position))
    return np.minimum(np.maximum(bins, 0), n_bins - 1)
