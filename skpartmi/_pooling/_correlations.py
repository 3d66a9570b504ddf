"""Correlations within blocks: in stacks of equally large blocks, or as a factor of a large one.

A gap counts as the feature's mean, which shrinks a correlation as far as the gaps leave it unsure.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from .._data import Table
from ._features import Features, Quality

#: A block with more features than this is never squared; nor one with more than it has rows.
_MOST_SQUARED, _ALWAYS_SQUARED = 1000, 100
#: The cells in a stack's matrices, and the most features that one pass over the rows serves.
_STACK_CELLS, _STACK_FEATURES = 1 << 22, 1 << 13
#: The leading components that stand for a block that is both wide and tall, and the passes that
#: find them. The first is then off by about (λ₆₅ / λ₁) to the power of the passes.
_SKETCH_RANK, _SKETCH_PASSES = 64, 5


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
        if scaled.shape[1] <= _ALWAYS_SQUARED:
            return np.linalg.eigh(scaled)[1][:, :, -1]
        return np.array([*map(_first_eigenvector, scaled)])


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
        scaled = self.factor * scales.T
        vector = scaled @ _first_eigenvector(scaled.T @ scaled)
        return vector[None] / (np.linalg.norm(vector) or 1.0)


def correlations(
    table: Table, features: Features, quality: Quality, sizes: np.ndarray, known: np.ndarray | None
) -> Iterator[Stack | Factored]:
    """For blocks with these numbers of features. `known` has the correlations of all columns."""
    starts = np.cumsum(sizes) - sizes
    for size in np.unique(sizes).tolist():
        alike = starts[sizes == size, None] + np.arange(size)
        is_large = size > min(_MOST_SQUARED, max(table.n_rows, _ALWAYS_SQUARED))
        step = max(min(_STACK_CELLS // size**2, _STACK_FEATURES // size), 1)
        if size == 1:
            yield Stack(alike, quality.informative[alike][:, :, None] * 1.0)
        elif known is not None and not (is_large and table.n_rows):
            columns = features.columns[alike]
            yield Stack(alike, known[columns[:, :, None], columns[:, None, :]])
        elif is_large:
            for members in alike:
                yield Factored(members[None], _factor(table, features, quality, members))
        else:
            for members in np.split(alike, range(step, len(alike), step)):
                parts = _unit_rows(table, features, quality, members.ravel())
                stacked = (part.reshape(*members.shape, -1) for part in parts)
                yield Stack(
                    members, np.asarray(sum(part @ part.swapaxes(1, 2) for part in stacked))
                )


def _unit_rows(
    table: Table, features: Features, quality: Quality, members: np.ndarray
) -> Iterator[np.ndarray]:
    """Chunks of the features, scaled so that each has length 1 over the whole table."""
    total = table.n_rows if table.weights is None else table.weights.sum()
    counts = np.where(quality.informative[members], total * quality.observed[members], np.inf)
    for part, weights in features.take(members).chunks(table):
        part[np.isnan(part)] = 0.0
        part /= np.sqrt(counts)[:, None]
        yield part if weights is None else part * np.sqrt(weights)


def _factor(table: Table, features: Features, quality: Quality, members: np.ndarray) -> np.ndarray:
    """The rows themselves if they are few; else the leading components, by subspace iteration."""
    if table.n_rows <= _MOST_SQUARED:
        return np.hstack([*_unit_rows(table, features, quality, members)])
    image = np.random.default_rng(0).standard_normal((len(members), _SKETCH_RANK))
    for _ in range(_SKETCH_PASSES):
        basis, image = np.linalg.qr(image)[0], np.zeros(image.shape)
        for part in _unit_rows(table, features, quality, members):
            image += part @ (part.T @ basis)
    values, vectors = np.linalg.eigh(basis.T @ image)
    kept = values > 1e-12 * values[-1]
    return image @ (vectors[:, kept] / np.sqrt(values[kept]))


def _first_eigenvector(matrix: np.ndarray) -> np.ndarray:
    last = len(matrix) - 1
    return eigh(matrix, subset_by_index=(last, last))[1][:, 0]
