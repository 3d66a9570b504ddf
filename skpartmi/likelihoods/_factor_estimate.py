"""The factor model's estimates at one provisional partition, and measures of how well they fit."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ._factor_loadings import (
    LARGEST_LOADING,
    block_loadings,
    factor_correlations,
    given_common,
    membership,
)
from ._factor_score import loading_cost

#: The spread of loadings within a block that is assumed at first, and the columns that it is worth.
_USUAL_SPREAD, _USUAL_WEIGHT = 0.1, 2
#: Sizes are held fixed across partitions, so they are shrunk as if this many times less certain.
_CAUTION = 3.0
#: No size is smaller, so that a column that joins a block always claims some correlation with it.
_LEAST_SIZE = 0.1
#: The size given to every column if no two go together.
_USUAL_SIZE = 0.6


@dataclass(frozen=True)
class Estimate:
    """A partition and common loadings, and what follows from them."""

    correlation: np.ndarray
    dof: float
    labels: np.ndarray
    common: np.ndarray
    n_blocks: int | None
    given_misfit: float | None
    resolution: float = 1.0

    @cached_property
    def residual(self) -> np.ndarray:
        return given_common(self.correlation, self.common)

    @cached_property
    def loadings(self) -> np.ndarray:
        return block_loadings(self.residual, self.labels)

    @property
    def signs(self) -> np.ndarray:
        """Loadings whose signs are taken as known, which tells a weak block from lone columns.

        With `n_blocks` that is not in question, and they would only favour this partition.
        """
        return np.zeros(len(self.labels)) if self.n_blocks else self.loadings

    @cached_property
    def misfit(self) -> float:
        """The root mean square error of the fitted correlations, beyond what chance explains.

        The blocks' factors may correlate here, since that leaves no doubt where a column belongs.
        """
        if self.given_misfit is not None:
            return self.given_misfit
        labels, n_columns = self.labels, len(self.labels)
        factors = factor_correlations(self.residual, labels, self.loadings)
        errors = self.residual - factors[labels][:, labels] * np.outer(self.loadings, self.loadings)
        np.fill_diagonal(errors, 0.0)
        error = np.square(errors).sum() / max(n_columns * (n_columns - 1), 1)
        # Chance gives 1 / dof on average. Allow for two standard deviations more.
        return float(np.sqrt(max(error - (1 + 4 / n_columns) / self.dof, 0.0)))

    @property
    def n_factors(self) -> int:
        """The number of blocks with more than one column."""
        return int((np.bincount(self.labels) > 1).sum())

    @property
    def rows(self) -> float:
        """The number of rows whose sampling error is as large as chance and misfit together."""
        return 1 / (1 / self.dof + self.misfit**2)

    def sizes(self, rows: float) -> tuple[np.ndarray, float]:
        """The loadings' sizes, shrunk toward their block's mean, and their spread about it.

        A lone column gets the size that it would have in the block that it is closest to.
        """
        blocks, counts = membership(self.labels), np.bincount(self.labels)
        if counts.max() == 1:
            return np.full(len(counts), _USUAL_SIZE), _USUAL_SPREAD
        sizes, hosts, alone = np.abs(self.loadings), self.labels.copy(), counts[self.labels] == 1
        means, squares = blocks @ sizes / counts, blocks @ sizes**2 + 1e-9
        others = squares[hosts] - sizes**2
        if alone.any():
            pulls = np.abs(blocks @ (self.residual[:, alone] * self.loadings[:, None]))
            hosts[alone] = np.argmax(pulls / np.sqrt(squares * (1 + squares))[:, None], axis=0)
            others[alone] = squares[hosts[alone]]
            sizes[alone] = pulls[hosts[alone], np.arange(alone.sum())] / others[alone]
        means, is_telling = means[hosts], counts[self.labels] > 2
        errors = (1 - means**2) ** 2 * (1 + 1 / others) / rows
        spread = _spread((sizes - means)[is_telling], errors[is_telling])
        shrunk = means + (sizes - means) * spread**2 / (spread**2 + _CAUTION * errors)
        return shrunk.clip(_LEAST_SIZE, LARGEST_LOADING), spread

    def evidence(self, rows: float) -> float:
        """BIC, as a log probability, of the whole model of the correlations."""
        own = self.loadings * np.sqrt(1 - np.square(self.common).sum(axis=1))
        within = np.outer(own, own) * (self.labels == self.labels[:, None])
        return self._evidence_of(self.common @ self.common.T + within, self.common.size, rows)

    def oblique_evidence(self, rows: float) -> float:
        """The same if the blocks' factors correlate, in place of any common ones."""
        labels, loadings = self.labels, block_loadings(self.correlation, self.labels)
        values, vectors = np.linalg.eigh(factor_correlations(self.correlation, labels, loadings))
        roots = vectors * np.sqrt(values.clip(min=0))
        roots = (roots / np.linalg.norm(roots, axis=1)[:, None])[labels] * loadings[:, None]
        return self._evidence_of(roots @ roots.T, math.comb(self.n_factors, 2), rows)

    def _evidence_of(self, fitted: np.ndarray, n_parameters: int, rows: float) -> float:
        """`n_parameters` leaves out the blocks' own loadings, which are alike and so cost less."""
        np.fill_diagonal(fitted, 1.0)
        factor, counts = cho_factor(fitted), np.bincount(self.labels)
        fit = 2 * np.log(factor[0].diagonal()).sum() + cho_solve(factor, self.correlation).trace()
        n_loadings = np.minimum(counts, counts * (counts - 1) // 2).sum()
        cost = n_loadings * loading_cost(_USUAL_SPREAD, rows) + n_parameters / 2 * np.log(rows + 4)
        return float(-rows / 2 * fit - cost)

    def separation(self) -> float:
        """How much more of a column the rest of its block explains than any other block does.

        This is the mean difference of squared correlations with the blocks' weighted sums.
        """
        if not self.labels.any():
            return -np.inf
        blocks, own = membership(self.labels), (self.labels, np.arange(len(self.labels)))
        weights = np.where(self.loadings == 0, 1.0, self.loadings)
        covariances = blocks @ (self.residual * weights[:, None])
        variances = blocks @ (weights * covariances[own])
        rest = variances[self.labels] - 2 * weights * covariances[own] + weights**2
        at_home = (covariances[own] - weights) ** 2 / rest.clip(min=1e-9)
        explained = covariances**2 / variances.clip(min=1e-9)[:, None]
        explained[own] = 0.0
        return float(np.mean(at_home - explained.max(axis=0)))


def _spread(deviations: np.ndarray, errors: np.ndarray) -> float:
    """Robustly, so that a stray column cannot make room for itself."""
    if not len(deviations):
        return _USUAL_SPREAD
    variance = max((1.4826 * np.median(np.abs(deviations))) ** 2 - np.median(errors), 0.0)
    total = len(deviations) * variance + _USUAL_WEIGHT * _USUAL_SPREAD**2
    return float(np.sqrt(total / (len(deviations) + _USUAL_WEIGHT)))
