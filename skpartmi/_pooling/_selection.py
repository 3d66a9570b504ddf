"""Each block as one of its own columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from .._base import stored
from .._data import Schema, Table, read_table
from .._prepared import take_adjusted
from .._tables import RawTable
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
        features = components.features
        anchors = components.anchors
        owners = components.owners
        counts = np.bincount(features.which)[anchors]
        terms = []
        for k in range(counts.max(initial=1)):
            sources = features.firsts[anchors] + k
            weights = np.zeros(len(owners))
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
        return take_adjusted(X, table, self.columns)

    def read(self, pooled: RawTable, schema: Schema) -> np.ndarray:
        unlabelled = RawTable(None, pooled.columns)
        values, _ = read_table(unlabelled, schema.take(self.columns)).in_memory()
        return np.where((values < 0) & schema.is_categorical[self.columns], np.nan, values)

    def restore(self, values: np.ndarray, out: np.ndarray) -> None:
        out[:, self.columns] = values
        shape = (len(self.features.columns),) * 2
        regression = csr_array((self.slopes, (self.targets, self.sources)), shape)
        self.features.restore(regression @ np.nan_to_num(self.features.standardise(out)), out)
        out[:, self.columns] = values
