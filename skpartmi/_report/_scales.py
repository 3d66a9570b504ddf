"""The groups as scales: their factors, and how reliable their sums are."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base import cached_property, warn
from .._fitting import Fitted
from .._partitions import Positions, members
from .._pooling import Step
from ..likelihoods.factor import factor_correlations, group_loadings
from ..likelihoods.factor._bundles import MOST_ITEMS
from ._frame import feature_loadings, import_pandas
from ._groups import MOST_PAIRED


@dataclass(frozen=True)
class Scales:
    """One factor for each group, which rises with its pooled feature. Vectors are by column."""

    model: Fitted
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
        schema = self.step.schema
        result = np.array([len(levels or ()) > 2 for levels in schema.levels])
        result[[*schema.ordered]] = False
        return result[: len(self.labels)]

    @cached_property
    def common(self) -> np.ndarray:
        """The loadings on each factor that all columns share."""
        factors = self.model.factors
        if factors is None:
            return np.zeros((len(self.labels), 0))
        result = np.zeros((len(self.labels), factors.common.shape[1]))
        result[self.model.roles.modelled[factors.columns]] = factors.common
        return result

    @cached_property
    def loadings(self) -> np.ndarray:
        """Of the standardised column, on its group's factor."""
        left = 1 - np.square(self.common).sum(axis=1)
        return self._unsigned * np.sqrt(left) * np.append(self._signs, 0)[self.labels]

    @cached_property
    def _pooled(self) -> np.ndarray:
        return np.nan_to_num(feature_loadings(self.model, self.step.pooler, self.labels))

    @cached_property
    def _signs(self) -> np.ndarray:
        """By group: whether the model's factor runs with the pooled feature, or against it."""
        return np.where(self._totals(self._unsigned * self._pooled) < 0, -1.0, 1.0)

    @cached_property
    def _unsigned(self) -> np.ndarray:
        """NaN in a group whose correlations a wide fit did not keep."""
        model = self.model
        result = np.zeros(len(self.labels))
        if model.factors:
            result[model.roles.modelled] = model.factors.model_of([])[0]
            return result
        whole = model.dependence() if len(self.labels) <= MOST_PAIRED else None
        for group in self.groups:
            varying = group[self.varies[group]]
            if len(varying) < 2:
                result[varying] = 1.0
                continue
            within = (
                model.dependence_within(varying)
                if whole is None
                else whole[np.ix_(varying, varying)]
            )
            together = np.zeros(len(varying), int)
            result[varying] = np.nan if within is None else group_loadings(within, together)
        return result

    def _totals(self, values: np.ndarray) -> np.ndarray:
        inside = self.labels >= 0
        return np.bincount(self.labels[inside], values[inside], len(self.groups))

    def correlations(self) -> np.ndarray:
        """NaN for a group that has no factor: a constant, or one of very many lone columns."""
        model = self.model
        has_factor = self._totals(self.varies) > 0
        if not has_factor.any():
            return np.full((len(self.groups),) * 2, np.nan)
        if model.factors:
            groups = [np.searchsorted(model.roles.modelled, group) for group in self.groups]
            result = model.factors.model_of(groups)[1]
            sizes = self._totals(self.varies)
            has_factor &= sizes > (model.factors.labels.max() >= MOST_ITEMS)
        else:
            inside = np.flatnonzero(self.labels >= 0)
            dependence = model.dependence()[np.ix_(inside, inside)]
            result = factor_correlations(dependence, self.labels[inside], self._unsigned[inside])
        signs = np.where(has_factor, self._signs, np.nan)
        return (result * np.outer(signs, signs)).clip(-1, 1)

    def omegas(self) -> np.ndarray:
        """McDonald's total: the share of the variance of a group's sum that factors explain."""
        on_factors = np.column_stack([self.loadings, self.common])
        keying = self._pooled if self.common.size else self.loadings
        flipped = on_factors * np.where(keying < 0, -1, 1)[:, None]
        shared = sum(self._totals(column) ** 2 for column in flipped.T)
        noise = self._totals(self.varies * (1 - np.square(on_factors).sum(axis=1)).clip(min=0))
        has_sum = (self._totals(self.varies) > 1) & (self._totals(self.is_nominal) == 0)
        return shared / np.where(has_sum, shared + noise, np.nan)


def group_frame(estimator: Any, scales: Scales) -> Any:
    pd = import_pandas("to_frame")
    alphas = scales.step.alphas
    if alphas is None:
        warn("This fit was stored by a release that kept no alpha. Fit again to get it.")
        alphas = np.full(len(scales.groups), np.nan)
    table = {
        "size": np.array([*map(len, scales.groups)], int),
        "alpha": alphas.astype(float),
        "omega": scales.omegas(),
    }
    if hasattr(estimator, "posterior_"):
        relevances = [estimator.relevance(Positions(group.tolist())) for group in scales.groups]
        table["relevance"] = np.array(relevances)
    return pd.DataFrame(table, pd.Index([*estimator.groups_], name="group"))
