"""How far each column's place among the groups differs between populations.

Every measure is a correlation, so that its noise is about 1 / √N however strong the groups are. And
each is zero in a population that has the groups, whatever its loadings and factor correlations.
"""

from dataclasses import dataclass

import numpy as np

from .._base import cached_property
from .._partitions import members
from ._measurement import Measurement

#: Two factors begin to merge once they share half their variance.
_MERGING = np.sqrt(0.5)
#: A column begins to leave its group below this share of its expected link to it.
_LEAVING = 0.5
#: A group needs this many columns to part into two.
_LEAST_SPLIT = 4


@dataclass(frozen=True)
class Changes:
    """All that is held comes from the populations together, so no permutation changes it."""

    scores: np.ndarray  # By row and column, standardised within populations or subjects.
    labels: np.ndarray
    common: np.ndarray

    @cached_property
    def _products(self) -> np.ndarray:
        return self.scores.T @ self.scores

    @cached_property
    def _pooled(self) -> Measurement:
        return Measurement.fit(_as_correlation(self._products), self.common, self.labels)

    @cached_property
    def _contrasts(self) -> np.ndarray:
        """Row j weighs the others of column j's group, along the likeliest way for it to split."""
        result = np.zeros((len(self.labels),) * 2)
        residuals = _residuals(self._pooled)
        for group in members(self.labels):
            if len(group) >= _LEAST_SPLIT:
                cells = np.ix_(group, group)
                result[cells] = np.linalg.eigh(residuals[cells])[1][:, -1]
        np.fill_diagonal(result, 0.0)
        return result / np.linalg.norm(result, axis=1, keepdims=True).clip(min=1e-9)

    def measure(self, population: np.ndarray) -> list[Measurement]:
        """`population` is by row. The largest one's products are what the others leave."""
        counts = np.bincount(population)
        largest = int(counts.argmax())
        parts = (self.scores[population == k] for k in range(len(counts)) if k != largest)
        products = [part.T @ part for part in parts]
        products.insert(largest, self._products - sum(products))
        return [
            Measurement.fit(_as_correlation(part), self.common, self.labels, self._pooled.loadings)
            for part in products
        ]

    def by_column(self, population: np.ndarray) -> np.ndarray:
        """The largest of each column's χ² statistics."""
        counts = np.bincount(population)
        found = self.measure(population)
        departures = np.dstack([[*map(self._departures, found)], self._leaving(found)])
        departures -= np.average(departures, 0, counts)
        return np.tensordot(counts, departures**2, 1).max(axis=1)

    def _departures(self, found: Measurement) -> np.ndarray:
        """By column: it joins another group, or its group merges or splits."""
        labels = self.labels
        is_inside = (labels >= 0)[:, None]
        home = self._home(found)[:, None]
        overlaps = found.overlaps * is_inside
        left = (1 - overlaps**2) * (1 - home**2)
        joining = (found.links - overlaps * home) / np.sqrt(left.clip(min=1e-6))
        reach = np.outer(found.accuracy, found.accuracy)
        np.fill_diagonal(reach, 0.0)
        merging = np.arctanh(reach * abs(found.between)) - np.arctanh(reach * _MERGING)
        splitting = (_residuals(found) * self._contrasts).sum(axis=1)
        joining = np.arctanh(joining.clip(-0.999, 0.999))
        return np.column_stack([joining, merging.clip(min=0)[labels] * is_inside, splitting])

    def _leaving(self, found: list[Measurement]) -> np.ndarray:
        """By population and column, against its best link anywhere, scaled to that population."""
        usual = self._home(self._pooled)
        links = np.array([*map(self._home, found)]) * np.sign(usual)
        strengths = (links @ abs(usual)).clip(min=1e-9)[:, None]
        expected = (links / strengths).max(axis=0) * strengths
        return (expected.clip(max=1) - links / _LEAVING).clip(min=0)

    def _home(self, found: Measurement) -> np.ndarray:
        return found.links[np.arange(len(self.labels)), self.labels] * (self.labels >= 0)


def _as_correlation(products: np.ndarray) -> np.ndarray:
    scale = 1 / np.sqrt(products.diagonal().clip(min=1e-9))
    result = products * scale * scale[:, None]
    np.fill_diagonal(result, 1.0)
    return result


def _residuals(found: Measurement) -> np.ndarray:
    """The correlations of the columns' noise. Only those within a group mean anything."""
    scale = 1 / np.sqrt((1 - found.loadings**2).clip(min=0.05))
    result = (found.correlation - np.outer(found.loadings, found.loadings)) * np.outer(scale, scale)
    np.fill_diagonal(result, 0.0)
    return result
