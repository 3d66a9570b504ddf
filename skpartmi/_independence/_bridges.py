"""Reasons to join two groups that a block's score cannot weigh, as it pays for every parameter.

Two groups may be joined through one pair alone. That is a second way for their union to be a
block, whose odds add to those of the first. They are in proportion to the link's Bayes factor, and
pass 10 where it becomes clear, so the probability rises smoothly to where fusing takes over.

And groups that are never observed together have no parameters to pay for. They get the prior.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations, compress

import numpy as np
from scipy.cluster.hierarchy import DisjointSet
from scipy.special import gammaln

from .. import _exact, _mcmc
from .._compiled import Allocator, Floats, Ints, address_of, call, jit
from .._grouping import Links, Source
from .._partitions import members
from .._target import BlockModel, Scorer, Target, Weigher, block_score

#: Links with lower odds than these would hardly change a probability.
LEAST_ODDS = 0.01
#: The block score weighs a correlation well unless it leads into a group of at least this size.
_LEAST_SIZE = 3
#: Up to so many units, the best partition is found exactly, and of more by a quick search.
_FEW_UNITS = 12
#: The prior favours a union of large groups without limit, but alone it gets no more odds than so.
_MOST_PRIOR_ODDS = 0.5
#: Every union of up to so many groups is weighed, if links connect them or they are not observed
#: together. Of more, pairs are.
_MOST_JOINED = 8


@dataclass(frozen=True)
class Bridges:
    """Their ends are columns, until they are `renamed` for the units of a target."""

    links: Links  # Strongest first, with the log odds that each is real as its evidence.
    unseen: Links  # Pairs with few common rows; with the share of the score that those bear out.
    by_count: np.ndarray  # The default prior's log weights. The odds are stated against that prior.
    n_groups: int  # In the whole table.

    @property
    def ends(self) -> np.ndarray:
        both = Links.join([self.links, self.unseen])
        return np.union1d(both.first, both.second)

    def renamed(self, names: np.ndarray) -> "Bridges":
        """Without those that have an end named −1, or one name for both."""
        parts = [part.renamed(names) for part in (self.links, self.unseen)]
        links, unseen = (
            part.where((np.minimum(part.first, part.second) >= 0) & (part.first != part.second))
            for part in parts
        )
        return replace(self, links=links, unseen=unseen)

    def added_to(self, target: Target) -> Target:
        if not len(self.ends):
            return target
        free = replace(target, conflicts=target.conflicts[:0])
        weigher = free.weigher()
        labels = _best_groups(target)
        groups = members(labels)
        n_blocks = self.n_groups - len(labels) + len(groups)
        gains: dict[frozenset[int], float] = {}
        for union, value, is_link in self.renamed(labels)._unions(np.bincount(labels, free.sizes)):
            prior, known = self._odds(weigher, [groups[label] for label in union], n_blocks)
            key = frozenset(union)
            within = sum(gain for other, gain in gains.items() if other < key)
            if is_link:
                gains[key] = np.logaddexp(0, value - known) - within
            else:
                prior = min(prior, (len(union) - 1) * np.log(_MOST_PRIOR_ODDS))
                gains[key] = (1 - value) * max(prior - known, 0) - within
        weigher.raise_failure()
        if not gains:
            return target
        heads = np.array([unit[0] for unit in target.units])
        unions = [heads[np.isin(labels, [*key])] for key in gains]
        seams = [
            heads[np.concatenate([groups[stays][:1], *(groups[label] for label in side)])]
            for stays, side in _sides([[*key] for key in gains if len(key) == 2])
        ]
        model = Bridged(target.model, unions, np.array([*gains.values()]), seams)
        return replace(target, model=model)

    def _odds(
        self, weigher: Weigher, parts: list[np.ndarray], n_blocks: int
    ) -> tuple[float, float]:
        """The log odds of joining these blocks: under the prior, and with the block score too."""
        sizes = np.array([weigher.sizes[part].sum() for part in parts])
        prior = gammaln(sizes.sum()) - gammaln(sizes).sum() + self._count_odds(n_blocks, len(parts))
        apart = sum(block_score(weigher, part) for part in parts)
        return prior, prior + block_score(weigher, np.concatenate(parts)) - apart

    def _count_odds(self, n_blocks: int, n_joined: int) -> float:
        n_blocks = max(n_blocks, n_joined)
        return self.by_count[n_blocks - n_joined + 1] - self.by_count[n_blocks]

    def _unions(self, sizes: np.ndarray) -> Iterator[tuple[list[int], float, bool]]:
        """Sets of groups, each after its subsets; with their log odds, or the share that is seen.

        Two gains that made up for the same cost would together favour a block that neither does.
        Where every union of some groups is set, smallest first, that cannot happen.
        """
        links, unseen = self.links, self.unseen
        if len(few := np.union1d(unseen.first, unseen.second)) <= _MOST_JOINED:
            shares = np.ones((len(few), len(few)))
            places = np.searchsorted(few, np.sort([unseen.first, unseen.second], axis=0))
            shares[tuple(places)] = unseen.evidence
            for count in range(2, len(few) + 1):
                for union in combinations(range(len(few)), count):
                    found = [shares[pair] for pair in combinations(union, 2)]
                    if max(found) < 1:
                        yield few[[*union]].tolist(), max(found), False
            seen = {*map(frozenset, np.c_[unseen.first, unseen.second].tolist())}
            pairs = np.c_[links.first, links.second].tolist()
            links = links.where(np.array([frozenset(pair) not in seen for pair in pairs], bool))
            unseen = Links.join([])
        is_large = np.maximum(sizes[links.first], sizes[links.second]) >= _LEAST_SIZE
        is_linear = np.isin(links.source, [Source.CORRELATION, Source.GROUPS])
        links = links.where(is_large | ~is_linear)
        yield from ((union, odds, True) for union, odds in _connected_sets(links, sizes))
        is_taken = np.isin(np.arange(len(sizes)), [links.first, links.second]) & (sizes > 1)
        for pair, share in zip(np.c_[unseen.first, unseen.second], unseen.evidence, strict=True):
            taken = pair[sizes[pair] == 1] if sizes[pair].min() == 1 else pair
            if not is_taken[taken].any():
                is_taken[taken] = True
                yield pair.tolist(), share, False


def _best_groups(target: Target) -> np.ndarray:
    """Labels for the units that the block score joins by itself."""
    if len(target.units) <= _FEW_UNITS:
        best = _exact.solve(target).top(1)[0][0]
    else:
        best = _mcmc.climb(target, np.random.SeedSequence(0))
    return np.unique(best, return_inverse=True)[1]


def _connected_sets(links: Links, sizes: np.ndarray) -> list[tuple[list[int], float]]:
    """Within a forest of the strongest links, with the sum of the log odds that connect each.

    A lone column adds next to nothing to the cost of another's joining, so it is weighed in a pair.
    """
    trees = DisjointSet(np.union1d(links.first, links.second).tolist())
    odds: dict[frozenset[int], float] = {}
    lone: dict[int, tuple[list[int], float]] = {}
    for (a, b), value in zip(
        np.c_[links.first, links.second].tolist(), links.evidence, strict=True
    ):
        if min(sizes[a], sizes[b]) == 1:
            ends = [end for end in (a, b) if sizes[end] == 1]
            if not lone.keys() & ends:
                lone |= dict.fromkeys(ends, ([a, b], value))
        elif trees.subset_size(a) + trees.subset_size(b) <= _MOST_JOINED and trees.merge(a, b):
            left, right = (
                {frozenset([end]): 0.0} | {key: odds[key] for key in odds if end in key}
                for end in (a, b)
            )
            odds |= {p | q: left[p] + value + right[q] for p in left for q in right}
    unions = [([*key], odds[key]) for key in sorted(odds, key=len)]
    return [*{tuple(pair): (pair, value) for pair, value in lone.values()}.values(), *unions]


def _sides(pairs: list[list[int]]) -> Iterator[tuple[int, list[int]]]:
    """For each end of each pair: the other end, and the groups that hang on this one, it first."""
    for stays, leaves in [*pairs, *(pair[::-1] for pair in pairs)]:
        side = [leaves]
        for group in side:
            side += {end for pair in pairs if group in pair for end in pair} - {stays, *side}
        yield stays, side


@dataclass(frozen=True)
class Bridged(BlockModel):
    """A block that holds all the columns of a union has its gain added to its score."""

    model: BlockModel
    unions: list[np.ndarray]  # One column of each unit.
    gains: np.ndarray
    cuts: list[np.ndarray]  # Its seams.

    def scorer(self, empty: Allocator) -> Scorer:
        inner = self.model.scorer(empty)
        return _BridgedScorer(
            score=address_of(_score),
            columns=inner.columns,
            toggled=inner.toggled,
            inner=inner,
            starts=np.cumsum([0, *map(len, self.unions)]),
            members=np.concatenate(self.unions),
            gains=self.gains,
            is_member=np.zeros(len(inner.columns), int),
        )

    def narrowed(self, columns: np.ndarray) -> BlockModel | None:
        is_kept = np.array([np.isin(union, columns).all() for union in self.unions])
        if (model := self.model.narrowed(columns)) is None or not is_kept.any():
            return model
        unions = [np.searchsorted(columns, union) for union in compress(self.unions, is_kept)]
        cuts = [np.searchsorted(columns, cut) for cut in self.cuts if np.isin(cut, columns).all()]
        return Bridged(model, unions, self.gains[is_kept], cuts)

    def seams(self) -> list[np.ndarray]:
        return self.cuts

    def leads(self, columns: np.ndarray) -> list[np.ndarray]:
        return self.model.leads(columns)


class _BridgedScorer(Scorer):
    """It shares `columns` and `toggled` with the inner scorer."""

    inner: Scorer
    starts: Ints
    members: Ints
    gains: Floats
    is_member: Ints

    def enable_neighbours(self) -> None:
        inner = self.inner
        inner.enable_neighbours()
        if inner.score_neighbours:
            self.score_neighbours = address_of(_score_neighbours)

    def failure(self) -> BaseException:
        return self.inner.failure()


@jit
def _mark(scorer: _BridgedScorer, mark: int) -> None:
    for position in range(scorer.size):
        scorer.is_member[scorer.columns[position]] = mark


@jit
def _run(scorer: _BridgedScorer, function: int, n_toggled: int) -> float:
    inner = scorer.inner
    inner.size = scorer.size
    inner.work = 0.0
    score = call(function, inner)
    scorer.work += inner.work + scorer.size + len(scorer.members) + n_toggled
    _mark(scorer, 1)
    total = 0.0
    for k in range(len(scorer.gains)):
        n_missing = 0
        for place in range(scorer.starts[k], scorer.starts[k + 1]):
            n_missing += 1 - scorer.is_member[scorer.members[place]]
        if n_missing == 0:
            total += scorer.gains[k]
        if n_toggled == 0 or n_missing > 1:
            continue
        for place in range(scorer.starts[k], scorer.starts[k + 1]):
            column = scorer.members[place]
            if n_missing == 0:
                scorer.toggled[column] -= scorer.gains[k]
            elif not scorer.is_member[column]:
                scorer.toggled[column] += scorer.gains[k]
    _mark(scorer, 0)
    for column in range(n_toggled):
        scorer.toggled[column] += total
    return score + total


def _score(scorer: _BridgedScorer) -> float:
    return _run(scorer, scorer.inner.score, 0)


def _score_neighbours(scorer: _BridgedScorer) -> float:
    return _run(scorer, scorer.inner.score_neighbours, len(scorer.toggled))
