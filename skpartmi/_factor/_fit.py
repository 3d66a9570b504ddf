"""The fit of one sample: which columns are lone, how the rest are bundled, and its resamples."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._base import cached_property
from ._bundles import MOST_BUNDLES, Bundles, Pairing, gather, plan_rounds, tied_weights
from ._partners import Neighbours, closest_columns, partner_odds
from ._path import cut_at
from ._reassign import reassign
from ._remainder import Remainder
from ._rules import Rules
from ._search import Search, Tuning, renumber

#: Log odds that hardly one resample in a thousand would overturn.
_SURE = 7.0
#: A resample has so many bundles for each reported group, and at least so many. Its path then
#: has room to choose a finer level.
_BUNDLES_PER_GROUP, _LEAST_BUNDLES = 4, 150


class Request(NamedTuple):
    """Which grouping is wanted: the data's own, or one with so many groups."""

    n_groups: int | None = None
    leaves_lone: bool = True  # Whether columns that belong to no group stay apart.


@dataclass(frozen=True)
class Screening:
    """By unit."""

    odds: np.ndarray  # Log odds that it shares a factor with any other.
    original: np.ndarray  # The unit that it is a near copy of, and follows; or itself.


@dataclass(frozen=True)
class Fit:
    """Its groupings are labels of the units, and meet the rules."""

    remainder: Remainder
    rules: Rules
    tuning: Tuning
    #: With another number of common factors, and the chance that another sample would prefer it.
    rival: tuple[Remainder, float] | None = None
    # A resample is handed these: whether the bundles leave lone columns out, and the bundles.
    screened: Screening | None = None
    inherited: tuple[bool, Bundles] | None = None

    @cached_property
    def _neighbours(self) -> Neighbours:
        return self.tuning.cache(closest_columns)(self.remainder, self.tuning.is_signed)

    @cached_property
    def partnered(self) -> Screening:
        """By each column's closest others."""
        rules = self.rules
        is_signed = self.tuning.is_signed
        neighbours = self._neighbours
        odds = np.where(np.isneginf(rules.size_weights[rules.sizes]), np.inf, -np.inf)
        np.maximum.at(odds, rules.unit_of, partner_odds(self.remainder, neighbours, is_signed))
        original = np.arange(len(odds))
        follows = rules.is_free & (odds > 0)[rules.unit_of] & rules.allows_any_sizes
        original[rules.unit_of[follows]] = rules.unit_of[neighbours.originals()[follows]]
        return Screening(odds, original)

    @cached_property
    def _pilot(self) -> Search:
        return self._search_of(self.partnered)

    @cached_property
    def _screening(self) -> Screening:
        """By partners, or else by the groups that those form."""
        if self.screened:
            return self.screened
        odds = self.partnered.odds.copy()
        if len(unsure := np.flatnonzero(odds < _SURE)):
            odds[unsure] = np.maximum(odds[unsure], self._pilot.recruiting_odds(unsure))
        return replace(self.partnered, odds=odds)

    @cached_property
    def search(self) -> Search:
        """Of the linked columns."""
        if self.screened:
            return self._search_of(self.screened)
        pilot = self._pilot
        # Columns that were partners by chance after all are not to disturb the choice of a level.
        is_stray = pilot.is_linked & ~pilot.is_member & (self._screening.odds < _SURE)
        screening = replace(self._screening, odds=np.where(is_stray, -1, self._screening.odds))
        is_linked = _is_linked(screening)
        if np.array_equal(is_linked, pilot.is_linked):
            return pilot
        if pilot.bundles.nearest is None:
            return self._search_of(screening)
        return replace(pilot, is_linked=is_linked)  # Reassignment takes the recruits in.

    @cached_property
    def _weights(self) -> np.ndarray:
        return tied_weights(self.remainder, self.rules, self.tuning.is_signed)

    def _search_of(self, screening: Screening) -> Search:
        is_linked = _is_linked(screening)
        if self.inherited and self.inherited[0]:
            bundles = self.inherited[1].without(~is_linked[self.rules.unit_of], self.rules)
            bundles = self._refreshed(self.remainder, bundles, is_linked)
        else:
            bundles = self._gather(self.remainder, self._plan(self.remainder, is_linked, True), 0)
        return Search(self.remainder, bundles, is_linked, self.rules, self.tuning)

    def _plan(
        self, remainder: Remainder, is_linked: np.ndarray, spares_independent: bool
    ) -> tuple[list[Pairing], np.ndarray]:
        if len(units := np.flatnonzero(is_linked)) <= MOST_BUNDLES:
            return [], units
        rules = replace(self.rules, least_size=1, constraints="")  # What the cache need not know.
        is_known = spares_independent and rules.is_free.all() and rules.allows_any_sizes
        known = self._neighbours.among(units) if is_known else None
        return self.tuning.cache(plan_rounds)(
            remainder, self._weights, units, rules, self.tuning.is_signed, spares_independent, known
        )

    def _gather(
        self, remainder: Remainder, plan: tuple[list[Pairing], np.ndarray], least: int
    ) -> Bundles:
        bundles = gather(*plan, self._weights, self.rules, least)
        is_needed = plan[0] and least <= MOST_BUNDLES
        return bundles.with_nearest(remainder, self.tuning.is_signed) if is_needed else bundles

    def _refreshed(self, remainder: Remainder, bundles: Bundles, is_linked: np.ndarray) -> Bundles:
        """A resample's columns first choose among the bundles afresh."""
        rules = self.rules
        if bundles.nearest is None or not rules.allows_any_sizes:
            return bundles
        may_move = rules.is_free & is_linked[rules.unit_of]
        options = np.where(may_move[:, None], bundles.nearest, -1)
        labels, weights, _ = reassign(
            remainder, bundles.labels, bundles.weights, options, self.tuning.is_signed, True
        )
        return replace(bundles, labels=labels, weights=weights)

    @cached_property
    def _whole_remainder(self) -> Remainder:
        if not self.tuning.is_signed or self.remainder.common.size:
            return self.remainder
        return Remainder.whole(self.remainder.source.decorrelated())

    @cached_property
    def _whole_plan(self) -> tuple[list[Pairing], np.ndarray]:
        return self._plan(self._whole_remainder, self.rules.sizes > 0, False)

    @cached_property
    def _whole_search(self) -> Search:
        return self._whole_of(0)

    def _whole(self, n_groups: int) -> Search:
        """Of all the columns, in at least so many bundles."""
        is_shared = n_groups <= MOST_BUNDLES or self.inherited
        return self._whole_search if is_shared else self._whole_of(n_groups)

    def _whole_of(self, least: int) -> Search:
        remainder = self._whole_remainder
        is_linked = self.rules.sizes > 0
        if self.inherited and not self.inherited[0]:
            bundles = self._refreshed(remainder, self.inherited[1], is_linked)
        else:
            bundles = self._gather(remainder, self._whole_plan, least)
        return Search(remainder, bundles, is_linked, self.rules, self.tuning)

    def _with_copies(self, labels: np.ndarray) -> np.ndarray:
        return renumber(labels[self._screening.original])

    @property
    def finest(self) -> np.ndarray:
        return self._with_copies(self.search.finest)

    def cut_to(self, n_groups: int) -> np.ndarray:
        return self._with_copies(self.search.cut_to(n_groups))

    def answer(self, request: Request) -> np.ndarray:
        rules = self.rules
        n_groups = request.n_groups
        if n_groups is None:
            labels = self._with_copies(self.search.main)
            return (
                labels if rules.allows(labels) else self._whole(0).repaired(rules, labels.max() + 1)
            )
        if request.leaves_lone:
            labels = self._with_copies(self.search.leaving_lone(n_groups))
            if rules.count(labels) == n_groups and rules.allows(labels):
                return labels
            is_small = np.arange(len(rules.size_weights)) < rules.least_size
            rules = replace(rules, size_weights=np.where(is_small, -np.inf, rules.size_weights))
        search = self._whole(n_groups)
        labels = search.keeping_variance(n_groups)
        if labels.max() + 1 == n_groups and rules.allows(labels):
            return labels
        is_wanted = np.arange(len(rules.count_weights)) == n_groups
        rules = replace(rules, count_weights=np.where(is_wanted, rules.count_weights, -np.inf))
        return search.repaired(rules, n_groups)

    def levels(self, pivot: np.ndarray) -> list[np.ndarray]:
        """Coarse to fine, each within the last, and the pivot among them."""
        if not np.array_equal(pivot[self._screening.original], pivot):  # No level parts copies.
            return [pivot]
        found = map(self._with_copies, self.search.levels(pivot))
        return [*{labels.max(): labels for labels in found if self.rules.allows(labels)}.values()]

    def resampler(
        self, request: Request, best: np.ndarray
    ) -> Callable[[np.random.Generator], np.ndarray]:
        """It holds no search, so that it is quick to send to workers."""
        n_groups = int(np.count_nonzero(np.bincount(best) > 1))
        count = max(_BUNDLES_PER_GROUP * n_groups, 2 * (request.n_groups or 0), _LEAST_BUNDLES)
        search = self.search if request.leaves_lone else self._whole(request.n_groups or 0)
        bundles = search.bundles
        if bundles.n_open > 2 * count:
            path = search.path if request.leaves_lone else search.whole_path
            labels, weights, _ = search.spread(
                cut_at(search.items, path, count, request.leaves_lone)
            )
            bundles = Bundles.of(labels, weights, bundles.labels < bundles.n_open)
            bundles = bundles.with_nearest(search.remainder, self.tuning.is_signed)
        elif bundles.nearest is None and request.leaves_lone:
            # Any of the columns that are likeliest to be drawn as linked may go on the path.
            odds = self._screening.odds[self.rules.unit_of]
            is_open = odds >= np.sort(odds)[-MOST_BUNDLES:][0]
            bundles = Bundles.of(self.rules.unit_of, self._weights, is_open)
        twin = Fit(
            self.remainder,
            self.rules,
            self.tuning.for_resamples(),
            self.rival,
            self._screening if request.leaves_lone else None,
            (request.leaves_lone, bundles),
        )
        return partial(_resample, twin, request)


def _is_linked(screening: Screening) -> np.ndarray:
    return (screening.odds > 0) & (screening.original == np.arange(len(screening.odds)))


def _resample(fit: Fit, request: Request, rng: np.random.Generator) -> np.ndarray:
    """Whether a column has a partner at all is drawn from its odds in the data themselves.

    In the resample, chance would give one to most columns that have none.
    """
    screened = fit.screened and replace(fit.screened, odds=fit.screened.odds - rng.logistic())
    remainder = fit.rival[0] if fit.rival and rng.random() < fit.rival[1] else fit.remainder
    return replace(fit, remainder=remainder.resample(rng), screened=screened).answer(request)
