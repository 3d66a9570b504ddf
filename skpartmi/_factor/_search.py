"""From the correlations of one sample to its groups."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from .._base import cached_property
from .._partitions import members
from .._statistics import leading_eigenpairs, membership
from ._levels import Candidates, nest
from ._lone import member_evidence
from ._path import Climb, Cut, Items, cut_at, least_link, trace
from ._rules import Rules

#: The fewest columns of a group that chance does not form.
_LEAST_TO_VOUCH = 4


@dataclass(frozen=True)
class Settings:
    is_signed: bool = False
    resolution: float | None = None  # Of the modularity; None to weigh persistence too.
    #: How much more the correlations vary than those of a sample with the stated rows.
    inflation: float = 1.0
    trace: Callable[..., list[Cut]] = trace  # It may come through a cache.

    def for_resamples(self) -> "Settings":
        """A resample's search allows for the noise of two samples, this one and the next.

        Allowing for all of its spread would hide every faint split, and make mergers look sure.
        """
        return Settings(self.is_signed, self.resolution, 2 * self.inflation)


@dataclass(frozen=True)
class Question:
    """Which grouping is wanted: the data's own, or one with so many groups."""

    n_groups: int | None = None
    leaves_lone: bool = True  # Whether items that belong to no group stay apart.

    def put_to(self, search: Any) -> np.ndarray:
        if self.n_groups is None:
            return search.main
        return (search.leaving_lone if self.leaves_lone else search.keeping_variance)(self.n_groups)


class Standing(NamedTuple):
    """What is known of each item before the path is traced."""

    has_partner: np.ndarray
    original: np.ndarray  # The item that it is a near copy of, and follows; or itself.


def as_items(
    correlation: np.ndarray,
    vectors: np.ndarray | None,
    dof: float,
    rules: Rules,
    settings: Settings,
) -> Items:
    """Each unit stands as its first principal component."""
    if not np.array_equal(rules.unit_of, np.arange(len(correlation))):
        weights = np.ones(len(correlation), np.float32)
        for unit in members(rules.unit_of):
            if len(unit) > 1:
                weights[unit] = leading_eigenpairs(correlation[np.ix_(unit, unit)].astype(float))[
                    1
                ][:, 0]
        units = membership(rules.unit_of)
        weights = np.abs(weights) if settings.is_signed else weights
        correlation = units @ (units @ (correlation * weights[:, None]) * weights).T
        np.fill_diagonal(correlation, correlation.diagonal().clip(min=1))
        vectors = None
    dof = max(dof / settings.inflation, 2.0)
    return Items(
        correlation, rules.sizes, dof, settings.is_signed, rules.cap, rules.conflicts, vectors
    )


class Search:
    """The groupings of some items, as labels from 0 with none skipped.

    The data's own levels leave lone items out, and never join independent groups. Any other
    number of groups is had by keeping as much variance as can be.
    """

    def __init__(
        self, items: Items, rules: Rules, settings: Settings, standing: Callable[[], Standing]
    ) -> None:
        self.items = items
        self.rules = rules
        self.settings = settings
        self._standing = cache(standing)  # A cut at a set number of groups never asks for it.
        self._dof = items.dof * settings.inflation  # Whether an item is lone needs no model.

    @cached_property
    def _linked(self) -> np.ndarray:
        has_partner, original = self._standing()
        is_linked = has_partner | np.isneginf(self.rules.by_size[self.items.sizes])
        return np.flatnonzero(is_linked & (original == np.arange(len(original))))

    @cached_property
    def _lone_sizes(self) -> np.ndarray:
        is_original = self._standing().original == np.arange(len(self.items))
        is_original[self._linked] = False
        return self.items.sizes[is_original]

    @cached_property
    def _linked_items(self) -> Items:
        return self.items.take(self._linked)

    @cached_property
    def _linked_path(self) -> list[Cut]:
        return self.settings.trace(self._linked_items, True, halts=True)

    @cached_property
    def _candidates(self) -> Candidates:
        priors = np.array(
            [self.rules.log_prior(cut.counts, self._lone_sizes) for cut in self._linked_path]
        )
        return Candidates(self._linked_items, self._linked_path, priors)

    @cached_property
    def _main(self) -> Cut:
        return self._candidates.best(self.settings.resolution)

    @property
    def finest(self) -> np.ndarray:
        """The finest groups that the data support. An item that has no partner is alone."""
        original = self._standing().original
        labels = len(original) + np.arange(len(original))
        if len(self._linked) > 1:
            labels[self._linked] = self._candidates.cuts[0].labels
        return np.unique(labels[original], return_inverse=True)[1]

    @cached_property
    def _is_member(self) -> np.ndarray:
        """By linked item, whether it belongs to its group at the finest level or the main one."""
        sizes = self._linked_items.sizes
        result = np.zeros(len(sizes), bool)
        for cut in (self._candidates.cuts[0], self._main):
            others = cut.counts[cut.labels] - sizes
            if (is_joined := others > 0).any():
                odds = member_evidence(
                    cut.fits[is_joined], cut.fits[is_joined], self._dof, self.items.is_signed
                )
                # The prior learns how common lone columns are from those that look it.
                n_groups = len(cut) + len(self._lone_sizes) + int((odds < 0).sum())
                odds += self.rules.joining_odds(others[is_joined], sizes[is_joined], n_groups)
                result[is_joined] |= odds > 0
        return result

    def recruiting_odds(self) -> np.ndarray:
        """By item, the log odds that it belongs to one of the main groups.

        A group's factor can show a faint loading that no single partner does. A small group does
        not vouch for its own members, since it may have formed by chance.
        """
        result = np.full(len(self.items), -np.inf)
        if (
            len(self._linked) < 2
            or not (is_joined := self._main.counts[self._main.labels] > 1).any()
        ):
            return result
        cut = self._main
        sizes = self.items.sizes
        factors = csr_array((cut.weights, (cut.labels, self._linked)), (len(cut), len(sizes)))
        products = factors @ self.items.matrix
        links = products / np.sqrt(
            np.outer((factors @ products.T).diagonal(), self.items.matrix.diagonal())
        )
        links[:, self._linked] = 0.0
        links[cut.labels, self._linked] = cut.fits * (cut.counts[cut.labels] >= _LEAST_TO_VOUCH)
        links = links.clip(min=0) if self.items.is_signed else np.abs(links)
        odds = member_evidence(links, cut.fits[is_joined], self._dof, self.items.is_signed)
        others = np.minimum(cut.counts[:, None], sizes.sum() - sizes)
        odds += self.rules.joining_odds(others, sizes, len(cut) + max(len(self._lone_sizes) - 1, 0))
        return odds.max(axis=0, where=links > 0, initial=-np.inf)

    def _labels(self, cut: Cut) -> np.ndarray:
        labels = len(cut) + np.arange(len(self.items))
        # In a signed group, a column must plainly rise with the rest of this very group.
        joins = self._is_member & (
            (cut.fits > least_link(self._dof, 1) ** 0.5) | (not self.items.is_signed)
        )
        labels[self._linked[joins]] = cut.labels[joins]
        return self._with_copies(labels)

    def _with_copies(self, labels: np.ndarray | None = None) -> np.ndarray:
        """Without labels, every other item is alone."""
        original = self._standing().original
        return np.unique(original if labels is None else labels[original], return_inverse=True)[1]

    @cached_property
    def main(self) -> np.ndarray:
        if len(self._linked) < 2:
            return self._allowed(self._with_copies())
        return self._allowed(self._labels(self._main))

    def levels(self, pivot: np.ndarray) -> list[np.ndarray]:
        """Coarse to fine, each within the last, and the pivot among them."""
        if len(self._linked) < 2:
            return [pivot]
        n_linked = len(np.unique(pivot[self._linked]))
        others = [*map(self._labels, self._candidates.beside(n_linked))]
        return [labels for labels in nest(self.items, pivot, others) if self.rules.allows(labels)]

    @cached_property
    def _whole_path(self) -> list[Cut]:
        return self.settings.trace(self.items, False)

    def keeping_variance(self, n_groups: int) -> np.ndarray:
        return self._allowed(cut_at(self.items, self._whole_path, n_groups, False).labels, n_groups)

    def leaving_lone(self, n_groups: int) -> np.ndarray:
        """The coarsest grouping with so many groups that count, with lone items apart if it can."""
        labels = self._nearest(n_groups) if len(self._linked) > 1 else self._with_copies()
        if self.rules.count(labels) == n_groups:
            return self._allowed(labels)
        if self.rules.least_size == 1:
            return self.keeping_variance(n_groups)
        by_size = np.where(
            np.arange(len(self.rules.by_size)) < self.rules.least_size, -np.inf, self.rules.by_size
        )
        rules = replace(self.rules, by_size=by_size, least_size=1)
        return Search(self.items, rules, self.settings, self._standing).keeping_variance(n_groups)

    def _nearest(self, n_groups: int) -> np.ndarray:
        items = self._linked_items
        path = self._linked_path + self.settings.trace(items, True, self._linked_path[-1])[1:]
        counts = np.array([self.rules.count(self._labels(cut)) for cut in path])
        start = np.flatnonzero(counts >= min(n_groups, counts.max()))[-1]
        cut = path[start]
        count = counts[start]
        while count > n_groups and len(after := cut_at(items, [cut], len(cut) - 1, True)) < len(
            cut
        ):
            cut = after
            count = self.rules.count(self._labels(after))
        return self._labels(cut)

    def cut_to(self, n_groups: int) -> np.ndarray:
        """So many groups beside the lone items, whatever the rules."""
        return self._labels(cut_at(self._linked_items, self._linked_path, n_groups, True))

    def separation(self, labels: np.ndarray) -> float:
        """How much better its own group predicts an item than the next. A lone one counts as 0."""
        climb = Climb(self.items, labels)
        climb.settle(0)
        cut = climb.cut()
        return float(np.mean((cut.fits - cut.rivals) * (cut.fits != 0)))

    def _allowed(self, labels: np.ndarray, n_groups: int | None = None) -> np.ndarray:
        """The path minds only `cannot_link` and the largest size. Other rules are met here."""
        rules = self.rules
        if n_groups in (None, labels.max() + 1) and rules.allows(labels):
            return labels
        free = replace(self.items, cap=self.items.sizes.sum(), conflicts=self.items.conflicts[:0])
        path = self.settings.trace(free, False)
        for count in rules.possible_counts(labels.max() + 1):
            if n_groups not in (None, count):
                continue
            cut = cut_at(free, path, count, False)
            if rules.allows(cut.labels):
                return cut.labels.astype(int)
            if (found := rules.assign(self.items, cut.labels, cut.weights)) is not None:
                return found
        raise rules.refusal()
