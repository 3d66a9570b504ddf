"""The standardised features of a table's rows, prepared once for any number of groupings."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._base import cached_property
from .._data import CHUNK_CELLS, Table
from .._statistics import Moments, Standard
from ._features import Features, Quality, fit_features

#: The scores of a dense table are kept if they have at most this many cells, which is 64 MB.
_MOST_HELD = 1 << 23


@dataclass(frozen=True)
class Scores:
    table: Table
    features: Features  # Of all columns, in their order.
    quality: Quality
    correlation: np.ndarray | None  # Of the features, if it was known.

    @classmethod
    def of(cls, table: Table, known: Moments | None = None) -> "Scores":
        """`known` are the table's moments, which save a pass or stand in for its rows."""
        if known is None or table.schema.is_categorical.any():
            return cls(table, *fit_features(table, Standard.of(table)), None)
        observed = known.counts / (known.n_samples or 1.0)
        standard = Standard(known.mean, known.spread, known.informative, observed, known.span)
        return cls(table, *fit_features(table, standard), known.correlation)

    @property
    def n_samples(self) -> float:
        return self.table.n_rows if self.table.weights is None else self.table.weights.sum()

    @property
    def is_varying(self) -> np.ndarray:
        """By column."""
        return self.quality.informative[self.features.firsts]

    def features_of(self, columns: np.ndarray) -> np.ndarray:
        """The positions of these columns' features, in turn."""
        widths = np.bincount(self.features.columns)[columns]
        shifts = self.features.firsts[columns] - (np.cumsum(widths) - widths)
        return np.repeat(shifts, widths) + np.arange(widths.sum())

    def chunks(self, chosen: np.ndarray) -> Iterator[np.ndarray]:
        """These features in a few of the rows that have weight, with gaps as zero.

        Each has length 1 over the whole table, so that products are correlations.
        """
        if self._held is None:
            return self._compute(chosen)
        return (part[chosen] for part in self._held)

    @cached_property
    def _held(self) -> list[np.ndarray] | None:
        count = len(self.features.columns)
        most = _MOST_HELD if isinstance(self.table.values, np.ndarray) else CHUNK_CELLS
        return [*self._compute(np.arange(count))] if count * self.table.n_rows <= most else None

    def _compute(self, chosen: np.ndarray) -> Iterator[np.ndarray]:
        quality = self.quality.take(chosen)
        counts = np.where(quality.informative, self.n_samples * quality.observed, np.inf)
        for part, weights in self.features.take(chosen).chunks(self.table):
            part[np.isnan(part)] = 0.0
            part *= counts[:, None] ** -0.5
            if weights is not None:
                part *= np.sqrt(weights)
            yield part
