"""Factors common to all columns, such as a market, beside the groups' own."""

import numpy as np

from .._statistics import (
    N_STEPS,
    factor_correlations,
    given_common,
    group_loadings,
    leading_eigenpairs,
)
from ._factors import _MOST_DENSE

#: Common factors explain at most this share of a column, so that some is left to correlate.
_MOST_COMMON = 0.95
#: The share of the columns that `misfit` leaves out.
_SHARE_TRIMMED = 0.2


def misfit(correlation: np.ndarray, common: np.ndarray, labels: np.ndarray) -> float:
    """The mean square of the correlations that the model leaves, without its worst columns.

    A common factor can stand in for an item that loads on two groups, and is not to earn by that.
    """
    order = np.argsort(_residual_squares(correlation, common, labels), kind="stable")
    kept = np.sort(order[: len(order) - round(_SHARE_TRIMMED * len(order))])
    labels = np.unique(labels[kept], return_inverse=True)[1]
    return float(_residual_squares(correlation[kept][:, kept], common[kept], labels).mean())


def _residual_squares(
    correlation: np.ndarray, common: np.ndarray, labels: np.ndarray
) -> np.ndarray:
    """Each column's mean."""
    left = given_common(correlation, common)
    loadings = group_loadings(left, labels).astype(np.float32)
    factors = factor_correlations(left, labels, loadings).clip(-1, 1)
    residual = left - factors[labels][:, labels] * loadings * loadings[:, None]
    np.fill_diagonal(residual, 0.0)
    variances = 1 - np.square(common).sum(axis=1)
    return np.square(residual) @ variances * variances / max(len(labels) - 1, 1)


def first_guess(correlation: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The largest eigenvalues of the correlations between columns, and loadings to match."""
    values, vectors = leading_eigenpairs(correlation - np.eye(len(correlation)), count)
    values = values.clip(min=1e-9)
    return values, _bounded(vectors * np.sqrt(values))


def fit_common(
    correlation: np.ndarray, common: np.ndarray, labels: np.ndarray | None
) -> np.ndarray:
    """Refine common loadings on the correlations between groups.

    Without groups, the fit is robust: correlations within them are its outliers.
    """
    n_columns, n_common = common.shape
    if not n_common:
        return common
    common = common.astype(np.float32)
    apart = np.arange(n_columns) if labels is None else labels
    weights = (apart != apart[:, None]).astype(np.float32)
    for _ in range(N_STEPS if apart.any() else 0):
        if labels is None:
            squares = np.square(correlation - common @ common.T)
            np.fill_diagonal(squares, np.inf)
            typical = np.median(squares[:: 1 + n_columns // _MOST_DENSE]) + 1e-9
            weights = typical / (typical + squares)
        products = (common[:, :, None] * common[:, None, :]).reshape(n_columns, -1)
        normal = (weights @ products).reshape(-1, n_common, n_common)
        pulls = (weights * correlation) @ common
        fitted = np.linalg.solve(normal + 1e-3 * np.eye(n_common), pulls[:, :, None])[:, :, 0]
        common = _bounded((common + fitted) / 2).astype(np.float32)
    return common


def _bounded(common: np.ndarray) -> np.ndarray:
    return common / np.sqrt(np.maximum(np.square(common).sum(axis=1) / _MOST_COMMON, 1))[:, None]
