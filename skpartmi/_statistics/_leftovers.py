"""What residuals still hold of their covariates, in their means and in their spreads."""

import numpy as np
from scipy.special import betaincc

from ._covariates import Regression
from ._design import Design
from ._standard import standardise

#: The chance that a test here finds something in any column of residuals that hold nothing.
_FALSE_ALARM = 1e-3


def unexplained(
    design: Design, covariates: np.ndarray, values: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """The residuals of values that have no gaps; all zero if the design leaves no rows."""
    if weights.sum() < design.rank + 2:
        return np.zeros_like(values)
    return values - Regression.fit(design, covariates, values, weights).predict(covariates)


def explained_columns(
    before: np.ndarray, after: np.ndarray, weights: np.ndarray, n_terms: float, dof: float
) -> np.ndarray:
    """Whether so many more terms shrank each column by more than chance, with `dof` left."""
    if n_terms < 1 or dof < 2:
        return np.zeros(before.shape[1], bool)
    total = weights @ np.square(before - np.average(before, axis=0, weights=weights))
    shares = 1 - weights @ np.square(after) / np.where(total > 0, total, np.nan)
    chance = betaincc(n_terms / 2, dof / 2, np.nan_to_num(shares).clip(0, 1))
    return chance < _FALSE_ALARM / len(total)


def variance_inflation(
    design: Design, covariates: np.ndarray, residuals: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """For each pair, how many times the usual variance chance gives their correlation.

    Columns that are both wide in the same rows rest on those rows alone. The factor is the mean
    product of their relative variances, estimated as in an analysis of variance.
    """
    n_samples = weights.sum()
    squares = np.square(standardise(residuals, weights)[1])
    squares = np.where(np.isnan(residuals) | ~squares.any(axis=0), 0, squares - 1)
    noise = unexplained(design, covariates, squares, weights)
    total = squares.T @ (squares * weights[:, None]) / max(n_samples - 1, 1)
    within = noise.T @ (noise * weights[:, None]) / max(n_samples - 1 - design.rank, 1)
    return 1 + (total - within).clip(min=0)
