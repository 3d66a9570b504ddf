"""The search of one sample: trace a path over its bundles, cut it, and reassign the columns."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base import cached_property
from ._bundles import Bundles, nearest
from ._levels import Candidates
from ._partners import member_evidence
from ._path import Cut, Items, cut_at, least_link, trace
from ._reassign import Placement, reassign
from ._remainder import Remainder
from ._rules import Rules
from ._sources import combine

#: The fewest columns of a group that chance does not form.
_LEAST_TO_VOUCH = 4
#: The mean correlation in a tight set. Chance does not give it to a finest group of 30 rows.
_TIGHT = 0.8


@dataclass(frozen=True)
class Tuning:
    is_signed: bool = False
    resolution: float | None = None  # Of the modularity; None to weigh persistence too.
    #: How much more the correlations vary than those of a sample with the stated rows.
    inflation: float = 1.0
    memory: Any = None

    def cache(self, function: Callable) -> Callable:
        return function if self.memory is None else self.memory.cache(function)

    def for_resamples(self) -> "Tuning":
        """A resample's search allows for the noise of two samples, this one and the next.

        Allowing for all of its spread would hide every faint split, and make mergers look sure.
        """
        return Tuning(self.is_signed, self.resolution, 2 * self.inflation)


@dataclass(frozen=True)
class Search:
    """Its groupings are labels of the units, from 0 with none skipped.

    The data's own levels leave lone units out, and never join independent groups. Any other
    number of groups is had by keeping as much variance as can be.
    """

    remainder: Remainder
    bundles: Bundles
    is_linked: np.ndarray  # By unit. The others are in closed bundles, and stay alone.
    rules: Rules
    tuning: Tuning

    @cached_property
    def _bundle_of(self) -> np.ndarray:
        """By unit."""
        return self.bundles.labels[self.rules.first]

    @cached_property
    def _sizes(self) -> np.ndarray:
        """By bundle."""
        return np.bincount(self._bundle_of, self.rules.sizes).astype(int)

    @cached_property
    def items(self) -> Items:
        remainder = self.remainder
        count = self.bundles.n_open
        pairs = self._bundle_of[self.rules.conflicts]
        return Items(
            remainder.covariance(self.bundles.labels, self.bundles.weights, count),
            self._sizes[:count],
            max(remainder.source.dof / self.tuning.inflation, 2.0),
            self.tuning.is_signed,
            self.rules.cap,
            pairs[(pairs < count).all(axis=1)],
        )

    @cached_property
    def path(self) -> list[Cut]:
        """As far as the first merger of independent groups."""
        return self.tuning.cache(trace)(self.items, True, halts=True)

    @cached_property
    def whole_path(self) -> list[Cut]:
        return self.tuning.cache(trace)(self.items, False)

    @cached_property
    def _candidates(self) -> Candidates:
        priors = self.rules.log_priors([cut.counts for cut in self.path])
        return Candidates(self.items, self.path, priors)

    @cached_property
    def _main(self) -> Cut:
        return self._candidates.best(self.tuning.resolution)

    @cached_property
    def _held(self) -> np.ndarray:
        """By unit, labels that are equal within a tight set, such as the Y chromosome's genes.

        Such a finest group is too small to hold out on the path, and would then be scattered.
        """
        cut = self._candidates.cuts[0]
        pulls = combine(cut.labels, cut.weights, self.items.matrix)
        variances = np.bincount(
            cut.labels, cut.weights * pulls[cut.labels, np.arange(len(cut.labels))]
        )
        is_tight = variances - 1 > _TIGHT * (cut.counts - 1) + 1e-3
        is_tight = np.append(is_tight, np.zeros(len(self._sizes), bool))
        groups = self._groups(cut.labels)[self._bundle_of]
        return np.where(is_tight[groups], groups, len(cut) + np.arange(len(groups)))

    def _by_unit(self, placement: Placement) -> tuple[np.ndarray, np.ndarray]:
        """The labels, and the fits. A tight set has one fit."""
        first = self.rules.first
        held = self._held
        fits = np.bincount(held, placement.fits[first])[held] / np.bincount(held)[held]
        return placement.labels[first], fits

    def _groups(self, labels: np.ndarray) -> np.ndarray:
        """By bundle, from the labels of the open ones."""
        return np.append(labels, labels.max() + 1 + np.arange(len(self._sizes) - len(labels)))

    def spread(self, cut: Cut) -> Placement:
        """Each column goes where its bundle does."""
        bundles = self.bundles
        closed = np.zeros(len(self._sizes) - bundles.n_open)
        return Placement(
            self._groups(cut.labels)[bundles.labels],
            np.append(cut.weights, closed + 1)[bundles.labels] * bundles.weights,
            np.append(cut.fits, closed + 1)[bundles.labels],
        )

    def _placed(self, cut: Cut, keeps_count: bool = False) -> Placement:
        """Then it moves to the best group near it."""
        placement = self.spread(cut)
        rules = self.rules
        # Moving all the columns at once could break a rule on sizes.
        if (near := self.bundles.nearest) is None or not rules.allows_any_sizes:
            return placement
        options = np.append(self._groups(cut.labels), -1)[near]
        may_move = self.is_linked & (keeps_count or np.bincount(self._held)[self._held] == 1)
        options[~(rules.is_free & may_move[rules.unit_of])] = -1
        return reassign(self.remainder, *placement[:2], options, self.tuning.is_signed, keeps_count)

    @cached_property
    def _main_placement(self) -> Placement:
        return self._placed(self._main)

    def _odds(self, fits: np.ndarray, rest: np.ndarray) -> np.ndarray:
        return member_evidence(fits, rest, self.remainder.source.dof, self.tuning.is_signed)

    @cached_property
    def is_member(self) -> np.ndarray:
        """By unit, whether it belongs to its group at the main level."""
        if self.bundles.n_open < 2:
            return self.is_linked
        sizes = self.rules.sizes
        labels, fits = self._by_unit(self._main_placement)
        counts = np.bincount(labels, sizes).astype(int)
        others = counts[labels] - sizes
        result = others > 0
        if result.any():
            odds = self._odds(fits[result], fits[result])
            # The prior learns how common lone columns are from those that look it.
            n_groups = int(np.count_nonzero(counts)) + int((odds < 0).sum())
            result[result] = (
                odds + self.rules.joining_odds(others[result], sizes[result], n_groups) > 0
            )
        return result

    def recruiting_odds(self, units: np.ndarray) -> np.ndarray:
        """The log odds that each of these belongs to one of the main groups.

        A group's factor can show a faint loading that no single partner does. A small group does
        not vouch for its own members, since it may have formed by chance.
        """
        rules = self.rules
        if self.bundles.n_open < 2:
            return np.full(len(units), -np.inf)
        labels, weights, fits = self._main_placement
        counts = np.bincount(labels[rules.first], rules.sizes).astype(int)
        hosts = np.flatnonzero(np.bincount(labels[rules.first], self.is_linked) > 0)
        if not (is_joined := np.bincount(labels[rules.first])[labels] > 1).any():
            return np.full(len(units), -np.inf)
        columns = rules.first[units]
        factors = combine(labels, weights, self.remainder.vectors)[hosts]
        near, links = nearest(self.remainder, factors, self.tuning.is_signed, columns)
        groups = hosts[near]
        own = (fits * (counts[labels] >= _LEAST_TO_VOUCH))[columns, None]
        is_linked = self.is_linked[units, None]
        links = np.where(is_linked, own * (groups == labels[columns, None]), links)
        sizes = rules.sizes[units, None]
        others = np.minimum(counts[groups], rules.sizes.sum() - sizes)
        odds = self._odds(links, fits[is_joined])
        odds = odds + rules.joining_odds(others, sizes, int(np.count_nonzero(counts)) - 1)
        return odds.max(axis=1, where=links > 0, initial=-np.inf)

    def _labels(self, placement: Placement) -> np.ndarray:
        """With each unit or tight set alone that does not belong to its group."""
        labels, fits = self._by_unit(placement)
        joins = self.is_member
        if self.tuning.is_signed:  # A column must plainly rise with the rest of this very group.
            joins = joins & (fits > least_link(self.remainder.source.dof, 1) ** 0.5)
        apart = (labels.max() + 1) * (1 + self._held) + labels
        return np.unique(np.where(joins, labels, apart), return_inverse=True)[1]

    @cached_property
    def main(self) -> np.ndarray:
        return self._labels(self._main_placement) if self.bundles.n_open > 1 else self._bundle_of

    @property
    def finest(self) -> np.ndarray:
        """The finest groups that the data support."""
        if self.bundles.n_open < 2:
            return self._bundle_of
        return renumber(self._placed(self._candidates.cuts[0]).labels[self.rules.first])

    def levels(self, pivot: np.ndarray) -> list[np.ndarray]:
        """Coarse to fine, each within the last, and the pivot among them."""
        if self.bundles.n_open < 2:
            return [pivot]
        first = self.rules.first
        is_joined = np.bincount(pivot)[pivot] > 1
        is_counted = is_joined & (self._bundle_of < self.bundles.n_open)
        bundles = self._bundle_of[is_counted]
        cuts = self._candidates.cuts
        counts = np.array([max(len(np.unique(cut.labels[bundles])), 1) for cut in cuts])
        count = max(len(np.unique(pivot[is_counted])), 1)
        chosen = np.sort(self._candidates.beside(counts, count))
        levels = [pivot]
        for k in chosen[counts[chosen] < count]:
            homes = _homes(levels[0], self._placed(cuts[k]).labels[first])
            levels.insert(0, renumber(np.where(is_joined, homes, homes.max() + 1 + pivot)))
        for k in chosen[counts[chosen] > count][::-1]:
            levels.append(self._within(levels[-1], self._placed(cuts[k]).labels[first]))
        return levels

    def _within(self, coarse: np.ndarray, fine: np.ndarray) -> np.ndarray:
        """A unit whose fine group lies mostly elsewhere joins the one that it is closest to."""
        vectors = self.remainder.vectors[self.rules.first]
        stays = _homes(fine, coarse) == coarse
        result = np.where(stays, fine, fine.max() + 1 + coarse)
        for parent in np.intersect1d(coarse[~stays], coarse[stays]):
            hosts = np.flatnonzero(stays & (coarse == parent))
            guests = np.flatnonzero(~stays & (coarse == parent))
            links = vectors[hosts] @ self.remainder.dual(vectors[guests]).T
            groups, which, sizes = np.unique(fine[hosts], return_inverse=True, return_counts=True)
            links = links if self.tuning.is_signed else np.abs(links)
            result[guests] = groups[combine(which, 1 / sizes[which], links).argmax(axis=0)]
        return renumber(result)

    def leaving_lone(self, n_groups: int) -> np.ndarray:
        """The coarsest grouping with so many groups that count, or else one near that."""
        if self.bundles.n_open < 2:
            return self._bundle_of

        def count(cut: Cut) -> int:
            return self.rules.count(self._labels(self.spread(cut)))

        path = self.path + self.tuning.cache(trace)(self.items, True, self.path[-1])[1:]
        counts = np.array([*map(count, path)])
        cut = path[np.flatnonzero(counts >= min(n_groups, counts.max()))[-1]]
        while count(cut) > n_groups:
            if len(after := cut_at(self.items, [cut], len(cut) - 1, True)) == len(cut):
                break
            cut = after
        labels = self._labels(self._placed(cut, True))
        return labels if self.rules.count(labels) == n_groups else self._labels(self.spread(cut))

    def cut_to(self, n_groups: int) -> np.ndarray:
        """So many groups beside the lone units, whatever the rules."""
        return self._labels(self._placed(cut_at(self.items, self.path, n_groups, True)))

    def keeping_variance(self, n_groups: int) -> np.ndarray:
        """If the constraints let the path get there."""
        if self.bundles.n_open <= n_groups:
            return self._bundle_of
        cut = cut_at(self.items, self.whole_path, n_groups, False)
        return self._placed(cut, True).labels[self.rules.first]

    def repaired(self, rules: Rules, near: int) -> np.ndarray:
        """The path minds only `cannot_link` and the largest size. Other rules are met here."""
        items = self.items
        rules = replace(rules, sizes=items.sizes, conflicts=items.conflicts)
        if not (counts := rules.possible_counts(near)):
            raise rules.refusal()
        free = replace(items, cap=items.sizes.sum(), conflicts=items.conflicts[:0])
        cut = cut_at(free, self.tuning.cache(trace)(free, False), counts[0], False)
        return rules.assign(items, cut)[self._bundle_of]


def renumber(labels: np.ndarray) -> np.ndarray:
    """From 0, with none skipped."""
    return (np.cumsum(np.bincount(labels) > 0) - 1)[labels]


def _homes(fine: np.ndarray, coarse: np.ndarray) -> np.ndarray:
    """By unit, the coarse group that holds most of its fine one."""
    pairs, counts = np.unique(fine.astype(int) * (coarse.max() + 1) + coarse, return_counts=True)
    groups, homes = np.divmod(pairs[np.argsort(counts, kind="stable")], coarse.max() + 1)
    home_of = np.empty(fine.max() + 1, int)
    home_of[groups] = homes
    return home_of[fine]
