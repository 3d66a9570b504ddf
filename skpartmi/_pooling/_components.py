"""Each block's first component, its one factor and its representative, for all blocks at once."""

from itertools import chain

import numpy as np

from .._base import cached_property
from ._correlations import BlockCorrelations
from ._standardised import Standardised

#: Merits closer than this are tied, so that rounding decides nothing.
_TIE = 1e-6
#: A level is rare below this share of the rows, the usual bound in correspondence analysis, or
#: below this many rows.
_RARE_SHARE, _RARE_ROWS = 0.05, 10
#: The least share of a column's variance that is its own: in a loading, as in the psych package;
#: and in a factor score, or one column would stand for its whole block.
_LEAST_NOISE, _LEAST_SCORED_NOISE = 0.005, 0.05
#: Steps toward the least-squares loadings. After so many, omega moves by less than 0.001.
_N_STEPS = 20


class Components:
    """Vectors have an entry for each term, unless they are said to be by column or by block."""

    def __init__(self, whole: Standardised, blocks: list[list[int]]) -> None:
        self.schema = whole.table.schema
        self.columns = np.fromiter(chain(*blocks), np.intp)
        self.counts = np.fromiter(map(len, blocks), np.intp)
        self.starts = np.cumsum(self.counts) - self.counts  # Of each block, among the columns.
        self.block_of = np.repeat(np.arange(len(blocks)), self.counts)  # By column.
        self.standardised = whole.take(self.columns)
        self.terms = terms = self.standardised.terms
        self.varies = self.standardised.standard.informative
        self.owners = self.block_of[terms.which]
        #: Makes indicators count as in multiple correspondence analysis.
        self.importance = np.sqrt(1 - np.where(terms.is_indicator, terms.mean, 0)) * self.varies
        self.is_many_levels = (np.bincount(terms.which) > 2)[terms.which]
        self.matrix = BlockCorrelations(self.standardised, self.owners)

    def totals(self, values: np.ndarray) -> np.ndarray:
        """By block."""
        return np.bincount(self.owners, values).astype(float, copy=False)

    def covariances(self, weights: np.ndarray) -> np.ndarray:
        """Of each term with its block's weighted sum."""
        return self.matrix.times(weights) * self.varies

    def variances(self, weights: np.ndarray) -> np.ndarray:
        """By block, of its weighted sum."""
        return self.totals(weights * self.covariances(weights))

    def correlations(self, weights: np.ndarray) -> np.ndarray:
        covariances = self.covariances(weights)
        return self.over_root(covariances, self.totals(weights * covariances))

    def over_root(self, values: np.ndarray, totals: np.ndarray) -> np.ndarray:
        """Divided by the root of their block's total, or zero if that is."""
        return values / np.sqrt(np.where(totals > 0, totals, np.inf))[self.owners]

    @cached_property
    def principal(self) -> np.ndarray:
        """The weights of each block's first component, with either sign.

        Rare levels and gaps that meet in a few rows agree perfectly, and would take the component.
        So they count less toward its direction, and are then scored by it, as the passive levels
        of a specific multiple correspondence analysis are. Among levels as small, none is rare.
        """
        terms = self.terms
        shares = np.where(terms.is_indicator, terms.mean, 1.0)
        rare = max(_RARE_SHARE, _RARE_ROWS / (self.standardised.n_samples or 1))
        rare_here = np.minimum(rare, terms.by_column(shares**2))[terms.which]
        activity = ~np.isnan(terms.levels) * np.minimum(shares / rare_here, 1)
        scales = self.importance * np.where(self.is_many_levels, activity, 1.0)
        weights = scales * self.matrix.leading(scales)
        if not self.is_many_levels.any():
            return weights
        vectors = self.importance * self.covariances(weights)
        return self.importance * self.over_root(vectors, self.totals(vectors**2))

    @cached_property
    def on_factor(self) -> np.ndarray:
        """The loadings on each block's one factor that leave the least squares between columns."""
        importance = self.importance
        loadings = importance * self.correlations(self.principal)
        for _ in range(_N_STEPS):
            others = self.totals(loadings**2)[self.owners] - self._communalities(loadings)
            pulls = importance * self.covariances(importance * loadings) - loadings
            loadings = (loadings + pulls / (others + 1e-9)) / 2
            loadings /= np.sqrt(np.maximum(self._communalities(loadings) / (1 - _LEAST_NOISE), 1))
        return loadings

    def _communalities(self, loadings: np.ndarray) -> np.ndarray:
        return self.terms.by_column(loadings**2)[self.terms.which]

    def factor_scores(self) -> np.ndarray:
        """Their weights; or the component's, for a block with many levels or too few columns."""
        noise = (1 - self._communalities(self.on_factor)).clip(min=_LEAST_SCORED_NOISE)
        weights = self.on_factor / noise
        lengths = self.totals(weights**2)
        has_factor = (self.counts > 2) & (self.totals(self.is_many_levels) == 0) & (lengths > 0)
        scores = self.importance * self.over_root(weights, lengths)
        return np.where(has_factor[self.owners], scores, self.principal)

    @cached_property
    def polarity(self) -> np.ndarray:
        """1 for a term that rises with its column, −1 for the earlier of two levels, and else 0."""
        terms = self.terms
        polarity = np.where(terms.is_indicator, 0.0, 1.0)
        for k in np.flatnonzero(terms.levels >= 0):
            if len(self.schema.levels[terms.columns[k]] or ()) == 2:
                polarity[k] = 2 * terms.levels[k] - 1
        return polarity

    @cached_property
    def _upward(self) -> np.ndarray:
        """As `polarity`, but text rises away from its commonest level, however that is spelled."""
        upward = self.polarity.copy()
        for k in np.flatnonzero(self.terms.is_indicator):
            if not upward[k] or isinstance(
                (self.schema.levels[self.terms.columns[k]] or "")[0], str
            ):
                upward[k] = -1.0 * self.terms.is_first[k]
        return upward

    def orient(self, weights: np.ndarray) -> np.ndarray:
        """With the signs that make each sum rise with most of its columns.

        A tie goes to the side with more weight, and then to the representative.
        """
        rises = self.terms.by_column(weights * self._upward)
        votes = np.bincount(self.block_of, np.sign(rises.round(9)))
        votes = np.where(votes, votes, np.bincount(self.block_of, rises))
        if (is_tied := (abs(votes) < _TIE) & (self.counts > 1)).any():
            votes = np.where(is_tied, rises[self.anchors], votes)
        return np.where(votes[self.owners] < 0, -weights, weights)

    def equalise(self, weights: np.ndarray) -> np.ndarray:
        """The mean of the columns, each with the sign or the levels' scores that `weights` has."""
        terms = self.terms
        # Indicators of one column have the covariance diag(p) − outer(p, p).
        spread = np.where(terms.is_indicator, terms.spread, 1.0)
        ratios = np.where(terms.is_indicator, terms.mean, 0.0) / spread
        shares = np.where(terms.is_indicator, ratios / spread, 1.0)
        variances = terms.by_column(weights**2 * shares) - terms.by_column(weights * ratios) ** 2
        roots = np.sqrt(variances.clip(min=0))[terms.which]
        scaled = np.divide(weights, roots, 1.0 * ~terms.is_indicator, where=roots > 0)
        return scaled * self.varies / self.totals(self.varies & terms.is_first).clip(1)[self.owners]

    def loadings(self, weights: np.ndarray) -> np.ndarray:
        """By the table's columns: the correlation with the block's weighted sum.

        It is unsigned, the correlation ratio, for an unordered category of over two levels.
        """
        by_term = self.correlations(weights)
        sizes = np.sqrt(self.terms.by_column(np.square(by_term * self.importance))).clip(max=1)
        result = np.full(len(self.schema.levels), np.nan)
        is_negative = self.terms.by_column(by_term * self.polarity) < 0
        result[self.columns] = np.where(is_negative, -sizes, sizes)
        return result

    @cached_property
    def anchors(self) -> np.ndarray:
        """By block, as an index among the columns: the one that best explains the others.

        Ties, which a block of two always is, go to the fewest gaps, then the least extreme values,
        then the first name, then the largest spread. None of these depends on the order of columns.
        """
        terms = self.terms
        first = self.standardised.standard.take(terms.firsts)
        gaps = terms.by_column(np.where(np.isnan(terms.levels), terms.mean, 0.0))
        is_best = np.ones(len(gaps), bool)
        for merit in (self._merits(), first.observed - gaps, -first.span):
            merit = np.where(is_best, merit, -np.inf)
            is_best = merit >= np.maximum.reduceat(merit, self.starts)[self.block_of] - _TIE
        names = self.schema.names
        keys = [np.array(names)[self.columns]] if names else [-first.mean, -first.spread]
        return np.lexsort([*keys, ~is_best, self.block_of])[self.starts]

    def _merits(self) -> np.ndarray:
        """By column: the sum of the shares of the other columns' variance that it explains."""
        terms = self.terms
        shares = np.square(self.importance)
        targets = shares / terms.by_column(shares).clip(min=1)[terms.which]
        # Two indicators of one column have the squared correlation odds × odds.
        is_odds = terms.is_indicator & self.varies
        odds = np.divide(terms.mean, shares, np.zeros(len(shares)), where=is_odds)
        within = targets + odds * (terms.by_column(odds * targets)[terms.which] - odds * targets)
        explained = terms.by_column((self.matrix.squares_times(targets) - within) * shares)
        return np.where(self.varies[terms.firsts], explained, -np.inf)
