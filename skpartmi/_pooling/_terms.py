"""Columns as standardised terms: a number, a code, or an indicator for each level."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._base import cached_property, stored
from .._data import Table

#: The "level" of a term that is a numeric column, or a category's code. NaN is that of gaps.
NUMERIC, CODE = -2.0, -3.0


@stored("features")
@dataclass(frozen=True)
class Terms:
    """The terms of a column stand side by side, and so do the columns of a block."""

    columns: np.ndarray  # The table's column behind each term.
    levels: np.ndarray
    mean: np.ndarray
    spread: np.ndarray

    @cached_property
    def is_indicator(self) -> np.ndarray:
        return (self.levels != NUMERIC) & (self.levels != CODE)

    @cached_property
    def is_first(self) -> np.ndarray:
        """Of its column's terms."""
        return np.diff(self.columns, prepend=-1) != 0

    @cached_property
    def firsts(self) -> np.ndarray:
        return np.flatnonzero(self.is_first)

    @cached_property
    def which(self) -> np.ndarray:
        """Which of the `firsts` each term belongs with."""
        return np.cumsum(self.is_first) - 1

    def by_column(self, values: np.ndarray) -> np.ndarray:
        """Sums over the terms of each column."""
        return np.add.reduceat(np.asarray(values, float), self.firsts)

    def take(self, terms: np.ndarray | slice) -> "Terms":
        return Terms(self.columns[terms], self.levels[terms], self.mean[terms], self.spread[terms])

    def standardise(self, values: np.ndarray) -> np.ndarray:
        """From the terms' columns, in turn. NaN is a gap, or a level that `fit` did not see."""
        result = values[:, self.which] if len(self.firsts) < len(self.columns) else values.copy("K")
        if len(coded := np.flatnonzero(self.levels != NUMERIC)):
            codes = result[:, coded]
            levels = self.levels[coded]
            is_gap = np.isnan(codes)
            has_gap_level = self.by_column(np.isnan(self.levels))[self.which[coded]] > 0
            found = np.where(levels == CODE, codes, (codes == levels) | is_gap & np.isnan(levels))
            found[(codes < 0) | is_gap & ~has_gap_level] = np.nan
            result[:, coded] = found
        result -= self.mean
        result /= self.spread
        return result

    def chunks(self, table: Table) -> Iterator[tuple[np.ndarray, np.ndarray | None]]:
        """The standardised terms in a few rows at a time, and the rows' weights."""
        for values, weights in table.chunks(self.columns[self.firsts]):
            yield self.standardise(values), weights

    def restore(self, standardised: np.ndarray, out: np.ndarray) -> None:
        """Write the columns in `out`: numbers, and the likeliest level of each category."""
        raw = standardised * self.spread + self.mean
        out[:, self.columns[~self.is_indicator]] = raw[:, ~self.is_indicator]
        for column in np.unique(self.columns[self.is_indicator]):
            is_level = self.columns == column
            out[:, column] = self.levels[is_level][raw[:, is_level].argmax(axis=1)]
