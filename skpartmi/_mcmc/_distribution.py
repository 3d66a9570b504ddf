"""The posterior over partitions of the units, as the chains' draws estimate it."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression

from .._base import stored
from .._compiled import compact, jit
from .._partitions import Draws
from ._archive import Records
from ._diagnostics import settle


@stored("sampled")
@dataclass(frozen=True)
class SampledDistribution(Draws):
    """A `Distribution` given by the distinct partitions drawn, best first.

    The first is the best that the chains found, which they may never have drawn. Every query reads
    the same `counts`, which `pool_draws` makes fall with the scores.
    """

    scores: np.ndarray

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
