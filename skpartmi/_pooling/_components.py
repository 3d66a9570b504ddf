"""Each block's first principal component and its representative, for all blocks at once."""

from collections.abc import Callable
from itertools import chain

import numpy as np

from .._base import cached_property
from ._correlations import correlations
from ._scores import Scores

#: Merits closer than this are tied, so that rounding picks no representative.
_TIE = 1e-6


class Components:
    """Vectors have an entry for each feature, unless they are said to be by column or by block."""

    def __init__(self, scores: Scores, blocks: list[list[int]]) -> None:
        self.scores = scores
        self.schema = scores.table.schema
        self.columns = np.fromiter(chain(*blocks), np.intp)
        self.counts = np.fromiter(map(len, blocks), np.intp)
        self.starts = np.cumsum(self.counts) - self.counts  # Of each block, among the columns.
        self.block_of = np.repeat(np.arange(len(blocks)), self.counts)  # By column.
        self.chosen = scores.features_of(self.columns)  # Positions among those of `scores`.
        self.features = scores.features.take(self.chosen)
        self.quality = scores.quality.take(self.chosen)
        self.owners = self.block_of[self.features.which]
        self.importance = self.features.importance * self.quality.informative
        self._parts = [*correlations(scores, self.chosen, np.bincount(self.owners))]

    def _apply(self, method: str, vector: np.ndarray) -> np.ndarray:
        result = np.empty(len(vector))
        for part in self._parts:
            operation: Callable[[np.ndarray], np.ndarray] = getattr(part, method)
            result[part.members] = operation(vector[part.members])
        return result

    def covariances(self, weights: np.ndarray) -> np.ndarray:
        """Of each feature with its block's weighted sum."""
        return self._apply("times", weights) * self.quality.informative

    def variances(self, weights: np.ndarray) -> np.ndarray:
        """By block, of its weighted sum."""
        return np.bincount(self.owners, weights * self.covariances(weights))

    def principal(self) -> np.ndarray:
        """The weights of each block's first component, with either sign.

        Rare levels and gaps have little say in its direction, and are then scored by it, as the
        passive levels of a specific multiple correspondence analysis are.
        """
        scales = self.importance * np.sqrt(self.quality.say)
        weights = scales * self._apply("leading", scales)
        if (self.quality.say == 1).all():
            return weights
        vectors = self.importance * self.covariances(weights)
        lengths = np.sqrt(np.bincount(self.owners, vectors**2))
        return self.importance * vectors / np.where(lengths > 0, lengths, 1.0)[self.owners]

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
        features = self.features
        informative = self.quality.informative
        # Indicators of one column have the covariance diag(p) − outer(p, p).
        spread = np.where(features.is_indicator, features.spread, 1.0)
        ratios = np.where(features.is_indicator, features.mean, 0.0) / spread
        totals = features.by_column(weights * ratios)
        shares = np.where(features.is_indicator, ratios / spread, 1.0)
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
        features = self.features
        covariances = self.covariances(weights)
        variances = np.bincount(self.owners, weights * covariances)
        by_feature = covariances / np.sqrt(np.where(variances > 0, variances, np.inf))[self.owners]
        sizes = np.sqrt(features.by_column(np.square(by_feature * self.importance))).clip(max=1)
        is_negative = features.by_column(by_feature * self.is_signed) < 0
        result = np.full(len(self.schema.levels), np.nan)
        result[self.columns] = np.where(is_negative, -sizes, sizes)
        return result

    @cached_property
    def is_signed(self) -> np.ndarray:
        """The features that rise with their column: its number, its code, or its second of two."""
        features = self.features
        is_signed = ~features.is_indicator
        seconds = np.flatnonzero(features.levels == 1)
        levels = self.schema.levels
        is_signed[seconds] = [len(levels[j] or ()) == 2 for j in features.columns[seconds]]
        return is_signed

    def explained(self, loadings: np.ndarray) -> np.ndarray:
        """By block: how many columns' worth of variance its feature explains."""
        return np.bincount(self.block_of, loadings[self.columns] ** 2)

    @cached_property
    def anchors(self) -> np.ndarray:
        """By block, as an index among the columns: the one that best explains the others.

        Ties, which a block of two always is, go to the fewest gaps, then the least extreme values,
        then the first name, then the largest spread. None of these depends on the order of columns.
        """
        features = self.features
        quality = self.quality
        first = features.firsts
        gaps = features.by_column(np.where(np.isnan(features.levels), features.mean, 0.0))
        is_best = np.ones(len(first), bool)
        for merit in (self._merits(), quality.observed[first] - gaps, -quality.span[first]):
            merit = np.where(is_best, merit, -np.inf)
            is_best = merit >= np.maximum.reduceat(merit, self.starts)[self.block_of] - _TIE
        if self.schema.names:
            keys = [np.array(self.schema.names)[self.columns]]
        else:
            keys = [-features.mean[first], -features.spread[first]]
        return np.lexsort([*keys, ~is_best, self.block_of])[self.starts]

    def _merits(self) -> np.ndarray:
        """By column: the sum of the shares of the other columns' variance that it explains."""
        features = self.features
        informative = self.quality.informative
        shares = np.square(self.importance)
        targets = shares / features.by_column(shares).clip(min=1)[features.which]
        # Two indicators of one column have the squared correlation odds × odds.
        is_odds = features.is_indicator & informative
        odds = np.divide(features.mean, shares, np.zeros(len(shares)), where=is_odds)
        within = targets + odds * (
            features.by_column(odds * targets)[features.which] - odds * targets
        )
        explained = features.by_column((self._apply("squares_times", targets) - within) * shares)
        return np.where(informative[features.firsts], explained, -np.inf)
