"""What the common factors leave of the columns, with no matrix of them all."""

from dataclasses import dataclass

import numpy as np

from .._base import cached_property
from .._statistics import bounded_loadings
from ._sources import Rows, combine


@dataclass(frozen=True)
class Remainder:
    source: Rows
    common: np.ndarray  # Loadings, by column and common factor.

    @classmethod
    def whole(cls, source: Rows) -> "Remainder":
        return cls(source, np.zeros((len(source), 0), np.float32))

    def __reduce__(self) -> tuple:
        """Without what it has worked out, which neither a worker nor a cache's key needs."""
        return Remainder, (self.source, self.common)

    @cached_property
    def _scales(self) -> np.ndarray:
        return 1 / np.sqrt(1 - np.square(self.common).sum(axis=1, dtype=np.float32))

    @cached_property
    def vectors(self) -> np.ndarray:
        """By column. One vector times the `dual` of another is their covariance."""
        source = self.source
        scores = source.scores
        if source.discount.min(initial=1) < 1:
            scores = scores * source.discount[:, None]
        if self.common.size:
            scores = np.hstack([scores, self.common], dtype=np.float32) * self._scales[:, None]
        return np.require(scores, requirements=["C", "W"])

    def dual(self, vectors: np.ndarray) -> np.ndarray:
        """With the common loadings negated, so that products take the common factors out."""
        if not self.common.size:
            return vectors
        n_rows = self.source.scores.shape[1]
        return np.hstack([vectors[:, :n_rows], -vectors[:, n_rows:]])

    def covariance(self, labels: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
        """Of the first so many weighted sums, corrected for gaps and ties."""
        if not self.common.size:
            return self.source.covariance(labels, weights, count)
        weights = weights * self._scales
        shared = combine(labels, weights, self.common, count)
        result = self.source.covariance(labels, weights, count) - shared @ shared.T
        np.fill_diagonal(result, variances := result.diagonal().clip(min=1e-3))
        bound = np.sqrt(np.outer(variances, variances))
        return result.clip(-bound, bound)

    def resample(self, rng: np.random.Generator) -> "Remainder":
        """The common loadings follow the correlations, by one step of least squares."""
        source = self.source.resample(rng)
        common = self.common
        if common.size:
            inverse = np.linalg.inv(common.T @ common + 1e-3 * np.eye(common.shape[1]))
            weights = (common @ inverse).astype(np.float32)
            before, after = (
                rows.scores @ (rows.scores.T @ weights) for rows in (self.source, source)
            )
            change = after - before
            common = bounded_loadings(common + change - common @ (weights.T @ change) / 2)
        return Remainder(source, common)
