"""The fitted factor model of the reported groups: loadings, and the factors' correlations."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.sparse import csr_array, hstack
from scipy.spatial.distance import squareform

from .._base import TooWideError, cached_property, stored
from .._data import gap_patterns
from .._statistics import factor_correlations, given_common, group_loadings
from ._bundles import MOST_ITEMS, combine
from ._categories import as_numbers
from ._margins import Margins
from ._wide_search import component_weights

#: No column is taken to have less noise than this, or one would stand for its whole group.
_LEAST_NOISE = 0.05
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
    weights: np.ndarray  # In the group's factor score, which keeps the common factors' share.
    correlation: np.ndarray | None = None  # Of the columns, unless the fit is to be small.
    columns: np.ndarray = field(default_factory=lambda: np.zeros(0, bool))  # Which vary.
    level_scores: dict[int, np.ndarray] = field(default_factory=dict)
    dof: float = 1.0
    notes: list[str] = field(default_factory=list)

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

    def pooling_weights(self, block: np.ndarray) -> np.ndarray:
        weights = self.weights[self._position[block]].astype(float) * self.columns[block]
        return weights / (np.linalg.norm(weights) or 1.0)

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

    def dependence(self, chosen: np.ndarray) -> np.ndarray:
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
            inner = self.correlation[np.ix_(kept, kept)]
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
    has_factor = sizes > (len(sizes) > MOST_ITEMS)
    return np.where(has_factor, np.cumsum(has_factor) - 1, -1)[labels]


def _build(
    labels: np.ndarray,
    loadings: np.ndarray,
    common: np.ndarray,
    between: np.ndarray,
    total: np.ndarray,
) -> Factors:
    """`total` are the loadings of a fit that leaves the common factors in."""
    condensed = squareform(between.clip(-1, 1), checks=False).astype(np.float16)
    total = total.round(3)  # The digits beyond depend on the order of single-precision sums.
    weights = total / (1 - total**2).clip(min=_LEAST_NOISE)
    loadings = loadings.astype(np.float32)
    common = common.astype(np.float32)
    return Factors(labels.astype(np.int32), loadings, common, condensed, weights.astype(np.float32))


def of_correlations(
    correlation: np.ndarray, common: np.ndarray, labels: np.ndarray, keeps_correlations: bool
) -> Factors:
    """A lone column is its own factor."""
    left = given_common(correlation, common)
    is_alone = np.bincount(labels)[labels] == 1
    loadings = np.where(is_alone, 1.0, group_loadings(left, labels))
    total = group_loadings(correlation, labels) if common.size else loadings
    kept = np.unique(labels[_factor_of(labels) >= 0])
    between = factor_correlations(left, labels, loadings)[np.ix_(kept, kept)]
    factors = _build(labels, loadings, common, between, total)
    return replace(factors, correlation=correlation) if keeps_correlations else factors


def of_scores(
    scores: np.ndarray, common: np.ndarray, labels: np.ndarray, is_signed: bool
) -> Factors:
    """From each group's first component, less the share of it that is noise."""
    weights = component_weights(scores, labels, is_signed)
    components = combine(labels, weights, scores)
    sizes = np.bincount(labels)
    variances = np.einsum("ij,ij->i", components, components).clip(min=1e-9)
    signal = np.where(sizes > 1, (variances - 1) * sizes / (sizes - 1).clip(min=1), 1.0).clip(
        min=1e-3
    )
    loadings = (weights * np.sqrt(signal)[labels]).clip(-1, 1)
    kept = np.unique(labels[_factor_of(labels) >= 0])
    scaled = components[kept] / np.sqrt(signal[kept], dtype=np.float32)[:, None]
    common = (
        common / np.sqrt(np.maximum(np.square(common).sum(axis=1) / (1 - _LEAST_NOISE), 1))[:, None]
    )
    return _build(labels, loadings, common, scaled @ scaled.T, loadings)
