"""The prior and the constraints, as the search reads them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, linear_sum_assignment, milp
from scipy.sparse import csr_array, eye_array, hstack, kron

from .._base import cached_property
from ._path import Items

#: The assignment stops within this share of the best.
_GAP = 0.01
#: A matching has at most so many seats for each column.
_MOST_SEATS = 4


@dataclass(frozen=True)
class Rules:
    """Of *units*: columns, or sets of them that `must_link` ties together."""

    unit_of: np.ndarray  # By column.
    sizes: np.ndarray  # By unit.
    conflicts: np.ndarray  # Pairs of units that never share a group.
    by_size: np.ndarray  # The prior's log weights.
    by_count: np.ndarray
    least_size: int = 1  # Smaller groups do not count.
    words: str = ""  # What the user asked for.

    @cached_property
    def cap(self) -> int:
        return int(np.flatnonzero(np.isfinite(self.by_size)).max())

    @cached_property
    def allows_all_below_cap(self) -> bool:
        return bool(
            np.isfinite(self.by_size[1 : self.cap]).all() and np.isfinite(self.by_count[1:]).all()
        )

    @cached_property
    def _soft(self) -> tuple[np.ndarray, np.ndarray]:
        """The weights with their zeros bridged, as the path has to pass through them."""
        return _bridged(self.by_size), _bridged(self.by_count)

    def log_prior(self, counts: np.ndarray, lone: np.ndarray) -> float:
        """Of groups with these numbers of columns, beside lone units with those."""
        by_size, by_count = self._soft
        return by_size[counts].sum() + by_size[lone].sum() + by_count[len(counts) + len(lone)]

    def joining_odds(self, others: np.ndarray, sizes: np.ndarray, n_groups: int) -> np.ndarray:
        """The log prior odds that units join so many others, rather than stand alone."""
        by_size, by_count = self._soft
        count = min(n_groups, len(by_count) - 2)
        return (
            by_size[others + sizes]
            - by_size[others]
            - self.by_size[sizes]
            - np.diff(by_count[count : count + 2])
        )

    def count(self, labels: np.ndarray) -> int:
        return int((np.bincount(labels, self.sizes) >= self.least_size).sum())

    def allows(self, labels: np.ndarray) -> bool:
        counts = np.bincount(labels, self.sizes).astype(int)
        first, second = labels[self.conflicts.T]
        weight = self.by_size[counts].sum() + self.by_count[len(counts)]
        return bool(np.isfinite(weight) and (first != second).all())

    def possible_counts(self, near: int) -> list[int]:
        """The numbers of groups that the sizes can add up to, the nearest first."""
        sizes = np.flatnonzero(np.isfinite(self.by_size[1:])) + 1
        counts = np.arange(1, len(self.sizes) + 1)
        is_open = np.isfinite(self.by_count[counts]) & (len(sizes) > 0)
        if len(sizes):
            total = self.sizes.sum()
            is_open &= (counts * sizes[0] <= total) & (total <= counts * sizes[-1])
        return sorted(counts[is_open].tolist(), key=lambda count: abs(count - near))

    def refusal(self) -> ValueError:
        return ValueError(f"The constraints ({self.words}) cannot be met. Relax one of them.")

    def assign(self, items: Items, labels: np.ndarray, weights: np.ndarray) -> np.ndarray | None:
        """The allowed grouping that best suits these groups' factors, or None if there is none.

        Given the factors, each unit adds its own term, so this is an integer programme. Its
        variables say which group each unit is in, and which size each group has.
        """
        n_units = len(labels)
        n_groups = labels.max() + 1
        factors = csr_array((weights, (labels, np.arange(n_units))))
        products = factors @ items.matrix
        links = products.clip(min=0) if items.is_signed else products
        gains = links**2 / (factors @ products.T).diagonal().clip(min=1e-9)[:, None]
        sizes = np.flatnonzero(np.isfinite(self.by_size[1:])) + 1
        if self.sizes.max() == 1 and self.allows(seated := _seat(gains, sizes[0], sizes[-1])):
            return seated
        # Variables for the sizes make it far harder, and a range of sizes does without them.
        listed = sizes if np.ptp(sizes) >= len(sizes) else sizes[:0]
        each = eye_array(n_groups)
        pairs = np.repeat(np.arange(len(self.conflicts)), 2)
        apart = csr_array(
            (np.ones(len(pairs)), (pairs, self.conflicts.ravel())), (len(self.conflicts), n_units)
        )

        def limit(of_units: Any, of_sizes: Any, low: int, high: int) -> LinearConstraint:
            n_rows = (of_sizes if of_units is None else of_units).shape[0]
            left = csr_array((n_rows, gains.size)) if of_units is None else of_units
            right = csr_array((n_rows, n_groups * len(listed))) if of_sizes is None else of_sizes
            return LinearConstraint(hstack([left, right]), low, high)

        totals = kron(each, self.sizes[None])
        limits = [
            limit(kron(np.ones((1, n_groups)), eye_array(n_units)), None, 1, 1),
            limit(kron(each, apart), None, 0, 1),
            limit(totals, None, sizes[0], sizes[-1]),
        ]
        if len(listed):
            limits.append(limit(None, kron(each, np.ones((1, len(listed)))), 1, 1))
            limits.append(limit(totals, kron(each, -listed[None]), 0, 0))
        costs = np.append(-gains.ravel(), np.zeros(n_groups * len(listed)))
        found = milp(
            costs,
            integrality=1,
            bounds=Bounds(0, 1),
            constraints=limits,
            options={"mip_rel_gap": _GAP},
        )
        return (
            None if found.x is None else found.x[: gains.size].reshape(gains.shape).argmax(axis=0)
        )


def _seat(gains: np.ndarray, least: int, most: int) -> np.ndarray:
    """The best groups of single columns within a range of sizes, as a far quicker matching.

    If the range is wide, only its lower end is minded.
    """
    n_groups, n_units = gains.shape
    n_seats = most if n_groups * most <= _MOST_SEATS * n_units else least
    regrets = np.repeat(gains.max(axis=0) - gains, n_seats, axis=0)
    regrets[np.arange(len(regrets)) % n_seats < least] -= 2 * regrets.max() + 1
    seats, units = linear_sum_assignment(regrets)
    labels = gains.argmax(axis=0)
    labels[units] = seats // n_seats
    return labels


def _bridged(weights: np.ndarray) -> np.ndarray:
    known = np.flatnonzero(np.isfinite(weights[1:])) + 1
    if not len(known):
        return np.zeros(len(weights))
    return np.interp(np.arange(len(weights)), known, weights[known])
