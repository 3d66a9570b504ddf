"""A distribution over partitions of the units, given by draws from it."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, vstack
from scipy.special import entr

from .._base import cached_property, stored
from ._labels import at_least, coassignment, count_blocks

#: Past this many units, co-assignments are sparse.
_MOST_DENSE = 5000
#: Sparse co-assignments are counted for so many pairs at a time, which take 12 MB at most.
_PAIRS_AT_ONCE = 1 << 20


@stored("draws")
@dataclass(frozen=True)
class Draws:
    """A `Distribution` given by its distinct partitions, best first. Every query reads `counts`."""

    labels: np.ndarray
    counts: np.ndarray

    @cached_property
    def _shares(self) -> np.ndarray:
        return self.counts / self.counts.sum()

    def top(self, k: int) -> tuple[np.ndarray, np.ndarray]:
        return self.labels[:k], self._shares[:k]

    def sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        return self.labels[rng.choice(len(self.labels), n, p=self._shares)]

    def support(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        counts = self.counts
        if len(counts) > size:  # Systematic resampling.
            counts = np.diff(np.round(np.cumsum(self._shares) * size), prepend=0)
        return self.labels[counts > 0], counts[counts > 0] / counts.sum()

    def probability(self, labels: np.ndarray) -> float:
        return float(self._shares @ (self.labels == labels).all(axis=1))

    def _within_one_block(self, units: np.ndarray) -> np.ndarray:
        return (self.labels[:, units] == self.labels[:, units[:1]]).all(axis=1)

    def relevance(self, units: np.ndarray) -> float:
        sizes = (self.labels == self.labels[:, units[:1]]).sum(axis=1)
        return float(self._shares @ (self._within_one_block(units) & (sizes == len(units))))

    def together(self, units: np.ndarray) -> float:
        return float(self._shares @ self._within_one_block(units))

    def independent(self, first: np.ndarray, second: np.ndarray) -> float:
        met = np.zeros(self.labels.shape, bool)
        np.put_along_axis(met, self.labels[:, first], True, axis=1)
        return float(self._shares @ ~np.take_along_axis(met, self.labels[:, second], 1).any(axis=1))

    @property
    def is_wide(self) -> bool:
        return self.labels.shape[1] > _MOST_DENSE

    def coassignment(self, units: np.ndarray | None = None) -> np.ndarray:
        labels = self.labels if units is None else self.labels[:, units]
        return coassignment(labels, self.counts.astype(float)) / self.counts.sum()

    def sparse_coassignment(self, threshold: float) -> csr_array:
        n_draws, n_units = self.labels.shape
        if not n_units:
            return csr_array((0, 0))
        blocks = self.labels + n_units * np.arange(n_draws)[:, None]
        places = np.tile(np.arange(n_units), n_draws), blocks.ravel()
        members = csr_array((np.repeat(self.counts.astype(float), n_units), places))
        holders = members.T.tocsr().sign()
        step = max(_PAIRS_AT_ONCE // n_units, 1)
        tiles = (members[start : start + step] @ holders for start in range(0, n_units, step))
        return vstack([at_least(tile, threshold, self.counts.sum()) for tile in tiles], "csr")

    def n_blocks_distribution(self) -> np.ndarray:
        return np.bincount(count_blocks(self.labels), self._shares, self.labels.shape[1] + 1)

    def entropy(self) -> float:
        return float(entr(self._shares).sum())
