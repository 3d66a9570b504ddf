"""Each block as a weighted sum of its standardised features."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from .._base import stored
from .._data import Schema, Table, read_table
from .._tables import RawTable
from ._components import Components
from ._features import Features


@stored("sums")
@dataclass(frozen=True)
class Projection:
    features: Features
    owners: np.ndarray  # The block of each feature.
    weights: np.ndarray
    slopes: np.ndarray  # Of each feature on its block's sum.
    lone: np.ndarray  # The features that are a lone category, which is given as its codes.

    @classmethod
    def fit(cls, components: Components, weights: np.ndarray) -> "Projection":
        features, owners = components.features, components.owners
        covariances = components.covariances(weights)
        variances = np.bincount(owners, weights * covariances)
        slopes = covariances / np.where(variances > 0, variances, 1.0)[owners]
        is_alone = np.bincount(components.block_of)[owners] == 1
        lone = np.flatnonzero(is_alone & components.schema.is_categorical[features.columns])
        return cls(features, owners, weights, slopes, lone)

    def names_out(self, groups: list[str], names: Sequence[str]) -> list[str]:
        return groups

    def transform(self, X: Any, table: Table, params: dict[str, Any]) -> np.ndarray:
        """Observed columns stand in for missing ones. A row with none gets the mean, zero."""
        sizes, index = np.bincount(self.owners), (self.owners, np.arange(len(self.owners)))
        sums, shares = (csr_array((w, index)) for w in (self.weights, self.weights * self.slopes))
        result, start = np.empty((table.n_rows, len(sizes))), 0
        for part, _ in self.features.chunks(table):
            divisor: Any = 1.0
            if (gaps := np.isnan(part)).any():
                part[gaps] = 0.0
                divisor = np.maximum(1 - shares @ gaps, 1 / sizes[:, None])
            result[start : start + part.shape[1]] = (sums @ part / divisor).T
            start += part.shape[1]
        codes = table.dense(self.features.columns[self.lone])
        result[:, self.owners[self.lone]] = np.nan_to_num(codes, nan=-1.0)
        return result

    def restore(self, pooled: RawTable, schema: Schema, out: np.ndarray) -> None:
        values, _ = read_table(pooled, Schema(pooled.names, [None] * pooled.width)).in_memory()
        self.features.restore(values.T[self.owners] * self.slopes[:, None], out)
        codes = values[:, self.owners[self.lone]]
        out[:, self.features.columns[self.lone]] = np.where(codes < 0, np.nan, codes)
