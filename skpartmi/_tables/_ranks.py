"""Ranks of numeric columns, and the normal scores behind the copula likelihood."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from .._base import stored


def mid_ranks(column: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A column's distinct values, their weights, and their mid-ranks between 0 and 1."""
    seen = ~np.isnan(column)
    distinct, which = np.unique(column[seen], return_inverse=True)
    counts = np.bincount(which, weights[seen])
    return distinct, counts, (np.cumsum(counts) - counts / 2) / (counts.sum() or 1.0)


@stored("normal_scores")
@dataclass(frozen=True)
class NormalScores:
    """A monotone map of each column to the normal quantiles of its training ranks."""

    knots: Sequence[np.ndarray]
    scores: Sequence[np.ndarray]

    @classmethod
    def fit(cls, values: np.ndarray, weights: np.ndarray) -> "NormalScores":
        ranked = [mid_ranks(column, weights) for column in values.T]
        return cls(
            [distinct for distinct, _, _ in ranked], [ndtri(ranks) for _, _, ranks in ranked]
        )

    def encode(self, values: np.ndarray) -> np.ndarray:
        """Interpolate between training values. Values beyond them take the nearest one's score."""
        result = np.zeros(values.shape)
        for j, (knots, scores) in enumerate(zip(self.knots, self.scores, strict=True)):
            if len(knots):
                result[:, j] = np.interp(values[:, j], knots, scores)
        return np.where(np.isnan(values), np.nan, result)

    def log_jacobian(self, encoded: np.ndarray) -> np.ndarray:
        """What turns a density of the scores into one of the ranks, by row."""
        return np.nansum(np.square(encoded) + np.log(2 * np.pi), axis=1) / 2
