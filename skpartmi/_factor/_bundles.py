"""Gather columns into few enough bundles for a path. If they are few, each is alone."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._compiled import jit
from .._partitions import members
from .._statistics import leading_eigenpairs
from ._partners import SIDE, Neighbours
from ._path import least_link
from ._remainder import Remainder
from ._rules import Rules
from ._sources import combine

#: The most bundles that a path is traced over. Its time and memory grow as their square.
MOST_BUNDLES = 1200
#: A round tries this share of the merges on offer, the cheapest.
_SHARE_TRIED = 0.7
#: Factors that correlate more than this are not told apart, even where few rows let chance do it.
_MOST_INDEPENDENT = 0.5
#: A column may move to the group of any of so many bundles, those nearest to it.
_N_NEAREST = 12


@dataclass(frozen=True)
class Bundles:
    """Of the columns. The first `n_open` go on the path, and each of the others stays apart."""

    labels: np.ndarray
    weights: np.ndarray  # In the bundle's first component.
    n_open: int
    nearest: np.ndarray | None = None  # By column, bundles whose groups it may move to.

    @classmethod
    def of(cls, names: np.ndarray, weights: np.ndarray, is_open: np.ndarray) -> "Bundles":
        """All by column."""
        found, labels = np.unique(names + ~is_open * (names.max() + 1), return_inverse=True)
        return cls(labels, weights, int(np.searchsorted(found, names.max() + 1)))

    def without(self, is_lone: np.ndarray, rules: Rules) -> "Bundles":
        """With the units of these columns apart."""
        if not is_lone.any():
            return self
        names = np.where(is_lone, self.labels.max() + 1 + rules.unit_of, self.labels)
        is_open = (self.labels < self.n_open) & ~is_lone
        found = Bundles.of(names, self.weights, is_open)
        found = replace(found, weights=unit_weights(found.labels, self.weights))
        if self.nearest is None:
            return found
        renamed = np.full(self.labels.max() + 1, -1)
        renamed[self.labels[~is_lone]] = found.labels[~is_lone]
        return replace(found, nearest=np.where(self.nearest < 0, -1, renamed[self.nearest]))

    def with_nearest(self, remainder: Remainder, is_signed: bool) -> "Bundles":
        """Among the open bundles, and the closed ones of several columns."""
        is_host = np.bincount(self.labels) > 1
        is_host[: self.n_open] = True
        hosts = np.flatnonzero(is_host)
        factors = combine(self.labels, self.weights, remainder.vectors)[hosts]
        return replace(self, nearest=hosts[nearest(remainder, factors, is_signed)[0]])


def unit_weights(labels: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Scaled to length 1 for each label."""
    weights = np.where(np.abs(weights) < 1e-6, 1e-6, weights)
    return weights / np.sqrt(np.bincount(labels, weights**2))[labels]


def tied_weights(remainder: Remainder, rules: Rules, is_signed: bool) -> np.ndarray:
    """Of each column in the first component of its unit."""
    weights = np.ones(len(rules.unit_of))
    for unit in members(rules.unit_of) if len(rules.sizes) < len(weights) else ():
        if len(unit) > 1:
            vectors = remainder.vectors[unit]
            weights[unit] = leading_eigenpairs(vectors @ remainder.dual(vectors).T)[1][:, 0]
    return np.abs(weights) if is_signed else weights


def nearest(
    remainder: Remainder, factors: np.ndarray, is_signed: bool, columns: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """For each column, the few factors that it correlates with most; and those correlations."""
    vectors = remainder.vectors if columns is None else remainder.vectors[columns]
    axes = remainder.dual(factors)
    axes = axes / np.sqrt(np.einsum("ij,ij->i", factors, axes).clip(min=1e-10))[:, None]
    count = min(_N_NEAREST, len(factors))
    positions, links = np.zeros((len(vectors), count), int), np.zeros((len(vectors), count))
    for top in range(0, len(vectors) if count else 0, SIDE):
        tile = vectors[top : top + SIDE] @ axes.T
        tile = tile if is_signed else np.abs(tile, out=tile)
        best = positions[top : top + SIDE] = np.argpartition(tile, -count, axis=1)[:, -count:]
        links[top : top + SIDE] = np.take_along_axis(tile, best, 1)
    return positions, links


class Pairing(NamedTuple):
    """One round's merges, the cheapest first. A bundle is named by one of its units."""

    first: np.ndarray  # It keeps its name.
    second: np.ndarray
    weights: np.ndarray  # By side and merge.


def plan_rounds(
    remainder: Remainder,
    weights: np.ndarray,
    units: np.ndarray,
    rules: Rules,
    is_signed: bool,
    spares_independent: bool,
    known: Neighbours | None,
) -> tuple[list[Pairing], np.ndarray]:
    """Merge these units in pairs, round by round, down to `MOST_BUNDLES`. Also those left open.

    If it `spares_independent` bundles, and too many are, those with the weakest links are closed.
    `known` are the neighbours of these units, if they have been found already.
    """
    vectors = combine(rules.unit_of, weights, remainder.vectors)[units]
    sizes = rules.sizes[units]
    # Two bundles that both have a rival stay apart, as they may be each other's.
    has_rival = np.isin(units, rules.conflicts)
    rounds: list[Pairing] = []
    while len(units) > MOST_BUNDLES:
        duals = remainder.dual(vectors)
        masses = np.einsum("ij,ij->i", vectors, duals).clip(min=1)
        others, costs = known or Neighbours.of(
            vectors, duals, masses, sizes, has_rival, rules.cap, is_signed
        )
        known = None
        if spares_independent:
            links = _links(others, costs, masses, sizes, remainder.source.dof)
            costs[links < 1] = np.inf
            if 2 * (links >= 1).any(axis=0).sum() <= MOST_BUNDLES:
                return rounds, np.sort(units[np.argsort(-links.max(axis=0))[:MOST_BUNDLES]])
        offers = np.argsort(costs, axis=None, kind="stable")
        offers = offers[: math.ceil(_SHARE_TRIED * np.isfinite(costs).sum())]
        first, second = offers % len(units), others.flat[offers]
        count = min(_match(first, second, np.zeros(len(units), bool)), len(units) - MOST_BUNDLES)
        if not count:
            break
        first, second = first[:count], second[:count]
        cross = np.einsum("ij,ij->i", vectors[first], duals[second])
        cross = cross.clip(min=1e-5) if is_signed else cross
        angles = np.arctan2(2 * cross, masses[first] - masses[second]) / 2
        kept, added = np.cos(angles), np.sin(angles)
        rounds.append(Pairing(units[first], units[second], np.array([kept, added])))
        vectors[first] = kept[:, None] * vectors[first] + added[:, None] * vectors[second]
        sizes[first] += sizes[second]
        has_rival[first] |= has_rival[second]
        units, vectors, sizes, has_rival = (
            np.delete(part, second, axis=0) for part in (units, vectors, sizes, has_rival)
        )
    return rounds, units


def _links(
    others: np.ndarray, costs: np.ndarray, masses: np.ndarray, sizes: np.ndarray, dof: float
) -> np.ndarray:
    """Below 1 where two bundles are independent: their link may be chance, and is weak."""
    squares = np.where(costs < np.inf, (masses - costs) * (masses[others] - costs), 0)
    signal = ((masses - 1) * sizes / (sizes - 1).clip(min=1)).clip(min=1e-6)
    by_chance = least_link(dof, len(masses)) * masses * masses[others]
    return squares / np.minimum(by_chance, _MOST_INDEPENDENT**2 * signal * signal[others])


def gather(
    rounds: list[Pairing], still_open: np.ndarray, weights: np.ndarray, rules: Rules, least: int
) -> Bundles:
    """Follow the rounds for as long as they leave at least so many bundles."""
    n_units = len(rules.sizes)
    names = rules.unit_of
    is_open = np.isin(np.arange(n_units), still_open)
    n_left = n_units - least
    for first, second, factors in rounds:
        renamed = np.arange(n_units)
        scales = np.ones(n_units)
        is_open[second[n_left:]] = True
        first, second = first[:n_left], second[:n_left]
        renamed[second], scales[first], scales[second] = first, *factors[:, :n_left]
        weights = weights * scales[names]
        names = renamed[names]
        n_left -= len(first)
    return Bundles.of(names, weights, is_open[names])


@jit
def _match(first: np.ndarray, second: np.ndarray, is_taken: np.ndarray) -> int:
    """Move to the front the pairs that share no bundle with an earlier one, and count them."""
    count = 0
    for position in range(len(first)):
        a, b = first[position], second[position]
        if not (is_taken[a] or is_taken[b]):
            is_taken[a] = is_taken[b] = True
            first[count], second[count] = a, b
            count += 1
    return count
