"""The Gaussian likelihood: an inverse-Wishart prior, a mixture of them over ν, or BIC."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import cholesky, solve_triangular
from scipy.special import gammaln, log_softmax, logsumexp

from .._base import Rule, is_name, number, public, stored
from .._compiled import Allocator
from .._data import gap_patterns, read_scale, read_vector
from .._partitions import members
from .._prepared import Correlations, Matrix, Sample
from .._target import Scorer
from ._base import Blocks, Likelihood, LinearView, Model, Predictor, with_gaps
from ._determinants import DeterminantScorer, determinant_scorer
from ._needs import Need

#: A learned strength's prior weight is proportional to this power of it.
STRENGTH_POWER = -1.0

#: Blocks are predicted in stacks of this many numbers, which stay in the processor's cache.
_STACKED_NUMBERS = 1 << 17

BIC_REMEDY = "Use criterion='bayes', which is defined for singular data."


def learned_strengths(dof: float) -> np.ndarray:
    """The values of ν − D + 1 that ``criterion="bayes"`` averages over, for each block.

    They stay well below the number of rows. Under a prior about as strong as the data, joining two
    independent blocks costs almost nothing, and the posterior does so.
    """
    return np.geomspace(1, np.clip(dof / 8, 2, 32), 4)


class _NuNames(Collection[str]):
    """The texts that `nu` takes: "auto", and D plus any number."""

    def __contains__(self, name: object) -> bool:
        return bool(re.fullmatch(r"auto|D( *\+ *\d{1,9}(\.\d*)?)?", str(name)))

    def __iter__(self) -> Iterator[str]:
        return iter(["auto", "D", "D+2"])

    def __len__(self) -> int:
        return len([*iter(self)])


@public("skpartmi.likelihoods")
class Gaussian(Likelihood):
    """A block is normal, with any covariance. The shorthand is ``"gaussian"``.

    Parameters
    ----------
    criterion : {"bayes", "bayes_optim", "bayes_corr", "bic"}, default="bayes"
        ``"bayes"`` learns the strength of the prior for each block. The others are the paper's.
    nu : float or str, default="auto"
        Degrees of freedom ν of the inverse-Wishart prior, above D − 1. Larger values expect weaker
        correlations. ``"D"``, ``"D+2"`` and so on mean the same prior at any number D of columns.
        ``"auto"`` follows `criterion`.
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
    _uses_ranks = False
    _rules: ClassVar[dict[str, Rule]] = {
        "criterion": Rule(["bayes", "bayes_optim", "bayes_corr", "bic"]),
        "nu": Rule(_NuNames(), number(lambda v: 0 < v <= 1e9), "a number above D - 1, at most 1e9"),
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

    @property
    def _supports(self) -> Need:  # type: ignore[override]
        """A number for ν, and any array, describe all the columns at once."""
        is_local = isinstance(self.nu, str) and not np.ndim(self.scale_matrix) and self.mean is None
        return Likelihood._supports | Need.ISLANDS | (Need.BATCHES if is_local else Need.NOTHING)

    def _check(self) -> None:
        super()._check()
        if self.mean is None and self.mean_precision < np.inf:
            raise ValueError(f"mean_precision={self.mean_precision} needs a centre. Set mean too.")

    def _idle(self) -> list[str]:
        return ["nu", "scale_matrix"] if self.criterion == "bic" else []

    def _fit(self, sample: Sample | Matrix) -> Model:
        found = sample.correlations(mean=self.mean)
        return Model.of(self._name, self._blocks(found, sample), found)

    def _misfit(self, sample: Sample) -> str | None:
        if not (fault := sample.shape.fault(sample.columns, grave=True)):
            return None
        return (
            f"The Gaussian likelihood may join columns by chance, since X has {fault}. Leave "
            "likelihood and its parameters at their defaults, or use likelihood='copula' or "
            "'mixed'."
        )

    def _blocks(self, found: Correlations, sample: Sample | Matrix) -> "GaussianBlocks":
        """Apply the priors on the mean and on the covariance."""
        n_samples = found.effective_n_samples
        columns = sample.columns
        if self.mean is None:
            correlation = found.moments.correlation
            centre = found.moments.mean
            spread = found.spread
            dof = found.dof
            precision = n_samples
        else:
            dof = n_samples
            precision = n_samples + self.mean_precision
            correlation, centre, spread = self._about_mean(found, sample, 1 - n_samples / precision)
        if self.criterion == "bic":
            _check_rank(_corner(correlation, found.moments.informative), sample.max_block_size)
            return GaussianBlocks(
                correlation, dof, centre, spread, precision, np.ones(1), None, True
            )
        strengths = self._strengths(columns.count, dof)
        scale = None
        if not is_name(self.scale_matrix, "auto"):
            scale = read_scale(self.scale_matrix, columns, spread)
        elif self.criterion == "bayes_corr" and self.nu == "auto":
            scale = np.full(columns.count, dof / found.dof)
        return GaussianBlocks(correlation, dof, centre, spread, precision, strengths, scale, False)

    def _about_mean(
        self, found: Correlations, sample: Sample | Matrix, pull: float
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
        if isinstance(self.nu, str):
            return np.array([1 + float(self.nu.replace(" ", "")[1:] or 0)])
        if self.nu <= n_columns - 1:
            raise ValueError(
                f"nu must be above D - 1 = {n_columns - 1} for these {n_columns} columns; got "
                f"{self.nu}. Raise it, or state it for any width, as in nu='D+2'."
            )
        return np.array([self.nu - (n_columns - 1.0)])


def _check_rank(correlation: np.ndarray, max_block_size: int | None) -> None:
    """Smaller singular blocks, such as duplicates under a size cap, are refused when scored."""
    found = rank(correlation)
    n_columns = len(correlation)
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
        n_columns = len(self.correlation)
        n_strengths = len(self.strengths)
        matrices = self.correlation[None]
        layer_matrix = np.zeros(n_strengths, int)
        shrinkage = np.ones(n_strengths)
        column_terms = np.zeros(n_columns)
        least_pivot = np.full(n_strengths, 0.0 if self.bic else 1e-15)
        if self.scale is not None:
            scale = self._scale_matrix(np.arange(n_columns), 0.0)
            updated = scale + self.dof * self.correlation
            matrices = _unit_diagonal(updated)[None]
            column_terms = np.log(scale.diagonal() / updated.diagonal()) / 2
            if self.scale.ndim == 2:
                matrices = np.stack([matrices[0], _unit_diagonal(scale)])
                layer_matrix = np.append(layer_matrix, 1)
                shrinkage = np.append(shrinkage, 1.0)
                least_pivot = np.append(least_pivot, 1e-15)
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

    def narrowed(self, columns: np.ndarray) -> "GaussianBlocks":
        scale = None if self.scale is None else self.scale[np.ix_(*[columns] * self.scale.ndim)]
        return replace(
            self,
            correlation=_corner(self.correlation, columns),
            centre=self.centre[columns],
            spread=self.spread[columns],
            scale=scale,
        )

    @property
    def log_strength_weights(self) -> np.ndarray:
        weights = self.strengths**STRENGTH_POWER
        return np.log(weights / weights.sum())

    def _coefficients(self, largest: int) -> np.ndarray:
        """The constant, power and last power of `_determinants`, by strength and block size."""
        n = self.dof
        d = np.arange(largest + 1.0)
        strength = self.strengths[:, None]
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
        evidence = sum(self.strength_log_posterior(b) - prior for b in blocks if len(b) > 1)
        return float(self.strengths[np.argmax(prior + evidence)])

    def stated_prior(self) -> "GaussianBlocks | None":
        return self if len(self.strengths) == 1 or self.scale is not None else None

    def scale_in_units(self, strength: float) -> np.ndarray:
        """Λ in the units of the data."""
        return (
            self._scale_matrix(np.arange(len(self.spread)), strength)
            * self.spread
            * self.spread[:, None]
        )

    def strength_log_posterior(self, block: np.ndarray) -> np.ndarray:
        """The log posterior probability of each strength, given that the columns are a block."""
        if len(self.strengths) == 1:
            return np.zeros(1)
        terms = self.log_evidence(block) + self.log_strength_weights
        return terms - np.logaddexp.reduce(terms)

    def log_evidence(self, block: np.ndarray) -> np.ndarray:
        """The block's score under each strength."""
        terms, power, last_power = self._coefficients(len(block))[:, :, -1]
        for g, strength in enumerate(self.strengths):
            terms[g] += power[g] * _log_det_correlation(self.updated(block, strength))
            if last_power[g]:
                terms[g] += last_power[g] * _log_det_correlation(
                    self._scale_matrix(block, strength)
                )
        if self.scale is not None:
            variances = self._scale_matrix(block, 0.0).diagonal()
            terms += (len(block) - 1) / 2 * np.log(variances / (variances + self.dof)).sum()
        return terms - self.log_strength_weights

    def log_predictive(self, rows: np.ndarray, block: np.ndarray) -> np.ndarray:
        """A mixture of Student densities. Gaps are integrated out."""
        values = (rows[:, block] - self.centre[block]) / self.spread[block]
        terms = np.tile(self.strength_log_posterior(block)[:, None], len(rows))
        for chosen, seen in gap_patterns(np.isnan(values)):
            for g, strength in enumerate(self.strengths):
                shape = self.updated(block[seen], strength) * (1 + 1 / self.centre_precision)
                density = log_student(values[np.ix_(chosen, seen)], shape, self.dof + strength)
                terms[g, chosen] += density - np.log(self.spread[block[seen]]).sum()
        return logsumexp(terms, axis=0)

    def predictor(self, blocks: Sequence[np.ndarray]) -> Predictor:
        """Blocks of one size are taken as a stack."""
        by_size = [chosen for chosen in members(np.array([*map(len, blocks)])) if len(chosen)]
        stacks = [self._stack(np.array([blocks[k] for k in chosen])) for chosen in by_size]

        def predict(rows: np.ndarray) -> np.ndarray:
            values = np.ascontiguousarray(np.nan_to_num((rows - self.centre) / self.spread).T)
            result = np.empty((len(blocks), len(rows)))
            for chosen, stack in zip(by_size, stacks, strict=True):
                step = max(_STACKED_NUMBERS // (stack[0].shape[1] * len(rows)), 1)
                for start in range(0, len(chosen), step):
                    part = slice(start, start + step)
                    result[chosen[part]] = self._predict(values, *(a[part] for a in stack))
            return with_gaps(self, blocks, rows, np.isnan(rows), result)

        return predict

    def _stack(self, blocks: np.ndarray) -> tuple[np.ndarray, ...]:
        """With axes that make every strength's matrix diagonal, those diagonals, and weights."""
        size = blocks.shape[1]
        corners = self.correlation[blocks[:, :, None], blocks[:, None]]
        strengths = self.strengths[:, None]
        if self.scale is None:
            variances, axes = np.linalg.eigh(corners)
            scales = strengths + self.dof * variances.clip(min=0)[:, None]  # By block and strength.
            constant, power, _ = self._coefficients(size)[:, :, -1]
            evidence = constant + power * np.log(scales / (strengths + self.dof)).sum(axis=2)
            log_units = np.log(self.spread[blocks]).sum(axis=1)
            axes = axes.transpose(0, 2, 1)
        else:
            roots = np.linalg.cholesky([self.updated(block, 0.0) for block in blocks])
            scales = np.ones((len(blocks), len(strengths), size))
            evidence = np.array([*map(self.strength_log_posterior, blocks)])
            log_units = np.log(self.spread[blocks] * roots.diagonal(0, 1, 2)).sum(axis=1)
            axes = np.linalg.inv(roots)
        scales *= 1 + 1 / self.centre_precision
        dof = self.dof + self.strengths
        weights = log_softmax(evidence, axis=1) - np.log(np.pi * scales).sum(axis=2) / 2
        weights += gammaln((dof + size) / 2) - gammaln(dof / 2) - log_units[:, None]
        return blocks, axes, scales, weights

    def _predict(self, values: np.ndarray, *stack: np.ndarray) -> np.ndarray:
        blocks, axes, scales, weights = stack
        distances = 1 / scales @ np.square(axes @ values[blocks])
        powers = (self.dof + self.strengths[:, None] + blocks.shape[1]) / 2
        terms = weights[..., None] - powers * np.log1p(distances)
        top = terms.max(axis=1)
        return top + np.log(np.exp(terms - top[:, None]).sum(axis=1))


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
    factor = cholesky(shape, lower=True)
    d = len(shape)
    distance = np.square(solve_triangular(factor, values.T, lower=True)).sum(axis=0)
    constant = gammaln((dof + d) / 2) - gammaln(dof / 2) - d / 2 * np.log(np.pi)
    return constant - np.log(factor.diagonal()).sum() - (dof + d) / 2 * np.log1p(distance)
