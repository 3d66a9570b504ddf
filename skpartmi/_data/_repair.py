"""Correlations that no table could have."""

import numpy as np


def make_positive(correlation: np.ndarray) -> np.ndarray:
    """Reflect negative eigenvalues. Setting them to zero would invent exact collinearity."""
    values, vectors = np.linalg.eigh(correlation)
    negative = vectors[:, values < 0]
    repaired = correlation - 2 * (negative * values[values < 0]) @ negative.T
    root = np.sqrt(repaired.diagonal())
    return repaired / root / root[:, None]
