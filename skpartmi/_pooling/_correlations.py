"""The correlations within blocks, each pair's from the rows that have both."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array

from .._statistics import (
    Moments,
    group_loadings,
    leading_components,
    leading_eigenpairs,
    leading_of_chunks,
)
from ._standardised import Standardised

#: A block with more terms than this is never squared; nor one with more than it has rows.
_MOST_SQUARED, _ALWAYS_SQUARED = 1000, 100
#: One product of the rows serves the small blocks that start within so many terms.
_BATCH = 64
#: The leading components that stand for a block that is both wide and tall.
_SKETCH_RANK = 64
#: Rounds of filling in pairs that no rows share. Each takes off about half of the error.
_N_FILLS = 6


class BlockCorrelations:
    """A block-diagonal matrix. A large block is held as a factor F, and stands for F Fᵀ."""

    def __init__(self, standardised: Standardised, owners: np.ndarray) -> None:
        """`owners` are the terms' blocks, in ascending order."""
        sizes = np.bincount(owners)
        starts = np.cumsum(sizes) - sizes
        n_rows = standardised.table.n_rows or np.inf
        is_large = (sizes > min(_MOST_SQUARED, max(n_rows, _ALWAYS_SQUARED))) & (n_rows < np.inf)
        self._factors = [
            (terms, _factor(standardised.part(terms)))
            for terms in (np.flatnonzero(owners == block) for block in np.flatnonzero(is_large))
        ]
        small = np.flatnonzero(~is_large[owners])
        edges = np.flatnonzero(np.diff(starts[owners[small]] // _BATCH, prepend=-1, append=-1))
        entries = [np.zeros(0)]
        for terms in (small[start:end] for start, end in pairwise(edges)):
            matrix = _correlate(standardised.part(terms), owners[terms])
            entries.append(matrix[owners[terms] == owners[terms, None]])
        lengths = (sizes * ~is_large)[owners]
        ends = np.cumsum(lengths)
        indices = np.arange(lengths.sum()) + np.repeat(starts[owners] - ends + lengths, lengths)
        layout = np.concatenate(entries), indices, np.append(0, ends)
        self._small = csr_array(layout, (len(owners),) * 2)
        self._starts, self._sizes = starts[~is_large], sizes[~is_large]

    def times(self, vector: np.ndarray) -> np.ndarray:
        result = self._small @ vector
        for terms, factor in self._factors:
            result[terms] = factor @ (vector[terms] @ factor)
        return result

    def squares_times(self, vector: np.ndarray) -> np.ndarray:
        """The same for the matrix of the squared correlations."""
        result = self._small.power(2) @ vector
        for terms, factor in self._factors:
            inner = (factor.T * vector[terms]) @ factor
            result[terms] = np.einsum("ik,ik->i", factor @ inner, factor)
        return result

    def leading(self, scales: np.ndarray) -> np.ndarray:
        """The first eigenvector of each block, with its rows and columns scaled."""
        result = np.empty(len(scales))
        for size in np.unique(self._sizes):
            terms = self._starts[self._sizes == size, None] + np.arange(size)
            stack = self._small.data[self._small.indptr[terms][:, :, None] + np.arange(size)]
            stack *= scales[terms][:, :, None] * scales[terms][:, None, :]
            result[terms] = leading_eigenpairs(stack)[1][:, :, 0]
        for terms, factor in self._factors:
            result[terms] = leading_components(factor.T * scales[terms])[1][:, 0]
        return result


def _correlate(standardised: Standardised, owners: np.ndarray) -> np.ndarray:
    """Two columns that are never observed together get what their block's one factor implies."""
    terms, standard = standardised.terms, standardised.standard
    has_gaps = (standard.observed[standard.informative] < 1).any()
    if standardised.correlation is not None:
        matrix = standardised.correlation[np.ix_(terms.columns, terms.columns)]
    elif has_gaps:
        matrix = Moments.of(terms.chunks(standardised.table), len(owners)).estimate
    else:
        matrix = np.asarray(sum(rows.T @ rows for rows in standardised.rows()))
    np.fill_diagonal(matrix, standard.informative)
    is_number = standard.informative & ~terms.is_indicator
    if has_gaps and (is_unseen := (matrix == 0) & np.outer(is_number, is_number)).any():
        for _ in range(_N_FILLS):
            loadings = group_loadings(matrix, owners)
            matrix[is_unseen] = np.outer(loadings, loadings)[is_unseen]
    return matrix


def _factor(standardised: Standardised) -> np.ndarray:
    """The rows themselves if they are few, and else the leading components."""

    def rows() -> Iterator[np.ndarray]:
        """Each counts for more by the share that it lacks, or gaps would shrink correlations."""
        is_gappy = standardised.standard.observed < 1
        for values in standardised.rows():
            lacking = (values[:, is_gappy] == 0).sum(axis=1, keepdims=True)
            yield values * np.sqrt(len(is_gappy) / (len(is_gappy) - lacking).clip(min=1))

    if standardised.table.n_rows <= _MOST_SQUARED:
        return np.vstack([*rows()]).T
    values, vectors = leading_of_chunks(rows, len(standardised.terms.columns), _SKETCH_RANK)
    return vectors * np.sqrt(values.clip(min=0))
