"""A table as the factor likelihood reads it, for the questions that are asked of its groups."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.base import clone

from .._base import quietly
from .._data import Roles, Table, read_for_fit
from .._estimator import MutualIndependenceClustering
from .._fitting import check_parameters, reads_codes
from .._tables import split_table, stack_runs
from ..likelihoods import Factor
from ..likelihoods.factor._sources import Rows

#: Every resample or permutation builds all correlations, which past this width takes minutes.
_MOST_COLUMNS = 2000


def check_model(model: Any) -> None:
    if not isinstance(model, MutualIndependenceClustering):
        raise TypeError(f"model must be a MutualIndependenceClustering; got {model!r}.")


def check_count(count: Any, name: str) -> int:
    if not isinstance(count, Integral) or count < 1:
        raise ValueError(f"{name} must be a positive integer; got {count!r}.")
    return int(count)


@dataclass(frozen=True)
class Input:
    table: Table
    roles: Roles
    lengths: list[int] | None
    params: dict[str, Any]

    @classmethod
    def read(cls, model: Any, X: Any, sample_weight: Any, caller: str) -> "Input":
        check_model(model)
        params = model.get_params(deep=False)
        check_parameters(params)
        stack = stack_runs(X)
        raw = split_table(stack.X)
        if raw.width > _MOST_COLUMNS:
            raise ValueError(
                f"{caller} takes at most {_MOST_COLUMNS:,} columns, and X has {raw.width:,}. Pass "
                "the columns of the groups that interest you."
            )
        weights = stack.join(sample_weight, "sample_weight")
        is_coded = reads_codes(model.likelihood)
        table, roles = read_for_fit(raw, weights, params, is_coded, stack.lengths)
        return cls(table, roles, stack.lengths, params)

    @property
    def factor(self) -> Factor:
        likelihood = self.params["likelihood"]
        return likelihood if isinstance(likelihood, Factor) else Factor()

    def quick_fit(self, source: Rows, n_blocks: int | None) -> tuple[np.ndarray, np.ndarray]:
        """The groups of these scores, with −1 for a lone column, and the common loadings."""
        twin = MutualIndependenceClustering(
            likelihood=clone(self.factor),
            sampler="greedy",
            n_blocks=n_blocks,
            effective_n_samples=min(source.dof + 1, source.scores.shape[1]),
        )
        with quietly():
            factors = twin.fit(source.scores.T)._model.factors
        assert factors
        common = np.zeros((len(source), factors.common.shape[1]))
        common[factors.columns] = factors.common
        return without_lone(twin.labels_), common


def without_lone(labels: np.ndarray) -> np.ndarray:
    """Renumbered, with −1 for the columns that have no partner."""
    is_group = np.bincount(labels[labels >= 0]) > 1
    return np.append(np.where(is_group, np.cumsum(is_group) - 1, -1), -1)[labels]


def by_column(values: np.ndarray, columns: np.ndarray, count: int, fill: Any) -> np.ndarray:
    result = np.full(count, fill, values.dtype)
    result[columns] = values
    return result
