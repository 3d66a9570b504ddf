"""The groups as scales: their factors, and how reliable their sums are."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base import cached_property
from .._grouping import Loadings, Result
from .._partitions import Positions, members
from .._pooling import Step, unordered
from ._frame import import_pandas


@dataclass(frozen=True)
class Scales:
    """One factor for each group, which rises with its pooled feature. Vectors are by column."""

    model: Result
    step: Step
    labels: np.ndarray

    @cached_property
    def groups(self) -> list[np.ndarray]:
        return members(self.labels)

    @cached_property
    def varies(self) -> np.ndarray:
        return self.model.informative[: len(self.labels)]

    @cached_property
    def is_nominal(self) -> np.ndarray:
        """Unordered, with over two levels."""
        return unordered(self.step.schema)[: len(self.labels)]

    @cached_property
    def _fitted(self) -> Loadings:
        return self.model.loadings(self.labels)

    @property
    def common(self) -> np.ndarray:
        """The loadings on each factor that all columns share."""
        return self._fitted.common

    @cached_property
    def loadings(self) -> np.ndarray:
        """Of the standardised column, on its group's factor."""
        left = 1 - np.square(self.common).sum(axis=1)
        return self._fitted.own * np.sqrt(left) * np.append(self._signs, 0)[self.labels]

    @cached_property
    def _signs(self) -> np.ndarray:
        """By group: whether the model's factor runs with its features, or against them."""
        pooled = np.nan_to_num(self.step.loadings[: len(self.labels)])
        return np.where(self._totals(self._fitted.own * pooled) < 0, -1.0, 1.0)

    def _totals(self, values: np.ndarray) -> np.ndarray:
        inside = self.labels >= 0
        return np.bincount(self.labels[inside], values[inside], len(self.groups))

    def correlations(self) -> np.ndarray:
        """NaN for a group that has no factor: a constant, or one of very many lone columns."""
        has_factor = self._totals(self.varies) > 0
        if not has_factor.any():
            return np.full((len(self.groups),) * 2, np.nan)
        result = self.model.factor_correlations(self.labels)
        signs = np.where(has_factor, self._signs, np.nan)
        return (result * np.outer(signs, signs)).clip(-1, 1)


def group_frame(estimator: Any, scales: Scales) -> Any:
    pd = import_pandas("to_frame")
    table = {
        "size": np.array([*map(len, scales.groups)], int),
        "alpha": scales.step.alphas.astype(float),
        "omega": scales.step.omegas.astype(float),
    }
    if hasattr(estimator, "posterior_"):
        relevances = [estimator.relevance(Positions(group.tolist())) for group in scales.groups]
        table["relevance"] = np.array(relevances)
    return pd.DataFrame(table, pd.Index([*estimator.groups_], name="group"))
