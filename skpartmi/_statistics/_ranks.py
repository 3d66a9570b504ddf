"""Ranks of numeric columns, and the normal scores behind the copula likelihood."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from .._base import cached_property, stored
from .._data import Table
from .._partitions import Columns

#: A column with more distinct values than this keeps knots only so far apart in normal score.
_MOST_KNOTS, _RESOLUTION = 5000, 0.005
#: A stored map has about so many knots, whatever the rows. More add nothing to a held-out density.
_STORED_KNOTS = 32


def each_column(table: Table) -> Iterator[tuple[np.ndarray, np.ndarray | None]]:
    """Each column in turn, in the rows that have weight, with their weights."""
    rows = slice(None) if table.weights is None else table.weights > 0
    weights = None if table.weights is None else table.weights[rows]
    for _, piece in replace(table, weights=None).column_chunks():
        for column in piece.T:
            yield column[rows], weights


def mid_ranks(column: np.ndarray, weights: np.ndarray | None) -> tuple[np.ndarray, ...]:
    """A column's distinct values, their weights, and their mid-ranks between 0 and 1."""
    seen = ~np.isnan(column)
    if weights is None:
        distinct, counts = np.unique(column[seen], return_counts=True)
    else:
        distinct, which = np.unique(column[seen], return_inverse=True)
        counts = np.bincount(which, weights[seen])
    return distinct, counts, (np.cumsum(counts) - counts / 2) / (counts.sum() or 1.0)


@stored("normal_scores")
@dataclass(frozen=True)
class NormalScores:
    """A monotone map of each column to the normal quantiles of its training ranks."""

    knots: Sequence[np.ndarray]
    scores: Sequence[np.ndarray]
    n_values: Sequence[int] | None = None  # The knots that each column had, if they were thinned.

    @classmethod
    def fit(cls, table: Table) -> "NormalScores":
        knots = []
        scores = []
        for column, weights in each_column(table):
            distinct, _, ranks = mid_ranks(column, weights)
            normal = ndtri(ranks)
            kept = np.ones(len(normal), bool)
            if len(normal) > _MOST_KNOTS:  # Keep both ends of each step, and so any heavy tie.
                steps = np.diff(np.round(normal / _RESOLUTION)) > 0
                kept[1:-1] = steps[:-1] | steps[1:]
            knots.append(distinct[kept])
            scores.append(normal[kept])
        return cls(knots, scores)

    def thinned(self) -> "NormalScores":
        """With a bounded number of the training values. A scale or a short count keeps them all."""
        kept = [*map(_spaced, self.scores)]
        knots, scores = (
            [column[chosen] for column, chosen in zip(field, kept, strict=True)]
            for field in (self.knots, self.scores)
        )
        return NormalScores(knots, scores, [*map(len, self.knots)])

    def encode(self, values: np.ndarray) -> np.ndarray:
        """Interpolate between training values. Values beyond them take the nearest one's score."""
        result = np.zeros(values.shape, order="F")
        for j, (knots, scores) in enumerate(zip(self.knots, self.scores, strict=True)):
            if len(knots):
                result[:, j] = np.interp(values[:, j], knots, scores)
        result[np.isnan(values)] = np.nan
        return result

    def log_jacobian(self, encoded: np.ndarray) -> np.ndarray:
        """What turns a density of the scores into one of the ranks, by row."""
        return np.nansum(np.square(encoded) + np.log(2 * np.pi), axis=1) / 2

    def log_margins(self, values: np.ndarray, columns: Iterable[int]) -> np.ndarray:
        """What turns a density of these columns' ranks into one in their own units, by row."""
        total = np.zeros(len(values))
        for j in columns:
            if len(self.knots[j]) > 1:
                total += np.nan_to_num(_log_margin(values[:, j], *self._corners[j]))
        return total

    @cached_property
    def _corners(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The knots and scores that densities are read from: about the cube root of the values."""
        corners = []
        counts = self.n_values or [*map(len, self.knots)]
        for knots, scores, count in zip(self.knots, self.scores, counts, strict=True):
            kept = np.zeros(0, int)
            if count:
                wanted = np.linspace(scores[0], scores[-1], 1 + int(np.ceil(count ** (1 / 3))))
                kept = np.unique(np.searchsorted(scores, wanted).clip(max=len(scores) - 1))
            corners.append((knots[kept], scores[kept]))
        return corners

    def describe(self, columns: Columns) -> list[str]:
        return ["Each column is taken by its ranks."]


def _spaced(scores: np.ndarray) -> np.ndarray:
    """The positions of scores that are about evenly spaced, and of both sides of any jump."""
    if len(scores) <= _STORED_KNOTS:
        return np.arange(len(scores))
    wanted = np.linspace(scores[0], scores[-1], _STORED_KNOTS)
    above = np.searchsorted(scores, wanted).clip(max=len(scores) - 1)
    jumps = np.flatnonzero(np.diff(scores) > wanted[1] - wanted[0])
    return np.union1d(above, jumps)


def _log_margin(values: np.ndarray, knots: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """The density under which a map of a few straight pieces gives a standard normal.

    Beyond the training values the map grows as a logarithm, so an outlier is not fatal.
    """
    piece = np.searchsorted(knots[1:-1], values)
    slopes = (np.diff(scores) / np.diff(knots))[piece]
    inside = values.clip(knots[0], knots[-1])
    excess = np.log1p(slopes * np.abs(values - inside))
    normal = scores[piece] + slopes * (inside - knots[piece]) + np.sign(values - inside) * excess
    return np.log(slopes) - excess - (normal**2 + np.log(2 * np.pi)) / 2
