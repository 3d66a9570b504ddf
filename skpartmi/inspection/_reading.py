"""A table as the factor likelihood reads it, for the questions that are asked of its groups."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.base import clone

from .._base import quietly
from .._data import Roles, Table, row_keys
from .._estimator import MutualIndependenceClustering
from .._factor import Rows
from .._parameters import check_parameters
from .._prepared import Prepared, prepare
from .._tables import Stack, split_table, stack_runs
from ..likelihoods import Factor
from ..likelihoods._choice import FLAT_DEFAULTS, reading_of, reads_codes

#: Every resample or permutation builds all correlations, which past this width takes minutes.
_MOST_COLUMNS = 2000


def check_count(count: Any, name: str) -> int:
    if not isinstance(count, Integral) or count < 1:
        raise ValueError(f"{name} must be a positive integer; got {count!r}.")
    return int(count)


@dataclass(frozen=True)
class Input:
    prepared: Prepared
    params: dict[str, Any]
    stack: Stack

    @classmethod
    def read(
        cls, model: Any, X: Any, sample_weight: Any, most: int = _MOST_COLUMNS, **changes: bool
    ) -> "Input":
        """`changes` are to the `Reading`."""
        if not isinstance(model, MutualIndependenceClustering):
            raise TypeError(f"model must be a MutualIndependenceClustering; got {model!r}.")
        params = model.get_params(deep=False)
        check_parameters(params)
        stack = stack_runs(X)
        raw = split_table(stack.X)
        if raw.width > most:
            raise ValueError(
                f"X has {raw.width:,} columns, and this reads every pair of at most {most:,}. Pass "
                "the columns of the groups that interest you."
            )
        reading = reading_of(params | {"likelihood": _factor_of(params), **FLAT_DEFAULTS})
        reading = reading._replace(reads_codes=reads_codes(model.likelihood), **changes)
        weights = stack.join(sample_weight, "sample_weight")
        return cls(prepare(raw, stack.lengths, weights, params, reading), params, stack)

    @property
    def table(self) -> Table:
        return self.prepared.table

    @property
    def roles(self) -> Roles:
        return self.prepared.roles

    @property
    def lengths(self) -> list[int] | None:
        return self.prepared.lengths

    @property
    def row_strata(self) -> np.ndarray:
        """By row, a key of its run or stratum."""
        return row_keys(self.table, self.roles.strata, self.lengths).sum(axis=1)

    @property
    def index(self) -> Any:
        """The labels of the columns of X."""
        columns = self.prepared.columns
        return list(columns.names or columns.aliases or range(columns.count))

    @property
    def factor(self) -> Factor:
        return _factor_of(self.params)

    def quick_fit(self, source: Rows, n_blocks: int | None) -> tuple[np.ndarray, np.ndarray]:
        """The groups of these scores, with −1 for a lone column, and the common loadings."""
        twin = MutualIndependenceClustering(
            likelihood=clone(self.factor),
            sampler="greedy",
            n_blocks=n_blocks,
            effective_n_samples=min(source.dof + 1, source.scores.shape[1]),
        )
        with quietly():
            twin.fit(source.scores.T)
        return without_lone(twin.labels_), twin._result.loadings(twin.labels_).common


def _factor_of(params: dict[str, Any]) -> Factor:
    likelihood = params["likelihood"]
    return likelihood if isinstance(likelihood, Factor) else Factor()


def without_lone(labels: np.ndarray) -> np.ndarray:
    """Renumbered, with −1 for the columns that have no partner."""
    is_group = np.bincount(labels[labels >= 0]) > 1
    return np.append(np.where(is_group, np.cumsum(is_group) - 1, -1), -1)[labels]


def by_column(values: np.ndarray, columns: np.ndarray, count: int, fill: Any) -> np.ndarray:
    result = np.full(count, fill, values.dtype)
    result[columns] = values
    return result


def settings(
    model: Any, random_state: Any, n_jobs: int | None, verbose: int | None
) -> tuple[Any, int | None, int]:
    """For `repeat`. Those that are None are the model's."""
    return (
        model.random_state if random_state is None else random_state,
        n_jobs or model.n_jobs,
        model.verbose if verbose is None else verbose,
    )
