"""The edges of the link graph, and how they are kept few."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from .._base import stored
from .._partitions import components

#: Each column keeps so many of its strongest links. More would only join what these join.
N_NEIGHBOURS = 6


class Source(IntEnum):
    """What shows a link. Pickles hold the numbers."""

    CORRELATION = 0
    GROUPS = 1  # The first principal component of the group that either column heads.
    TABLE = 2
    PARITY = 3
    INNOVATIONS = 4
    IMPLIED = 5  # The correlation that a factor model implies.


@stored("links")
@dataclass(frozen=True)
class Links:
    first: np.ndarray
    second: np.ndarray
    evidence: np.ndarray  # The log Bayes factor for dependence.
    source: np.ndarray
    is_plain: np.ndarray  # Whether that evidence is beyond doubt.

    @classmethod
    def of(
        cls,
        first: np.ndarray,
        second: np.ndarray,
        evidence: np.ndarray,
        source: Source = Source.CORRELATION,
        is_plain: bool = False,
    ) -> "Links":
        return cls(
            np.asarray(first, np.int32),
            np.asarray(second, np.int32),
            np.asarray(evidence, np.float32),
            np.full(len(first), source, np.int8),
            np.full(len(first), is_plain),
        )

    @classmethod
    def join(cls, parts: Iterable["Links"]) -> "Links":
        fields = (vars(part).values() for part in [cls.of(*np.zeros((3, 0))), *parts])
        return cls(*map(np.concatenate, zip(*fields, strict=True)))

    def __len__(self) -> int:
        return len(self.first)

    def where(self, chosen: np.ndarray) -> "Links":
        return Links(*(field[chosen] for field in vars(self).values()))

    def renamed(self, first: np.ndarray, second: np.ndarray | None = None) -> "Links":
        second = first if second is None else second
        return replace(self, first=first[self.first], second=second[self.second])

    def crosses(self, labels: np.ndarray) -> np.ndarray:
        return labels[self.first] != labels[self.second]

    def connect(self, labels: np.ndarray) -> np.ndarray:
        """New labels, counted from zero, that are equal wherever these are or links connect."""
        return components(labels.max() + 1, labels[self.first], labels[self.second])[labels]

    def strongest_first(self) -> "Links":
        return self.where(np.argsort(-self.evidence, kind="stable"))

    def nearest(self, labels: np.ndarray) -> "Links":
        """Those among the `N_NEIGHBOURS` strongest that leave either end's group."""
        links = self.where(self.crosses(labels))
        if len(links) <= N_NEIGHBOURS:
            return links
        ends = labels[np.append(links.first, links.second)]
        weakness = links.evidence.max() - np.tile(links.evidence, 2).astype(float)
        order = np.argsort(ends + weakness / (weakness.max() + 1))
        ranks = np.arange(len(ends)) - np.searchsorted(ends[order], ends[order])
        return links.where(np.unique(order[ranks < N_NEIGHBOURS] % len(links)))

    def pruned(self, n_columns: int) -> "Links":
        """The strongest clear links, enough to connect what all do; and others between the rest."""
        labels = np.arange(n_columns)
        clear = self.where(self.is_plain)
        kept = []
        while len(nearest := clear.nearest(labels)):
            kept.append(nearest)
            labels = nearest.connect(labels)
        others = self.where(self.crosses(labels)).nearest(np.arange(n_columns))
        return Links.join([*kept, others])
