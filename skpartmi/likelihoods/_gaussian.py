"""The Gaussian likelihood: an inverse-Wishart prior, a mixture of them over ν, or BIC."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import cholesky, solve_triangular
from scipy.special import gammaln, logsumexp

from .._base import Rule, is_name, number, public, stored
from .._compiled import Allocator
from .._data import gap_patterns, read_scale, read_vector
from .._target import Scorer
from ._base import Blocks, Likelihood, LinearView, Model
from ._determinants import DeterminantScorer, determinant_scorer
from ._sample import Correlations, Sample

#: A learned strength's prior weight is proportional to this power of it.
STRENGTH_POWER = -1.0

BIC_REMEDY = "Use criterion='bayes', which is defined for singular data."


def learned_strengths(dof: float) -> np.ndarray:
    """The values of ν − D + 1 that ``criterion="bayes"`` averages over, for each block.

    They stay well below the number of rows. Under a prior about as strong as the data, joining two
    independent blocks costs almost nothing, and the posterior does so.
    """
    return np.geomspace(1, np.clip(dof / 8, 2, 32), 4)


@public("skpartmi.likelihoods")
class Gaussian(Likelihood):
    """A block is normal, with any covariance. The shorthand is ``"gaussian"``.

    Parameters
    ----------
    criterion : {"bayes", "bayes_optim", "bayes_corr", "bic"}, default="bayes"
        ``"bayes"`` learns the strength of the prior for each block. The others are the paper's.
    nu : float or "auto", default="auto"
        Degrees of freedom ν of the inverse-Wishart prior, above D − 1. Larger values expect weaker
        correlations. ``"auto"`` follows `criterion`.
    scale_matrix : float, array-like or "auto", default="auto"
        Its scale Λ. A number multiplies the sample variances. A vector (the diagonal) or a positive
        definite matrix is in the units of X.
    mean : float or array-like, default=None
        None for an unknown mean. Otherwise the known mean or, with a finite `mean_precision`, the
        centre of a normal-inverse-Wishart prior.
    mean_precision : float, default=inf
        The number of rows that `mean` is worth.

    Examples
    --------
    >>> from skpartmi import MutualIndependenceClustering
    >>> from skpartmi.likelihoods import Gaussian
    >>> MutualIndependenceClustering(likelihood=Gaussian()).set_params(likelihood__nu=9).likelihood
    Gaussian(nu=9)
    """

    _name = "gaussian"
    _rules: ClassVar[dict[str, Rule]] = {
        "criterion": Rule(["bayes", "bayes_optim", "bayes_corr", "bic"]),
        "nu": Rule(["auto"], number(lambda v: 0 < v <= 1e9), "a number above D - 1, at most 1e9"),
        "scale_matrix": Rule(["auto"], lambda v: True, "a positive number, vector or matrix"),
        "mean": Rule([None], lambda v: True, "a number or vector"),
        "mean_precision": Rule([], number(lambda v: v > 0), "a positive number or infinity"),
    }

    def __init__(
        self,
        *,
        criterion: str = "bayes",
        nu: Any = "auto",
        scale_matrix: ArrayLike = "auto",
        mean: ArrayLike | None = None,
        mean_precision: float = np.inf,
    ) -> None:
        self.criterion = criterion
        self.nu = nu
        self.scale_matrix = scale_matrix
        self.mean = mean
        self.mean_precision = mean_precision

    def _check(self) -> None:
        super()._check()
        if self.mean is None and self.mean_precision < np.inf:
            raise ValueError(f"mean_precision={self.mean_precision} needs a centre. Set mean too.")

    def _idle(self) -> list[str]:
        return ["nu", "scale_matrix"] if self.criterion == "bic" else []

    def _fit(self, sample: Sample) -> Model:
        found = sample.correlations(self._name, mean=self.mean)
        return found.model(self._name, self._blocks(found, sample))

    def _misfit(self, sample: Sample) -> str | None:
        if not (fault := sample.shape.fault(sample.columns, grave=True)):
            return None
        return (
            f"The Gaussian likelihood may join columns by chance, since X has {fault}. Leave "
            "likelihood and its parameters at their defaults, or use likelihood='copula' or "
            "'mixed'."
        )

    def _not_by_islands(self) -> str | None:
        if self.mean is None and self.nu == "auto" and is_name(self.scale_matrix, "auto"):
            return None
        return "nu, scale_matrix or mean, which describe all the columns at once"

    def _uses_ranks(self, sample: Sample) -> bool:
        return False

    def _blocks(self, found: Correlations, sample: Sample) -> "GaussianBlocks":
        """Apply the priors on the mean and on the covariance."""
        n_samples, columns = found.effective_n_samples, sample.columns
        if self.mean is None:
            correlation, centre, spread = (
                found.moments.correlation,
                found.moments.mean,
                found.spread,
            )
            dof, precision = found.dof, n_samples
        else:
            dof, precision = n_samples, n_samples + self.mean_precision
            correlation, centre, spread = self._about_mean(found, sample, 1 - n_samples / precision)
        if self.criterion == "bic":
            _check_rank(_corner(correlation, found.moments.informative), sample.max_block_size)
            return GaussianBlocks(
                correlation, dof, centre, spread, precision, np.ones(1), None, True
            )
        strengths, scale = self._strengths(columns.count, dof), None
        if not is_name(self.scale_matrix, "auto"):
            scale = read_scale(self.scale_matrix, columns, spread)
        elif self.criterion == "bayes_corr" and self.nu == "auto":
            scale = np.full(columns.count, dof / found.dof)
        return GaussianBlocks(correlation, dof, centre, spread, precision, strengths, scale, False)

    def _about_mean(
        self, found: Correlations, sample: Sample, pull: float
    ) -> tuple[np.ndarray, ...]:
        """The correlation, centre and spread once the centre is pulled so far toward `mean`."""
        if found.regression:
            raise ValueError("With given, the mean depends on the covariates. Leave mean as None.")
        moments = found.moments
        offset = read_vector(self.mean, "mean", sample.columns) - moments.mean
        root = np.hypot(1, np.sqrt(pull) * offset / moments.spread)
        shift = np.sqrt(pull * moments.counts / moments.n_samples) * offset / moments.spread / root
        correlation = moments.correlation / root / root[:, None] + np.outer(shift, shift)
        np.fill_diagonal(correlation, 1.0)
        return correlation, moments.mean + pull * offset, moments.spread * root

    def _strengths(self, n_columns: int, dof: float) -> np.ndarray:
        if self.nu == "auto":
            papers = {"bayes_optim": np.ones(1), "bayes_corr": np.full(1, 2.0)}
            return papers.get(self.criterion, learned_strengths(dof))
        if self.nu <= n_columns - 1:
            raise ValueError(
                f"nu must be above D - 1 = {n_columns - 1} for these {n_columns} columns; got "
                f"{self.nu}. Raise it, or use nu='auto'."
            )
        return np.array([self.nu - (n_columns - 1.0)])


def _check_rank(correlation: np.ndarray, max_block_size: int | None) -> None:
    """Smaller singular blocks, such as duplicates under a size cap, are refused when scored."""
    found, n_columns = rank(correlation), len(correlation)
    if found < min(n_columns, max_block_size or n_columns):
        raise ValueError(
            f"BIC is infinite for a singular block, and these {n_columns} columns have rank "
            f"{found}. {BIC_REMEDY}"
        )


@stored("gaussian")
@dataclass(frozen=True)
class GaussianBlocks(Blocks):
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

    @property
    def log_strength_weights(self) -> np.ndarray:
        weights = self.strengths**STRENGTH_POWER
        return np.log(weights / weights.sum())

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
        table[0] += self.log_strength_weights[:, None]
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

    def updated(self, block: np.ndarray, strength: float) -> np.ndarray:
        return self._scale_matrix(block, strength) + self.dof * _corner(self.correlation, block)

    def dependence(self) -> np.ndarray:
        return self.correlation

    def linear_view(self) -> LinearView:
        return LinearView(self.correlation, np.arange(len(self.correlation)), self.dof)

    def best_strength(self, blocks: Sequence[np.ndarray]) -> float | None:
        """The most probable strength, were these blocks to share one."""
        if self.bic:
            return None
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
        terms = self.log_evidence(block) + self.log_strength_weights
        return terms - logsumexp(terms)

    def log_evidence(self, block: np.ndarray) -> np.ndarray:
        """The block's score under each strength, but for terms that a given scale adds to all."""
        terms, power, last_power = self._coefficients(len(block))[:, :, -1]
        for g, strength in enumerate(self.strengths):
            terms[g] += power[g] * _log_det_correlation(self.updated(block, strength))
            if last_power[g]:
                terms[g] += last_power[g] * _log_det_correlation(
                    self._scale_matrix(block, strength)
                )
        return terms - self.log_strength_weights

    def log_predictive(self, rows: np.ndarray, block: np.ndarray) -> np.ndarray:
        """A mixture of Student densities. Gaps are integrated out."""
        values = (rows[:, block] - self.centre[block]) / self.spread[block]
        terms = np.tile(self._strength_log_posterior(block)[:, None], len(rows))
        for chosen, seen in gap_patterns(np.isnan(values)):
            for g, strength in enumerate(self.strengths):
                shape = self.updated(block[seen], strength) * (1 + 1 / self.centre_precision)
                density = log_student(values[np.ix_(chosen, seen)], shape, self.dof + strength)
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


def log_student(values: np.ndarray, shape: np.ndarray, dof: float) -> np.ndarray:
    """The centred Student log density whose usual shape matrix is ``shape / dof``."""
    factor, d = cholesky(shape, lower=True), len(shape)
    distance = np.square(solve_triangular(factor, values.T, lower=True)).sum(axis=0)
    constant = gammaln((dof + d) / 2) - gammaln(dof / 2) - d / 2 * np.log(np.pi)
    return constant - np.log(factor.diagonal()).sum() - (dof + d) / 2 * np.log1p(distance)
