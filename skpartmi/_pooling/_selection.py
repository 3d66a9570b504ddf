"""Each block as one of its own columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from .._base import stored
from .._data import Schema, Table, read_table
from .._tables import RawTable, take_columns
from ._components import Components
from ._features import Features


@stored("representatives")
@dataclass(frozen=True)
class Selection:
    features: Features
    columns: np.ndarray
    # The regression of features (`targets`) on those of their representative (`sources`).
    targets: np.ndarray
    sources: np.ndarray
    slopes: np.ndarray

    @classmethod
    def fit(cls, components: Components) -> "Selection":
        features, anchors, owners = components.features, components.anchors, components.owners
        counts, terms = np.bincount(features.which)[anchors], []
        for k in range(counts.max()):
            sources, weights = features.firsts[anchors] + k, np.zeros(len(owners))
            # Scaled so, the slopes on all of a category's indicators give the mean at each level.
            weights[sources[counts > k]] = components.importance[sources[counts > k]] ** 2
            targets = np.flatnonzero(counts[owners] > k)
            slopes = components.covariances(weights)[targets]
            terms.append((targets, sources[owners[targets]], slopes))
        joined = map(np.concatenate, zip(*terms, strict=True))
        return cls(features, components.columns[anchors], *joined)

    def names_out(self, groups: list[str], names: Sequence[str]) -> list[str]:
        return [names[column] for column in self.columns]

    def transform(self, X: Any, table: Table, params: dict[str, Any]) -> Any:
        """The columns in the container and dtypes that X has."""
        table.check_finite()
        return take_columns(X, self.columns)

    def restore(self, pooled: RawTable, schema: Schema, out: np.ndarray) -> None:
        unlabelled = RawTable(None, pooled.columns)
        values, _ = read_table(unlabelled, schema.take(self.columns)).in_memory()
        is_new = (values < 0) & schema.is_categorical[self.columns]
        out[:, self.columns] = values = np.where(is_new, np.nan, values)
        shape = (len(self.features.columns),) * 2
        regression = csr_array((self.slopes, (self.targets, self.sources)), shape)
        self.features.restore(regression @ np.nan_to_num(self.features.standardise(out)), out)
        out[:, self.columns] = values
