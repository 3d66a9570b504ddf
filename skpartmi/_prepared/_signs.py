"""Reverse a column in the strata that key it the other way, so that they do not cancel.

Each column is compared with its few closest partners, found without regard to sign. A stratum's
signs are those under which its correlations best agree with all the strata's, at a price for each
reversal. That needs no groups and no matrix of all pairs, and serves a new stratum as well.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree
from scipy.stats import chi2

from .._base import stored
from .._data import CHUNK_CELLS, Table, group_rows, row_keys, take_rows
from .._partitions import components
from .._statistics import FALSE_LINK, standardise, thin_rows
from ._lazy import changed

#: In fewer rows no correlation is strong enough to tell. More would show only the faintest links.
_LEAST_ROWS, _MOST_ROWS = 8, 500
#: The partners of each column. One would let a single chance correlation reverse it.
_N_PARTNERS = 6
#: The prior odds against a reversal in any of the strata.
_ODDS = 20.0
#: The strata's signs and the links' are improved in turn, so often.
_N_ROUNDS = 3


class StratumRows(NamedTuple):
    """Of one stratum."""

    vectors: np.ndarray  # By column. Their products are correlations.
    dof: float

    @classmethod
    def of(cls, table: Table, columns: np.ndarray, row_worth: float) -> "StratumRows":
        """Only these columns have a direction. The others are left at zero."""
        n_samples = table.n_rows if table.weights is None else table.weights.sum()
        if n_samples < _LEAST_ROWS:
            return cls(np.zeros((table.values.shape[1], 0), np.float32), 0.0)
        values, weights = thin_rows(table, _MOST_ROWS).in_memory()
        scores = standardise(values[:, columns], weights)[1].T * np.sqrt(weights / weights.sum())
        vectors = np.zeros(values.T.shape, np.float32)
        vectors[columns] = scores
        return cls(vectors, max(weights.sum() * row_worth - 3, 0.0))

    def fisher_z(self, pairs: np.ndarray) -> np.ndarray:
        products = np.einsum("ij,ij->i", *self.vectors[pairs.T])
        return np.arctanh(products.clip(-0.99, 0.99).astype(float))


@stored("reversals")
@dataclass(frozen=True)
class Signs:
    pairs: np.ndarray  # Columns that are clearly linked,
    strengths: np.ndarray  # and their correlation in the strata that run the usual way, as z.
    price: float
    row_worth: float
    strata: np.ndarray  # The column that names them, if any.
    keys: Sequence[float] = ()  # The strata that can be met again,
    reversals: Sequence[np.ndarray] = ()  # and the columns that are reversed in each.

    @classmethod
    def fit(cls, strata: list[StratumRows], row_worth: float, column: np.ndarray) -> "Signs | None":
        """None if no columns are linked."""
        price = float(np.log(_ODDS * len(strata)))
        strata = [rows for rows in strata if rows.dof]
        if not strata or not len(pairs := _partners(strata)):
            return None
        dofs = np.array([rows.dof for rows in strata])
        z = np.array([rows.fisher_z(pairs) for rows in strata])
        sizes = np.sqrt(((dofs @ z**2 - len(dofs)) / dofs.sum()).clip(min=0))
        reference = z[dofs.argmax()]
        for _ in range(_N_ROUNDS):
            signs = cls(pairs, np.copysign(sizes, reference), price, row_worth, column)
            is_reversed = np.array([np.isin(pairs, signs.find(rows)) for rows in strata])
            # A column's usual way is that of most rows.
            is_reversed ^= np.tensordot(dofs, is_reversed, 1) > dofs.sum() / 2
            reference = dofs @ np.where(is_reversed.sum(axis=2) == 1, -z, z)
        return replace(signs, strengths=np.copysign(sizes, reference))

    def find(self, rows: StratumRows) -> np.ndarray:
        """The columns to reverse in a stratum."""
        evidence = (
            2 * rows.dof * self.strengths * rows.fisher_z(self.pairs)
        )  # For each link's sign.
        if -evidence.clip(max=0).sum() < self.price:
            return np.zeros(0, int)
        first, second = self.pairs.T
        count = len(rows.vectors)
        parts = components(count, first, second)
        is_reversed = _along_tree(self.pairs, evidence, parts)
        # A column's links share its noise, so together they count as one.
        degrees = np.bincount(self.pairs.ravel(), minlength=count)
        evidence = evidence / np.sqrt(degrees[first] * degrees[second])
        sizes = np.bincount(parts)
        is_cut = is_reversed[first] != is_reversed[second]
        gains = -np.bincount(parts[first], evidence * is_cut, len(sizes))
        prices = self.price + np.bincount(parts, is_reversed) * np.log(sizes)
        return np.flatnonzero(is_reversed & (gains > prices)[parts])

    def by_stratum(
        self, table: Table, lengths: list[int] | None
    ) -> Iterator[tuple[float, np.ndarray, np.ndarray]]:
        """Each stratum's key, rows and reversed columns. A new one is judged by its own rows."""
        known = {} if lengths else dict(zip(self.keys, self.reversals, strict=True))
        for key, rows in group_rows(row_keys(table, self.strata, lengths)):
            name = float(key[0]) if len(key) else np.nan
            if name in known:
                yield name, rows, known[name]
            else:
                own = StratumRows.of(take_rows(table, rows), np.unique(self.pairs), self.row_worth)
                yield name, rows, self.find(own)

    def reverse(self, values: Any, table: Table, lengths: Any, means: np.ndarray) -> Any:
        """The values, mirrored where the table's strata ask for it; themselves if nowhere.

        A number is mirrored in its mean, and a category's levels change places.
        """
        found = [part[1:] for part in self.by_stratum(table, lengths) if len(part[2])]
        if not found:
            return values
        which = np.full(table.n_rows, len(found))
        is_reversed = np.zeros((len(found) + 1, len(means)), bool)
        for k, (rows, columns) in enumerate(found):
            which[rows] = k
            is_reversed[k, columns] = True
        n_levels = np.array([len(levels or ()) for levels in table.schema.levels])
        centres = np.where(n_levels > 0, (n_levels - 1) / 2, means)

        def mirror(part: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> None:
            is_new_level = (n_levels[columns] > 0) & (part < 0)
            wanted = is_reversed[np.ix_(which[rows], columns)] & ~is_new_level
            np.copyto(part, centres[columns] - (part - centres[columns]), where=wanted)

        return changed(values, mirror)


def _partners(strata: list[StratumRows]) -> np.ndarray:
    """Each column's strongest links that are beyond chance, whatever their signs."""
    count = len(strata[0].vectors)
    least = chi2.isf(FALSE_LINK / count**2, len(strata))
    found = []
    for chosen in np.array_split(np.arange(count), 1 + count**2 // CHUNK_CELLS):
        total = sum(rows.dof * np.square(rows.vectors[chosen] @ rows.vectors.T) for rows in strata)
        total = np.where(chosen[:, None] == np.arange(count), 0.0, total)
        best = np.argpartition(-total, min(_N_PARTNERS, count - 1))[:, :_N_PARTNERS]
        row, rank = np.nonzero(np.take_along_axis(total, best, 1) > least)
        found.append(np.sort(np.c_[chosen[row], best[row, rank]]))
    return np.unique(np.vstack(found), axis=0)


def _along_tree(pairs: np.ndarray, evidence: np.ndarray, parts: np.ndarray) -> np.ndarray:
    """The fewest columns of each part whose reversal satisfies its strongest links."""
    count = len(parts)
    heads = np.unique(parts, return_index=True)[1]
    # One more node joins the parts, so that a single walk visits them all.
    ends = np.vstack([pairs, np.c_[heads, np.full(len(heads), count)]]).astype(np.int32)
    links = csr_array((np.append(evidence, np.ones(len(heads))), ends.T), (count + 1,) * 2)
    tree = minimum_spanning_tree(-abs(links))
    order, parents = breadth_first_order(tree, count, directed=False)
    disagrees = (links + links.T)[order[1:], parents[order[1:]]] < 0
    is_reversed = np.zeros(count + 1, bool)
    for column, flips in zip(order[1:].tolist(), disagrees.tolist(), strict=True):
        is_reversed[column] = is_reversed[parents[column]] != flips
    is_most = np.bincount(parts, is_reversed[:-1]) > np.bincount(parts) / 2
    return is_reversed[:-1] != is_most[parts]
