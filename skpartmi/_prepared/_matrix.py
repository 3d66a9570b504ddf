"""A covariance matrix, which some likelihoods can be fitted to in place of rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._data import Roles, read_vector
from .._partitions import Columns
from .._statistics import Moments, Regression
from ._adjustment import Adjustment, Baseline
from ._sample import Correlations
from ._signs import StratumRows


@dataclass
class Matrix:
    """The matrix of one stratum, with the estimator's parameters that bear on any likelihood."""

    columns: Columns
    correlation: np.ndarray
    root: np.ndarray  # Of the matrix's diagonal.
    n_samples: float
    location: np.ndarray | None
    effective_n_samples: float | None = None
    max_block_size: int | None = None
    n_blocks: int | None = None
    regression: Regression | None = None  # If the matrix is that of residuals.
    known_mean: Any = None  # As the user stated it.

    @property
    def raw_moments(self) -> Moments:
        return self.correlations(mean=self.known_mean).moments

    def correlations(self, *, ranks: bool | None = False, mean: Any = None) -> Correlations:
        """`mean` is a known mean, about which the matrix may have been taken. It has no ranks."""
        n_samples = self.n_samples
        zeros = np.zeros(self.columns.count)
        spread = np.where(self.root > 0, self.root, 1.0)
        if self.location is None and mean is not None:
            centre = read_vector(mean, "mean", self.columns)
        else:
            centre = zeros if self.location is None else self.location
            spread *= np.sqrt((n_samples - 1) / n_samples)
        moments = Moments(
            n_samples, zeros + n_samples, centre, spread, self.correlation, self.root > 0, zeros
        )
        effective = float(self.effective_n_samples or n_samples)
        is_located = self.location is not None or mean is not None
        return Correlations(moments, effective, None, self.regression, is_located)

    def given(self, roles: Roles) -> "Matrix":
        """The matrix of the modelled columns' residuals, from that of all the columns."""
        centre = np.zeros(roles.n_columns) if self.location is None else self.location
        regression, correlation, root = Regression.of_matrix(
            self.correlation, self.root, centre, self.n_samples, roles
        )
        location = None if self.location is None else np.zeros(len(root))
        return replace(
            self, correlation=correlation, root=root, location=location, regression=regression
        )


def rows_of_matrix(matrix: Matrix, roles: Roles) -> StratumRows:
    """Rows that would have this matrix."""
    values, axes = np.linalg.eigh(matrix.correlation)
    vectors = np.zeros((roles.n_columns, len(values)), np.float32)
    vectors[roles.modelled] = axes * np.sqrt(values.clip(min=0))
    return StratumRows(vectors, max((matrix.effective_n_samples or matrix.n_samples) - 3, 0.0))


def moments_of_matrices(matrices: Sequence[Matrix], roles: Roles, signs: Any = None) -> Moments:
    """Their average, over all the columns of X, with the covariates as constants."""
    parts = [matrix.raw_moments for matrix in matrices]
    counts = [part.n_samples for part in parts]
    signs = np.ones((len(parts), 1)) if signs is None else signs
    modelled = roles.modelled
    mean, spread, informative = np.zeros((3, roles.n_columns))
    mean[modelled] = np.average([part.mean for part in parts], 0, counts)
    if regression := matrices[0].regression:
        mean[modelled] = regression.intercepts
    spread[:] = 1.0
    spread[modelled] = np.average([part.spread for part in parts], 0, counts)
    informative[modelled] = np.any([part.informative for part in parts], axis=0)
    correlation = np.eye(roles.n_columns)
    aligned = [part.correlation * np.outer(s, s) for part, s in zip(parts, signs, strict=True)]
    correlation[np.ix_(modelled, modelled)] = np.average(aligned, 0, counts)
    totals = np.full(len(mean), float(sum(counts)))
    return Moments(sum(counts), totals, mean, spread, correlation, informative > 0, 0 * totals)


def adjustment_of_matrices(matrices: Sequence[Matrix], roles: Roles) -> Adjustment | None:
    regression = matrices[0].regression
    if len(matrices) == 1 and not regression:
        return None
    average = moments_of_matrices(matrices, roles)
    modelled = roles.modelled
    common = Baseline(regression, average.mean[modelled], average.spread[modelled])
    return Adjustment(roles, modelled, common, len(matrices) > 1, [], [])


def check_located(is_located: bool) -> None:
    if not is_located:
        raise ValueError(
            "score needs the mean of the columns, which a covariance matrix does not hold. Pass it "
            "to fit_covariance as location, or set the mean parameter."
        )


def pool_matrices(matrices: Sequence[Matrix]) -> Matrix:
    """One whose correlations the strata share, and which has all their degrees of freedom."""
    dofs = np.array([matrix.correlations().dof for matrix in matrices])
    varies = np.array([matrix.root > 0 for matrix in matrices])
    parts = [m.correlation * np.outer(v, v) for m, v in zip(matrices, varies, strict=True)]
    scale = 1 / np.sqrt(np.average(varies, 0, dofs).clip(min=1e-300) ** 0.5)
    correlation = np.average(parts, 0, dofs) * scale * scale[:, None]
    np.fill_diagonal(correlation, 1.0)
    root = np.average([matrix.root for matrix in matrices], 0, dofs)
    return Matrix(matrices[0].columns, correlation, root, dofs.sum() + 1, None)
