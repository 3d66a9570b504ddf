"""What a regression leaves of the covariates' effects, as the rows nearest in them show it.

Any design leaves something, and enough rows would show that as a link. Neighbours come closer as
the rows grow, so their residuals hold the same leftover, whatever its shape, and other noise.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree
from scipy.stats import norm

from .._data import Table
from .._partitions import distinct_rows
from ._design import level_means
from ._ranks import NormalScores
from ._standard import standardise

#: With fewer neighbours their noise costs more rows, and with more they lie further off.
_COUNT = 4
#: Taking off their mean raises the variance of a chance correlation by this share, in simulation.
_COST = 0.4
#: Neighbours have the same level of a category if its levels have so many rows on average.
_ROWS_PER_LEVEL = 100
#: The chance that any one column seems to hold a leftover when none does.
_FALSE_ALARM = 0.05


@dataclass(frozen=True)
class NearestRows:
    point_of: np.ndarray  # By row. Rows with the same covariates are one point, as copies are.
    nearest: np.ndarray  # By point, the nearest others.
    share: float  # The points for each row.

    @classmethod
    def find(cls, covariates: Table) -> "NearestRows":
        values, weights = covariates.in_memory()
        values = np.nan_to_num(values, nan=-1.0)
        is_categorical = covariates.schema.is_categorical
        needed = np.array([len(np.unique(column)) for column in values.T]) * _ROWS_PER_LEVEL
        places = np.where(is_categorical, 100 * values, NormalScores.fit(covariates).encode(values))
        places = places[:, ~is_categorical | (needed <= weights.sum())]
        first, point_of = distinct_rows(np.ascontiguousarray(places) + 0.0)
        others = [*range(2, min(_COUNT + 1, len(first)) + 1)] or [1]
        nearest = KDTree(places[first]).query(places[first], others, eps=0.5)[1]
        return cls(point_of, nearest, min(len(first) / weights.sum(), 1.0))

    @property
    def row_worth(self) -> float:
        return 1 / (1 + _COST * self.share)

    def _means(self, scores: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By point, of its own rows and of its neighbours'. A gap counts as zero."""
        own = level_means(self.point_of, scores, weights, len(self.nearest))
        return own, sum(own[others] for others in self.nearest.T) / self.nearest.shape[1]

    def show_leftovers(self, residuals: np.ndarray, weights: np.ndarray) -> bool:
        """Whether two columns or more are like their neighbours, as it takes for a false link."""
        own, around = self._means(standardise(residuals, weights)[1], weights)
        products = own * around
        # Most rows are their neighbours' neighbours, so each product comes twice.
        errors = np.sqrt(2 * np.square(products).sum(axis=0))
        least = norm.isf(_FALSE_ALARM / len(errors))
        return bool((products.sum(axis=0) > least * errors).sum() > 1)

    def subtract(self, residuals: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The residuals less their neighbours', with the spread that their noise had."""
        is_seen = ~np.isnan(residuals)
        around = self._means(np.where(is_seen, residuals, 0.0), weights)[1]
        around /= self._means(is_seen * 1.0, weights)[1].clip(min=1 / _COUNT)
        return (residuals - around[self.point_of]) / np.sqrt(1 + self.share / _COUNT)
