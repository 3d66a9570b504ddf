"""The prior and the constraints, as the search reads them."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from .._base import cached_property
from .._grouping import resolve_prior
from .._mcmc._allowed import repair
from ._path import Cut, Items
from ._sources import combine

#: A matching has at most so many seats for each column.
_MOST_SEATS = 4


@dataclass(frozen=True)
class Rules:
    """Of *units*: columns, or sets of them that `must_link` ties together."""

    unit_of: np.ndarray  # By column.
    sizes: np.ndarray  # By unit.
    conflicts: np.ndarray  # Pairs of units that never share a group.
    size_weights: np.ndarray  # The prior's log weights.
    count_weights: np.ndarray
    least_size: int = 1  # Smaller groups do not count.
    constraints: str = ""  # What the user asked for.

    @classmethod
    def free(cls, n_columns: int) -> "Rules":
        """The default prior, and no constraint."""
        columns = np.arange(n_columns)
        weights = resolve_prior("crp").log_weights(n_columns)
        return cls(columns, np.ones_like(columns), np.zeros((0, 2), int), *weights)

    @cached_property
    def cap(self) -> int:
        return int(np.flatnonzero(np.isfinite(self.size_weights)).max())

    @cached_property
    def first(self) -> np.ndarray:
        """By unit, one of its columns."""
        return np.unique(self.unit_of, return_index=True)[1]

    @cached_property
    def is_free(self) -> np.ndarray:
        """By column, whether it is a unit of its own that has no rival."""
        return (self.sizes[self.unit_of] == 1) & ~np.isin(self.unit_of, self.conflicts)

    @cached_property
    def allows_any_sizes(self) -> bool:
        return bool(np.isfinite(np.append(self.size_weights[1:], self.count_weights[1:])).all())

    @cached_property
    def _soft(self) -> tuple[np.ndarray, np.ndarray]:
        """The weights with their zeros bridged, as the path has to pass through them."""
        return _bridged(self.size_weights), _bridged(self.count_weights)

    def log_priors(self, counts: list[np.ndarray]) -> np.ndarray:
        """Of groupings with these numbers of columns. Lone columns are to say nothing of those."""
        by_size, by_count = self._soft
        lengths = np.array([*map(len, counts)])
        starts = np.cumsum(lengths) - lengths
        return np.add.reduceat(by_size[np.concatenate(counts)], starts) + by_count[lengths]

    def joining_odds(self, others: np.ndarray, sizes: np.ndarray, n_groups: int) -> np.ndarray:
        """The log prior odds that units join so many others, rather than stand alone."""
        by_size, by_count = self._soft
        count = min(n_groups, len(by_count) - 2)
        by_sizes = by_size[others + sizes] - by_size[others] - self.size_weights[sizes]
        return by_sizes - np.diff(by_count[count : count + 2])

    def count(self, labels: np.ndarray) -> int:
        return int((np.bincount(labels, self.sizes) >= self.least_size).sum())

    def allows(self, labels: np.ndarray) -> bool:
        counts = np.bincount(labels, self.sizes).astype(int)
        first, second = labels[self.conflicts.T]
        weight = self.size_weights[counts].sum() + self.count_weights[len(counts)]
        return bool(np.isfinite(weight) and (first != second).all())

    def possible_counts(self, near: int) -> list[int]:
        """The numbers of groups that the sizes can add up to, the nearest first."""
        sizes = np.flatnonzero(np.isfinite(self.size_weights[1:])) + 1
        counts = np.arange(1, len(self.sizes) + 1)
        is_open = np.isfinite(self.count_weights[counts]) & (len(sizes) > 0)
        if len(sizes):
            total = self.sizes.sum()
            is_open &= (counts * sizes[0] <= total) & (total <= counts * sizes[-1])
        return sorted(counts[is_open].tolist(), key=lambda count: abs(count - near))

    def refusal(self) -> ValueError:
        return ValueError(
            f"No partition meets all the constraints ({self.constraints}). Relax one of them."
        )

    def assign(self, items: Items, cut: Cut) -> np.ndarray:
        """An allowed grouping near this cut of the units, whose factors are taken as they are.

        A range of sizes is a matching. What that leaves unmet goes to the samplers' own repair.
        """
        labels = cut.labels
        if self.sizes.max() == 1 and not self.allows(labels):
            products = combine(labels, cut.weights, items.matrix)
            variances = np.bincount(labels, cut.weights * products[labels, np.arange(len(labels))])
            links = products.clip(min=0) if items.is_signed else products
            sizes = np.flatnonzero(np.isfinite(self.size_weights[1:])) + 1
            labels = _seat(links**2 / variances.clip(min=1e-9)[:, None], sizes[0], sizes[-1])
        return np.unique(repair(self, labels, np.random.default_rng(0)), return_inverse=True)[1]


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
