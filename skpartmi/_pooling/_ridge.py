"""Ridge regression on standardised features, with the penalty of the largest evidence."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.sparse.linalg import LinearOperator, cg

from .._base import cached_property
from .._data import CHUNK_CELLS
from ._scores import Scores

#: The ratios of the noise's variance to a coefficient's that are tried, four to a decade.
_PENALTIES = np.logspace(-3, 7, 41)
#: Beside correlations, a smaller penalty would be lost in rounding.
_LEAST_RIDGE = 1e-10
#: A problem is solved exactly if it has no more rows than this, or no more features.
_MOST_EXACT = 1500
#: Conjugate gradients stop at this relative residual, or after this many steps.
_TOLERANCE, _MOST_STEPS = 1e-4, 30


@dataclass(frozen=True)
class Ridge:
    """Targets have a row for each row with weight, and are scaled as `Scores.chunks` are."""

    scores: Scores
    chosen: np.ndarray  # The features,
    scales: np.ndarray  # and the prior standard deviation of each one's coefficient.

    @cached_property
    def _rows(self) -> np.ndarray:
        table = self.scores.table
        return np.arange(table.n_rows) if table.weights is None else np.flatnonzero(table.weights)

    @property
    def _is_exact(self) -> bool:
        return min(len(self._rows), len(self.chosen)) <= _MOST_EXACT

    def _chunks(self) -> Iterator[tuple[np.ndarray, slice]]:
        start = 0
        for part in self.scores.chunks(self.chosen):
            yield part, slice(start, start + part.shape[1])
            start += part.shape[1]

    def _covariances(self, targets: np.ndarray) -> np.ndarray:
        """By feature and target."""
        return np.asarray(sum(part @ targets[rows] for part, rows in self._chunks()))

    @cached_property
    def _is_tall(self) -> bool:
        return len(self.chosen) <= len(self._rows)

    @cached_property
    def _gram(self) -> np.ndarray:
        """The products of the scaled features."""
        return sum(part @ part.T for part, _ in self._chunks()) * np.outer(self.scales, self.scales)

    @cached_property
    def _spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        """Of the products of the scaled features or, if they are fewer, of the rows."""
        size = min(len(self.chosen), len(self._rows))
        if self._is_tall:
            products = self._gram
        else:
            products = np.zeros((size, size))
            step = max(CHUNK_CELLS // size, 1)
            for start in range(0, len(self.chosen), step):
                some = slice(start, start + step)
                part = np.hstack([*self.scores.chunks(self.chosen[some])]) * self.scales[some, None]
                products += part.T @ part
        values, vectors = np.linalg.eigh(products)
        is_kept = values > size * np.finfo(float).eps * values[-1]
        return values[is_kept], vectors[:, is_kept]

    def _coordinates(self, targets: np.ndarray) -> np.ndarray:
        """Of the targets, along the rows' principal components."""
        values, vectors = self._spectrum
        if not self._is_tall:
            return vectors.T @ targets
        moments = self.scales[:, None] * self._covariances(targets)
        return vectors.T @ moments / np.sqrt(values)[:, None]

    def choose_penalty(self, targets: np.ndarray) -> tuple[float, float]:
        """The penalty that makes the targets likeliest, and their log Bayes factor against noise.

        The noise's variance, which they share, is at its best for each penalty.
        """
        if not self._is_exact:  # The ratio of the two variances does not depend on the rows.
            kept = np.linspace(0, len(self._rows) - 1, _MOST_EXACT).astype(int)
            return self._on_rows(kept).choose_penalty(targets[kept])
        n_samples = self.scores.n_samples
        squares = np.square(self._coordinates(targets)).sum(axis=1)
        total = np.square(targets).sum() or 1.0
        left = 1 / (1 + n_samples * self._spectrum[0] / _PENALTIES[:, None])
        unexplained = max(1 - squares.sum() / total, 1e-12) + left @ squares / total
        evidence = np.log(left).sum(axis=1) - (n_samples - 1) * np.log(unexplained)
        return _PENALTIES[evidence.argmax()], evidence.max() * targets.shape[1] / 2

    def _on_rows(self, kept: np.ndarray) -> "Ridge":
        table = self.scores.table
        rows = self._rows[kept]
        weights = None if table.weights is None else table.weights[rows]
        part = replace(table, values=table.values[rows], weights=weights)
        return replace(self, scores=replace(self.scores, table=part))

    def solve(self, target: np.ndarray, penalty: float) -> np.ndarray:
        """The coefficients for a single target."""
        if self._is_tall or not self._is_exact:
            return self.solve_along(target, penalty, np.ones((len(self.chosen), 1)))
        values, vectors = self._spectrum
        shrunk = self._coordinates(target) / (values + penalty / self.scores.n_samples)[:, None]
        return self.scales**2 * self._covariances(vectors @ shrunk)[:, 0]

    def solve_along(
        self, targets: np.ndarray, penalty: float, directions: np.ndarray
    ) -> np.ndarray:
        """One coefficient for each feature, which moves the targets in its own unit direction."""
        scaled = self.scales[:, None] * directions
        moments = (self._covariances(targets) * scaled).sum(axis=1)
        ridge = max(penalty / self.scores.n_samples, _LEAST_RIDGE)
        if len(scaled) <= _MOST_EXACT:
            matrix = self._gram * (directions @ directions.T) + ridge * np.eye(len(scaled))
            return self.scales * cho_solve(cho_factor(matrix), moments)

        def apply(vector: np.ndarray) -> np.ndarray:
            spread = vector[:, None] * scaled
            image = sum(part @ (part.T @ spread) for part, _ in self._chunks())
            return (image * scaled).sum(axis=1) + ridge * vector

        operator = LinearOperator((len(scaled),) * 2, apply, dtype=float)
        return self.scales * cg(operator, moments, rtol=_TOLERANCE, maxiter=_MOST_STEPS)[0]
