"""Each column as a vector over the rows, in this sample and in others like it."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.stats import wishart

from .._compiled import jit
from .._statistics import pair_inflation
from ._latent import straighten

#: In the search, a pair that few rows hold is scaled up to the others by no more than this.
_MOST_SCALING = 2.0
#: The variance of a resample, in units of the sample's own: its error, and the next sample's.
SPREAD = 2.0


@dataclass(frozen=True)
class Rows:
    """Scores of the rows of all strata, each centred and scaled within its own."""

    scores: np.ndarray  # By column and row, times the root of the row's share. A gap is 0.
    shares: np.ndarray  # Of the rows.
    strata: np.ndarray  # By row.
    series: np.ndarray  # Mehler's, by column.
    discount: np.ndarray  # By column, a factor on the evidence of all its correlations.
    dof: float
    worth: float  # The same, less what the model's misfit takes.
    present: np.ndarray | None = None  # With gaps: the scores that a column of ones would have.
    memory: np.ndarray | None = None  # By column, if the rows are serial. As in `Sample`,
    row_worth: float = 1.0  # and so is this.

    def __len__(self) -> int:
        return len(self.scores)

    def take(self, columns: np.ndarray) -> Self:
        return replace(
            self,
            scores=self.scores[columns],
            series=self.series[columns],
            discount=self.discount[columns],
            present=None if self.present is None else self.present[columns],
            memory=None if self.memory is None else self.memory[columns],
        )

    def resample(self, rng: np.random.Generator, spread: float = SPREAD) -> Self:
        """A Bayesian bootstrap of the strata, and of the rows for what so few strata leave out."""
        n_strata = self.strata.max() + 1
        shapes = self.shares * self.worth * n_strata / spread
        factors = rng.gamma(shapes) / shapes * rng.gamma(1 / spread, size=n_strata)[self.strata]
        # A column with gaps, or a rare answer, must keep some row to vary in.
        factors = (factors / (self.shares @ factors or 1.0)).clip(min=1e-6)
        return replace(self, scores=unit_rows(self.scores * np.sqrt(factors).astype(np.float32)))

    def decorrelated(self) -> Self:
        """With the rows part of the way to uncorrelated: half of it, given endless columns.

        Samples of one experiment are alike, and would otherwise outvote what sets a few apart.
        """
        if (power := (1 - self.scores.shape[1] / len(self)) / 4) <= 0:
            return self
        values, axes = np.linalg.eigh(self.scores.T @ self.scores)
        factors = np.where(values > 1e-5 * values[-1], values.clip(min=1e-30) ** -power, 0)
        return replace(self, scores=unit_rows(self.scores @ (axes * factors @ axes.T)))

    @property
    def presence(self) -> np.ndarray:
        """By column, the root of the share of rows that hold it."""
        if self.present is None:
            return np.ones(len(self), np.float32)
        return self.present @ np.sqrt(self.shares, dtype=np.float32)

    def correlation(self, is_weighed: bool = True) -> np.ndarray:
        """Each latent correlation, times a factor for the coarseness of either column.

        If `is_weighed`, gaps and `discount` lower it as they lower its evidence.
        """
        present = self.present
        overlap = None if present is None else present @ present.T
        result = self._corrected(self.scores @ self.scores.T, overlap, is_weighed)
        np.fill_diagonal(result, 1.0)
        return result

    def _corrected(
        self, products: np.ndarray, overlap: np.ndarray | None, is_weighed: bool
    ) -> np.ndarray:
        """In place."""
        presence = self.presence
        if overlap is not None:
            least = np.outer(presence, presence / _MOST_SCALING) if is_weighed else 1e-9
            products /= np.maximum(overlap, least)
        straighten(products, self.series, self.dof)
        if is_weighed and (weights := presence * self.discount).min(initial=1) < 1:
            products *= weights
            products *= weights[:, None]
        return products.clip(-1, 1, out=products)

    def covariance(self, labels: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
        """Of the first so many weighted sums.

        The mean correlation of two sums' columns is corrected as that of two columns would be.
        """
        lengths = np.bincount(labels, np.abs(weights)).clip(min=1e-20)
        shares = np.abs(weights) / lengths[labels]
        own = np.bincount(labels, shares**2)[:count]  # The share of the pairs that are one column.

        def pair_means(sums: np.ndarray) -> np.ndarray:
            result = sums @ sums.T
            np.fill_diagonal(result, (result.diagonal() - own) / (1 - own).clip(min=1e-4))
            return result

        signs = np.where(weights < 0, -1, 1)
        series = self.series.copy()
        series[:, 1::2] *= signs[:, None]
        means = replace(
            self,
            scores=combine(labels, signs * shares, self.scores, count),
            series=combine(labels, shares, series, count).astype(float),
            discount=np.bincount(labels, shares * self.discount)[:count].astype(np.float32),
            present=None if self.present is None else combine(labels, shares, self.present, count),
        )
        overlap = None if means.present is None else pair_means(means.present)
        result = means._corrected(pair_means(means.scores), overlap, True)
        np.fill_diagonal(result, own + (1 - own) * result.diagonal())
        scales = lengths[:count].astype(np.float32)
        if (scales != 1).any():
            result *= scales
            result *= scales[:, None]
        return result

    def link_evidence(self, partners: np.ndarray, links: np.ndarray) -> np.ndarray:
        """The squared z of each column's correlation with its partner.

        Columns may vary most in the same rows and share no factor, so the variance is a sandwich
        estimate. That cannot see past the number of rows in which two rare columns coincide, and
        Bennett's inequality can. It is given twice the variance of independence, and is not given
        the row that counts most.
        """
        fourth, largest = np.empty((2, len(self)))
        scores = np.require(self.scores, requirements=["C", "W"])
        _product_moments(scores, (1 / self.shares).astype(np.float32), partners, fourth, largest)
        sandwich = _normal_evidence(links, self.dof) / (fourth - 2 * links**2).clip(min=1)
        largest = largest.clip(min=1)
        excess = largest * (links - largest / self.dof).clip(min=0) / 2
        bennett = 4 * self.dof / largest**2 * ((1 + excess) * np.log1p(excess) - excess)
        squares = np.maximum(sandwich, bennett)
        if self.memory is None:
            return squares
        return squares / pair_inflation(self.memory, self.memory[partners], self.row_worth)


class MatrixRows(Rows):
    """Each stratum's rows are a square root of its correlation matrix."""

    def resample(self, rng: np.random.Generator, spread: float = SPREAD) -> Self:
        """Wishart draws stand for the rows."""
        weights = np.bincount(self.strata, self.shares)
        roots = [
            _wishart_root(self.scores[:, self.strata == k], count, rng)
            * np.sqrt(max(rng.gamma(1 / spread), 1e-6))
            for k, count in enumerate(self.worth * weights * len(weights) / spread)
        ]
        return replace(self, scores=unit_rows(np.hstack(roots, dtype=np.float32)))

    def link_evidence(self, partners: np.ndarray, links: np.ndarray) -> np.ndarray:
        return _normal_evidence(links, self.dof)


def _normal_evidence(links: np.ndarray, dof: float) -> np.ndarray:
    """The squared z. A few ranks agree more often than normal values do: one row pays for it."""
    return -max(dof - 2.5, 0) * np.log1p(-np.square(links).clip(max=0.999))


def _wishart_root(root: np.ndarray, count: float, rng: np.random.Generator) -> np.ndarray:
    rank = root.shape[1]
    if count > rank > 0:
        drawn = np.atleast_2d(wishart.rvs(count, np.eye(rank), random_state=rng))
        values, axes = np.linalg.eigh(drawn)
        return root @ (axes * np.sqrt(values.clip(min=0) / count))
    n_rows = max(round(count), 2)
    return root @ rng.standard_normal((rank, n_rows)) / np.sqrt(n_rows)


@jit
def _product_moments(
    scores: np.ndarray,
    sparsity: np.ndarray,
    partners: np.ndarray,
    fourth: np.ndarray,
    largest: np.ndarray,
) -> None:
    """The mean square and the largest size of each column's product with its partner."""
    for i in range(len(scores)):
        total = most = np.float32(0.0)
        other = scores[partners[i]]
        for row in range(len(sparsity)):
            product = scores[i, row] * other[row]
            total += product * product * sparsity[row]
            most = max(most, abs(product) * sparsity[row])
        fourth[i] = total
        largest[i] = most


def unit_rows(vectors: np.ndarray) -> np.ndarray:
    """Scale each row to length 1, in place."""
    vectors /= np.sqrt(np.einsum("ij,ij->i", vectors, vectors)).clip(min=1e-20)[:, None]
    return vectors


def combine(
    labels: np.ndarray, weights: np.ndarray, vectors: np.ndarray, count: int | None = None
) -> np.ndarray:
    """For each label below `count`, the weighted sum of its vectors."""
    sums = np.zeros((labels.max() + 1 if count is None else count, vectors.shape[1]), np.float32)
    vectors = np.require(vectors, np.float32, ["C", "W"])
    _add_by_label(labels.astype(np.intp), weights.astype(np.float32), vectors, sums)
    return sums


@jit
def _add_by_label(
    labels: np.ndarray, weights: np.ndarray, vectors: np.ndarray, sums: np.ndarray
) -> None:
    for i in range(len(labels)):
        if labels[i] < len(sums) and weights[i]:
            total = sums[labels[i]]
            weight = weights[i]
            for row in range(len(total)):
                total[row] += weight * vectors[i, row]


def with_own_sum(labels: np.ndarray, weights: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Each vector's product with the weighted sum of those that have its label."""
    products = np.empty(len(labels))
    vectors = np.require(vectors, np.float32, ["C", "W"])
    _multiply_by_label(labels.astype(np.intp), vectors, combine(labels, weights, vectors), products)
    return products


@jit
def _multiply_by_label(
    labels: np.ndarray, vectors: np.ndarray, sums: np.ndarray, products: np.ndarray
) -> None:
    for i in range(len(labels)):
        total = np.float32(0.0)
        own = sums[labels[i]]
        for row in range(len(own)):
            total += vectors[i, row] * own[row]
        products[i] = total
