"""Correlated factors for given groups, and how each column goes with what the others say of them.

If a column measures factor g alone, its best predictor from all other columns is their estimate of
g. So no other factor's estimate correlates with it as well, or adds anything to that one.
"""

from dataclasses import dataclass

import numpy as np

from .._data import make_positive
from .._factor import fit_common
from .._statistics import factor_correlations, given_common, group_loadings

#: No column has less noise than this, and no mixture of factors less variance.
_LEAST_VARIANCE = 0.05


@dataclass(frozen=True)
class Measurement:
    correlation: np.ndarray  # Given the common factors.
    loadings: np.ndarray
    between: np.ndarray  # The correlations of the factors.
    accuracy: np.ndarray  # By factor, its correlation with the best sum of its own columns.
    links: np.ndarray  # By column and factor, the correlation with the other columns' estimate.
    overlaps: np.ndarray  # Likewise, of that estimate with the one of the column's own factor.

    @classmethod
    def fit(
        cls,
        correlation: np.ndarray,
        common: np.ndarray,
        labels: np.ndarray,
        like: np.ndarray | None = None,
    ) -> "Measurement":
        """Each group has two columns or more; −1 is in none. Loadings take the signs of `like`."""
        inside = np.flatnonzero(labels >= 0)
        if common.size:
            apart = np.where(labels < 0, labels.max() + 1 + np.arange(len(labels)), labels)
            correlation = given_common(correlation, fit_common(correlation, common, apart))
            np.fill_diagonal(correlation, 1.0)
        correlation = np.asarray(correlation, float)
        within = correlation[np.ix_(inside, inside)]
        loadings = np.zeros(len(labels))
        loadings[inside] = group_loadings(within, labels[inside])
        leaning = np.bincount(labels[inside], (loadings * (1 if like is None else like))[inside])
        loadings *= np.where(leaning < 0, -1, 1)[labels]
        between = factor_correlations(within, labels[inside], loadings[inside]).clip(-1, 1)
        weights = loadings / (1 - loadings**2).clip(min=_LEAST_VARIANCE)
        information = np.bincount(labels[inside], (weights * loadings)[inside])
        accuracy = np.sqrt(information / (1 + information))
        valid = make_positive(between, np.full(len(between), _LEAST_VARIANCE))
        doubt = np.linalg.inv(np.linalg.inv(valid) + np.diag(information))
        found = _leave_each_out(correlation, labels.clip(min=0), loadings, weights, doubt)
        return cls(correlation, loadings, between, accuracy, *found)


def _leave_each_out(
    correlation: np.ndarray,
    labels: np.ndarray,
    loadings: np.ndarray,
    weights: np.ndarray,
    doubt: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """`doubt` is the factors' covariance given all columns.

    By Sherman and Morrison's formula, leaving out a column x of group g adds doubt[g] times
    (on_factor × estimate of g − on_column × x) to the estimates.
    """
    at_home = np.arange(len(labels))[:, None], labels[:, None]
    shifts = doubt[labels]
    scoring = shifts * weights[:, None]
    with_column = correlation @ scoring
    covariance = scoring.T @ with_column
    on_column = weights[:, None] / (1 - (weights * loadings)[:, None] * shifts[at_home])
    on_factor = on_column * loadings[:, None]
    change_with_column = on_factor * with_column[at_home] - on_column
    change_with_factors = on_factor * covariance[labels] - on_column * with_column
    change = on_factor * change_with_factors[at_home] - on_column * change_with_column
    variances = covariance.diagonal() + shifts * (2 * change_with_factors + shifts * change)
    spreads = np.sqrt(variances.clip(min=1e-12))
    with_home = covariance[labels] + shifts * change_with_factors[at_home]
    with_home += shifts[at_home] * (change_with_factors + shifts * change)
    links = (with_column + shifts * change_with_column) / spreads
    return links.clip(-0.999, 0.999), (with_home / spreads / spreads[at_home]).clip(-1, 1)
