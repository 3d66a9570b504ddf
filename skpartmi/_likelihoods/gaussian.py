"""The Gaussian likelihood: an inverse-Wishart prior, a mixture of them over ν, or BIC."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.special import gammaln, logsumexp

from .._base import stored
from .._compiled import Allocator
from .._tables import gap_patterns
from .._target import Scorer
from ._determinants import DeterminantScorer, determinant_scorer

#: A learned strength's prior weight is proportional to this power of it.
STRENGTH_POWER = -1.0

BIC_REMEDY = "Use criterion='bayes', which is defined for singular data."


def learned_strengths(dof: float) -> np.ndarray:
    """The values of ν − D + 1 that ``criterion="bayes"`` averages over, for each block.

    They stay well below the number of rows. Under a prior about as strong as the data, joining two
    independent blocks costs almost nothing, and the posterior does so.
    """
    return np.geomspace(1, np.clip(dof / 8, 2, 32), 4)


@stored("gaussian")
@dataclass(frozen=True)
class Gaussian:
    """Sufficient statistics and prior, in units where the sum of squares is `dof` × `correlation`.

    Block scores are log Bayes factors against the block's columns taken alone.
    """

    correlation: np.ndarray
    dof: float
    centre: np.ndarray  # Posterior mean of the columns, in their own units.
    spread: np.ndarray  # Their standard deviations.
    centre_precision: float  # The number of rows that `centre` is worth; infinite if known.
    strengths: np.ndarray  # Values of ν − D + 1.
    scale: np.ndarray | None  # Λ or its diagonal. None is the strength times the identity.
    bic: bool

    def scorer(self, empty: Allocator) -> Scorer:
        n_columns, n_strengths = len(self.correlation), len(self.strengths)
        matrices, layer_matrix = self.correlation[None], np.zeros(n_strengths, int)
        shrinkage, column_terms = np.ones(n_strengths), np.zeros(n_columns)
        least_pivot = np.full(n_strengths, 0.0 if self.bic else 1e-15)
        if self.scale is not None:
            scale = self._scale_matrix(np.arange(n_columns), 0.0)
            updated = scale + self.dof * self.correlation
            matrices = _unit_diagonal(updated)[None]
            column_terms = np.log(scale.diagonal() / updated.diagonal()) / 2
            if self.scale.ndim == 2:
                matrices = np.stack([matrices[0], _unit_diagonal(scale)])
                layer_matrix = np.append(layer_matrix, 1)
                shrinkage, least_pivot = np.append(shrinkage, 1.0), np.append(least_pivot, 1e-15)
        elif not self.bic:
            shrinkage = self.dof / (self.dof + self.strengths)
            least_pivot = self.strengths / (self.dof + self.strengths)
        return determinant_scorer(
            matrices,
            layer_matrix,
            shrinkage,
            least_pivot,
            self._coefficients(n_columns + 1),
            column_terms,
            _BicScorer if self.bic else DeterminantScorer,
            empty,
        )

    def _coefficients(self, largest: int) -> np.ndarray:
        """The constant, power and last power of `_determinants`, by strength and block size."""
        n, d, strength = self.dof, np.arange(largest + 1.0), self.strengths[:, None]
        table = np.zeros((3, len(strength), len(d)))
        if self.bic:
            table[0], table[1] = -d * (d - 1) / 4 * np.log(n), -n / 2
            return table
        nu = strength + d - 1
        # A multivariate gamma function grows by one factor with each column.
        factors = gammaln((n + nu[:, 1:]) / 2) - gammaln(nu[:, 1:] / 2)
        table[0, :, 1:] = np.cumsum(factors - factors[:, :1], axis=1)
        weights = strength**STRENGTH_POWER
        table[0] += np.log(weights / weights.sum())
        table[1] = -(n + nu) / 2
        if self.scale is None:
            table[0] += d * (d - 1) / 2 * np.log(strength / (n + strength))
        elif self.scale.ndim == 2:
            table[2] = nu / 2
        return table

    def _scale_matrix(self, block: np.ndarray, strength: float) -> np.ndarray:
        if self.scale is None:
            return strength * np.eye(len(block))
        return np.diag(self.scale[block]) if self.scale.ndim == 1 else _corner(self.scale, block)

    def _updated(self, block: np.ndarray, strength: float) -> np.ndarray:
        return self._scale_matrix(block, strength) + self.dof * _corner(self.correlation, block)

    def best_strength(self, blocks: Iterable[np.ndarray]) -> float:
        """The most probable strength, were these blocks to share one."""
        prior = STRENGTH_POWER * np.log(self.strengths)
        evidence = sum(self._strength_log_posterior(b) - prior for b in blocks if len(b) > 1)
        return float(self.strengths[np.argmax(prior + evidence)])

    def scale_in_units(self, strength: float) -> np.ndarray:
        """Λ in the units of the data."""
        return (
            self._scale_matrix(np.arange(len(self.spread)), strength)
            * self.spread
            * self.spread[:, None]
        )

    def _strength_log_posterior(self, block: np.ndarray) -> np.ndarray:
        """The log posterior probability of each strength, given that the columns are a block."""
        if len(self.strengths) == 1:
            return np.zeros(1)
        terms, power, last_power = self._coefficients(len(block))[:, :, -1]
        for g, strength in enumerate(self.strengths):
            terms[g] += power[g] * _log_det_correlation(self._updated(block, strength))
            terms[g] += last_power[g] * _log_det_correlation(self._scale_matrix(block, strength))
        return terms - logsumexp(terms)

    def log_predictive(self, rows: np.ndarray, block: np.ndarray) -> np.ndarray:
        """A mixture of Student densities. Gaps are integrated out."""
        if np.isnan(self.centre[block]).any():
            raise ValueError(
                "score needs the mean of the columns, which a covariance matrix does not hold. "
                "Pass it to fit_covariance as location, or set the mean parameter."
            )
        values = (rows[:, block] - self.centre[block]) / self.spread[block]
        terms = np.tile(self._strength_log_posterior(block)[:, None], len(rows))
        for chosen, seen in gap_patterns(np.isnan(values)):
            for g, strength in enumerate(self.strengths):
                shape = self._updated(block[seen], strength) * (1 + 1 / self.centre_precision)
                density = _log_student(values[np.ix_(chosen, seen)], shape, self.dof + strength)
                terms[g, chosen] += density - np.log(self.spread[block[seen]]).sum()
        return logsumexp(terms, axis=0)


class _BicScorer(DeterminantScorer):
    def failure(self) -> BaseException:
        block = np.sort(self.columns[: self.size])
        return ValueError(
            f"BIC is infinite for the allowed block of columns {block.tolist()}, which is "
            f"singular: its rank is {rank(_corner(self.matrices[0], block))}. {BIC_REMEDY}"
        )


def rank(correlation: np.ndarray) -> int:
    """The numerical rank, by a test that the compiled scorer's own never contradicts."""
    return int((np.linalg.eigvalsh(correlation) > 1e-8).sum())


def _corner(matrix: np.ndarray, block: np.ndarray) -> np.ndarray:
    return matrix[np.ix_(block, block)]


def _unit_diagonal(matrix: np.ndarray) -> np.ndarray:
    root = np.sqrt(matrix.diagonal())
    return matrix / root / root[:, None]


def _log_det_correlation(matrix: np.ndarray) -> float:
    return np.linalg.slogdet(_unit_diagonal(matrix))[1]


def _log_student(values: np.ndarray, shape: np.ndarray, dof: float) -> np.ndarray:
    """The centred Student log density whose usual shape matrix is ``shape / dof``."""
    factor, d = cholesky(shape, lower=True), len(shape)
    distance = np.square(solve_triangular(factor, values.T, lower=True)).sum(axis=0)
    constant = gammaln((dof + d) / 2) - gammaln(dof / 2) - d / 2 * np.log(np.pi)
    return constant - np.log(factor.diagonal()).sum() - (dof + d) / 2 * np.log1p(distance)
