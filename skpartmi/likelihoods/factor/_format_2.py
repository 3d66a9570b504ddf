"""Factor fits stored in format 2, whose groups were independent given the common factors.

Their posterior is stored beside them. This is what they still need to score new rows.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base import cached_property, stored
from ..._partitions import Columns
from .._base import Blocks
from ._common import given_common, group_loadings, membership


@stored("factor")
@dataclass(frozen=True)
class StoredFactorBlocks(Blocks):
    correlation: np.ndarray
    dof: float
    centre: np.ndarray
    spread: np.ndarray
    common: np.ndarray  # Loadings of the standardised columns, by column and common factor.
    provisional: np.ndarray  # Labels of the partition that those were estimated on.
    # The rest served the block score alone.
    sizes: np.ndarray
    size_spread: float
    misfit: float
    resolution: float
    signs: np.ndarray

    @cached_property
    def _residual(self) -> np.ndarray:
        return given_common(self.correlation, self.common)

    def _loadings(self, correlation: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """As if one more row had shown no correlation."""
        return group_loadings(correlation, labels) * np.sqrt(self.dof / (self.dof + 1))

    def prepare(self, rows: np.ndarray, covariates: np.ndarray | None) -> tuple[Any, Any]:
        """Standardise the rows, and take the common factors out by an invertible map."""
        left = np.sqrt(1 - np.square(self.common).sum(axis=1))
        scale = self.spread * left * np.sqrt(1 + 1 / self.dof)
        values = (rows - self.centre) / scale
        shared = np.zeros(len(rows))
        if self.common.size:
            loadings = self._loadings(self._residual, self.provisional)
            common = self.common / left[:, None]
            values, shared = _remove_common(values, common, loadings, self.provisional)
        return (values, np.log(scale)), shared

    def log_predictive(self, rows: Any, block: np.ndarray) -> np.ndarray:
        """The normal density, if one factor is all that the columns share."""
        seen = ~np.isnan(rows[0][:, block])
        values = np.nan_to_num(rows[0][:, block])
        loadings = self._loadings(self._residual[np.ix_(block, block)], np.zeros(len(block), int))
        noise = 1 - loadings**2
        precision = 1 + seen @ (loadings**2 / noise)
        distance = values**2 @ (1 / noise) - (values @ (loadings / noise)) ** 2 / precision
        scales = np.log(2 * np.pi * noise) + 2 * rows[1][block]
        return -(seen @ scales + np.log(precision) + distance) / 2

    def dependence(self) -> np.ndarray:
        return self.correlation

    def describe(self, columns: Columns) -> list[str]:
        count = self.common.shape[1]
        return [
            f"Each group shares one factor, beside {count} common to all columns. This fit is from "
            "an earlier release, whose probabilities were too sure: fit it again."
        ]


def _remove_common(
    values: np.ndarray, common: np.ndarray, loadings: np.ndarray, labels: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Map rows of covariance Σ + ΛΛᵀ to rows of covariance Σ, and give the log Jacobian.

    Λ is `common`, and Σ is that of the blocks `labels` with their `loadings`. With G = ΛᵀΣ⁻¹Λ over
    a row's observed columns, the map takes off Λ G⁻¹ (I − (I + G)^−½) ΛᵀΣ⁻¹ x.
    """
    blocks = membership(labels).T
    weights = ~np.isnan(values) / (1 - loadings**2)
    precisions = 1 + (weights * loadings**2) @ blocks

    def solve(right: np.ndarray) -> np.ndarray:
        """ΛᵀΣ⁻¹ times a vector, row by row, by Woodbury's identity."""
        factors = (right * weights * loadings) @ blocks / precisions
        return ((right - factors[:, labels] * loadings) * weights) @ common

    gains, axes = np.linalg.eigh(np.stack([solve(factor) for factor in common.T], axis=1))
    root = np.sqrt(1 + gains)
    along = np.einsum("rab,ra->rb", axes, solve(np.nan_to_num(values))) / (root * (1 + root))
    return values - np.einsum("rab,rb->ra", axes, along) @ common.T, -np.log(root).sum(axis=1)
