"""The fitted factor model of the reported groups: loadings, and the factors' correlations."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.sparse import csr_array, hstack
from scipy.spatial.distance import squareform

from .._base import TooWideError, cached_property, stored
from .._data import gap_patterns
from .._statistics import LARGEST_LOADING, N_STEPS, bounded_loadings
from ._bundles import MOST_BUNDLES, unit_weights
from ._categories import as_numbers
from ._margins import Margins
from ._remainder import Remainder
from ._sources import Rows, combine, with_own_sum

#: No column is taken to have less noise than this, or one would stand for its whole group.
_LEAST_NOISE = 0.05
#: Steps of power iteration, enough to settle the signs of a group's loadings.
_N_STARTING_STEPS = 3
#: The most columns of which a matrix is built.
_MOST_DENSE = 5000


@stored("factors")
@dataclass(frozen=True)
class Factors:
    """Of the columns that vary, standardised."""

    labels: np.ndarray
    loadings: np.ndarray  # On the group's factor, of what the common factors leave.
    common: np.ndarray  # Loadings, by column and common factor.
    between: np.ndarray  # The correlations of the factors, condensed. Half precision is plenty.
    correlation: np.ndarray | None = None  # Of the columns, unless the fit is to be small.
    columns: np.ndarray = field(default_factory=lambda: np.zeros(0, bool))  # Which vary.
    level_scores: dict[int, np.ndarray] = field(default_factory=dict)
    dof: float = 1.0
    notes: list[str] = field(default_factory=list)
    weighed: np.ndarray | None = None  # With gaps, `correlation` as the search weighed it.

    @cached_property
    def _factor_of(self) -> np.ndarray:
        """By column, a row of `between`; or −1 for one of very many lone columns."""
        return _factor_of(self.labels)

    @cached_property
    def _position(self) -> np.ndarray:
        return np.cumsum(self.columns) - 1

    @cached_property
    def _correlations(self) -> np.ndarray:
        """With a last row of zeros, for the columns that have no factor."""
        count = self._factor_of.max(initial=-1) + 1
        result = squareform(self.between.astype(float))[:count, :count] + np.eye(count)
        return np.pad(result, (0, 1))

    def model_of(self, groups: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Each column's loading, and the correlations of the factors of these groups."""
        loadings = np.zeros(len(self.columns))
        loadings[self.columns] = self.loadings
        factor_of = np.full(len(self.columns), -1)
        factor_of[self.columns] = self._factor_of
        rows = np.array([factor_of[group].max() for group in groups], int)
        result = self._correlations[np.ix_(rows, rows)]
        np.fill_diagonal(result, 1.0)
        return loadings, result

    def dependence(self, chosen: np.ndarray, is_weighed: bool = False) -> np.ndarray:
        """The correlations of these columns: as measured, or else as the model has them."""
        if len(chosen) > _MOST_DENSE:
            raise TooWideError(
                f"This needs the dependence of every two of {len(chosen):,} columns, which is too "
                "large to build. Fit the columns of the groups that interest you on their own, or "
                "use levels_ or to_frame()."
            )
        result = np.eye(len(chosen))
        varies = self.columns[chosen]
        kept = self._position[chosen[varies]]
        if self.correlation is not None:
            measured = self.weighed if is_weighed and self.weighed is not None else self.correlation
            inner = measured[np.ix_(kept, kept)]
        else:
            loadings = self._group_loadings[kept]
            factor_of = self._factor_of[kept]
            inner = self._correlations[np.ix_(factor_of, factor_of)] * loadings * loadings[:, None]
            inner += self.common[kept] @ self.common[kept].T
        result[np.ix_(varies, varies)] = inner.clip(-1, 1)
        np.fill_diagonal(result, 1.0)
        return result

    @cached_property
    def _group_loadings(self) -> np.ndarray:
        return self.loadings * np.sqrt(1 - np.square(self.common).sum(axis=1, dtype=float))

    @cached_property
    def _latent(self) -> tuple[csr_array, np.ndarray, np.ndarray]:
        """The loadings on all factors, the inverse of their correlations, and each column's noise.

        The correlations are shrunk as if each factor had added a row that showed none.
        """
        n_factors = len(self._correlations) - 1
        n_common = self.common.shape[1]
        values, axes = np.linalg.eigh(self._correlations[:-1, :-1])
        values = (self.dof * values.clip(min=0) + n_factors) / (self.dof + n_factors)
        precision = np.eye(n_factors + n_common)
        precision[:n_factors, :n_factors] = axes / values @ axes.T
        owners = np.flatnonzero(self._factor_of >= 0)
        grouped = csr_array(
            (self._group_loadings[owners], (owners, self._factor_of[owners])),
            (len(self.labels), n_factors),
        )
        loadings = csr_array(
            hstack([grouped, csr_array(self.common.astype(float))])
            * np.sqrt(self.dof / (self.dof + 1))
        )
        return loadings, precision, (1 - (loadings * loadings).sum(axis=1)).clip(min=_LEAST_NOISE)

    def log_density(
        self, margins: Margins, values: np.ndarray, covariates: np.ndarray
    ) -> np.ndarray:
        """The normal density of each row, by Woodbury's identity. Gaps are integrated out."""
        standardised, log_jacobian = margins.standardise(values, covariates)
        for column, scores in self.level_scores.items():
            standardised[:, column] = as_numbers(values[:, column], scores)
        rows = standardised[:, self.columns]
        result = np.zeros(len(values))
        loadings, precision, noise = self._latent
        prior = np.linalg.slogdet(precision)[1]
        for chosen, is_seen in gap_patterns(np.isnan(rows)):
            seen = np.nan_to_num(rows[chosen])
            weighted = loadings * (is_seen / noise)[:, None]
            result[chosen] = (
                -(np.square(seen) @ (1 / noise) + is_seen @ np.log(2 * np.pi * noise)) / 2
            )
            if len(precision):
                root = cho_factor(precision + (loadings.T @ weighted).toarray())
                pulls = weighted.T @ seen.T
                result[chosen] += (np.sum(pulls * cho_solve(root, pulls), axis=0) + prior) / 2
                result[chosen] -= np.log(root[0].diagonal()).sum()
        return result + log_jacobian

    def describe(self) -> list[str]:
        count = self.common.shape[1]
        sentence = "Each group measures one factor, and the factors may correlate."
        if count:
            sentence += (
                f" All columns also share {count} common factor{'s' * (count > 1)}, with "
                f"{np.square(self.common).sum(axis=1).mean():.0%} of the variance."
            )
        return [sentence, *self.notes]


def _factor_of(labels: np.ndarray) -> np.ndarray:
    sizes = np.bincount(labels)
    has_factor = sizes > (len(sizes) > MOST_BUNDLES)
    return np.where(has_factor, np.cumsum(has_factor) - 1, -1)[labels]


def fit_factors(remainder: Remainder, labels: np.ndarray, keeps_correlations: bool) -> Factors:
    """By least squares, in which a pair weighs as the rows that hold it. A lone column is its own
    factor.
    """
    source = remainder.source
    # The search's loadings are weighed by their evidence, and these are estimates.
    weights = (source.presence * source.discount).clip(min=1e-3)
    common = bounded_loadings(remainder.common / weights[:, None]).astype(np.float32)
    whole = replace(source, discount=np.ones_like(source.discount))
    left = _LeastSquares.of(whole, common)
    loadings = left.loadings(labels)
    between = left.factor_correlations(_factor_of(labels), loadings)
    factors = Factors(
        labels.astype(np.int32),
        loadings.astype(np.float32),
        common,
        squareform(between.clip(-1, 1), checks=False).astype(np.float16),
    )
    if not keeps_correlations or len(source) > MOST_BUNDLES:
        return factors
    weighed = source.correlation() if weights.min() < 1 else None
    return replace(factors, correlation=source.correlation(is_weighed=False), weighed=weighed)


@dataclass(frozen=True)
class _LeastSquares:
    """Sums over pairs of columns, as products of sums over columns."""

    vectors: np.ndarray  # Their products are the correlations, times the overlaps.
    present: np.ndarray  # Their products are the overlaps.
    common: np.ndarray
    scales: np.ndarray  # What gives variance 1 to what the common factors leave.

    @classmethod
    def of(cls, source: Rows, common: np.ndarray) -> "_LeastSquares":
        present = (
            np.ones((len(source), 1), np.float32) if source.present is None else source.present
        )
        return cls(source.scores, present, common, 1 / np.sqrt(1 - np.square(common).sum(axis=1)))

    def _terms(self) -> list[tuple[int, np.ndarray, np.ndarray]]:
        """Signs, factors by column and vectors, whose products add up to what is left."""
        shared = [(-1, self.scales * loadings, self.present) for loadings in self.common.T]
        return [(1, self.scales, self.vectors), *shared]

    def _pulls(self, labels: np.ndarray, loadings: np.ndarray) -> np.ndarray:
        """Each column's covariance with the sum of its group, itself included."""
        terms = self._terms()
        return np.sum([s * f * with_own_sum(labels, f * loadings, v) for s, f, v in terms], axis=0)

    def loadings(self, labels: np.ndarray) -> np.ndarray:
        counts = np.bincount(labels)[labels]
        # Power iteration from each group's first column gives the signs.
        loadings = 1.0 * (np.unique(labels, return_index=True)[1][labels] == np.arange(len(labels)))
        for _ in range(_N_STARTING_STEPS):
            loadings = unit_weights(labels, self._pulls(labels, loadings))
        pulls = self._pulls(labels, loadings) - loadings
        excess = np.bincount(labels, loadings * pulls)[labels].clip(min=1e-6)
        loadings *= np.sqrt(excess * counts / (counts - 1).clip(min=1))
        for _ in range(N_STEPS):
            pulls = self._pulls(labels, loadings) - loadings
            others = with_own_sum(labels, loadings**2, self.present) - loadings**2
            loadings = (loadings + pulls / (others.clip(min=0) + 1e-6)) / 2
            loadings = loadings.clip(-LARGEST_LOADING, LARGEST_LOADING)
        # A factor runs the way of most of its columns' weight.
        loadings *= np.where(np.bincount(labels, loadings)[labels] < -1e-4, -1, 1)
        return np.where(counts > 1, loadings, 1.0)

    def factor_correlations(self, factor_of: np.ndarray, loadings: np.ndarray) -> np.ndarray:
        count = factor_of.max(initial=-1) + 1
        labels = np.where(factor_of < 0, count, factor_of)

        def gram(weights: np.ndarray, vectors: np.ndarray) -> np.ndarray:
            sums = combine(labels, weights, vectors, count)
            return sums @ sums.T

        crosses = sum(sign * gram(f * loadings, vectors) for sign, f, vectors in self._terms())
        return crosses / (gram(loadings**2, self.present) + 1e-9)
