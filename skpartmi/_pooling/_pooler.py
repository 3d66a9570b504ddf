"""Pool every block of a partition in the way that `pooling` names."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base import stored
from .._data import Schema, Table
from .._factor import BlockWeights
from .._tables import column_labels, take_columns
from ._components import Components
from ._delegate import Delegation
from ._names import name_groups
from ._projection import Projection
from ._selection import Selection
from ._supervised import supervised_weights


@stored("pooling")
@dataclass(frozen=True)
class Pooler:
    schema: Schema
    blocks: list[list[int]]  # They need not hold every column.
    reducer: Projection | Selection | Delegation
    loadings: np.ndarray  # By column.
    counts_rest: bool = True  # How large groups are named; see `name_groups`.

    def group_names(self, names: Sequence[str]) -> list[str]:
        return name_groups(self.blocks, names, self.counts_rest)

    def names_out(self, names: Sequence[str]) -> list[str]:
        return self.reducer.names_out(self.group_names(names), names)

    def transform(self, X: Any, table: Table, params: dict[str, Any]) -> Any:
        """An array or, for original columns, the same kind of container as X."""
        return self.reducer.transform(X, replace(table, weights=None), params)

    def in_order(self, pooled: Any) -> Any:
        """Pooled features in the order that `transform` gives them, if they have its names."""
        expected = self.names_out(self.schema.columns.labels)
        names = column_labels(pooled)
        if names != expected and sorted(map(str, names)) == sorted(expected):
            positions = {str(name): position for position, name in enumerate(names)}
            pooled = take_columns(pooled, np.array([positions[name] for name in expected]))
        if len(shape := np.shape(pooled)) != 2:
            raise ValueError(f"X must have rows and columns; got shape {shape}. Reshape your data.")
        if shape[1] != len(expected):
            raise ValueError(f"X has {shape[1]} features, but transform gives {len(expected)}.")
        return pooled


def fit_reducer(
    pooling: str, components: Components, weigh: BlockWeights | None, readings: list[np.ndarray]
) -> tuple[Projection | Selection, np.ndarray]:
    """The reducer that `pooling` names, and its loadings. `readings` are those of the target."""
    if pooling == "supervised":
        weights = supervised_weights(components, readings)
        # The regression took a gap for the mean, and gave columns with gaps unit variance so.
        observed = np.where(components.quality.informative, components.quality.observed, 1.0)
        projection = replace(
            Projection.fit(components, weights),
            weights=weights / np.sqrt(observed),
            lone=np.zeros(0, np.intp),
            fills_gaps=False,
        )
        return projection, components.loadings(weights)
    weights = unsupervised_weights(pooling, components, weigh)
    if pooling == "representative":
        return Selection.fit(components), components.loadings(weights)
    return Projection.fit(components, weights), components.loadings(weights)


def unsupervised_weights(
    pooling: str, components: Components, weigh: BlockWeights | None
) -> np.ndarray:
    """`weigh` gives the model's weights for a block, if it has any, which "auto" takes."""
    weights = components.orient(components.principal())
    if pooling == "representative":
        return weights * np.isin(components.features.which, components.anchors)
    if pooling == "mean":
        return components.equalise(weights)
    if pooling == "auto" and weigh is not None:
        preferred = _model_weights(components, weigh)
        # The model's signs can cancel where a stratum's columns were reversed after its fit.
        is_sound = _explained(components, preferred) > _explained(components, weights) / 2
        return np.where(is_sound[components.owners], components.follow_majority(preferred), weights)
    return weights


def _explained(components: Components, weights: np.ndarray) -> np.ndarray:
    return components.explained(components.loadings(weights))


def _model_weights(components: Components, weigh: BlockWeights) -> np.ndarray:
    """Zero in a block for which the model has none, or whose codes are no quantities."""
    features = components.features
    has_signs = np.minimum.reduceat(features.by_column(components.is_signed), components.starts) > 0
    by_column = np.zeros(len(components.columns))
    for k in np.flatnonzero(has_signs & (components.counts > 1)):
        block = slice(components.starts[k], components.starts[k] + components.counts[k])
        weights = weigh(components.columns[block])
        if weights is not None:
            by_column[block] = weights
    return (
        np.nan_to_num(by_column)[features.which]
        * components.is_signed
        * components.quality.informative
    )
