"""The fit of a table too wide for a matrix of its correlations."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ..._partitions import members
from ..._statistics._leading import leading_components, leading_of_chunks
from ._bundles import MOST_ITEMS, Bundles, Round, combine, gather, plan_rounds
from ._factors import Factors, of_scores
from ._path import least_link
from ._rules import Rules
from ._search import Question, Settings
from ._sources import INFLATION, Rows, unit_rows
from ._wide_search import WideSearch

#: ``"auto"`` takes leading components as common if the last has this many times the next one's
#: variance, and this share of the columns plainly depends on them.
_LEAST_GAP, _LEAST_REACH = 4.0, 0.8
_MOST_COMMON = 8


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
    _searches: dict[int | None, WideSearch] = field(default_factory=dict, init=False)

    @classmethod
    def fit(
        cls,
        source: Rows,
        rules: Rules,
        settings: Settings,
        n_common: int | None,
        plan: Callable[..., list[Round]],
    ) -> "Wide":
        scores = source.scores
        axes = _common_axes(scores, source.dof, n_common)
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
        """Bundles of lone columns are closed, unless every column is to be in a group."""
        closes = question.leaves_lone
        least = None if closes else max(question.n_groups or 0, MOST_ITEMS)
        if least not in self._searches:
            source, is_signed = self.source, self.settings.is_signed
            units = _units(source, self.rules, self.weights, is_signed and not closes)
            if closes not in self._rounds:
                dof = source.dof if closes else None
                self._rounds[closes] = self.plan(units, self.rules, is_signed, source.shares, dof)
            bundles = gather(units, self._rounds[closes], least or 1, is_signed)
            self._searches[least] = WideSearch(
                units, bundles, source.dof, self.rules, self.settings
            )
        return self._searches[least]

    def answer(self, question: Question) -> np.ndarray:
        return question.put_to(self._search(question))

    def levels(self, question: Question) -> list[np.ndarray]:
        return self._search(question).levels(self.answer(question))

    def factors(self, labels: np.ndarray, keeps_correlations: bool) -> Factors:
        return of_scores(
            self.source.scores, self.common, labels[self.rules.unit_of], self.settings.is_signed
        )

    def resampler(self, question: Question) -> Callable[[np.random.Generator], np.ndarray]:
        settings = Settings(self.settings.is_signed, self.settings.resolution, INFLATION)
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
    decorrelates = settings.is_signed and not question.leaves_lone
    units = _units(source.resample(rng), rules, weights, decorrelates)
    return question.put_to(WideSearch(units, bundles, source.dof, rules, settings))


def _units(source: Rows, rules: Rules, weights: np.ndarray, decorrelates: bool) -> np.ndarray:
    scores = (source.decorrelated() if decorrelates else source).scores
    if source.trust.min() < 1:
        scores = scores * source.trust.astype(np.float32)[:, None]
    return scores if len(rules.sizes) == len(scores) else combine(rules.unit_of, weights, scores)


def _common_axes(scores: np.ndarray, dof: float, n_common: int | None) -> np.ndarray:
    """By row and common factor. Among so many columns, principal components are those factors."""
    if n_common == 0:
        return np.zeros((scores.shape[1], 0), np.float32)
    values, axes = leading_of_chunks(
        lambda: [scores], scores.shape[1], n_common or _MOST_COMMON + 1
    )
    axes = axes.astype(np.float32)
    if n_common is None:
        reach = np.mean(np.cumsum(np.square(scores @ axes), axis=1) > least_link(dof, 1), axis=0)
        is_gap = (values[:-1] > _LEAST_GAP * values[1:]) & (reach[:-1] > _LEAST_REACH)
        n_common = (
            int(np.argmax(is_gap)) + 1 if is_gap.any() and values[-1] > 1e-6 * values[0] else 0
        )
    return axes[:, :n_common]
