"""Correlations within blocks: in stacks of equally large blocks, or as a factor of a large one.

A gap counts as the feature's mean, which shrinks a correlation as far as the gaps leave it unsure.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._statistics import leading_components, leading_eigenpairs, leading_of_chunks
from ._scores import Scores

#: A block with more features than this is never squared; nor one with more than it has rows.
_MOST_SQUARED, _ALWAYS_SQUARED = 1000, 100
#: The cells in a stack's matrices, and the most features that one pass over the rows serves.
_STACK_CELLS, _STACK_FEATURES = 1 << 22, 1 << 13
#: The leading components that stand for a block that is both wide and tall.
_SKETCH_RANK = 64


class Stack(NamedTuple):
    members: np.ndarray  # The features of each block, of shape (blocks, size).
    matrices: np.ndarray

    def times(self, vectors: np.ndarray) -> np.ndarray:
        return np.einsum("bij,bj->bi", self.matrices, vectors)

    def squares_times(self, vectors: np.ndarray) -> np.ndarray:
        return np.einsum("bij,bij,bj->bi", self.matrices, self.matrices, vectors)

    def leading(self, scales: np.ndarray) -> np.ndarray:
        """The first eigenvector of each matrix, with its rows and columns scaled."""
        scaled = self.matrices * scales[:, :, None] * scales[:, None, :]
        return leading_eigenpairs(scaled)[1][:, :, 0]


class Factored(NamedTuple):
    """One block, whose correlations are ``factor @ factor.T``. Its methods are those of `Stack`."""

    members: np.ndarray
    factor: np.ndarray

    def times(self, vectors: np.ndarray) -> np.ndarray:
        return vectors @ self.factor @ self.factor.T

    def squares_times(self, vectors: np.ndarray) -> np.ndarray:
        inner = (self.factor.T * vectors) @ self.factor
        return np.einsum("ik,ik->i", self.factor @ inner, self.factor)[None]

    def leading(self, scales: np.ndarray) -> np.ndarray:
        return leading_components(self.factor.T * scales)[1].T


def correlations(
    scores: Scores, chosen: np.ndarray, sizes: np.ndarray
) -> Iterator[Stack | Factored]:
    """For blocks that take these numbers of the chosen features, in turn."""
    starts = np.cumsum(sizes) - sizes
    n_rows = scores.table.n_rows
    for size in sorted(set(sizes.tolist())):
        alike = starts[sizes == size, None] + np.arange(size)
        is_large = size > min(_MOST_SQUARED, max(n_rows, _ALWAYS_SQUARED))
        if size == 1:
            yield Stack(alike, scores.quality.informative[chosen[alike]][:, :, None] * 1.0)
        elif scores.correlation is not None and not (is_large and n_rows):
            columns = chosen[alike]
            yield Stack(alike, scores.correlation[columns[:, :, None], columns[:, None, :]])
        elif is_large:
            for members in alike:
                yield Factored(members[None], _factor(scores, chosen[members]))
        else:
            step = max(min(_STACK_CELLS // size**2, _STACK_FEATURES // size), 1)
            for start in range(0, len(alike), step):
                members = alike[start : start + step]
                matrices = np.zeros((len(members), size, size))
                for part in scores.chunks(chosen[members.ravel()]):
                    stacked = part.reshape(len(members), size, part.shape[1])
                    matrices += stacked @ stacked.swapaxes(1, 2)
                yield Stack(members, matrices)


def _factor(scores: Scores, features: np.ndarray) -> np.ndarray:
    """The rows themselves if they are few, and else the leading components."""
    if scores.table.n_rows <= _MOST_SQUARED:
        return np.hstack([*scores.chunks(features)])
    values, vectors = leading_of_chunks(
        lambda: (part.T for part in scores.chunks(features)), len(features), _SKETCH_RANK
    )
    return vectors * np.sqrt(values.clip(min=0))
