"""What the correlations come from, in this sample and in others like it: rows, or matrices."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.stats import wishart

from .._base import cached_property
from .._statistics import given_common
from ._copies import originals
from ._latent import straighten
from ._lone import strongest_links

#: A pair that few rows hold together is scaled up to the others by no more than this.
_MOST_SCALING = 2.0
#: The variance of a resample, in units of the sample's own. 1 speaks of the population. Another
#: sample adds its error, which makes 2; but the sample's own error already unsettles a resample.
SPREAD = 1.5


class Gaps(NamedTuple):
    presence: np.ndarray  # By column, the root of the share of rows that hold it.
    scaling: np.ndarray  # By pair, what makes its product a correlation over the rows with both.
    exact: np.ndarray  # The same, however few those are.

    @classmethod
    def of(cls, overlap: np.ndarray) -> "Gaps":
        """From the share of rows that hold each two columns."""
        presence = np.sqrt(overlap.diagonal())
        both = np.outer(presence, presence)
        return cls(presence, both / np.maximum(overlap, both**2 / _MOST_SCALING), both / overlap)


@dataclass(frozen=True)
class Rows:
    """Scores of the rows of all strata, each centred and scaled within its own."""

    scores: np.ndarray  # By column and row, times the root of the row's share. A gap is 0.
    shares: np.ndarray  # Of the rows.
    strata: np.ndarray  # By row.
    series: np.ndarray  # Mehler's, by column.
    trust: np.ndarray  # By column, a factor on all its correlations.
    dof: float
    worth: float  # The same, less what the model's misfit takes.
    gaps: Gaps | None = None

    def __len__(self) -> int:
        return len(self.scores)

    def resample(self, rng: np.random.Generator, spread: float = SPREAD) -> "Rows":
        """A Bayesian bootstrap of the strata, and of the rows for what so few strata leave out."""
        n_strata = self.strata.max() + 1
        shapes = self.shares * self.worth * n_strata / spread
        factors = rng.gamma(shapes) / shapes * rng.gamma(1 / spread, size=n_strata)[self.strata]
        # A column with gaps, or a rare answer, must keep some row to vary in.
        factors = (factors / (self.shares @ factors or 1.0)).clip(min=1e-6)
        return replace(self, scores=unit_rows(self.scores * np.sqrt(factors).astype(np.float32)))

    def decorrelated(self) -> "Rows":
        """With the rows part of the way to uncorrelated, as far as the columns can tell how.

        Samples of one experiment are alike, and would otherwise outvote what sets a few apart.
        """
        if not (power := _decorrelation(len(self), self.scores.shape[1])):
            return self
        values, axes = np.linalg.eigh(self.scores.T @ self.scores)
        factors = np.where(values > 1e-5 * values[-1], values.clip(min=1e-30) ** -power, 0)
        return replace(self, scores=unit_rows(self.scores @ (axes * factors @ axes.T)))

    @property
    def trusted_scores(self) -> np.ndarray:
        if self.trust.min() == 1:
            return self.scores
        return self.scores * self.trust.astype(np.float32)[:, None]

    @cached_property
    def _products(self) -> np.ndarray:
        return self.scores @ self.scores.T

    def originals(self, is_signed: bool) -> np.ndarray:
        return originals(self._products, is_signed)

    def strongest_links(self, common: np.ndarray, is_signed: bool) -> np.ndarray:
        tile = given_common(self._products, common) * np.outer(self.trust, self.trust)
        return strongest_links(tile, self.scores, self.shares, self.dof, is_signed)

    def correlation(self, is_weighed: bool = True) -> np.ndarray:
        """The estimates; or, if `is_weighed`, less for columns that gaps give less evidence."""
        gaps = self.gaps
        result = self._products * ((gaps.scaling if is_weighed else gaps.exact) if gaps else 1)
        straighten(result, self.series, self.dof)
        if is_weighed and (gaps or self.trust.min() < 1):
            weights = (self.trust * (gaps.presence if gaps else 1)).astype(np.float32)
            result *= weights
            result *= weights[:, None]
        np.fill_diagonal(result, 1.0)
        return result.clip(-1, 1, out=result)


@dataclass(frozen=True)
class Matrices:
    """The correlation matrix of each stratum."""

    parts: Sequence[np.ndarray]  # Zero, on the diagonal too, where a column is constant.
    weights: np.ndarray
    dof: float
    worth: float

    def __len__(self) -> int:
        return len(self.parts[0])

    @cached_property
    def _roots(self) -> list[np.ndarray]:
        pairs = map(np.linalg.eigh, self.parts)
        return [axes[:, values > 1e-9] * np.sqrt(values[values > 1e-9]) for values, axes in pairs]

    def resample(self, rng: np.random.Generator, spread: float = SPREAD) -> "Matrices":
        """Wishart draws stand for the rows."""
        counts = self.worth * self.weights / self.weights.sum() * len(self.parts) / spread
        parts = [
            _wishart(root, count, rng) for root, count in zip(self._roots, counts, strict=True)
        ]
        factors = rng.gamma(1 / spread, size=len(parts)).clip(min=1e-6)
        return replace(self, parts=parts, weights=self.weights * factors)

    def decorrelated(self) -> "Matrices":
        if not (power := _decorrelation(len(self), self.dof + 1)):
            return self
        values, axes = np.linalg.eigh(self.correlation())
        values = np.where(values > 1e-5 * values[-1], values.clip(min=0) ** (1 - 2 * power), 0)
        return replace(self, parts=[axes * values @ axes.T], weights=np.ones(1))

    def originals(self, is_signed: bool) -> np.ndarray:
        return originals(self.correlation(), is_signed)

    def strongest_links(self, common: np.ndarray, is_signed: bool) -> np.ndarray:
        tile = given_common(self.correlation(), common)
        no_rows = np.zeros((len(self), 0), np.float32)
        return strongest_links(tile, no_rows, np.zeros(0), self.dof, is_signed)

    def correlation(self) -> np.ndarray:
        total = np.average(self.parts, axis=0, weights=self.weights)
        scale = 1 / np.sqrt(total.diagonal().clip(min=1e-30))
        result = (total * scale * scale[:, None]).astype(np.float32)
        np.fill_diagonal(result, 1.0)
        return result


def _decorrelation(n_columns: int, n_rows: float) -> float:
    """The power of the rows' covariance to divide by: half of the way, given endless columns."""
    return max(1 - n_rows / n_columns, 0.0) / 4


def _wishart(root: np.ndarray, count: float, rng: np.random.Generator) -> np.ndarray:
    rank = root.shape[1]
    if count > rank > 0:
        return (
            root
            @ np.atleast_2d(wishart.rvs(count, np.eye(rank), random_state=rng))
            @ root.T
            / count
        )
    rows = root @ rng.standard_normal((rank, max(round(count), 2)))
    return rows @ rows.T / rows.shape[1]


def unit_rows(vectors: np.ndarray) -> np.ndarray:
    """Scale each row to length 1, in place."""
    vectors /= np.sqrt(np.einsum("ij,ij->i", vectors, vectors)).clip(min=1e-20)[:, None]
    return vectors
