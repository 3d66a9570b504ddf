"""The good partitions that a chain has met."""

from dataclasses import dataclass

import numpy as np

from .._compiled import Floats, Ints, Labels2D, Shared, Struct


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

    def ranked(self) -> "Records":
        """A copy without the empty places, best first."""
        n_filled = (self.scores > -np.inf).sum()
        return self.take(np.argsort(-self.scores, kind="stable")[:n_filled])

    def open(self) -> "Archive":
        return Archive(keys=self.keys, scores=self.scores, labels=self.labels)

    def take(self, rows: np.ndarray) -> "Records":
        return Records(self.keys[rows], self.scores[rows], self.labels[rows])


class Archive(Struct):
    """`Records`, as compiled code writes to them."""

    keys: Shared[Ints]
    scores: Shared[Floats]
    labels: Shared[Labels2D]
