"""Evidence that two columns are dependent in any way, from their contingency table."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, logsumexp, xlogy

from .._data import Table
from ._bins import Bins

#: Rows are thinned so that counting takes at most this many multiplications, and this many rows.
_MOST_WORK, _MOST_ROWS = 5e10, 100_000


def thin_columns(n_columns: int, most: int) -> np.ndarray:
    """A fixed random choice of at most so many positions."""
    return np.sort(np.random.default_rng(0).permutation(n_columns)[:most])


def thin_rows(table: Table, most: int) -> Table:
    """At most so many rows. They are a fixed random choice, since a stride can follow a design."""
    present = None if table.weights is None else np.flatnonzero(table.weights)
    if (n_rows := table.n_rows if present is None else len(present)) <= most:
        return table
    rows = np.sort(np.random.default_rng(0).choice(n_rows, most, replace=False))
    rows = rows if present is None else present[rows]
    weights = None if table.weights is None else table.weights[rows]
    return Table(table.schema, table.values[rows], weights)


@dataclass(frozen=True)
class PairTables:
    """The table of every two columns, each over the rows where both are present."""

    counts: np.ndarray  # By bin and bin, numbered across all columns.
    starts: np.ndarray  # Each column's first bin, and then their number.

    @classmethod
    def count(cls, table: Table, row_worth: float, n_bins: int = 4) -> "PairTables":
        width = n_bins * table.values.shape[1]
        most = min(_MOST_WORK / width**2, _MOST_ROWS, 1e6 * n_bins**2 / width)
        table = thin_rows(table, max(int(most), 2000))
        bins = Bins.fit(table, n_bins)
        starts = np.append(0, np.cumsum(bins.sizes))
        counts = np.zeros((starts[-1], starts[-1]))
        for chunk, weights in table.chunks():
            codes = bins.encode(chunk)
            indicators = np.zeros((len(chunk), starts[-1] + 1), np.float32)
            roots = 1.0 if weights is None else np.sqrt(weights / weights.max(initial=0))[:, None]
            np.put_along_axis(indicators, np.where(codes < 0, -1, codes + starts[:-1]), roots, 1)
            scale = 1.0 if weights is None else weights.max(initial=0)
            counts += scale * (indicators.T @ indicators)[:-1, :-1].astype(float)
        return cls(counts * row_worth, starts)

    def excess(self) -> np.ndarray:
        """For every pair, the log likelihood ratio less its mean under independence."""
        firsts, free = self.starts[:-1], np.diff(self.starts) - 1

        def by_column(cells: np.ndarray) -> np.ndarray:
            return np.add.reduceat(cells, firsts, axis=0)

        margins = np.add.reduceat(self.counts, firsts, axis=1)
        totals, one_way = by_column(margins), by_column(xlogy(margins, margins))
        two_way = by_column(np.add.reduceat(xlogy(self.counts, self.counts), firsts, axis=1))
        return two_way - one_way - one_way.T + xlogy(totals, totals) - np.outer(free, free) / 2

    def evidence(self, a: int, b: int) -> float:
        """The log Bayes factor for dependence.

        The Dirichlet prior's mass is spread as the product of the margins. Its total is averaged
        over a quarter of the cells and upward: with less, sparse tables would seem dependent.
        """
        cells = self.counts[
            self.starts[a] : self.starts[a + 1], self.starts[b] : self.starts[b + 1]
        ]
        cells = cells[np.ix_(cells.any(axis=1), cells.any(axis=0))]
        if min(cells.shape) < 2:
            return 0.0
        total, rows, columns = cells.sum(), cells.sum(axis=1), cells.sum(axis=0)
        n_masses = max(int(np.log(total / cells.size) / np.log(4)) + 2, 4)
        masses = cells.size * 4.0 ** np.arange(-1, n_masses - 1)[:, None]

        def log_urn(counts: np.ndarray, shares: np.ndarray) -> np.ndarray:
            rising = (gammaln(masses * shares + counts) - gammaln(masses * shares)).sum(axis=1)
            return rising - (gammaln(masses + total) - gammaln(masses))[:, 0]

        joint = log_urn(cells.ravel(), np.outer(rows / total, columns / total).ravel())
        apart = log_urn(rows, rows / total) + log_urn(columns, columns / total)
        return float(logsumexp(joint - apart) - np.log(n_masses))
