"""Columns of any type as numeric features, whose correlations behave like those of normal data."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from .._base import cached_property, stored
from .._data import Table, make_positive
from .._statistics import Bins, NormalScores, each_column, mid_ranks

#: A level gets a feature if it has this many rows, up to so many for a column and for all levels.
_LEAST_ROWS, _MOST_PER_COLUMN, _MOST_FEATURES = 5, 12, 2000
#: No direction keeps less variance than this. Calibration and gaps disturb each correlation a
#: little, which would otherwise count as strong evidence along a nearly collinear direction.
_LEAST_VARIANCE = 0.05


@stored("mixed_features")
@dataclass(frozen=True)
class Encoding:
    """An ordered column's normal score, or an indicator for each level but the commonest."""

    bins: Bins
    scores: NormalScores
    widths: np.ndarray  # Each column's number of features.
    rarity: np.ndarray  # Of each feature: its skewness, or the root of its excess kurtosis if more.

    @classmethod
    def fit(cls, table: Table, n_bins: int = 4) -> "Encoding":
        bins = Bins.fit(table, n_bins)
        scores = NormalScores.fit(table)
        widths = np.ones(len(bins.counts), int)
        rarity = []
        most = np.clip(_MOST_FEATURES // max(bins.is_nominal.sum(), 1), 1, _MOST_PER_COLUMN)
        n_rows = max(counts.sum() for counts in bins.counts)
        for j, (counts, column) in enumerate(zip(bins.counts, each_column(table), strict=True)):
            if bins.is_nominal[j]:
                widths[j] = np.clip((counts[1:] >= _LEAST_ROWS).sum(), 1, most)
                shares = np.append(counts, 0)[1 : widths[j] + 1] / (counts.sum() or 1.0)
                rarity += [_rarity(np.arange(2.0), np.array([1 - p, p])) for p in shares]
            else:
                _, totals, ranks = mid_ranks(*column)
                present = totals.sum() or 1.0  # A coincidence among fewer rows means less.
                rarity.append(_rarity(ndtri(ranks), totals / present) * np.sqrt(n_rows / present))
        return cls(bins, scores, widths, np.array(rarity))

    @cached_property
    def starts(self) -> np.ndarray:
        return np.append(0, np.cumsum(self.widths))

    @cached_property
    def owner(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.widths)), self.widths)

    def of(self, column: int) -> np.ndarray:
        return np.arange(self.starts[column], self.starts[column + 1])

    def of_bins(self, column: int) -> np.ndarray:
        """A discrete column's features in each of its bins."""
        if self.bins.is_nominal[column]:
            return np.eye(len(self.bins.counts[column]), self.widths[column], -1)
        return self.scores.scores[column][:, None]

    def codes(self, values: np.ndarray) -> np.ndarray:
        """Bins as floats, with NaN for a new level or for a gap that is no level."""
        codes = self.bins.encode(values).astype(float)
        codes[codes < 0] = np.nan
        for column in np.flatnonzero(self.bins.is_discrete & ~self.bins.is_nominal).tolist():
            codes[~np.isin(values[:, column], self.scores.knots[column]), column] = np.nan
        return codes

    def log_margins(self, values: np.ndarray, codes: np.ndarray) -> np.ndarray:
        """Each row's log density were the columns independent. A new level has 1 / (N + 1)."""
        total = self.scores.log_margins(values, np.flatnonzero(~self.bins.is_discrete))
        for j in np.flatnonzero(self.bins.is_discrete & (self.bins.sizes > 1)).tolist():
            counts = self.bins.counts[j]
            is_known = ~np.isnan(codes[:, j])
            shares = counts / counts.sum()
            if self.bins.is_nominal[j]:  # Rare levels share a bin.
                shares = shares / np.bincount(self.bins.maps[j][self.bins.maps[j] >= 0])
            total[is_known] += np.log(shares)[codes[is_known, j].astype(int)]
            total[~is_known & ~np.isnan(values[:, j])] -= np.log1p(counts.sum())
        return total

    def encode(self, values: np.ndarray) -> np.ndarray:
        scores = self.scores.encode(values)
        if not self.bins.is_nominal.any():
            return scores
        features = scores[:, self.owner]
        codes = self.bins.encode(values)
        for column in np.flatnonzero(self.bins.is_nominal).tolist():
            code = codes[:, column, None]
            indicators = code == np.arange(1, self.widths[column] + 1)
            features[:, self.of(column)] = np.where(code < 0, np.nan, indicators)
        return features


def _rarity(values: np.ndarray, shares: np.ndarray) -> float:
    centred = values - shares @ values
    if (variance := shares @ centred**2) <= 0:
        return 0.0
    skewness = shares @ centred**3 / variance**1.5
    kurtosis = shares @ centred**4 / variance**2 - 3
    return float(np.sqrt(max(skewness**2, kurtosis)))


def discount(correlation: np.ndarray, rarity: np.ndarray) -> np.ndarray:
    """The correlation of normal data that would be as surprising, given the product of rarities.

    Two rare values meet a Poisson number of times, not a normal one. Bennett's function gives that
    count's deviance, whose signed root is again close to normal far into the tail.
    """
    excess = (np.abs(correlation) * rarity).clip(min=1e-4)
    return correlation * np.sqrt(2 * ((1 + excess) * np.log1p(excess) - excess)) / excess


def calibrate(correlation: np.ndarray, features: Encoding, inflation: Any = 1.0) -> np.ndarray:
    """Discount the correlations between columns, and keep the matrix well clear of singular."""
    between = features.owner[:, None] != features.owner
    matrix = discount(correlation, np.outer(features.rarity, features.rarity) * between)
    matrix /= np.sqrt(np.where(between, inflation, 1.0)) if np.ndim(inflation) else 1.0
    np.fill_diagonal(matrix, 1.0)
    return make_positive(matrix, np.full(len(matrix), _LEAST_VARIANCE))
