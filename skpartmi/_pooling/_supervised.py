"""Each block's weights as its part of one ridge regression of the target on all blocks."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator, cg
from sklearn.linear_model import ridge_regression

from .._base import warn
from .._statistics import standardise, thin_columns
from ._components import Components
from ._standardised import Standardised

#: The ratios of the noise's variance to a coefficient's that are tried, four to a decade.
_PENALTIES = np.logspace(-3, 7, 41)
#: The share of the target's variance that a fit may explain in its own rows and not in new ones.
#: The next model is fitted to the same rows, and would believe it.
_MOST_OPTIMISM = 0.1
#: No matrix of products has more terms than this, or more rows.
_MOST_SQUARED = 1500
#: Standardised rows are kept if they have at most this many cells, which is 128 MB.
_MOST_HELD = 1 << 24
#: Conjugate gradients stop at rounding, or once they have read so many cells in so many steps.
_MOST_READ, _LEAST_STEPS = 1 << 28, 30
#: Rounds of alternating least squares for several targets. Most of the gain comes in the first.
_ROUNDS = 4


def supervised_weights(components: Components, readings: list[np.ndarray]) -> np.ndarray:
    """Weights that give each block's sum unit variance, for the reading of y that fits best.

    The sum rises with a single target, and otherwise with most of its columns. A gap is the mean.
    """
    ridge = _Ridge(components.standardised, components.importance)
    candidates = [ridge.unit_columns(reading) for reading in readings]
    weights = np.zeros(len(components.owners))
    if not candidates[0].size:
        warn(
            "y does not vary, once any covariates and strata are known, so pooling='supervised' "
            "gives each group's first principal component."
        )
    elif components.importance.any():
        fits = [(*ridge.choose_penalty(targets), targets) for targets in candidates]
        weights = _fit(ridge, components, *max(fits, key=lambda fit: fit[0])[1:])
    is_idle = components.totals(weights**2)[components.owners] == 0
    weights = np.where(is_idle, components.orient(components.principal), weights)
    variances = np.square(ridge.pooled(weights, components.owners)).sum(axis=0)
    observed = np.where(components.varies, components.standardised.standard.observed, 1.0)
    return components.over_root(weights, variances) / np.sqrt(observed)


def _fit(
    ridge: "_Ridge", components: Components, penalty: float, targets: np.ndarray
) -> np.ndarray:
    owners = components.owners
    if targets.shape[1] == 1:
        return ridge.solve(targets, penalty, np.ones((len(owners), 1)))
    # A block gives one feature, so it can serve only one contrast of the targets.
    weights = components.principal
    for _ in range(_ROUNDS):
        in_prior_units = weights / np.where(components.varies, components.importance, np.inf)
        shares = components.over_root(weights, components.totals(in_prior_units**2))
        slopes = ridge_regression(ridge.pooled(shares, owners), targets, penalty).T
        lengths = np.linalg.norm(slopes, axis=1, keepdims=True)
        weights = ridge.solve(targets, penalty, (slopes / lengths.clip(min=1e-300))[owners])
    return components.orient(weights)


class _Ridge:
    """Terms and targets have length 1. `scales` are the coefficients' prior standard deviations."""

    def __init__(self, standardised: Standardised, scales: np.ndarray) -> None:
        self.standardised = standardised
        self.scales = scales
        self.n_cells = standardised.table.n_rows * len(scales)
        self.held = [*standardised.rows()] if self.n_cells <= _MOST_HELD else None
        self.gram = None
        if len(scales) <= min(_MOST_SQUARED, standardised.table.n_rows):
            self.gram = sum(rows.T @ rows for rows in self._rows())
            self.n_cells = len(scales) ** 2

    def _rows(self) -> Iterable[np.ndarray]:
        return self.held or self.standardised.rows()

    def unit_columns(self, values: np.ndarray) -> np.ndarray:
        weights = self.standardised.table.weights
        standard, scores = standardise(values, weights)
        weights = np.ones(len(values)) if weights is None else weights[weights > 0]
        return scores[:, standard.informative] * np.sqrt(weights / weights.sum())[:, None]

    def pooled(self, weights: np.ndarray, owners: np.ndarray) -> np.ndarray:
        """By row and block."""
        shape = (len(owners), owners.max(initial=-1) + 1)
        sums = csr_array((weights, (np.arange(len(owners)), owners)), shape)
        return np.vstack([rows @ sums for rows in self._rows()])

    def _covariances(self, targets: np.ndarray) -> np.ndarray:
        total, start = np.zeros((len(self.scales), targets.shape[1])), 0
        for rows in self._rows():
            total += rows.T @ targets[start : start + len(rows)]
            start += len(rows)
        return total * self.scales[:, None]

    def _spectrum(self, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """The principal components' variances, the targets' shares in them, and the rows behind."""
        whole = self.standardised
        if self.gram is not None:
            values, vectors = np.linalg.eigh(self.gram * np.outer(self.scales, self.scales))
            squares = np.square(vectors.T @ self._covariances(targets)).sum(axis=1)
            squares /= values.clip(min=1e-300)
        else:  # The ratio of the two variances does not depend on the rows, so some will do.
            table = whole.table
            weights = np.ones(table.n_rows) if table.weights is None else table.weights
            kept = thin_columns(len(targets), _MOST_SQUARED)
            chosen = np.flatnonzero(weights)[kept]
            some = replace(table, values=table.values[chosen], weights=weights[chosen])
            whole, targets = replace(whole, table=some), targets[kept]
            batches = whole.terms.which // _MOST_SQUARED
            parts = (
                np.vstack([*whole.part(terms).rows()]) * self.scales[terms]
                for terms in (np.flatnonzero(batches == k) for k in range(batches[-1] + 1))
            )
            values, vectors = np.linalg.eigh(sum(part @ part.T for part in parts))
            squares = np.square(vectors.T @ targets).sum(axis=1)
        is_kept = values > len(values) * np.finfo(float).eps * values[-1]
        return values[is_kept], squares[is_kept] / (np.square(targets).sum() or 1), whole.n_samples

    def choose_penalty(self, targets: np.ndarray) -> tuple[float, float]:
        """The targets' log Bayes factor against noise, and the penalty that makes it largest.

        Optimism is how far generalised cross-validation puts the error above the fitted one.
        """
        values, shares, n_samples = self._spectrum(targets)
        left = 1 / (1 + n_samples * values / _PENALTIES[:, None])
        outside = max(1 - shares.sum(), 1e-12)
        evidence = np.log(left).sum(axis=1) - (n_samples - 1) * np.log(outside + left @ shares)
        free = (1 - (1 - left).sum(axis=1) / (n_samples - 1)).clip(min=1e-9)
        optimism = (outside + left**2 @ shares) * (free**-2 - 1)
        optimism *= n_samples / self.standardised.n_samples
        best = np.where(optimism <= max(_MOST_OPTIMISM, optimism[-1]), evidence, -np.inf).argmax()
        return evidence[best] * targets.shape[1] / 2, _PENALTIES[best] / self.standardised.n_samples

    def solve(self, targets: np.ndarray, penalty: float, directions: np.ndarray) -> np.ndarray:
        """One coefficient for each term, which moves the targets in its own unit direction."""
        scaled = self.scales[:, None] * directions

        def times(vector: np.ndarray) -> np.ndarray:
            slopes = vector[:, None] * scaled
            if self.gram is not None:
                image = self.gram @ slopes
            else:
                image = sum(rows.T @ (rows @ slopes) for rows in self._rows())
            return (image * scaled).sum(axis=1) + penalty * vector

        operator = LinearOperator((len(scaled),) * 2, times, dtype=float)
        moments = (self._covariances(targets) * directions).sum(axis=1)
        n_steps = max(min(_MOST_READ // self.n_cells, 10 * len(scaled)), _LEAST_STEPS)
        return self.scales * cg(operator, moments, rtol=1e-12, maxiter=n_steps)[0]
