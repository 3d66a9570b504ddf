"""Densities of new rows under the factor model. Columns have unit variance, and gaps are NaN."""

import numpy as np

from ._factor_loadings import membership


def log_one_factor(values: np.ndarray, loadings: np.ndarray) -> np.ndarray:
    """The normal log density of each row's values, if one factor is all that they share."""
    seen, values, noise = ~np.isnan(values), np.nan_to_num(values), 1 - loadings**2
    precision = 1 + seen @ (loadings**2 / noise)
    distance = values**2 @ (1 / noise) - (values @ (loadings / noise)) ** 2 / precision
    return -(seen @ np.log(2 * np.pi * noise) + np.log(precision) + distance) / 2


def remove_common(
    values: np.ndarray, common: np.ndarray, loadings: np.ndarray, labels: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Map rows of covariance Σ + ΛΛᵀ to rows of covariance Σ, and give the log Jacobian.

    Λ is `common`, and Σ is that of the blocks `labels` with their `loadings`. With G = ΛᵀΣ⁻¹Λ over
    a row's observed columns, the map takes off Λ G⁻¹ (I − (I + G)^−½) ΛᵀΣ⁻¹ x. It is linear and
    invertible, so any density of its result gives a density of the rows.
    """
    blocks, weights = membership(labels).T, ~np.isnan(values) / (1 - loadings**2)
    precisions = 1 + (weights * loadings**2) @ blocks

    def solve(right: np.ndarray) -> np.ndarray:
        """ΛᵀΣ⁻¹ times a vector, row by row, by Woodbury's identity."""
        factors = (right * weights * loadings) @ blocks / precisions
        return ((right - factors[:, labels] * loadings) * weights) @ common

    gains, axes = np.linalg.eigh(np.stack([solve(factor) for factor in common.T], axis=1))
    root = np.sqrt(1 + gains)
    along = np.einsum("rab,ra->rb", axes, solve(np.nan_to_num(values))) / (root * (1 + root))
    return values - np.einsum("rab,rb->ra", axes, along) @ common.T, -np.log(root).sum(axis=1)
