"""The most probable partitions that a chain has met, at any temperature."""

from dataclasses import dataclass

import numpy as np

from .._compiled import Floats, Ints, Labels2D, Struct

_MOST_LABELS = 1 << 19


@dataclass
class Records:
    """A hash table whose every place keeps the best partition that fell in it."""

    keys: np.ndarray
    scores: np.ndarray
    labels: np.ndarray

    @classmethod
    def empty(cls, n_units: int) -> "Records":
        size = min(1 << (_MOST_LABELS // n_units).bit_length(), 1 << 13)
        return cls(np.zeros(size, int), np.full(size, -np.inf), np.zeros((size, n_units), np.int16))

    def best(self) -> tuple[np.ndarray, float]:
        place = self.scores.argmax()
        return self.labels[place].copy(), float(self.scores[place])

    def open(self, betas: np.ndarray) -> "Archive":
        """An archive for one round, which writes to these records and reads a frozen copy."""
        filled = self.scores > -np.inf
        below_best = self.scores[filled] - self.scores.max()
        return Archive(
            keys=self.keys,
            scores=self.scores,
            labels=self.labels,
            known_keys=self.keys.copy(),
            known_places=np.flatnonzero(filled),
            known_labels=self.labels.copy(),
            known_totals=np.cumsum(np.exp(betas[:, None] * below_best), axis=1).ravel(),
        )


class Archive(Struct):
    keys: Ints
    scores: Floats
    labels: Labels2D
    # The records as they were when the round began.
    known_keys: Ints
    known_places: Ints
    known_labels: Labels2D
    known_totals: Floats  # Cumulative tempered weights, level after level.
