"""The path of groupings from one group for each item down to one in all.

Each step merges the groups that cost least, and then moves single items for as long as that
raises the variance that the groups' factors explain.
"""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._compiled import jit
from ._merges import LAST_RESORT, merge_cheapest
from ._moves import Groups, describe, refresh, settle

#: Up to this many groups, the path holds every count. Beyond, a step merges this share of the rest.
_EVERY_COUNT, _SHARE_MERGED = 32, 0.4
#: More sweeps find no better groups, as the next step sweeps again.
_MOST_SWEEPS = 2


@dataclass(frozen=True)
class Items:
    """What is grouped: columns, or bundles of them that stay together."""

    matrix: np.ndarray  # Covariances. A bundle is its first component, with the variance of that.
    sizes: np.ndarray  # The number of columns in each.
    dof: float
    is_signed: bool = False
    cap: int = np.iinfo(np.int32).max  # The most columns in a group.
    conflicts: np.ndarray = field(default_factory=lambda: np.zeros((0, 2), int))

    def __len__(self) -> int:
        return len(self.sizes)


@dataclass(frozen=True)
class Cut:
    """One grouping on a path."""

    labels: np.ndarray  # By item, from 0 with none skipped.
    weights: np.ndarray  # By item, in its group's factor.
    counts: np.ndarray  # By group, of columns.
    explained: float  # The variance that the factors explain in their own groups.
    fits: np.ndarray  # By item, its correlation with the rest of its group,
    rivals: np.ndarray  # and its largest with another group.
    evidence: float  # The log Bayes factor against the start of the path.
    is_forced: bool  # Whether independent groups were merged on the way.

    def __len__(self) -> int:
        return len(self.counts)


class Climb:
    """A grouping that is changed in place."""

    def __init__(
        self, items: Items, labels: np.ndarray | None = None, weights: np.ndarray | None = None
    ) -> None:
        n_items = len(items)
        self.items = items
        self.matrix = np.require(items.matrix, np.float32, ["C", "W"])
        self.scratch = np.empty((5, n_items), np.float32)
        self.products = self.matrix.copy()
        slot_of = np.arange(n_items)
        if labels is not None:
            _, first, which = np.unique(labels, return_index=True, return_inverse=True)
            slot_of = first[which]
        if weights is None:
            weights = self.matrix[np.arange(n_items), slot_of].astype(float)
            weights /= self.matrix.diagonal()[slot_of]
        counts = np.bincount(slot_of, items.sizes, n_items).astype(int)
        pairs = np.vstack([items.conflicts, items.conflicts[:, ::-1]])
        pairs = pairs[np.argsort(pairs[:, 0], kind="stable")]
        columns = np.arange(items.sizes.sum() + 1)
        self.groups = Groups(
            slot_of=slot_of,
            weights=weights.astype(float),
            sizes=items.sizes,
            variance=self.matrix.diagonal().astype(float),
            norm=np.ones(n_items),
            counts=counts,
            is_stale=(counts > 0) * (labels is not None) + 0,
            rival_starts=np.searchsorted(pairs[:, 0], np.arange(n_items + 1)),
            rivals=pairs[:, 1],
            chance=_chance(columns, items.dof),
            log_count=np.log(columns.clip(min=1)),
            slots=np.argsort(counts == 0, kind="stable"),
            n_slots=int(np.count_nonzero(counts)),
            spare=np.empty((3, n_items), int),
            cap=items.cap,
            is_signed=int(items.is_signed),
            dof=items.dof,
        )
        refresh(self.groups, self.matrix, self.products, False)

    def run(self, least: int, spares_independent: bool = False, halts: bool = False) -> list[Cut]:
        """The grouping as it is, and after each step down to `least` groups."""
        n_items = len(self.items)
        shape = (max(self.groups.n_slots - least, 0) + 1, n_items)
        labels, counts = np.empty((2, *shape), np.int32)
        weights, fits, rivals = np.empty((3, *shape), np.float32)
        totals = np.empty((shape[0], 4))
        n_pairs = np.arange(n_items + 1) * np.arange(-1, n_items) / 2
        least_links = least_link(self.items.dof, n_pairs) * spares_independent
        arrays = self.groups, self.matrix, self.products, self.scratch, least_links
        n_cuts = _run(*arrays, halts, labels, weights, counts, fits, rivals, totals)
        return [
            Cut(
                labels[k],
                weights[k],
                counts[k, : int(n)],
                kept,
                fits[k],
                rivals[k],
                gain,
                forced > 0,
            )
            for k, (n, kept, gain, forced) in enumerate(totals[:n_cuts].tolist())
        ]


@jit
def _run(
    groups: Groups,
    matrix: np.ndarray,
    products: np.ndarray,
    scratch: np.ndarray,
    least_links: np.ndarray,
    halts: bool,
    labels: np.ndarray,
    weights: np.ndarray,
    counts: np.ndarray,
    fits: np.ndarray,
    rivals: np.ndarray,
    totals: np.ndarray,
) -> int:
    """Fill a row for each cut, and count them. There are rows for one merge at a time."""
    least = groups.n_slots - len(labels) + 1
    is_forced = False
    for k in range(len(labels)):
        n_groups = groups.n_slots
        totals[k, 0] = n_groups
        totals[k, 1] = describe(groups, matrix, products, labels[k], fits[k], rivals[k])
        totals[k, 2] = groups.evidence
        totals[k, 3] = is_forced
        for i in range(len(matrix)):
            weights[k, i] = groups.weights[i]
            counts[k, i] = groups.counts[groups.slots[i]]
        if n_groups <= least or (halts and is_forced):
            return k + 1
        groups.least_link = least_links[n_groups]
        n_merges = min(max(int(_SHARE_MERGED * (n_groups - _EVERY_COUNT)), 1), n_groups - least)
        cost = merge_cheapest(groups, products, scratch, n_merges)
        if cost == math.inf:  # The constraints allow none.
            return k + 1
        is_forced |= cost >= LAST_RESORT
        settle(groups, matrix, products, scratch, _MOST_SWEEPS)
    return len(labels)


def trace(
    items: Items,
    spares_independent: bool,
    start: Cut | None = None,
    least: int = 1,
    halts: bool = False,
) -> list[Cut]:
    """From fine to coarse, down to `least` groups or as far as the constraints allow.

    With `spares_independent`, groups whose factors do not correlate are merged last.
    If it `halts`, the first such merger ends the path.
    """
    climb = Climb(items) if start is None else Climb(items, start.labels, start.weights)
    return climb.run(least, spares_independent, halts)


def cut_at(items: Items, path: list[Cut], n_groups: int, spares_independent: bool) -> Cut:
    """The grouping with so many groups, or the nearest that the constraints let a path reach."""
    start = min((cut for cut in path if len(cut) >= n_groups), key=len, default=path[0])
    if len(start) <= n_groups:
        return start
    return trace(items, spares_independent, start, n_groups)[-1]


def least_link(dof: float, n_pairs: Any) -> Any:
    """The squared correlation that BIC believes, if it is the largest of so many."""
    return -np.expm1(-(np.log(dof) + 2 * np.log(np.maximum(n_pairs, 1))) / dof)


def _chance(n_columns: np.ndarray, dof: float) -> np.ndarray:
    """The excess of a second factor over the noise that BIC believes, of the best of all splits."""
    nats = (n_columns * np.log(2) + np.log(dof) / 2) / dof
    return 2 * np.sqrt(nats) + 4 * nats / 3
