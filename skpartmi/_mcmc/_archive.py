"""The good partitions that a chain has met."""

from dataclasses import dataclass

import numpy as np

from .._compiled import Floats, Ints, Labels2D, Shared, Struct
from . import _tuning as tuning


@dataclass
class Records:
    """Partitions in canonical form, with their keys and scores. An empty place scores −∞."""

    keys: np.ndarray
    scores: np.ndarray
    labels: np.ndarray

    @classmethod
    def empty(cls, size: int, n_units: int) -> "Records":
        labels = np.zeros((size, n_units), np.int16)
        return cls(np.zeros(size, np.int64), np.full(size, -np.inf), labels)

    @classmethod
    def hash_table(cls, n_units: int) -> "Records":
        """Records whose every place will keep the best partition that falls in it."""
        fitting = 1 << (tuning.MOST_ARCHIVED_LABELS // n_units).bit_length()
        return cls.empty(min(fitting, 4**n_units, tuning.MOST_ARCHIVED), n_units)

    def best(self) -> tuple[np.ndarray, float]:
        place = self.scores.argmax()
        return self.labels[place].copy(), float(self.scores[place])

    def ranked(self, most: int | None = None) -> "Records":
        """A copy without the empty places, best first."""
        n_filled = (self.scores > -np.inf).sum()
        return self.take(np.argsort(-self.scores, kind="stable")[:n_filled][:most])

    def take(self, rows: np.ndarray) -> "Records":
        return Records(self.keys[rows], self.scores[rows], self.labels[rows])


class Archive(Struct):
    """`Records`, as compiled code writes to them."""

    keys: Shared[Ints]
    scores: Shared[Floats]
    labels: Shared[Labels2D]
