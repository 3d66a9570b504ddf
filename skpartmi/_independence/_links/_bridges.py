"""Links short of plain, which a block's score cannot weigh since it pays for every parameter.

Two groups may be joined through one pair alone. That is a second way for their union to be a
block, whose odds add to those of the first. They are in proportion to the link's Bayes factor, and
pass 10 where it becomes plain, so the probability rises smoothly to where fusing takes over.
"""

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from ..._compiled import Allocator, Floats, Ints, address_of, call, jit
from ..._grouping import Links
from ..._partitions import components
from ..._priors import ChineseRestaurant
from ..._target import BlockModel, Scorer, Target

#: Links with lower odds than these would hardly change a probability.
LEAST_ODDS = 0.01
#: The block score weighs a link well unless it leads into a group of at least this size.
_LEAST_SIZE = 3
#: A larger unit takes seconds to score beside the others.
_MOST_SIZE = 300
#: Up to so many units are all compared, to see which the block score joins. Of more, only those
#: that have links.
_MOST_COMPARED = 50


def with_bridges(target: Target, links: Links, log_odds: np.ndarray) -> Target:
    """`links` come strongest first. A group has one at most, beside those of lone columns to it.

    Two that made up for the same cost would together favour a block that neither does.
    """
    weighed = np.flatnonzero(target.sizes <= _MOST_SIZE)
    unit_of = {column: k for k in weighed.tolist() for column in target.units[k].tolist()}
    ends = np.array([[unit_of.get(j, -1) for j in side] for side in (links.first, links.second)]).T
    is_open = (ends.min(axis=1) >= 0) & (ends[:, 0] != ends[:, 1])
    if not is_open.any():
        return target
    n_units = len(target.units)
    units = weighed if n_units <= _MOST_COMPARED else np.unique(ends[is_open])
    by_size, by_count = ChineseRestaurant().log_weights(int(target.sizes.sum()))

    def log_odds_of_joining(groups: list[np.ndarray], n_blocks: int) -> np.ndarray:
        sizes = np.array([target.sizes[group].sum() for group in groups])
        columns = [np.concatenate([target.units[unit] for unit in group]) for group in groups]
        some = replace(target, units=columns, sizes=sizes, conflicts=target.conflicts[:0])
        prior = by_size.take(sizes + sizes[:, None], mode="clip") - by_size[sizes]
        prior += by_count[n_blocks - 1] - by_count[n_blocks] - by_size[sizes, None]
        order = np.argsort(sizes, kind="stable")  # A large group that is last is scored once.
        places = np.argsort(order)
        return some.reordered(order).pair_evidence()[np.ix_(places, places)] + prior

    is_joined = log_odds_of_joining([*units[:, None]], n_units) > 0
    labels = components(n_units, *units[np.argwhere(is_joined).T])
    is_taken = np.zeros(n_units, bool)
    unions = []
    gains = []
    for pair, odds in zip(labels[ends[is_open]], log_odds[is_open], strict=True):
        groups = [np.flatnonzero(labels == label) for label in pair]
        sizes = np.array([target.sizes[group].sum() for group in groups])
        taken = pair[sizes == 1] if sizes.min() == 1 else pair
        if pair[0] != pair[1] and sizes.max() >= _LEAST_SIZE and not is_taken[taken].any():
            is_taken[taken] = True
            unions.append(np.array([target.units[unit][0] for unit in np.concatenate(groups)]))
            known = log_odds_of_joining(groups, labels.max() + 1)[0, 1]
            gains.append(np.logaddexp(0, odds - known))
    return (
        replace(target, model=Bridged(target.model, unions, np.array(gains))) if gains else target
    )


@dataclass(frozen=True)
class Bridged(BlockModel):
    """A block that holds all the columns of a union has its gain added to its score."""

    model: BlockModel
    unions: list[np.ndarray]  # One column of each unit.
    gains: np.ndarray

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
        return Bridged(model, unions, self.gains[is_kept])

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
