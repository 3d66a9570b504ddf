"""The path of groupings from one group for each item down to one in all.

Each step merges the groups that cost least, and then moves single items for as long as that
raises the variance that the groups' factors explain.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from skpartmi._factor import _merges, _moves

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
    #: If known, vectors whose inner products are `matrix`, but for its corrections pair by pair.
    vectors: np.ndarray | None = None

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
        self.is_forced = False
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
        self.groups = _moves.Groups(
            slot_of=slot_of,
            weights=weights.copy(),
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
        _moves.refresh(self.groups, self.matrix, self.products, False)

    def merge(self, n_merges: int, spares_independent: bool) -> bool:
        """Up to so many of the cheapest. False if the constraints allow none."""
        groups = self.groups
        if spares_independent:
            groups.least_link = least_link(self.items.dof, math.comb(groups.n_slots, 2))
        least = _merges.merge_cheapest(groups, self.products, self.scratch, n_merges)
        self.is_forced |= least >= _merges.LAST_RESORT
        return least < math.inf

    def settle(self, n_sweeps: int = _MOST_SWEEPS) -> None:
        _moves.settle(self.groups, self.matrix, self.products, self.scratch, n_sweeps)

    def cut(self) -> Cut:
        groups = self.groups
        n_items = len(self.items)
        labels = np.empty(n_items, np.int32)
        fits, rivals = np.empty((2, n_items), np.float32)
        explained = _moves.describe(groups, self.matrix, self.products, labels, fits, rivals)
        counts = groups.counts[groups.slots[: groups.n_slots]]
        return Cut(
            labels,
            groups.weights.copy(),
            counts,
            explained,
            fits,
            rivals,
            groups.evidence,
            self.is_forced,
        )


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
    path = [climb.cut()]
    while (n_groups := climb.groups.n_slots) > least and not (halts and climb.is_forced):
        n_merges = min(max(int(_SHARE_MERGED * (n_groups - _EVERY_COUNT)), 1), n_groups - least)
        if not climb.merge(n_merges, spares_independent):
            break
        climb.settle()
        path.append(climb.cut())
    return path


def cut_at(items: Items, path: list[Cut], n_groups: int, spares_independent: bool) -> Cut:
    """The grouping with so many groups, or the nearest that the constraints let a path reach."""
    start = min((cut for cut in path if len(cut) >= n_groups), key=len, default=path[0])
    if len(start) <= n_groups:
        return start
    return trace(items, spares_independent, start, n_groups)[-1]


def least_link(dof: float, n_pairs: float) -> float:
    """The squared correlation that BIC believes, if it is the largest of so many."""
    return -math.expm1(-(math.log(dof) + 2 * math.log(max(n_pairs, 1))) / dof)


def _chance(n_columns: np.ndarray, dof: float) -> np.ndarray:
    """The excess of a second factor over the noise that BIC believes, of the best of all splits."""
    nats = (n_columns * np.log(2) + np.log(dof) / 2) / dof
    return 2 * np.sqrt(nats) + 4 * nats / 3
