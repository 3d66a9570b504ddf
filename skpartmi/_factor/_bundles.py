"""Gather very many items into few enough bundles for a path, with no matrix of them all.

An item is a vector over the rows, and inner products are covariances.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from .._compiled import jit
from ._path import least_link
from ._rules import Rules

#: The most items that a path is traced over. Wider tables are bundled down to so many.
MOST_ITEMS = 1200
#: Covariances are computed in square tiles of this side, which the processor's cache holds.
_SIDE = 768
#: A round tries this share of the merges on offer, the cheapest.
_SHARE_TRIED = 0.7
#: A link must be worth its choice among this power of the number of bundles. That lets chance pair
#: some columns, which the search parts again, and lets faint groups get a start.
_CHOICES = 0.8
#: A unit may move to the group of any of so many bundles, those nearest to it.
_N_NEAREST = 8


@dataclass(frozen=True)
class Bundles:
    bundle_of: np.ndarray  # By unit.
    weights: np.ndarray  # Of each unit in its bundle's first component.
    is_open: np.ndarray  # False for a bundle that depends on no other.
    nearest: np.ndarray  # By unit, bundles that it may move to.

    def open_vectors(self, units: np.ndarray) -> np.ndarray:
        return _summing(self.bundle_of, self.weights)[self.is_open] @ units


def combine(labels: np.ndarray, weights: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """For each label, the weighted sum of its vectors."""
    return _summing(labels, weights) @ vectors


def _summing(labels: np.ndarray, weights: np.ndarray) -> csr_array:
    return csr_array((weights.astype(np.float32), (labels, np.arange(len(labels)))))


class Round(NamedTuple):
    """Merges of bundles, the cheapest first. A bundle is named by one of its units."""

    first: np.ndarray  # It keeps its name.
    second: np.ndarray
    weights: np.ndarray  # By side and merge.
    closed: np.ndarray  # Those that were found to depend on no other.


def plan_rounds(
    units: np.ndarray, rules: Rules, is_signed: bool, shares: np.ndarray, dof: float | None
) -> list[Round]:
    """Merge pairs, round by round, until `MOST_ITEMS` bundles are open or none can merge.

    Given `dof`, a bundle is closed once its best partner is no better than chance gives.
    """
    names: np.ndarray = np.arange(len(units))
    vectors = units
    sizes = rules.sizes.copy()
    # Two bundles that both have a rival stay apart, as they may be each other's.
    has_rival = np.isin(names, rules.conflicts)
    rounds = []
    while len(names) > MOST_ITEMS:
        partners, costs = _partners(vectors, sizes, has_rival, rules.cap, is_signed)
        is_open = np.ones(len(names), bool)
        if dof is not None:
            is_open = _is_linked(vectors, vectors[partners], shares, dof, is_signed) & (
                costs < np.inf
            )
            costs[~(is_open & is_open[partners])] = np.inf
        n_tried = math.ceil(_SHARE_TRIED * np.isfinite(costs).sum())
        first = np.argsort(costs, kind="stable")[:n_tried]
        first = first[: _match(first, partners, np.zeros(len(names), bool))]
        first = first[: max(is_open.sum() - MOST_ITEMS, 0)]
        if not len(first) and is_open.all():
            break
        second = partners[first]
        weights = np.array(_leading_weights(vectors[first], vectors[second], is_signed))
        rounds.append(Round(names[first], names[second], weights, names[~is_open]))
        merged = weights[0, :, None] * vectors[first] + weights[1, :, None] * vectors[second]
        sizes[first] += sizes[second]
        has_rival[first] |= has_rival[second]
        is_open[second] = False
        names = names[is_open]
        vectors = vectors[is_open]
        sizes = sizes[is_open]
        has_rival = has_rival[is_open]
        vectors[np.cumsum(is_open)[first] - 1] = merged
    return rounds


def gather(units: np.ndarray, rounds: list[Round], least: int, is_signed: bool) -> Bundles:
    """Follow the rounds for as long as they leave at least so many bundles."""
    name_of = np.arange(len(units))
    weights = np.ones(len(units))
    is_open = np.ones(len(units), bool)
    n_left = len(units) - least
    for first, second, factors, closed in rounds:
        first = first[:n_left]
        second = second[:n_left]
        factors = factors[:, :n_left]
        n_left -= len(first)
        renamed = np.arange(len(units))
        scales = np.ones(len(units))
        renamed[second], scales[first], scales[second] = first, *factors
        weights *= scales[name_of]
        name_of = renamed[name_of]
        is_open[closed] = False
    names, bundle_of = np.unique(name_of, return_inverse=True)
    hosts = np.flatnonzero(is_open[names] | (np.bincount(bundle_of) > 1))
    nearest = _nearest(units, combine(bundle_of, weights, units), hosts, is_signed)
    return Bundles(bundle_of, weights, is_open[names], nearest)


def _partners(
    vectors: np.ndarray, sizes: np.ndarray, has_rival: np.ndarray, cap: int, is_signed: bool
) -> tuple[np.ndarray, np.ndarray]:
    masses = np.einsum("ij,ij->i", vectors, vectors)
    partners = np.zeros(len(vectors), int)
    costs = np.full(len(vectors), np.inf, np.float32)
    row = np.empty(_SIDE, np.float32)
    for top in range(0, len(vectors), _SIDE):
        for left in range(0, top + 1, _SIDE):
            tile = vectors[top : top + _SIDE] @ vectors[left : left + _SIDE].T
            _cheapest(
                tile, top, left, masses, sizes, has_rival, cap, is_signed, row, partners, costs
            )
    return partners, costs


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
    partners: np.ndarray,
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
        for j in range(width):
            b = left + j
            if row[j] < costs[a] or row[j] < costs[b]:
                if sizes[a] + sizes[b] > cap or (has_rival[a] and has_rival[b]):
                    continue
                if row[j] < costs[a]:
                    costs[a] = row[j]
                    partners[a] = b
                if row[j] < costs[b]:
                    costs[b] = row[j]
                    partners[b] = a


@jit
def _match(order: np.ndarray, partners: np.ndarray, is_taken: np.ndarray) -> int:
    """Move to the front of `order` the offers that share no bundle with an earlier one."""
    count = 0
    for position in range(len(order)):
        a = order[position]
        if not (is_taken[a] or is_taken[partners[a]]):
            is_taken[a] = is_taken[partners[a]] = True
            order[count] = a
            count += 1
    return count


def _is_linked(
    first: np.ndarray, second: np.ndarray, shares: np.ndarray, dof: float, is_signed: bool
) -> np.ndarray:
    """Row by row. As for single columns, a link that rests on few rows counts as having few."""
    products = first * second
    scales = (np.einsum("ij,ij->i", first, first) * np.einsum("ij,ij->i", second, second)).clip(
        min=1e-20
    )
    cross = products.sum(axis=1)
    squares = (np.square(cross.clip(min=0) if is_signed else cross) / scales).clip(max=0.999)
    inflation = (
        np.square(products, out=products) @ (1 / shares).astype(np.float32) / scales - 2 * squares
    )
    return np.log1p(-squares) / inflation.clip(min=1) < np.log1p(
        -least_link(dof, len(first) ** _CHOICES)
    )


def _leading_weights(
    first: np.ndarray, second: np.ndarray, is_signed: bool
) -> tuple[np.ndarray, np.ndarray]:
    cross = np.einsum("ij,ij->i", first, second)
    gap = np.einsum("ij,ij->i", first, first) - np.einsum("ij,ij->i", second, second)
    angles = np.arctan2(2 * (cross.clip(min=1e-5) if is_signed else cross), gap) / 2
    return np.cos(angles), np.sin(angles)


def _nearest(
    units: np.ndarray, vectors: np.ndarray, hosts: np.ndarray, is_signed: bool
) -> np.ndarray:
    count = min(_N_NEAREST, len(hosts))
    result = np.zeros((len(units), count), int)
    axes = vectors[hosts] / np.linalg.norm(vectors[hosts], axis=1, keepdims=True).clip(min=1e-10)
    for top in range(0, len(units) if count else 0, _SIDE):
        tile = units[top : top + _SIDE] @ axes.T
        tile = tile if is_signed else np.abs(tile, out=tile)
        result[top : top + _SIDE] = hosts[np.argpartition(tile, -count, axis=1)[:, -count:]]
    return result
