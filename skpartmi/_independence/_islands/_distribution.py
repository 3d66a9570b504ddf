"""The posterior over partitions of the units, as a product over islands."""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import block_diag, csr_array, eye_array

from ..._base import cached_property, stored

#: `support` holds at most this many labels.
_MOST_LABELS = 10_000_000


@stored("product")
@dataclass(frozen=True)
class ProductDistribution:
    """A `Distribution`. A unit that is in none of the islands is always a block of its own."""

    n_units: int
    islands: list[np.ndarray]  # Of ascending units.
    parts: list[Any]  # Each island's `Distribution`.

    @cached_property
    def _places(self) -> tuple[np.ndarray, np.ndarray]:
        """Each unit's island, or a negative number of its own; and its position there."""
        island_of = -1 - np.arange(self.n_units)
        position = np.zeros(self.n_units, int)
        for index, units in enumerate(self.islands):
            island_of[units] = index
            position[units] = np.arange(len(units))
        return island_of, position

    @property
    def _pairs(self) -> Iterator[tuple[np.ndarray, Any]]:
        return zip(self.islands, self.parts, strict=True)

    def _apart(self, n_rows: int) -> np.ndarray:
        return np.tile(np.arange(self.n_units, dtype=np.int32), (n_rows, 1))

    @cached_property
    def _best(self) -> tuple[np.ndarray, float]:
        labels = self._apart(1)
        probability = 1.0
        for units, part in self._pairs:
            ranked, (share,) = part.top(1)
            labels[:, units] = units[ranked]
            probability = probability * share
        return labels, probability

    def top(self, k: int) -> tuple[np.ndarray, np.ndarray]:
        """Each is the best, with some islands moved to a lower rank."""
        changes: list[tuple[float, tuple[Any, ...]]] = [(0.0, ())]
        for units, part in self._pairs if k > 1 else ():
            labels, shares = part.top(k)
            losses = np.log(shares[0]) - np.log(shares[1:][shares[1:] > 0])
            if len(losses) and (len(changes) < k or losses[0] < changes[-1][0]):
                more = [
                    (total + loss, (*moved, (units, ranked)))
                    for total, moved in changes
                    for loss, ranked in zip(losses, labels[1:], strict=False)
                ]
                changes = heapq.nsmallest(k, changes + more, key=lambda change: change[0])
        best, probability = self._best
        result = np.repeat(best, len(changes), axis=0)
        for row, (_, moved) in zip(result, changes, strict=True):
            for units, ranked in moved:
                row[units] = units[ranked]
        return result, probability * np.exp([-loss for loss, _ in changes])

    def sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        labels = self._apart(n)
        for units, part in self._pairs:
            labels[:, units] = units[part.sample(n, rng)]
        return labels

    def support(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        size = min(size, max(_MOST_LABELS // max(self.n_units, 1), 50))
        return self.sample(size, np.random.default_rng(0)), np.full(size, 1 / size)

    def probability(self, labels: np.ndarray) -> float:
        island_of, position = self._places
        if (island_of[labels] != island_of).any():
            return 0.0
        return float(
            np.prod([part.probability(position[labels[units]]) for units, part in self._pairs])
        )

    def _within(self, query: str, units: np.ndarray) -> float:
        island_of, position = self._places
        if (island_of[units] != (index := island_of[units[0]])).any():
            return 0.0
        return 1.0 if index < 0 else getattr(self.parts[index], query)(position[units])

    def relevance(self, units: np.ndarray) -> float:
        return self._within("relevance", units)

    def together(self, units: np.ndarray) -> float:
        return self._within("together", units)

    def independent(self, first: np.ndarray, second: np.ndarray) -> float:
        island_of, position = self._places
        result = 1.0
        for index in np.intersect1d(island_of[first], island_of[second]):
            a, b = (position[units[island_of[units] == index]] for units in (first, second))
            result *= self.parts[index].independent(a, b)
        return result

    def coassignment(self, units: np.ndarray | None = None) -> np.ndarray:
        island_of, position = (v if units is None else v[units] for v in self._places)
        result = np.eye(len(island_of))
        for index in np.unique(island_of[island_of >= 0]):
            own = np.flatnonzero(island_of == index)
            result[np.ix_(own, own)] = self.parts[index].coassignment(position[own])
        return result

    def sparse_coassignment(self, threshold: float) -> csr_array:
        lone = np.flatnonzero(self._places[0] < 0)
        blocks = [part.sparse_coassignment(threshold) for part in self.parts]
        order = np.argsort(np.concatenate([*self.islands, lone]))
        return csr_array(block_diag([*blocks, eye_array(len(lone))], "csr"))[order][:, order]

    def n_blocks_distribution(self) -> np.ndarray:
        return self._counts

    @cached_property
    def _counts(self) -> np.ndarray:
        shares = np.ones(1)
        least = int((self._places[0] < 0).sum())
        for part in self.parts:
            shares = np.convolve(shares, part.n_blocks_distribution())
            kept = np.flatnonzero(shares > 1e-30)
            shares = shares[kept[0] : kept[-1] + 1]
            least = least + kept[0]
        return np.pad(shares, (least, self.n_units + 1 - least - len(shares)))

    def entropy(self) -> float:
        return float(sum(part.entropy() for part in self.parts))
