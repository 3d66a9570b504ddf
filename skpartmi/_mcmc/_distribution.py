"""The posterior over partitions of the units, as the chains' draws estimate it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import isotonic_regression

from .._base import stored
from .._compiled import compact, jit
from .._partitions import coassignment, count_blocks
from ._archive import Records
from ._diagnostics import settle


@stored("sampled")
@dataclass(frozen=True)
class SampledDistribution:
    """A `Distribution` given by the distinct partitions drawn, best first.

    The first is the best that the chains found, which they may never have drawn. Every query reads
    the same `counts`, which `pool_draws` makes fall with the scores.
    """

    labels: np.ndarray
    counts: np.ndarray
    scores: np.ndarray

    @cached_property
    def _shares(self) -> np.ndarray:
        return self.counts / self.counts.sum()

    @cached_property
    def _ranked_shares(self) -> np.ndarray:
        """Equal to `_shares`, unless the counts are the raw ones of a format 1 pickle."""
        return isotonic_regression(self._shares, increasing=False).x

    def top(self, k: int) -> tuple[np.ndarray, np.ndarray]:
        return self.labels[:k], self._ranked_shares[:k]

    def sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        return self.labels[rng.choice(len(self.labels), n, p=self._shares)]

    def support(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        counts = self.counts
        if len(counts) > size:  # Systematic resampling.
            counts = np.diff(np.round(np.cumsum(self._shares) * size), prepend=0)
        return self.labels[counts > 0], counts[counts > 0] / counts.sum()

    def probability(self, labels: np.ndarray) -> float:
        return float(self._ranked_shares @ (self.labels == labels).all(axis=1))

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

    def coassignment(self) -> np.ndarray:
        return coassignment(self.labels, self.counts.astype(float)) / self.counts.sum()

    def n_blocks_distribution(self) -> np.ndarray:
        return np.bincount(count_blocks(self.labels), self._shares, self.labels.shape[1] + 1)

    def entropy(self) -> float:
        """The log normalising constant less the mean score.

        The constant is read from the best partitions, which between them hold a tenth of the
        draws: unlike the rest, nearly all of those have been seen, if the chains can see them.
        """
        head = np.searchsorted(np.cumsum(self._shares), 0.1) + 1
        relative = self.scores - self.scores[0]
        log_total = np.log(np.exp(relative[:head]).sum() / self._shares[:head].sum())
        return max(float(log_total - self._shares @ relative), 0.0)


def pool_draws(
    labels: np.ndarray, scores: np.ndarray, keys: np.ndarray, known: Records, positions: np.ndarray
) -> SampledDistribution:
    """The draws, by chain, and the best known partition, over the units at these positions.

    The scores give the true order of the probabilities, so the frequencies are held to that order.
    """
    shape = scores.shape
    scores, keys = np.append(known.scores[0], scores), np.append(known.keys[0], keys)
    _, first, counts = np.unique(keys, return_index=True, return_counts=True)
    # Keys come in a fixed order, which breaks ties in the same way every time.
    ranking = np.argsort(-settle(scores[first]), kind="stable")
    counts = isotonic_regression((counts - (first == 0))[ranking], increasing=False).x
    rows = first[ranking]
    distinct = labels[np.unravel_index((rows - 1).clip(min=0), shape)]
    distinct[rows == 0] = known.labels[0]
    _reorder(distinct, positions, *np.empty((2, len(positions)), np.int16))
    return SampledDistribution(distinct, counts, scores[rows])


@jit
@compact
def _reorder(labels: np.ndarray, positions: np.ndarray, old: np.ndarray, first: np.ndarray) -> None:
    """``labels[:] = first_members(labels[:, positions])``, without its copies."""
    for row in range(len(labels)):
        for unit in range(len(old) - 1, -1, -1):
            old[unit] = labels[row, positions[unit]]
            first[old[unit]] = unit
        for unit in range(len(old)):
            labels[row, unit] = first[old[unit]]
