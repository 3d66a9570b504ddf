"""Standardise columns, whatever their weights, gaps and magnitudes."""

from typing import NamedTuple

import numpy as np

from .._data import Table

#: Half a range this small beside the values themselves is rounding: one unit in the last place.
_ROUNDING = 2e-16


class Standard(NamedTuple):
    """What each column is measured against."""

    mean: np.ndarray  # 0 for an empty column.
    spread: np.ndarray  # The standard deviation with divisor N; 1 for an uninformative column.
    informative: np.ndarray  # False for a constant or empty column.
    observed: np.ndarray  # The share of the rows, by weight, in which it has a value.
    span: np.ndarray  # The range, in standard deviations.

    @classmethod
    def of(cls, table: Table) -> "Standard":
        """A few columns at a time, so that a sparse table is never dense whole."""
        return cls.join([standardise(part, table.weights)[0] for _, part in table.column_chunks()])

    @classmethod
    def join(cls, parts: list["Standard"]) -> "Standard":
        parts = parts or [standardise(np.zeros((1, 0)))[0]]
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, columns: np.ndarray) -> "Standard":
        return Standard(*(field[columns] for field in self))

    def apply(self, values: np.ndarray) -> np.ndarray:
        """The scores of any rows. Gaps stay NaN, and an uninformative column is zero."""
        return (values - self.mean) / np.where(self.informative, self.spread, np.inf)


def varies(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Whether columns with these extremes hold more than one value and its rounding errors."""
    return high / 2 - low / 2 > _ROUNDING * np.fmax(np.abs(high), np.abs(low))


def standardise(
    values: np.ndarray, weights: np.ndarray | None = None
) -> tuple[Standard, np.ndarray]:
    """The columns' `Standard`, and a new array of the scores of the rows that have weight.

    Gaps and uninformative columns score 0. No sum overflows or cancels.
    """
    if weights is None:
        weights = np.ones(len(values))
    elif not weights.all():
        values = values[weights > 0]
        weights = weights[weights > 0]
    shares = weights / weights.sum()
    low = np.fmin.reduce(values, initial=np.nan)
    high = np.fmax.reduce(values, initial=np.nan)
    informative = varies(low, high)
    origin = np.where(np.isnan(low), 0.0, low / 2 + high / 2)
    unit = np.where(informative, high / 2 - low / 2, np.inf)
    scores = values - origin
    scores /= unit
    mean = shares @ scores
    observed = np.ones(len(mean))
    if len(gappy := np.flatnonzero(np.isnan(mean))):
        part = scores[:, gappy]
        gaps = np.isnan(part)
        observed[gappy] = shares @ ~gaps
        mean[gappy] = shares @ np.where(gaps, 0.0, part) / observed[gappy].clip(min=1e-300)
        scores[:, gappy] = np.where(gaps, mean[gappy], part)
    scores -= mean
    variance = shares @ np.square(scores) / observed.clip(min=1e-300)
    informative &= variance > 0
    root = np.where(informative, np.sqrt(variance), 1.0)
    scores *= informative / root
    unit[~informative] = 1.0
    standard = Standard(
        origin + unit * mean, unit * root, informative, observed, 2 * informative / root
    )
    return standard, scores
