"""Each block as a weighted sum of its standardised terms, or as one of its own columns."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from .._base import stored
from .._data import Schema, Table, read_table
from .._prepared import take_adjusted
from .._tables import RawTable, original
from ._components import Components
from ._terms import Terms


@stored("weighted_sums")
@dataclass(frozen=True)
class Projection:
    terms: Terms
    owners: np.ndarray  # The feature that each term goes into.
    weights: np.ndarray
    slopes: np.ndarray  # Of each term on its feature.
    fills_gaps: bool = True  # Whether a block's observed columns stand in for its missing ones.
    #: For each block that gives a feature for each of its levels, their names.
    level_names: dict[int, list[str]] = field(default_factory=dict)

    @classmethod
    def fit(cls, components: Components, weights: np.ndarray) -> "Projection":
        variances = components.variances(weights)
        slopes = components.over_root(components.covariances(weights), variances.clip(min=0) ** 2)
        return cls(components.terms, components.owners, weights, slopes)

    def with_levels(self, blocks: np.ndarray, schema: Schema) -> "Projection":
        """With these blocks, of one category each, as the centred indicators of their levels."""
        terms = self.terms
        is_level = np.isin(self.owners, blocks)
        names: dict[int, list[str]] = {int(block): [] for block in blocks}
        for k in np.flatnonzero(is_level):
            levels, code = schema.levels[terms.columns[k]] or (), terms.levels[k]
            names[self.owners[k]].append(str(original(levels[int(code)]) if code >= 0 else code))
        return replace(
            self,
            owners=np.cumsum(is_level | (np.diff(self.owners, prepend=-1) > 0)) - 1,
            weights=np.where(is_level, terms.spread, self.weights),
            slopes=np.where(is_level, 1 / terms.spread, self.slopes),
            level_names=names,
        )

    def names_out(self, blocks: list[str], names: Sequence[str]) -> list[list[str]]:
        return [
            [f"{block}_{level}" for level in self.level_names.get(k, ())] or [block]
            for k, block in enumerate(blocks)
        ]

    def column_weights(self, schema: Schema) -> np.ndarray:
        """Two levels count as 0 and 1. More, or two and a gap, have no one weight."""
        terms = self.terms
        signs = np.where(terms.is_indicator, 2 * terms.levels - 1, 1.0)
        result = np.full(len(schema.levels), np.nan)
        result[terms.columns[terms.firsts]] = terms.by_column(self.weights * signs)
        return np.where(unordered(schema), np.nan, result)

    def transform(self, X: Any, table: Table, params: dict[str, Any]) -> np.ndarray:
        """A row with no column of a block gets the mean, zero."""
        sizes = np.bincount(self.owners)
        layout = (np.arange(len(self.owners)), np.append(0, np.cumsum(sizes)))
        shape = (len(sizes), len(self.owners))
        sums = csr_array((self.weights, *layout), shape)
        result = np.empty((table.n_rows, len(sizes)))
        start = 0
        for values, _ in self.terms.chunks(table):
            pooled = sums @ values.T
            if np.isnan(pooled).any():
                gaps = np.isnan(values.T)
                pooled = sums @ np.where(gaps, 0.0, values.T)
                if self.fills_gaps:
                    shares = csr_array((self.weights * self.slopes, *layout), shape)
                    pooled /= np.maximum(1 - shares @ gaps, 1 / sizes[:, None])
            result[start : start + len(values)] = pooled.T
            start += len(values)
        return result

    def read(self, pooled: RawTable, schema: Schema) -> np.ndarray:
        return read_table(pooled, Schema(pooled.names, [None] * pooled.width)).in_memory()[0]

    def restore(self, values: np.ndarray, out: np.ndarray) -> None:
        """A feature that is made of one category alone tells its level exactly."""
        terms = self.terms
        terms.restore(values[:, self.owners] * self.slopes, out)
        is_alone = np.bincount(self.owners)[self.owners] == np.bincount(terms.which)[terms.which]
        for first in np.flatnonzero(is_alone & terms.is_indicator & terms.is_first):
            own = self.owners == self.owners[first]
            scores = self.weights[own] / terms.spread[own]
            gaps = values[:, self.owners[first], None] - (scores - scores @ terms.mean[own])
            out[:, terms.columns[first]] = terms.levels[own][abs(gaps).argmin(axis=1)]


@stored("representative_columns")
@dataclass(frozen=True)
class Selection:
    terms: Terms
    columns: np.ndarray
    # The regression of terms (`targets`) on those of their representative (`sources`).
    targets: np.ndarray
    sources: np.ndarray
    slopes: np.ndarray

    @classmethod
    def fit(cls, components: Components) -> "Selection":
        terms = components.terms
        anchors = components.anchors
        owners = components.owners
        counts = np.bincount(terms.which)[anchors]
        parts = []
        for k in range(counts.max(initial=1)):
            sources = terms.firsts[anchors] + k
            weights = np.zeros(len(owners))
            # Scaled so, the slopes on all of a category's indicators give the mean at each level.
            weights[sources[counts > k]] = components.importance[sources[counts > k]] ** 2
            targets = np.flatnonzero(counts[owners] > k)
            slopes = components.covariances(weights)[targets]
            parts.append((targets, sources[owners[targets]], slopes))
        joined = map(np.concatenate, zip(*parts, strict=True))
        return cls(terms, components.columns[anchors], *joined)

    def names_out(self, blocks: list[str], names: Sequence[str]) -> list[list[str]]:
        return [[names[column]] for column in self.columns]

    def column_weights(self, schema: Schema) -> np.ndarray:
        return 1.0 * np.isin(np.arange(len(schema.levels)), self.columns)

    def transform(self, X: Any, table: Table, params: dict[str, Any]) -> Any:
        """The columns in the container and dtypes that X has."""
        table.check_finite()
        return take_adjusted(X, table, self.columns)

    def read(self, pooled: RawTable, schema: Schema) -> np.ndarray:
        unlabelled = RawTable(None, pooled.columns)
        values, _ = read_table(unlabelled, schema.take(self.columns)).in_memory()
        return np.where((values < 0) & schema.is_categorical[self.columns], np.nan, values)

    def restore(self, values: np.ndarray, out: np.ndarray) -> None:
        terms = self.terms
        out[:, self.columns] = values
        known = np.nan_to_num(terms.standardise(out[:, terms.columns[terms.firsts]]))
        shape = (len(terms.columns),) * 2
        terms.restore(known @ csr_array((self.slopes, (self.sources, self.targets)), shape), out)
        out[:, self.columns] = values


def unordered(schema: Schema) -> np.ndarray:
    """By column: whether it has over two levels, and no order among them."""
    result = np.array([len(levels or ()) > 2 for levels in schema.levels])
    result[[*schema.ordered]] = False
    return result
