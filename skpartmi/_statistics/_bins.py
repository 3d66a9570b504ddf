"""A few bins for each column of any type, in which a contingency table can be counted."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._base import stored
from .._data import Table, apply_missing_policy
from ._discretise import quantile_edges
from ._ranks import each_column, mid_ranks

#: An ordered column with at most this many values keeps them, as a rating scale should.
_MOST_VALUES = 8
#: Levels beyond the commonest so many, or with fewer rows than this, share one bin.
_MOST_LEVELS, _LEAST_ROWS = 30, 3


@stored("bins")
@dataclass(frozen=True)
class Bins:
    """Ordered columns are cut at quantiles. Unordered ones have their commonest level first."""

    is_nominal: np.ndarray
    is_discrete: np.ndarray  # Whether the bins are the column's own values or levels.
    maps: Sequence[np.ndarray]  # Inner edges; or if nominal, the bin of each code, then of a gap.
    counts: Sequence[np.ndarray]

    @classmethod
    def fit(cls, table: Table, n_bins: int = 4) -> "Bins":
        is_nominal = table.schema.is_categorical
        is_nominal[list(table.schema.ordered)] = False
        is_discrete, maps, counts = is_nominal.copy(), [], []
        for j, (column, weights) in enumerate(each_column(table)):
            if is_nominal[j]:
                own = _pool_levels(column, weights, len(table.schema.levels[j] or ()))
            else:
                distinct, totals, ranks = mid_ranks(column, weights)
                is_discrete[j] = len(distinct) <= min(_MOST_VALUES, max(totals.sum() / 3, 2))
                own = quantile_edges(distinct, totals, ranks, None if is_discrete[j] else n_bins)
            maps.append(own[0])
            counts.append(own[1])
        return cls(is_nominal, is_discrete, maps, counts)

    @property
    def sizes(self) -> np.ndarray:
        return np.array([max(len(counts), 1) for counts in self.counts])

    def encode(self, values: np.ndarray) -> np.ndarray:
        """Each value's bin, or −1 for a new level or for a gap that is no level."""
        codes = np.empty(values.shape, np.int32, order="F")
        for j, (column, own) in enumerate(zip(values.T, self.maps, strict=True)):
            gaps = np.isnan(column)
            if self.is_nominal[j]:
                found = own[np.where(gaps, -1, column).astype(np.intp)]
                codes[:, j] = np.where(column < 0, -1, found)
            else:
                codes[:, j] = np.where(gaps, -1, np.searchsorted(own, column))
        return codes


def without_empty_rows(table: Table) -> Table:
    """Where a gap is a level, a row that is all gaps would join every column to every other."""
    return apply_missing_policy(table, "keep") if table.schema.is_categorical.any() else table


def _pool_levels(
    column: np.ndarray, weights: np.ndarray | None, n_levels: int
) -> tuple[np.ndarray, np.ndarray]:
    codes = np.where(column >= 0, column, n_levels).astype(np.intp)
    totals = np.bincount(codes, weights, n_levels + 1).astype(float)
    rank = np.argsort(np.argsort(-totals, kind="stable"))
    n_kept = np.clip((totals >= _LEAST_ROWS).sum(), 1, _MOST_LEVELS)
    bins = np.where(totals > 0, rank.clip(max=n_kept), -1)
    return bins, np.bincount(bins[totals > 0], totals[totals > 0])
