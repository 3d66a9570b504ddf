"""Correlations that no table could have.

The nearest valid matrix is singular, which a likelihood reads as the strongest evidence there is.
So a repair adds noise to the columns instead, which can only weaken their dependence.
"""

import numpy as np
from scipy.optimize import brentq

#: The most error allowed for, in standard errors: that of pairs which share a quarter of the rows.
_MOST_ERROR = 2.0


def make_positive(correlation: np.ndarray, floors: np.ndarray | None = None) -> np.ndarray:
    """Negative eigenvalues change sign, and none stays below their mean size, which is error.

    `floors` holds one variance, or zero, for each column. Directions with less are raised to it,
    by noise in the columns that have it.
    """
    floors = np.zeros(1) if floors is None else floors
    values, vectors = np.linalg.eigh(correlation)
    if values[0] >= floors.max():
        return correlation
    raised = np.maximum(np.abs(values), -values[values < 0].mean() if values[0] < 0 else 0.0)
    repaired = correlation.copy()
    for gains, axes in [
        (raised - values, vectors),
        (floors.max() - raised, vectors * (floors > 0)[:, None]),
    ]:
        low = gains > 0
        repaired += (axes[:, low] * gains[low]) @ axes[:, low].T
    root = np.sqrt(repaired.diagonal())
    return repaired / root / root[:, None]


def safe_share(eigenvalues: np.ndarray, n_samples: float) -> float:
    """The factor for every correlation that keeps errors of unknown size from being evidence.

    Errors of s / √N in each entry move the eigenvalues by up to 2 s √(D / N), so their median
    size gives a generous s. Between two blocks such errors add a χ² of (s · mean 1/λ)² for each
    pair of columns, where chance gives 1. Independent noise in each column brings it down to 1.
    """
    error = min(2 * np.median(eigenvalues) * np.sqrt(n_samples / len(eigenvalues)), _MOST_ERROR)

    def excess(variance: float) -> float:
        return error * np.mean(1 / (eigenvalues + variance)) - 1

    return 1.0 if excess(0.0) <= 0 else 1 / (1 + brentq(excess, 0.0, 2 * error))
