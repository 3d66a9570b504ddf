"""Evidence that two columns are dependent in any way, from their contingency table."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.special import gammaln

from .._data import Table
from ._bins import Bins

#: Rows are thinned so that counting takes at most this many multiplications, and this many rows;
#: but never to fewer than a table of a few bins needs.
_MOST_WORK, _MOST_ROWS, _LEAST_ROWS = 5e10, 100_000, 2000
#: Tables are counted for this many columns by as many, whose cells stay in the processor's cache.
_SIDE = 96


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

    codes: np.ndarray  # By row and column, with −1 for a gap.
    sizes: np.ndarray  # Each column's number of bins.
    weights: np.ndarray

    @classmethod
    def count(
        cls, table: Table, columns: np.ndarray, row_worth: float, n_bins: int = 4
    ) -> "PairTables":
        width = n_bins * len(columns)
        most = min(_MOST_WORK / width**2, _MOST_ROWS, 1e6 * n_bins**2 / width)
        table = thin_rows(table, max(int(most), _LEAST_ROWS)).take(columns)
        bins = Bins.fit(table, n_bins)
        values, weights = table.in_memory()
        return cls(bins.encode(values), bins.sizes, weights * row_worth)

    def excess(self) -> np.ndarray:
        """Below the diagonal, each pair's log likelihood ratio less its mean under independence."""
        n_columns = len(self.sizes)
        tiles = [slice(start, start + _SIDE) for start in range(0, n_columns, _SIDE)]
        indicators = [*map(self._indicators, tiles)]
        result = np.zeros((n_columns, n_columns), np.float32)
        for a, b in zip(*np.tril_indices(len(tiles)), strict=True):
            counts = (indicators[a] @ indicators[b].T).astype(float) * self.weights.max()
            tile = _excess(counts, self.sizes[tiles[a]], self.sizes[tiles[b]])
            result[tiles[a], tiles[b]] = np.tril(tile, -1) if a == b else tile
        return result

    def _indicators(self, columns: slice) -> np.ndarray:
        """By bin and row, times the root of the row's relative weight."""
        sizes = self.sizes[columns]
        levels = np.concatenate([*map(np.arange, sizes)])
        is_in = np.repeat(self.codes.T[columns], sizes, axis=0) == levels[:, None]
        return is_in * np.sqrt(self.weights / self.weights.max()).astype(np.float32)

    def evidence(self, a: int, b: int, is_summed: bool = False) -> float:
        """The log Bayes factor for dependence.

        The Dirichlet prior's mass is spread as the product of the margins. Its total is averaged
        over a quarter of the cells and upward: with less, sparse tables would seem dependent. With
        more cells than rows they still do a little, so such a table is left out of a sum.
        """
        first = self.codes[:, a] + 1
        second = self.codes[:, b] + 1
        shape = self.sizes[a] + 1, self.sizes[b] + 1
        cells = np.bincount(first * shape[1] + second, self.weights, shape[0] * shape[1])
        cells = cells.reshape(shape)[1:, 1:]
        cells = cells[np.ix_(cells.any(axis=1), cells.any(axis=0))]
        if min(cells.shape) < 2 or (is_summed and cells.sum() < cells.size):
            return 0.0
        total = cells.sum()
        rows = cells.sum(axis=1)
        columns = cells.sum(axis=0)
        n_masses = max(int(np.log(total / cells.size) / np.log(4)) + 2, 4)
        masses = cells.size * 4.0 ** np.arange(-1, n_masses - 1)[:, None]

        def log_urn(counts: np.ndarray, shares: np.ndarray) -> np.ndarray:
            rising = (gammaln(masses * shares + counts) - gammaln(masses * shares)).sum(axis=1)
            return rising - (gammaln(masses + total) - gammaln(masses))[:, 0]

        joint = log_urn(cells.ravel(), np.outer(rows / total, columns / total).ravel())
        apart = log_urn(rows, rows / total) + log_urn(columns, columns / total)
        return float(np.logaddexp.reduce(joint - apart) - np.log(n_masses))


def _excess(counts: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """`counts` is by bin and bin, of columns with these numbers of bins."""

    def adder(sizes: np.ndarray) -> csr_array:
        n_bins = sizes.sum()
        return csr_array((np.ones(n_bins), np.arange(n_bins), np.append(0, np.cumsum(sizes))))

    def entropies(cells: np.ndarray) -> np.ndarray:
        return cells * np.log(np.maximum(cells, 1e-300))

    down = adder(left)
    across = adder(right)
    right_margins = (down @ counts).T
    left_margins = (across @ counts.T).T
    two_way = across @ (down @ entropies(counts)).T
    one_way = across @ entropies(right_margins) + (down @ entropies(left_margins)).T
    ratios = (two_way - one_way + entropies(across @ right_margins)).T
    return ratios - np.outer(left - 1, right - 1) / 2
