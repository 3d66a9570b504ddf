"""Pool every block of a partition in the way that `pooling` names."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base import few_threads, stored
from .._data import Schema, Table, decode
from .._statistics import Moments
from .._tables import column_labels, split_table, take_columns
from ._components import Components
from ._delegate import Delegation
from ._names import name_groups
from ._projection import Projection
from ._routing import Call
from ._selection import Selection

Weigher = Callable[[Any], np.ndarray | None]


@stored("pooling")
@dataclass(frozen=True)
class Pooler:
    schema: Schema
    blocks: list[list[int]]  # They need not hold every column.
    reducer: Projection | Selection | Delegation
    loadings: np.ndarray | None  # By column. Format 1 kept none.

    @classmethod
    def fit(
        cls,
        pooling: str,
        blocks: list[list[int]],
        table: Table,
        known: Moments | None = None,
        weigh: Weigher | None = None,
    ) -> "Pooler":
        """`known` are the table's moments, which save a pass or stand in for its rows.

        `weigh` gives the model's own weights for a block, if any, for ``pooling="auto"``.
        """
        own = _own_weights(table.schema, blocks, weigh if pooling == "auto" else None)
        with few_threads(table.n_rows, max(map(len, blocks))):
            components = Components(table, blocks, known, ~np.isnan(own))
            features, weights = components.features, components.principal()
        reducer: Projection | Selection
        if pooling == "representative":
            is_kept = np.isin(features.which, components.anchors)
            reducer, weights = Selection.fit(components), weights * is_kept
        else:
            own = own[features.columns] * components.quality.informative
            weights = np.where(np.isnan(own), weights, components.follow_majority(own))
            weights = components.equalise(weights) if pooling == "mean" else weights
            reducer = Projection.fit(components, weights)
        return cls(table.schema, blocks, reducer, components.loadings(weights))

    def names_out(self, names: Sequence[str]) -> list[str]:
        return self.reducer.names_out(name_groups(self.blocks, names), names)

    def transform(self, X: Any, table: Table, params: dict[str, Any]) -> Any:
        """An array or, for original columns, the same kind of container as X."""
        return self.reducer.transform(X, replace(table, weights=None), params)

    def inverse_transform(self, pooled: Any) -> np.ndarray:
        """Columns that are in no block come back as gaps."""
        expected, names = self.names_out(self.schema.columns.labels), column_labels(pooled)
        if names != expected and sorted(map(str, names)) == sorted(expected):
            positions = {str(name): position for position, name in enumerate(names)}
            pooled = take_columns(pooled, np.array([positions[name] for name in expected]))
        raw, width = split_table(pooled), len(self.schema.levels)
        if raw.width != len(expected):
            raise ValueError(f"X has {raw.width} features, but transform gives {len(expected)}.")
        if isinstance(self.reducer, Delegation):
            return self.reducer.inverse_transform(np.asarray(pooled), width)
        restored = np.full((raw.n_rows, width), np.nan)
        self.reducer.restore(raw, self.schema, restored)
        return decode(restored, self.schema)


def fit_pooler(
    pooling: Any,
    blocks: list[list[int]],
    table: Table,
    known: Moments | None,
    weigh: Weigher | None,
    call: Call,
) -> tuple[Pooler, Any]:
    """A pooler for a name or a transformer; and the pooled rows, if the call wants them."""
    if isinstance(pooling, str):
        pooler = Pooler.fit(pooling, blocks, table, known, weigh)
        return pooler, pooler.transform(call.X, table, {}) if call.transforms else None
    reducer, pooled = Delegation.fit(pooling, blocks, table.weights, call)
    return replace(Pooler.fit("pca", blocks, table, known), reducer=reducer), pooled


def _own_weights(schema: Schema, blocks: list[list[int]], weigh: Weigher | None) -> np.ndarray:
    """By column; NaN in a block for which the model has none, or whose codes are no quantities."""
    result = np.full(len(schema.levels), np.nan)
    is_nominal = np.array([len(levels or ()) > 2 for levels in schema.levels])
    is_nominal[[*schema.ordered]] = False
    for block in (np.array(block) for block in blocks if len(block) > 1):
        weights = None if weigh is None or is_nominal[block].any() else weigh(block)
        if weights is not None and np.any(weights):
            result[block] = weights
    return result
