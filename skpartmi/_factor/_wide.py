"""The fit of a table too wide for a matrix of its correlations."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from .._partitions import members
from .._statistics import leading_components, leading_of_chunks
from ._bundles import MOST_ITEMS, Bundles, Round, combine, gather, plan_rounds
from ._factors import Factors, of_scores
from ._path import least_link
from ._rules import Rules
from ._search import Question, Settings
from ._sources import Rows, unit_rows
from ._wide_search import WideSearch

#: ``"auto"`` tries the first component as a common factor if it has this many times the next one's
#: variance, and this share of the columns plainly depends on it.
_LEAST_GAP, _LEAST_REACH = 4.0, 0.8
#: It is kept if so many groups remain, and they hold this share of the columns.
_LEAST_GROUPS, _LEAST_GROUPED = 3, 1 / 3


@dataclass(frozen=True)
class Wide:
    """It answers as a `Narrow` fit does. The bundles and the common factors are found once."""

    source: Rows  # Less the common factors.
    common: np.ndarray
    rules: Rules
    settings: Settings
    weights: np.ndarray  # Of each column in its unit.
    plan: Callable[..., list[Round]] = plan_rounds  # It may come through a cache.
    _rounds: dict[bool, list[Round]] = field(default_factory=dict, init=False)
    _searches: dict[tuple[int | None, bool], WideSearch] = field(default_factory=dict, init=False)

    @classmethod
    def fit(
        cls,
        source: Rows,
        rules: Rules,
        settings: Settings,
        n_common: int | None,
        plan: Callable[..., list[Round]],
    ) -> "Wide":
        if n_common is None:
            if _is_dominated(source.scores, source.dof):
                fit = cls.fit(source, rules, settings, 1, plan)
                sizes = np.bincount(fit.answer(Question()))
                sizes = sizes[sizes > 1]
                if len(sizes) >= _LEAST_GROUPS and sizes.sum() >= _LEAST_GROUPED * len(rules.sizes):
                    return fit
            n_common = 0
        scores = source.scores
        axes = _components(scores, n_common)[1]
        common = scores @ axes
        if axes.size:
            scores = unit_rows(scores - common @ axes.T)
        weights = np.ones(len(scores))
        for unit in members(rules.unit_of) if len(rules.sizes) < len(scores) else ():
            if len(unit) > 1:
                weights[unit] = leading_components(scores[unit].T.astype(float))[1][:, 0]
        weights = np.abs(weights) if settings.is_signed else weights
        return cls(replace(source, scores=scores), common, rules, settings, weights, plan)

    def _search(self, question: Question) -> WideSearch:
        """Bundles of lone columns are closed, unless the rules may need them in a group."""
        is_free = question.n_groups is None
        closes = is_free and self.rules.allows_all_below_cap
        least = (
            None
            if closes
            else max((question.n_groups or 0) * (1 + question.leaves_lone), MOST_ITEMS)
        )
        if (key := (least, is_free)) not in self._searches:
            source = self.source
            is_signed = self.settings.is_signed
            units = _units(source, self.rules, self.weights, is_signed and not is_free)
            if is_free not in self._rounds:
                dof = source.dof if closes else None
                self._rounds[is_free] = self.plan(units, self.rules, is_signed, source.shares, dof)
            bundles = gather(units, self._rounds[is_free], least or 1, is_signed)
            self._searches[key] = WideSearch(units, bundles, source.dof, self.rules, self.settings)
        return self._searches[key]

    def answer(self, question: Question) -> np.ndarray:
        return question.put_to(self._search(question))

    def levels(self, question: Question) -> list[np.ndarray]:
        return self._search(question).levels(self.answer(question))

    def factors(self, labels: np.ndarray, keeps_correlations: bool) -> Factors:
        return of_scores(
            self.source.scores, self.common, labels[self.rules.unit_of], self.settings.is_signed
        )

    def resampler(self, question: Question) -> Callable[[np.random.Generator], np.ndarray]:
        settings = self.settings.for_resamples()
        bundles = self._search(question).bundles
        return partial(
            _resample, self.source, self.rules, settings, self.weights, bundles, question
        )


def _resample(
    source: Rows,
    rules: Rules,
    settings: Settings,
    weights: np.ndarray,
    bundles: Bundles,
    question: Question,
    rng: np.random.Generator,
) -> np.ndarray:
    decorrelates = settings.is_signed and question.n_groups is not None
    units = _units(source.resample(rng), rules, weights, decorrelates)
    return question.put_to(WideSearch(units, bundles, source.dof, rules, settings))


def _units(source: Rows, rules: Rules, weights: np.ndarray, decorrelates: bool) -> np.ndarray:
    scores = (source.decorrelated() if decorrelates else source).trusted_scores
    return scores if len(rules.sizes) == len(scores) else combine(rules.unit_of, weights, scores)


def _components(scores: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Variances, and axes by row. Among so many columns, these are the common factors."""
    if not count:
        return np.zeros(0), np.zeros((scores.shape[1], 0), np.float32)
    values, axes = leading_of_chunks(lambda: [scores], scores.shape[1], count)
    return values, axes.astype(np.float32)


def _is_dominated(scores: np.ndarray, dof: float) -> bool:
    values, axes = _components(scores, 2)
    reach = np.mean(np.square(scores @ axes[:, 0]) > least_link(dof, 1))
    return bool(values[0] > _LEAST_GAP * values[1] and reach > _LEAST_REACH)
