"""The terms of all the columns of a table, fitted once for any number of groupings."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._data import Table
from .._statistics import Bins, Moments, Standard
from ._terms import CODE, NUMERIC, Terms


@dataclass(frozen=True)
class Standardised:
    """Vectors have an entry for each term."""

    table: Table
    terms: Terms
    standard: Standard
    correlation: np.ndarray | None = None  # Pairwise-complete, if it was known already.

    @classmethod
    def of(cls, table: Table, known: Moments | None = None) -> "Standardised":
        """`known` are the table's moments, which save a pass or stand in for its rows.

        An ordered category is taken as its codes. An unordered one has its commonest level first.
        """
        is_categorical = table.schema.is_categorical
        columns = np.arange(len(is_categorical))
        levels = np.where(is_categorical, CODE, NUMERIC)
        if known is not None and not is_categorical.any():
            observed = known.counts / (known.n_samples or 1.0)
            standard = Standard(known.mean, known.spread, known.informative, observed, known.span)
            return cls(table, Terms(columns, levels, *standard[:2]), standard, known.estimate)
        standard = Standard.of(table)
        if len(nominal := np.setdiff1d(columns[is_categorical], table.schema.ordered)):
            owners, codes, indicators = _indicators(Bins.fit(table.take(nominal)))
            others = np.delete(columns, nominal)
            columns = np.append(others, nominal[owners])
            order = np.argsort(columns, kind="stable")
            columns, levels = columns[order], np.append(levels[others], codes)[order]
            standard = Standard.join([standard.take(others), indicators]).take(order)
        return cls(table, Terms(columns, levels, *standard[:2]), standard)

    @property
    def n_samples(self) -> float:
        return self.table.n_rows if self.table.weights is None else self.table.weights.sum()

    def take(self, columns: np.ndarray) -> "Standardised":
        """The terms of these columns, in turn. The table and its correlations stay whole."""
        widths = np.bincount(self.terms.columns)[columns]
        shifts = self.terms.firsts[columns] - (np.cumsum(widths) - widths)
        return self.part(np.repeat(shifts, widths) + np.arange(widths.sum()))

    def part(self, terms: np.ndarray) -> "Standardised":
        """These terms, which must be all those of their columns."""
        standard = self.standard.take(terms)
        return Standardised(self.table, self.terms.take(terms), standard, self.correlation)

    def rows(self) -> Iterator[np.ndarray]:
        """A few of the rows that have weight at a time, with each gap as the mean.

        Each term has length 1 over the whole table, so that products are correlations.
        """
        standard = self.standard
        counts = np.where(standard.informative, self.n_samples * standard.observed, np.inf)
        for values, weights in self.terms.chunks(self.table):
            values[np.isnan(values)] = 0.0
            values *= counts**-0.5
            yield values if weights is None else values * np.sqrt(weights)[:, None]


def _indicators(bins: Bins) -> tuple[np.ndarray, np.ndarray, Standard]:
    """For each level with a bin to itself: its column, its code, and its indicator's moments."""
    owners, codes, shares = [], [], []
    for column, (bin_of, counts) in enumerate(zip(bins.maps, bins.counts, strict=True)):
        found, first, n_levels = np.unique(bin_of, return_index=True, return_counts=True)
        is_alone = (n_levels == 1) & (found >= 0)
        owners += [column] * is_alone.sum()
        codes += [*np.where(first < len(bin_of) - 1, first, np.nan)[is_alone]]
        shares += [*counts[found[is_alone]] / counts.sum()]
    mean = np.array(shares)
    varies = mean < 1
    spread = np.sqrt(np.where(varies, mean * (1 - mean), 1.0))
    standard = Standard(mean, spread, varies, np.ones(len(mean)), varies / spread)
    return np.array(owners), np.array(codes), standard
