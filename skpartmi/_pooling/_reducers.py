"""The built-in ways to reduce one block to one feature."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from .._base import stored
from .._tables import Moments, Schema
from ._features import NUMERIC, Features


@stored("projection")
@dataclass(frozen=True)
class Projection:
    """A weighted sum of the standardised features."""

    features: Features
    weights: np.ndarray
    slopes: np.ndarray  # Of each feature on the sum.

    @classmethod
    def fit(cls, features: Features, moments: Moments, anchor: int, equal: bool) -> "Projection":
        """The first principal component or, if `equal`, the mean of the columns aligned with it."""
        importance, correlation = features.importance * moments.informative, moments.correlation
        last = len(correlation) - 1
        weighted = correlation * importance * importance[:, None]
        weights = importance * eigh(weighted, subset_by_index=(last, last))[1][:, 0]
        if weights[(features.columns == anchor).argmax()] < 0:
            weights = -weights
        if equal:
            columns = np.unique(features.columns[moments.informative])
            for own in features.columns == columns[:, None]:
                variance = weights[own] @ correlation[np.ix_(own, own)] @ weights[own]
                weights[own] = (weights[own] / np.sqrt(variance) if variance > 0 else 1.0) / len(
                    columns
                )
        covariances = correlation @ weights
        return cls(features, weights, covariances / (weights @ covariances or 1.0))

    def reduce(self, values: np.ndarray) -> np.ndarray:
        """Observed columns stand in for missing ones. A row with none gets the mean, zero."""
        standardised = self.features.standardise(values)
        gaps = np.isnan(standardised)
        share = 1 - gaps @ (self.weights * self.slopes)
        return (
            np.where(gaps, 0.0, standardised) @ self.weights / share.clip(min=1 / len(self.weights))
        )

    def restore(self, pooled: np.ndarray, out: np.ndarray) -> None:
        self.features.restore(np.outer(pooled, self.slopes), out)


@stored("selection")
@dataclass(frozen=True)
class Selection:
    """One of the block's columns, as a number or a code."""

    features: Features
    column: int
    slopes: np.ndarray  # Of every feature on those of the column.

    @classmethod
    def fit(cls, features: Features, moments: Moments, column: int) -> "Selection":
        own = moments.correlation[features.columns == column]
        return cls(features, column, np.linalg.pinv(own[:, features.columns == column], 1e-9) @ own)

    def reduce(self, values: np.ndarray) -> np.ndarray:
        """Codes, with −1 for a gap or a new level."""
        return np.nan_to_num(values[:, self.column], nan=-1.0)

    def restore(self, pooled: np.ndarray, out: np.ndarray) -> None:
        own = self.features.columns == self.column
        is_numeric = self.features.levels[own][0] == NUMERIC
        out[:, self.column] = pooled = (
            pooled if is_numeric else np.where(pooled < 0, np.nan, pooled)
        )
        self.features.restore(
            np.nan_to_num(self.features.standardise(out)[:, own]) @ self.slopes, out
        )
        out[:, self.column] = pooled


def representative(features: Features, moments: Moments, schema: Schema) -> int:
    """The column that explains the most of the others' variance.

    Ties, which a block of two always is, go to the fewest gaps, then the least extreme values, then
    the first name, then the largest spread. None of these depends on the order of the columns.
    """
    columns, first, which = np.unique(features.columns, return_index=True, return_inverse=True)
    shares = np.square(features.importance * moments.informative)
    targets = shares / np.bincount(which, shares).clip(min=1)[which]
    explained = (np.square(moments.correlation) * (which != which[:, None])) @ targets
    scores = np.bincount(which, explained * shares) - ~moments.informative[first]
    is_gap = np.isnan(features.levels)
    observed = moments.counts[first] / (moments.n_samples or 1.0) - np.bincount(
        which, is_gap * features.mean
    )
    candidates = np.arange(len(columns))
    for merit in (scores, observed, -moments.span[first]):
        candidates = candidates[merit[candidates] >= merit[candidates].max() - 1e-6]
    if schema.names:
        return int(min(columns[candidates], key=schema.names.__getitem__))
    return int(
        columns[max(candidates, key=lambda c: (moments.spread[first[c]], moments.mean[first[c]]))]
    )
