"""Each block's weights as its part of one ridge regression of the target on all blocks."""

import numpy as np

from .._base import warn
from .._statistics._leading import leading_eigenpairs
from .._statistics._standard import standardise
from ._components import Components
from ._ridge import Ridge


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
        if ridge.is_exact:
            return ridge.solve(targets, penalty)[:, 0]
        return ridge.solve_along(targets, penalty, np.ones((len(components.owners), 1)))
    slopes = ridge.solve(targets, penalty) if ridge.is_exact else ridge.covariances(targets)
    weights = ridge.solve_along(targets, penalty, _directions(components, slopes))
    anchors = components.features.firsts[components.anchors]
    is_flipped = components.covariances(weights)[anchors] < 0
    return np.where(is_flipped[components.owners], -weights, weights)


def _directions(components: Components, slopes: np.ndarray) -> np.ndarray:
    """By feature: the contrast of the targets that its block's part of the fit moves most.

    A block gives one feature, so it can serve only one.
    """
    covariances = np.column_stack([*map(components.covariances, slopes.T)])
    ends = components.features.firsts[components.starts[1:]]
    blocks = zip(np.split(slopes, ends), np.split(covariances, ends), strict=True)
    contrasts = [leading_eigenpairs(left.T @ right)[1][:, 0] for left, right in blocks]
    return np.array(contrasts)[components.owners]
