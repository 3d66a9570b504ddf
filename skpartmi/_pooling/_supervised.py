"""Each block's weights as its part of one ridge regression of the target on all blocks."""

import numpy as np
from scipy.sparse import csr_array
from sklearn.linear_model import ridge_regression

from .._base import warn
from .._statistics import standardise
from ._components import Components
from ._ridge import Ridge

#: Rounds of alternating least squares for several targets. Most of the gain comes in the first.
_ROUNDS = 4


def supervised_weights(components: Components, readings: list[np.ndarray]) -> np.ndarray:
    """Weights that give each block's sum unit variance, for the reading of y that fits best.

    The sum rises with a single target, and otherwise with the block's representative.
    """
    row_weights = components.scores.table.weights
    candidates = [_unit_columns(reading, row_weights) for reading in readings]
    weights = np.zeros(len(components.owners))
    if not candidates[0].size:
        warn(
            "y does not vary, once any covariates and strata are known, so pooling='supervised' "
            "gives each group's first principal component."
        )
    elif components.importance.any():
        weights = _ridge_weights(components, candidates)
    variances = components.variances(weights)
    if not (variances > 0).all():
        fallback = components.orient(components.principal())
        weights = np.where(variances[components.owners] > 0, weights, fallback)
        variances = components.variances(weights)
    return weights / np.sqrt(np.where(variances > 0, variances, np.inf))[components.owners]


def _unit_columns(values: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
    standard, scores = standardise(values, weights)
    weights = np.ones(len(values)) if weights is None else weights[weights > 0]
    return scores[:, standard.informative] * np.sqrt(weights / weights.sum())[:, None]


def _ridge_weights(components: Components, candidates: list[np.ndarray]) -> np.ndarray:
    ridge = Ridge(components.scores, components.chosen, components.importance)
    fits = [(*ridge.choose_penalty(targets), targets) for targets in candidates]
    penalty, _, targets = max(fits, key=lambda fit: fit[1])
    if targets.shape[1] == 1:
        return ridge.solve(targets, penalty)
    # A block gives one feature, so it can serve only one contrast of the targets.
    weights = components.principal()
    for _ in range(_ROUNDS):
        directions = _directions(components, weights, targets, penalty)
        weights = ridge.solve_along(targets, penalty, directions[components.owners])
    anchors = components.features.firsts[components.anchors]
    is_flipped = components.covariances(weights)[anchors] < 0
    return np.where(is_flipped[components.owners], -weights, weights)


def _directions(
    components: Components, weights: np.ndarray, targets: np.ndarray, penalty: float
) -> np.ndarray:
    """By block: the unit vector of its sum's coefficients, in a ridge on all the blocks' sums."""
    owners = components.owners
    in_prior_units = weights / np.where(components.importance > 0, components.importance, np.inf)
    lengths = np.sqrt(np.bincount(owners, in_prior_units**2))
    shares = weights / np.where(lengths > 0, lengths, np.inf)[owners]
    sums = csr_array((shares, (owners, np.arange(len(owners)))))
    pooled = np.hstack([sums @ part for part in components.scores.chunks(components.chosen)]).T
    slopes = ridge_regression(pooled, targets, penalty / components.scores.n_samples).T
    lengths = np.linalg.norm(slopes, axis=1, keepdims=True)
    return slopes / np.where(lengths > 0, lengths, np.inf)
