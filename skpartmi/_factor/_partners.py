"""Each column's closest others, and whether it shares a factor with any."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtr

from .._compiled import inline, jit
from ._remainder import Remainder

#: Covariances are computed in square tiles of this side, which the processor's cache holds.
SIDE = 768
#: So many costs are first compared at once, as few are better than those known.
_RUN = 64
#: Past this many standard errors a link is certain.
_CERTAIN = 9.0
#: The shapes a of the Beta(a, 1) law that a dependent column's p-value may follow.
_SHAPES = 0.5 ** np.arange(1, 7)
#: Loadings differ by at least this standard deviation, however alike those seen are.
_LEAST_SPREAD = 0.15
#: Near copies correlate at least this much, and leave this share of what any other column leaves.
_LEAST_LIKENESS, _MOST_LEFT = 0.85, 1 / 3


class Neighbours(NamedTuple):
    """For each vector, the two others that it is cheapest to merge with, the cheaper first."""

    positions: np.ndarray  # By rank and vector.
    costs: np.ndarray  # The variance that a merge loses: 1 − |r|, for two columns.

    @classmethod
    def of(
        cls,
        vectors: np.ndarray,
        duals: np.ndarray,
        masses: np.ndarray,
        sizes: np.ndarray,
        has_rival: np.ndarray,
        cap: int,
        is_signed: bool,
    ) -> "Neighbours":
        """Two that exceed the cap together, or that both have a rival, are no neighbours."""
        shape = (2, len(vectors))
        found = cls(np.zeros(shape, int), np.full(shape, np.inf, np.float32))
        row = np.empty(SIDE, np.float32)
        for top in range(0, len(vectors), SIDE):
            for left in range(0, top + 1, SIDE):
                tile = vectors[top : top + SIDE] @ duals[left : left + SIDE].T
                _cheapest(tile, top, left, masses, sizes, has_rival, cap, is_signed, row, *found)
        return found

    def among(self, chosen: np.ndarray) -> "Neighbours":
        """Those at these ascending positions, with no neighbour outside them."""
        positions = self.positions[:, chosen]
        costs = np.where(np.isin(positions, chosen), self.costs[:, chosen], np.inf)
        return Neighbours(np.searchsorted(chosen, positions) % len(chosen), costs)

    @property
    def links(self) -> np.ndarray:
        return (1.0 - self.costs).clip(0, 1)

    def originals(self) -> np.ndarray:
        """For each column, itself; or its near copy, if that is the closer to the rest."""
        first, second = self.costs.clip(0, 1).round(4)
        own = np.arange(len(first))
        other = self.positions[0]
        is_copy = (other[other] == own) & (first < 1 - _LEAST_LIKENESS)
        is_copy &= first < _MOST_LEFT * np.minimum(second, second[other])
        is_copy &= (second > second[other]) | ((second == second[other]) & (own > other))
        return np.where(is_copy, other, own)


def closest_columns(remainder: Remainder, is_signed: bool) -> Neighbours:
    vectors = remainder.vectors
    ones = np.ones(len(vectors), int)
    masses = ones.astype(np.float32)
    return Neighbours.of(vectors, remainder.dual(vectors), masses, ones, ones < 0, 2, is_signed)


@jit
def _cheapest(
    tile: np.ndarray,
    top: int,
    left: int,
    masses: np.ndarray,
    sizes: np.ndarray,
    has_rival: np.ndarray,
    cap: int,
    is_signed: bool,
    row: np.ndarray,
    positions: np.ndarray,
    costs: np.ndarray,
) -> None:
    """A merge costs the smaller eigenvalue of the two vectors' covariance matrix."""
    floor = np.float32(0.0 if is_signed else -np.inf)
    half = np.float32(0.5)
    others = masses[left:]
    for a in range(top, top + len(tile)):
        width = min(tile.shape[1], a - left)
        crosses = tile[a - top]
        for j in range(width):
            gap = (masses[a] - others[j]) * half
            cross = max(crosses[j], floor)
            row[j] = (masses[a] + others[j]) * half - np.sqrt(gap * gap + cross * cross)
        seconds = costs[1, left:]
        for start in range(0, width, _RUN):
            mine = costs[1, a]
            n_better = 0
            for j in range(start, min(start + _RUN, width)):
                n_better += row[np.uint64(j)] < max(mine, seconds[np.uint64(j)])
            for j in range(start, min(start + _RUN, width) if n_better else 0):
                b = left + j
                if row[j] >= max(mine, seconds[j]):
                    continue
                if sizes[a] + sizes[b] > cap or (has_rival[a] and has_rival[b]):
                    continue
                _offer(positions, costs, a, b, row[j])
                _offer(positions, costs, b, a, row[j])


@inline
def _offer(positions: np.ndarray, costs: np.ndarray, a: int, b: int, cost: float) -> None:
    if cost < costs[0, a]:
        positions[1, a], costs[1, a] = positions[0, a], costs[0, a]
        positions[0, a], costs[0, a] = b, cost
    elif cost < costs[1, a]:
        positions[1, a], costs[1, a] = b, cost


def partner_odds(remainder: Remainder, neighbours: Neighbours, is_signed: bool) -> np.ndarray:
    """Each column's log odds of having a partner, from its strongest link.

    As the best of so many tries, a lone column's link has a uniform p-value. The others' follow a
    Beta(a, 1) law (Pounds and Morris 2003). Its shape and their share are integrated out. As much
    of the mixture as is flat counts as lone, since nothing could tell it apart.
    """
    source = remainder.source
    n_columns = len(source)
    squares = np.maximum(*map(source.link_evidence, neighbours.positions, neighbours.links))
    # However well a few rows agree, one order of them in so many would.
    tail = ndtr(-np.sqrt(squares.clip(0, _CERTAIN**2))) + math.exp(-math.lgamma(source.dof + 2))
    tail *= 1 if is_signed else 2
    chance = -np.expm1(max(n_columns - 1, 1) * np.log1p(-tail.clip(max=1 - 1e-12)))
    densities = _SHAPES[:, None] * chance ** (_SHAPES[:, None] - 1)
    # From far less than one pair of columns to far less than one lone column.
    odds = np.geomspace(1 / (4 * n_columns**2), 4 * n_columns**2, 15)[:, None, None]
    ratios = odds * densities
    # A link is the strongest of both its ends as often as not, so each end counts half.
    weights = (np.log1p(ratios) - np.log1p(odds)).sum(axis=2, keepdims=True) / 2
    weights = np.exp(weights - logsumexp(weights)) / (1 + ratios)
    flat = 1 + odds * _SHAPES[:, None]
    peaked = (weights * (1 + ratios - flat)).sum(axis=(0, 1))
    return np.log(peaked.clip(min=1e-300) / (weights * flat).sum(axis=(0, 1)))


def member_evidence(fits: np.ndarray, rest: np.ndarray, dof: float, is_signed: bool) -> np.ndarray:
    """The log Bayes factor that a column's fit to its group is a loading like the rest."""
    centre = np.median(rest)
    spread = max(1.48 * np.median(np.abs(rest - centre)), _LEAST_SPREAD)
    variance = spread**2 + 1 / dof
    against_chance = -dof / 2 * np.log1p(-np.square(fits.clip(0, 0.999)))
    unlike_the_rest = np.square((centre - fits).clip(min=0)) / variance / 2
    choices = np.log(variance * dof) / 2 + np.log(1 if is_signed else 2)
    return against_chance - unlike_the_rest - choices
