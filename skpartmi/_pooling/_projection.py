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
from ._features import NUMERIC, Features


@stored("sums")
@dataclass(frozen=True)
class Projection:
    features: Features
    owners: np.ndarray  # The block of each feature.
    weights: np.ndarray
    slopes: np.ndarray  # Of each feature on its block's sum.
    lone: np.ndarray  # The features that are a lone category, which is given as its codes.
    fills_gaps: bool = True  # Whether a block's observed columns stand in for its missing ones.

    @classmethod
    def fit(cls, components: Components, weights: np.ndarray) -> "Projection":
        features = components.features
        owners = components.owners
        covariances = components.covariances(weights)
        variances = np.bincount(owners, weights * covariances)
        slopes = covariances / np.where(variances > 0, variances, 1.0)[owners]
        alone = features.firsts[components.starts[components.counts == 1]]
        return cls(features, owners, weights, slopes, alone[features.levels[alone] != NUMERIC])

    def names_out(self, groups: list[str], names: Sequence[str]) -> list[str]:
        return groups

    def transform(self, X: Any, table: Table, params: dict[str, Any]) -> np.ndarray:
        """A row with no column of a block gets the mean, zero."""
        sizes = np.bincount(self.owners)
        layout = (np.arange(len(self.owners)), np.append(0, np.cumsum(sizes)))
        shape = (len(sizes), len(self.owners))
        sums = csr_array((self.weights, *layout), shape)
        result = np.empty((table.n_rows, len(sizes)))
        start = 0
        for part, _ in self.features.chunks(table):
            pooled = sums @ part
            if np.isnan(pooled).any():
                gaps = np.isnan(part)
                part[gaps] = 0.0
                pooled = sums @ part
                if self.fills_gaps:
                    shares = csr_array((self.weights * self.slopes, *layout), shape)
                    pooled /= np.maximum(1 - shares @ gaps, 1 / sizes[:, None])
            result[start : start + part.shape[1]] = pooled.T
            start += part.shape[1]
        if len(self.lone):
            codes = table.dense(self.features.columns[self.lone])
            result[:, self.owners[self.lone]] = np.where(np.isnan(codes), -1.0, codes)
        return result

    def read(self, pooled: RawTable, schema: Schema) -> np.ndarray:
        return read_table(pooled, Schema(pooled.names, [None] * pooled.width)).in_memory()[0]

    def restore(self, values: np.ndarray, out: np.ndarray) -> None:
        self.features.restore(values.T[self.owners] * self.slopes[:, None], out)
        codes = values[:, self.owners[self.lone]]
        out[:, self.features.columns[self.lone]] = np.where(codes < 0, np.nan, codes)
