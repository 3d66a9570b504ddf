"""Each block's first principal component and its representative, for all blocks at once."""

from collections.abc import Callable
from itertools import chain

import numpy as np

from .._data import Table
from .._statistics import Moments
from ._correlations import correlations
from ._features import fit_features

#: Merits closer than this are tied, so that rounding picks no representative.
_TIE = 1e-6


class Components:
    """Vectors have an entry for each feature, unless they are said to be by column or by block.

    Ordered categories enter as their codes. So does any category that is alone, or that has two
    levels and is marked in `weighed`: the columns for which the model has weights of its own.
    """

    def __init__(
        self, table: Table, blocks: list[list[int]], known: Moments | None, weighed: np.ndarray
    ) -> None:
        self.schema, self.columns = table.schema, np.array([*chain(*blocks)])
        counts = np.array([*map(len, blocks)])
        self.starts = np.cumsum(counts) - counts  # Of each block, among the columns.
        self.block_of = np.repeat(np.arange(len(blocks)), counts)  # By column.
        as_codes = weighed.copy()
        as_codes[[*table.schema.ordered, *self.columns[self.starts[counts == 1]]]] = True
        if table.schema.is_categorical.any():
            known = None
        self.features, self.quality = fit_features(table, self.columns, as_codes, known)
        self.owners = self.block_of[self.features.which]
        sizes, matrix = np.bincount(self.owners), None if known is None else known.correlation
        self._parts = [*correlations(table, self.features, self.quality, sizes, matrix)]
        self.importance = self.features.importance * self.quality.informative
        self.anchors = self._representatives()  # By block, as an index among the columns.

    def _apply(self, method: str, vector: np.ndarray) -> np.ndarray:
        result = np.empty(len(vector))
        for part in self._parts:
            operation: Callable[[np.ndarray], np.ndarray] = getattr(part, method)
            result[part.members] = operation(vector[part.members])
        return result

    def covariances(self, weights: np.ndarray) -> np.ndarray:
        """Of each feature with its block's weighted sum."""
        return self._apply("times", weights) * self.quality.informative

    def principal(self) -> np.ndarray:
        return self.orient(self.importance * self._apply("leading", self.importance))

    def orient(self, weights: np.ndarray) -> np.ndarray:
        """The weights with the signs that make each sum rise with its block's representative."""
        is_flipped = weights[self.features.firsts[self.anchors]] < 0
        return np.where(is_flipped[self.owners], -weights, weights)

    def follow_majority(self, weights: np.ndarray) -> np.ndarray:
        """The weights with the signs that make each block's add up to more than zero, if any do."""
        weights = self.orient(weights)
        is_flipped = np.bincount(self.owners, weights + _TIE * np.abs(weights)) < 0
        return np.where(is_flipped[self.owners], -weights, weights)

    def equalise(self, weights: np.ndarray) -> np.ndarray:
        """The mean of the columns, each with the sign or the levels' scores that `weights` has."""
        features, informative = self.features, self.quality.informative
        # Indicators of one column have the covariance diag(p) − outer(p, p).
        totals = features.by_column(
            features.is_indicator * weights * features.mean / features.spread
        )
        shares = np.where(features.is_indicator, features.mean / features.spread**2, 1.0)
        variances = (features.by_column(weights**2 * shares) - totals**2)[features.which]
        scaled = np.divide(
            weights, np.sqrt(abs(variances)), np.ones(len(weights)), where=variances > 0
        )
        counts = np.bincount(self.block_of, informative[features.firsts]).clip(min=1)
        return scaled * informative / counts[self.owners]

    def loadings(self, weights: np.ndarray) -> np.ndarray:
        """By the table's columns: the correlation with the block's weighted sum.

        It is unsigned, the correlation ratio, for an unordered category of over two levels.
        """
        features, covariances = self.features, self.covariances(weights)
        variances = np.bincount(self.owners, weights * covariances)
        own = covariances / np.sqrt(np.where(variances > 0, variances, np.inf))[self.owners]
        sizes = np.sqrt(features.by_column(np.square(own * self.importance))).clip(max=1)
        is_binary = np.array([len(self.schema.levels[j] or ()) == 2 for j in self.columns])
        is_signed = ~features.is_indicator | (is_binary[features.which] & (features.levels == 1))
        result = np.full(len(self.schema.levels), np.nan)
        result[self.columns] = np.where(features.by_column(own * is_signed) < 0, -sizes, sizes)
        return result

    def _representatives(self) -> np.ndarray:
        """The column that explains the most of the others' variance.

        Ties, which a block of two always is, go to the fewest gaps, then the least extreme values,
        then the first name, then the largest spread. None of these depends on the order of columns.
        """
        features, quality, first = self.features, self.quality, self.features.firsts
        gaps = features.by_column(np.where(np.isnan(features.levels), features.mean, 0.0))
        is_best = np.ones(len(first), bool)
        for merit in (self._explained(), quality.observed[first] - gaps, -quality.span[first]):
            merit = np.where(is_best, merit, -np.inf)
            is_best = merit >= np.maximum.reduceat(merit, self.starts)[self.block_of] - _TIE
        if self.schema.names:
            keys = [np.array(self.schema.names)[self.columns]]
        else:
            keys = [-features.mean[first], -features.spread[first]]
        return np.lexsort([*keys, ~is_best, self.block_of])[self.starts]

    def _explained(self) -> np.ndarray:
        """By column: the sum of the shares of the other columns' variance that it explains."""
        features, informative = self.features, self.quality.informative
        shares = np.square(self.importance)
        targets = shares / features.by_column(shares).clip(min=1)[features.which]
        # Two indicators of one column have the squared correlation odds × odds.
        is_odds = features.is_indicator & informative
        odds = np.divide(features.mean, shares, np.zeros(len(shares)), where=is_odds)
        own = targets + odds * (features.by_column(odds * targets)[features.which] - odds * targets)
        explained = features.by_column((self._apply("squares_times", targets) - own) * shares)
        return np.where(informative[features.firsts], explained, -np.inf)
