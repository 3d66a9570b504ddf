"""The fitted transformer: adjust for covariates and strata, and then pool each group."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._base import is_name, stored
from .._data import Roles, Schema, Table
from .._statistics import Moments, Regression
from ._adjustment import Adjustments, matrix_moments
from ._pooler import Pooler, Weigher, fit_pooler
from ._routing import Call


@dataclass(frozen=True)
class Grouping:
    """What pooling is told of a fit."""

    blocks: list[list[int]]  # They need not hold every modelled column.
    roles: Roles
    weigh: Weigher | None  # The model's own weights for a block.


@stored("step")
@dataclass(frozen=True)
class Step:
    pooler: Pooler
    adjustments: Adjustments

    @classmethod
    def fit(
        cls,
        params: dict[str, Any],
        grouping: Grouping,
        table: Table,
        lengths: list[int] | None,
        known: Moments | None,
        call: Call,
    ) -> tuple["Step", Any]:
        """Also the pooled rows, if the call wants them. `known` are the table's own moments."""
        pooling, blocks = params["pooling"], grouping.blocks
        adjustments = Adjustments.fit(table, grouping.roles, lengths)
        is_named = isinstance(pooling, str)
        moments = None if adjustments.before else known
        X, seen = call.X, table
        if not (table.is_sparse and is_named):  # Residuals are dense, so weights do without them.
            X, seen = adjustments.inputs(X, table, lengths)
        inner = replace(call, X=X, transforms=call.transforms and not is_named)
        pooler, pooled = fit_pooler(pooling, blocks, seen, moments, grouping.weigh, inner)
        if is_name(pooling, "auto", "pca", "mean"):
            pool = partial(pooler.transform, X, seen, {})
            adjustments = adjustments.with_outputs(pool, blocks, table, lengths)
        step = cls(pooler, adjustments)
        if call.transforms and is_named:
            pooled = step.transform(call.X, table, lengths, {})
        return step, pooled

    @classmethod
    def fit_matrices(
        cls,
        params: dict[str, Any],
        grouping: Grouping,
        schema: Schema,
        parts: list[Moments],
        regression: Regression | None,
    ) -> "Step":
        """`parts` are of the modelled columns, less their `regression` on the covariates."""
        moments, adjustments = matrix_moments(parts, regression, grouping.roles)
        no_rows = Table(schema, np.empty((0, schema.columns.count)))
        pooler = Pooler.fit(params["pooling"], grouping.blocks, no_rows, moments, grouping.weigh)
        return cls(pooler, adjustments)

    @property
    def schema(self) -> Schema:
        return self.pooler.schema

    def transform(
        self, X: Any, table: Table, lengths: list[int] | None, params: dict[str, Any]
    ) -> Any:
        pooled = self.pooler.transform(*self.adjustments.inputs(X, table, lengths), params)
        return self.adjustments.outputs(pooled, table, lengths)

    def inverse_transform(self, pooled: Any) -> np.ndarray:
        return self.pooler.inverse_transform(pooled)

    def names_out(self, names: Any) -> list[str]:
        return self.pooler.names_out(names)
