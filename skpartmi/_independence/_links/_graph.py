"""The graph of links between columns, and the components that its clear links connect.

A link is clear if its Bayes factor exceeds 1 / `FALSE_LINK` times the number of pairs that are
still apart. The graph also holds the weaker links that chance would seldom give.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._grouping import N_NEIGHBOURS, Links, Source
from ..._partitions import distinct_rows, members
from ..._statistics import FALSE_LINK, LEAST_EVIDENCE
from ._scan import Side, all_evidence, chance_evidence, scan
from ._vectors import ColumnVectors

#: The block score is all but blind to one link into a group of this size.
LARGE_GROUP = 10
#: A link is worth a mention if its Bayes factor is this many times the number of pairs.
_LIKELY = 3.0
#: The prior odds that one pair alone joins two groups, anywhere in a table. At even odds, chance
#: would join two groups in one table in twenty.
_ODDS_OF_A_LINK = 0.1
#: Groups that have grown are compared again, at most so often. Each time risks a false link.
_MOST_PASSES = 5


class View(NamedTuple):
    """One way to read the correlations. Evidence adds over its strata, and then pays `cost`."""

    strata: Sequence[ColumnVectors]
    cost: float = 0.0
    source: Source = Source.CORRELATION

    def scan(self, left: Side, right: Side, least: float) -> Iterator[tuple[Links, float]]:
        for links, share in scan(left, right, least + self.cost):
            evidence = links.evidence - self.cost
            yield Links.of(links.first, links.second, evidence, self.source), share


class LinkGraph:
    def __init__(self, view: View, report: Callable[[float], None] = lambda share: None) -> None:
        self.n_columns = len(view.strata[0].widths)
        self.dof = sum(stratum.dof for stratum in view.strata)
        self.components = np.arange(self.n_columns)
        self.links = Links.join([])
        self.views: list[View] = []
        self.curved: list[tuple[int, int]] = []  # Pairs that bins link, and no correlation.
        self.unexamined: list[str] = []  # Sentences on what a bound kept a search from.
        self.add_view(view, report)

    @property
    def n_components(self) -> int:
        return int(self.components.max()) + 1

    def add_view(self, view: View, report: Callable[[float], None] = lambda share: None) -> None:
        everything = Side(view.strata, np.arange(self.n_columns))
        least = float(chance_evidence(self.n_columns, self.dof))
        kept = []
        for links, share in view.scan(everything, everything, least):
            kept.append(links.where(links.crosses(self.components)))
            if sum(map(len, kept)) > 4 * N_NEIGHBOURS * self.n_columns:
                kept = [self.marked(Links.join(kept)).pruned(self.n_columns)]
            report(share)
        self.links = Links.join([self.links, self.marked(Links.join(kept)).pruned(self.n_columns)])
        self.views.append(view)
        self._compared = np.arange(self.n_columns)  # The components that were last compared.
        self._settle()

    def add(self, links: Links) -> None:
        links = self.marked(links)
        self.links = Links.join([self.links, links])
        if links.is_plain.any():
            self._settle()

    def add_curved(self, links: Links) -> None:
        """Those that say more than the pair's correlation does."""
        pairs = np.c_[links.first, links.second]
        gains = links.evidence - np.array([*map(self._linear_evidence, pairs)])
        self.curved += map(tuple, np.sort(pairs[links.is_plain & (gains > LEAST_EVIDENCE / 2)]))
        self.add(links.where(gains > 0))

    def _linear_evidence(self, pair: np.ndarray) -> float:
        return max(
            all_evidence(Side(view.strata, pair[:1]), Side(view.strata, pair[1:]))[0, 0] - view.cost
            for view in self.views
        )

    def group_links(self, groups: list[np.ndarray], is_new: np.ndarray) -> Links:
        """From the new groups' first principal components, to those of all and to other columns.

        Components show links too diffuse for any one pair. Choosing one looks inside its group
        only, which leaves the test valid.
        """
        heads = np.array([group[0] for group in groups])
        others = np.setdiff1d(np.arange(self.n_columns), np.concatenate(groups))
        least = float(chance_evidence(len(groups) + len(others), self.dof))
        found = []
        for view in self.views:
            view = view._replace(source=Source.GROUPS)
            leaders = [stratum.leaders(groups) for stratum in view.strata]
            new = Side(leaders, np.flatnonzero(is_new))
            for links, _ in view.scan(new, Side(leaders, np.arange(len(groups))), least):
                is_first_meeting = (links.first > links.second) | ~is_new[links.second]
                found.append(links.where(is_first_meeting).renamed(heads))
            for links, _ in view.scan(new, Side(view.strata, others), least):
                found.append(links.renamed(heads, np.arange(self.n_columns)))
        return Links.join(found)

    def likely_link(self, blocks: np.ndarray) -> tuple[int, int, float] | None:
        """A pair in different blocks whose evidence, short of clear, is more than chance gives."""
        links = self.links.where(self.links.source != Source.GROUPS)
        links = links.where(links.crosses(blocks) & links.crosses(self.components))
        links = links.strongest_first()
        if not len(links) or links.evidence[0] < np.log(_LIKELY * n_pairs_apart(blocks)):
            return None
        return int(links.first[0]), int(links.second[0]), float(links.evidence[0])

    def weak_links(self, least_odds: float) -> Links:
        """The strongest link between each two components, with its log odds as its evidence.

        Beforehand, `_ODDS_OF_A_LINK` are shared among all the pairs.
        """
        labels = self.components
        links = self.links.where(self.links.crosses(labels)).strongest_first()
        ends = np.sort([labels[links.first], labels[links.second]], axis=0)
        links = links.where(np.sort(distinct_rows(ends.T)[0])) if len(links) else links
        log_odds = links.evidence + np.log(_ODDS_OF_A_LINK / n_pairs_apart(labels))
        return replace(links, evidence=log_odds).where(log_odds > np.log(least_odds))

    def marked(self, links: Links) -> Links:
        """As clear, where they are. Two small groups need more: the block score weighs those."""
        is_large = (np.bincount(self.components) >= LARGE_GROUP)[self.components]
        least = float(np.log(n_pairs_apart(self.components) / FALSE_LINK))
        has_large_end = is_large[links.first] | is_large[links.second]
        thresholds = np.where(has_large_end, least, max(least, LEAST_EVIDENCE))
        return replace(links, is_plain=links.is_plain | (links.evidence > thresholds))

    def _settle(self) -> None:
        for _ in range(_MOST_PASSES):
            self._follow_clear_links()
            sizes = np.bincount(self.components)[self.components]
            has_grown = sizes > np.bincount(self._compared)[self._compared]
            if self.n_components == 1 or not has_grown.any():
                return
            self._compared = self.components
            links = self.links
            is_stale = (links.source == Source.GROUPS) & ~links.is_plain
            is_stale &= has_grown[links.first] | has_grown[links.second]
            groups = [group for group in members(self.components) if len(group) > 1]
            fresh = self.marked(self.group_links(groups, has_grown[[own[0] for own in groups]]))
            clear = fresh.where(fresh.is_plain).pruned(self.n_columns)
            self.links = Links.join([links.where(~is_stale), clear, fresh.where(~fresh.is_plain)])
        self._follow_clear_links()

    def _follow_clear_links(self) -> None:
        """As components grow, fewer pairs are left apart and the threshold falls."""
        while True:
            crosses = self.links.crosses(self.components)
            is_clear = self.links.is_plain | (self.marked(self.links).is_plain & crosses)
            self.links = replace(self.links, is_plain=is_clear)
            if not len(joining := self.links.where(is_clear & crosses)):
                return
            self.components = joining.connect(self.components)


def n_pairs_apart(labels: np.ndarray) -> float:
    return max((len(labels) ** 2 - np.square(np.bincount(labels)).sum()) / 2, 1)
