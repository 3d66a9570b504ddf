"""Strong correlations among very many features, found one tile of the matrix at a time."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from .._partitions import components
from ..likelihoods.mixed._features import discount
from ._scores import Scores

#: A tile has at most this many features a side, and its vectors this many numbers.
_SIDE, _MOST_NUMBERS = 1024, 1 << 24
#: Each feature keeps at most this many of its strongest edges.
N_NEIGHBOURS = 6


class Edges(NamedTuple):
    first: np.ndarray
    second: np.ndarray
    size: np.ndarray  # Of the correlation.

    @classmethod
    def join(cls, parts: list["Edges"]) -> "Edges":
        empty = cls(np.zeros(0, int), np.zeros(0, int), np.zeros(0, np.float32))
        return cls(*map(np.concatenate, zip(empty, *parts, strict=True)))

    def where(self, chosen: np.ndarray) -> "Edges":
        return Edges(self.first[chosen], self.second[chosen], self.size[chosen])

    def renamed(self, first: np.ndarray, second: np.ndarray | None = None) -> "Edges":
        return Edges(
            first[self.first], (first if second is None else second)[self.second], self.size
        )

    def strongest(self) -> "Edges":
        """Those that are among the `N_NEIGHBOURS` strongest at either end."""
        ends = np.append(self.first, self.second)
        order = np.argsort(ends + (1 - np.tile(self.size, 2).astype(float).clip(0, 1)) / 2)
        ranks = np.arange(len(ends)) - np.searchsorted(ends[order], ends[order])
        return self.where(np.unique(order[ranks < N_NEIGHBOURS] % max(len(self.size), 1)))


def neighbours(
    scores: Scores, least: float, plain: float, report: Callable[[float], None]
) -> tuple[Edges, np.ndarray]:
    """Each feature's strongest edges above `least`; and the sets that all above `plain` connect."""
    features, labels, kept = np.arange(len(scores)), np.arange(len(scores)), []
    for edges, share in _scan(scores, features, scores, features, least):
        links = edges.where((edges.size > plain) & (labels[edges.first] != labels[edges.second]))
        if len(links.size):
            labels = components(len(labels), labels[links.first], labels[links.second])[labels]
        kept.append(edges)
        if sum(len(part.size) for part in kept) > 4 * N_NEIGHBOURS * len(labels):
            kept = [Edges.join(kept).strongest()]
        report(share)
    return Edges.join(kept).strongest(), labels


def edges_between(left: Scores, right: Scores, features: np.ndarray, least: float) -> Edges:
    """From all of `left` to these features of `right`."""
    found = _scan(left, np.arange(len(left)), right, features, least)
    return Edges.join([edges for edges, _ in found])


def _scan(
    left: Scores, rows: np.ndarray, right: Scores, columns: np.ndarray, least: float
) -> Iterator[tuple[Edges, float]]:
    """Each tile's edges, and the share of the work done. A set meets itself in one triangle."""
    side, is_square = min(_SIDE, max(_MOST_NUMBERS // left.n_rows, 64)), left is right
    for start in range(0, len(rows), side):
        first = rows[start : start + side]
        vectors = left.vectors(first)
        for other in range(0, start + 1 if is_square else len(columns), side):
            second = columns[other : other + side]
            tile = vectors @ right.vectors(second).T
            tile = np.abs(np.tril(tile, -1) if is_square and other == start else tile, out=tile)
            a, b = np.divmod(np.flatnonzero(tile > least), len(second))
            size = tile[a, b]
            if left.rarity.any() and right.rarity.any():
                size = discount(size.astype(float), left.rarity[first[a]] * right.rarity[second[b]])
            edges = Edges(first[a], second[b], size.astype(np.float32)).where(size > least)
            yield edges, ((start + len(first)) / len(rows)) ** 2


def edges_to_spans(
    scores: Scores, groups: list[np.ndarray], features: np.ndarray, least: np.ndarray
) -> Edges:
    """From groups to the features whose multiple correlation with them exceeds their `least`."""
    found, side = [], min(_SIDE, max(_MOST_NUMBERS // scores.n_rows, 64))
    sizes = np.array([len(own) for own in groups])
    chunks = np.split(np.arange(len(groups)), np.flatnonzero(np.diff(np.cumsum(sizes) // side)) + 1)
    for chunk in chunks:
        bases = np.vstack([_orthonormal(scores.vectors(groups[k])) for k in chunk])
        totals = csr_array(
            (
                np.ones(len(bases), np.float32),
                (np.repeat(chunk - chunk[0], sizes[chunk]), np.arange(len(bases))),
            )
        )
        for start in range(0, len(features), side):
            others = features[start : start + side]
            tile = bases @ scores.vectors(others).T
            multiple = np.sqrt(totals @ np.square(tile, out=tile))
            a, b = np.nonzero(multiple > least[chunk, None])
            found.append(Edges(chunk[a], others[b], multiple[a, b]))
    return Edges.join(found)


def _orthonormal(vectors: np.ndarray) -> np.ndarray:
    """As many vectors with the same span. Those of collinear directions are zero."""
    values, axes = np.linalg.eigh((vectors @ vectors.T).astype(float))
    return ((axes / np.sqrt(np.where(values > 1e-4, values, np.inf))).T @ vectors).astype(
        np.float32
    )


def leading_component(scores: Scores, features: np.ndarray, n_steps: int = 8) -> np.ndarray:
    """The unit vector that best stands for the features, by power iteration."""
    step = max(_MOST_NUMBERS // scores.n_rows, 1)
    pieces = [features[start : start + step] for start in range(0, len(features), step)]
    held = scores.vectors(pieces[0])
    vector = held[np.abs(held @ held[:32].T).sum(axis=1).argmax()]
    for _ in range(n_steps):
        vector = sum(
            (v @ vector @ v for v in map(scores.vectors, pieces[1:])), held @ vector @ held
        )
        vector = vector / (np.linalg.norm(vector) or 1.0)
    return vector
