"""Regression on covariates, whose coefficients have flat priors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import pinvh
from scipy.sparse import csr_array

from .._base import stored
from .._data import Roles
from ._design import ROUNDING, Design, level_effects

#: A variance below this share of the whole is rounding.
_ROUNDING_OF_VARIANCE = 1e-10


@stored("regression")
@dataclass(frozen=True)
class Regression:
    """Each column's regression on a design, fitted to the rows where the column is present."""

    design: Design
    intercepts: np.ndarray
    slopes: np.ndarray  # By regressor, then by absorbed level in the same units; and by column.
    n_samples: float

    @classmethod
    def fit(
        cls,
        design: Design,
        covariates: np.ndarray,
        values: np.ndarray,
        weights: np.ndarray,
    ) -> "Regression":
        if weights.sum() < design.rank + 2 - 1e-9:
            raise ValueError(
                f"given makes at least {design.rank} regressors, which leave nothing "
                f"of n_samples = {weights.sum():g} rows to explain. Give fewer covariates, or "
                "merge their rare levels."
            )
        gaps = np.isnan(values)
        origin = np.nan_to_num(np.fmin.reduce(values) / 2 + np.fmax.reduce(values) / 2)
        centred = np.where(gaps, 0.0, values - origin)
        levels = design.levels(covariates)
        regressors = design.encode(covariates, levels)
        counts = np.ones(1) if design.counts is None else design.counts
        slopes, means = _solve(regressors, levels, centred, weights)
        shares = np.repeat(counts[:, None], values.shape[1], axis=1)
        for j in np.flatnonzero(gaps.any(axis=0) & ~gaps.all(axis=0)).tolist():
            seen = np.flatnonzero(~gaps[:, j])
            slopes[:, [j]], means[:, [j]] = _solve(
                regressors[seen], levels[seen], centred[seen, j, None], weights[seen]
            )
            shares[:, j] *= levels[seen].sum(axis=0) > 0
        intercepts = np.zeros(values.shape[1])
        for cells in design.sets:
            average = np.average(means[cells], axis=0, weights=shares[cells])
            means[cells] -= average
            intercepts += average
        if design.counts is not None:
            slopes = np.vstack([slopes, means * np.sqrt(shares)])
        return cls(design, origin + intercepts, slopes, float(weights.sum()))

    @classmethod
    def of_matrix(
        cls,
        correlation: np.ndarray,
        root: np.ndarray,
        centre: np.ndarray,
        n_samples: float,
        roles: Roles,
    ) -> tuple["Regression", np.ndarray, np.ndarray]:
        """From the moments of all the columns; with the residuals' correlations and spreads."""
        modelled = roles.modelled
        given = roles.given[root[roles.given] > 0]
        values, vectors = np.linalg.eigh(correlation[np.ix_(given, given)])
        is_kept = values > _ROUNDING_OF_VARIANCE
        whitener = vectors[:, is_kept] / np.sqrt(values[is_kept])
        if n_samples < whitener.shape[1] + 2:
            raise ValueError(
                f"given has too many covariates for n_samples = {n_samples:g}. Give fewer."
            )
        loadings = whitener.T @ correlation[np.ix_(given, modelled)]
        residual = correlation[np.ix_(modelled, modelled)] - loadings.T @ loadings
        left = np.sqrt(residual.diagonal() * (residual.diagonal() > _ROUNDING_OF_VARIANCE))
        scale = np.divide(1, left, out=np.zeros(len(modelled)), where=left > 0)
        residual = (residual * scale * scale[:, None]).clip(-1, 1)
        np.fill_diagonal(residual, 1.0)
        basis = np.zeros((len(roles.given), len(loadings)))
        basis[np.isin(roles.given, given)] = whitener / root[given, None] / np.sqrt(n_samples - 1)
        design = Design(np.arange(len(roles.given)), [], [], None, 1, centre[roles.given], basis)
        slopes = loadings * root[modelled] * np.sqrt(n_samples - 1)
        return cls(design, centre[modelled], slopes, n_samples), residual, root[modelled] * left

    @classmethod
    def join(cls, fits: Sequence["Regression"]) -> "Regression":
        """Of columns that were fitted a few at a time."""
        intercepts = np.hstack([fit.intercepts for fit in fits])
        return replace(fits[0], intercepts=intercepts, slopes=np.hstack([f.slopes for f in fits]))

    @property
    def rank(self) -> int:
        return self.design.rank

    def effects(self, covariates: np.ndarray) -> np.ndarray:
        """What the covariates add to each column's mean."""
        design = self.design
        levels = design.levels(covariates)
        slopes, by_level = np.split(self.slopes, [design.basis.shape[1]])
        effects = design.encode(covariates, levels) @ slopes
        if design.counts is not None:
            effects += levels @ (by_level / np.sqrt(design.counts)[:, None])
        return effects

    def predict(self, covariates: np.ndarray) -> np.ndarray:
        return self.intercepts + self.effects(covariates)

    def residuals(self, covariates: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Of the fitted rows. A column that the covariates determine becomes exactly zero."""
        residuals = values - self.intercepts - self.effects(covariates)
        reach = np.fmax.reduce(values) - np.fmin.reduce(values)
        return residuals * ((np.fmax.reduce(np.abs(residuals)) > ROUNDING * reach) & (reach > 0))

    def surprises(
        self, covariates: np.ndarray, values: np.ndarray, informative: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """New rows' residuals, shrunk as the slopes' errors widen them; and the log Jacobian."""
        levels = self.design.levels(covariates)
        leverage = np.square(self.design.encode(covariates, levels)).sum(axis=1)
        if (counts := self.design.counts) is not None:
            leverage += levels @ (1 / counts - self.design.n_absorbed / counts.sum())
        inflation = np.sqrt(1 + leverage / (1 + 1 / self.n_samples))
        residuals = (values - self.predict(covariates)) / inflation[:, None]
        return residuals, -np.log(inflation) * (informative & ~np.isnan(values)).sum(axis=1)


def _solve(
    regressors: np.ndarray, levels: csr_array, values: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The slopes, and each level's effect."""
    centres = level_effects(levels, regressors, weights)
    centred = regressors - levels @ centres
    weighted = centred.T * weights
    # The regressors are orthonormal over all the rows, so the normal equations are safe.
    slopes = pinvh(weighted @ centred, atol=_ROUNDING_OF_VARIANCE) @ (weighted @ values)
    return slopes, level_effects(levels, values, weights) - centres @ slopes
