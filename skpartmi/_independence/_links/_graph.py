"""The graph of links between columns, and the *cores* that its plain links connect.

A link is plain if its Bayes factor exceeds 1 / `FALSE_LINK` times the number of pairs that are
still apart. The graph also holds the weaker links that chance would seldom give.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce
from operator import iadd

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from ..._grouping import N_NEIGHBOURS, Links, Source
from ..._partitions import distinct_rows, members
from ..._statistics import FALSE_LINK, LEAST_EVIDENCE, PairTables
from ._scan import Side, all_evidence, chance_evidence, scan
from ._scores import Scores

#: The block score is all but blind to one link into a group of this size.
LARGE_GROUP = 10
#: A link is worth a mention if its Bayes factor is this many times the number of pairs.
_LIKELY = 3.0
#: The prior odds that one pair alone joins two groups, anywhere in a table. At even odds, chance
#: would join two groups in one table in twenty.
_ODDS_OF_A_LINK = 0.1
#: A table's Bayes factor is computed if its excess reaches this share of the threshold.
_SCREEN = 0.6
#: And this much more for each further stratum, which is about the least that its table pays.
_STRATUM_COST = 1.0
#: Groups that have grown are compared again, at most so often. Each time risks a false link.
_MOST_PASSES = 5


class LinkGraph:
    def __init__(
        self, strata: Sequence[Scores], known: Links, report: Callable[[float], None]
    ) -> None:
        """Read the correlations. `known` are plain links from elsewhere."""
        self.strata = strata
        self.n_columns = len(strata[0].widths)
        self.dof = sum(scores.dof for scores in strata)
        self.cores = known.connect(np.arange(self.n_columns))
        self.links = Links.join([known, self._scan_pairs(report)])
        self.curved: list[tuple[int, int]] = []  # Pairs that a table links, and no correlation.
        self.is_tabulated = False  # Whether the table of every pair was read.
        self._compared = np.arange(self.n_columns)  # The cores that were last compared.
        self._settle()

    @property
    def n_cores(self) -> int:
        return int(self.cores.max()) + 1

    @property
    def lone_columns(self) -> np.ndarray:
        return np.flatnonzero(np.bincount(self.cores)[self.cores] == 1)

    def curved_suspects(self, columns: np.ndarray) -> Links:
        """Pairs in which one's distance from its mean goes with the other, or with its distance.

        That is how a ring or a parabola shows, at a small share of the cost of a table.
        """
        folded = Side([scores.folded(columns) for scores in self.strata], np.arange(len(columns)))
        least = _SCREEN * self._least_threshold
        found = [links.renamed(columns) for links, _ in scan(folded, folded, least)]
        for links, _ in scan(folded, Side(self.strata, columns), least):
            found.append(links.renamed(columns, np.arange(self.n_columns)))
        return Links.join(links.nearest(self.cores) for links in found)

    def add_tables(self, tables: Sequence[PairTables], columns: np.ndarray) -> None:
        """Read the contingency tables, in each stratum, of every two of these columns."""
        self.is_tabulated = len(columns) == self.n_columns
        excess = reduce(iadd, (stratum.excess() for stratum in tables))
        excess -= _STRATUM_COST * (len(tables) - 1)
        first, second = np.nonzero(excess > _SCREEN * self._least_threshold)
        suspects = Links.of(first, second, excess[first, second]).strongest_first()
        thresholds = self._thresholds(suspects.renamed(columns))
        is_kept = suspects.crosses(self.cores[columns]) & (suspects.evidence > _SCREEN * thresholds)
        suspects = suspects.where(is_kept)
        groups = DisjointSet(np.unique(self.cores[columns]).tolist())
        found = []
        for a, b, least in zip(suspects.first, suspects.second, thresholds[is_kept], strict=True):
            pair = columns[[a, b]]
            if groups.connected(*self.cores[pair]):
                continue
            evidence = np.array(
                [sum(stratum.evidence(a, b, len(tables) > 1) for stratum in tables)]
            )
            if is_plain := evidence[0] > least:
                groups.merge(*self.cores[pair])
                linear = all_evidence(Side(self.strata, pair[:1]), Side(self.strata, pair[1:]))
                if evidence[0] > linear[0, 0] + LEAST_EVIDENCE / 2:
                    self.curved.append((int(pair.min()), int(pair.max())))
            found.append(Links.of(pair[:1], pair[1:], evidence, Source.TABLE, is_plain))
        self.add(Links.join(found))

    def add(self, links: Links) -> None:
        links = self._marked(links)
        self.links = Links.join([self.links, links])
        if links.is_plain.any():
            self._settle()

    def group_links(self, groups: list[np.ndarray], is_new: np.ndarray) -> Links:
        """From the new groups' first principal components, to those of all and to other columns.

        Components show links too diffuse for any one pair. Choosing one looks inside its group
        only, which leaves the test valid.
        """
        leaders = [scores.leaders(groups) for scores in self.strata]
        heads = np.array([group[0] for group in groups])
        others = np.setdiff1d(np.arange(self.n_columns), np.concatenate(groups))
        least = float(chance_evidence(len(groups) + len(others), self.dof))
        new = Side(leaders, np.flatnonzero(is_new))
        found = []
        for links, _ in scan(new, Side(leaders, np.arange(len(groups))), least):
            is_first_meeting = (links.first > links.second) | ~is_new[links.second]
            found.append(links.where(is_first_meeting).renamed(heads))
        for links, _ in scan(new, Side(self.strata, others), least):
            found.append(links.renamed(heads, np.arange(self.n_columns)))
        links = Links.join(found)
        return replace(links, source=np.full_like(links.source, Source.GROUPS))

    def likely_link(self, blocks: np.ndarray) -> tuple[int, int, float] | None:
        """A pair in different blocks whose evidence, short of plain, is more than chance gives."""
        links = self.links.where(self.links.source != Source.GROUPS)
        links = links.where(links.crosses(blocks) & links.crosses(self.cores)).strongest_first()
        if not len(links) or links.evidence[0] < np.log(_LIKELY * _n_pairs_apart(blocks)):
            return None
        return int(links.first[0]), int(links.second[0]), float(links.evidence[0])

    def weak_links(self, least_odds: float) -> tuple[Links, np.ndarray]:
        """The strongest link between each two cores, and the log odds that it is real.

        Beforehand, `_ODDS_OF_A_LINK` are shared among all the pairs.
        """
        links = self.links.where(self.links.crosses(self.cores)).strongest_first()
        ends = np.sort([self.cores[links.first], self.cores[links.second]], axis=0)
        links = links.where(np.sort(distinct_rows(ends.T)[0])) if len(links) else links
        log_odds = links.evidence + np.log(_ODDS_OF_A_LINK / _n_pairs_apart(self.cores))
        return links.where(log_odds > np.log(least_odds)), log_odds[log_odds > np.log(least_odds)]

    @property
    def _least_threshold(self) -> float:
        return float(np.log(_n_pairs_apart(self.cores) / FALSE_LINK))

    def _thresholds(self, links: Links) -> np.ndarray:
        """Two small groups need more, since the block score weighs their link well."""
        is_large = (np.bincount(self.cores) >= LARGE_GROUP)[self.cores]
        least = self._least_threshold
        has_large_end = is_large[links.first] | is_large[links.second]
        return np.where(has_large_end, least, max(least, LEAST_EVIDENCE))

    def _marked(self, links: Links) -> Links:
        return replace(links, is_plain=links.is_plain | (links.evidence > self._thresholds(links)))

    def _scan_pairs(self, report: Callable[[float], None]) -> Links:
        everything = Side(self.strata, np.arange(self.n_columns))
        least = float(chance_evidence(self.n_columns, self.dof))
        kept = []
        for links, share in scan(everything, everything, least):
            kept.append(links)
            if sum(map(len, kept)) > 4 * N_NEIGHBOURS * self.n_columns:
                kept = [self._marked(Links.join(kept)).pruned(self.n_columns)]
            report(share)
        return self._marked(Links.join(kept)).pruned(self.n_columns)

    def _settle(self) -> None:
        for _ in range(_MOST_PASSES):
            self._follow_plain_links()
            sizes = np.bincount(self.cores)[self.cores]
            has_grown = sizes > np.bincount(self._compared)[self._compared]
            if self.n_cores == 1 or not has_grown.any():
                return
            self._compared = self.cores
            links = self.links
            is_stale = (links.source == Source.GROUPS) & ~links.is_plain
            is_stale &= has_grown[links.first] | has_grown[links.second]
            groups = [group for group in members(self.cores) if len(group) > 1]
            fresh = self.group_links(groups, has_grown[[group[0] for group in groups]])
            is_kept = ~self._marked(fresh).is_plain
            plain = self._marked(fresh.where(~is_kept)).pruned(self.n_columns)
            self.links = Links.join([links.where(~is_stale), plain, fresh.where(is_kept)])
        self._follow_plain_links()

    def _follow_plain_links(self) -> None:
        """As cores grow, fewer pairs are left apart and the threshold falls."""
        while True:
            marked = self._marked(self.links).is_plain
            is_plain = self.links.is_plain | (marked & self.links.crosses(self.cores))
            self.links = replace(self.links, is_plain=is_plain)
            joining = self.links.where(is_plain & self.links.crosses(self.cores))
            if not len(joining):
                return
            self.cores = joining.connect(self.cores)


def _n_pairs_apart(labels: np.ndarray) -> float:
    return max((len(labels) ** 2 - np.square(np.bincount(labels)).sum()) / 2, 1)
