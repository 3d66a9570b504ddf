"""The fit of a table whose correlations can all be held."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import ndtr

from .._base import cached_property
from .._statistics import given_common
from ._common import first_guess, fit_common, misfit
from ._factors import Factors, of_correlations
from ._lone import partner_odds
from ._rules import Rules
from ._search import Question, Search, Settings, Standing, as_items
from ._sources import Matrices, Rows

#: The most common factors that ``"auto"`` considers, and the fewest groups that tell one apart
#: from the groups' own.
_MOST_COMMON, _LEAST_GROUPS = 8, 3
#: Common factors are tried where an eigenvalue is this many times the next, and those up to it are
#: on average this many times.
_LEAST_GAP, _LEAST_MEAN_GAP = 2.0, 3.5
#: They are kept if each halves the root mean square of the residual correlations. The general
#: factors of real questionnaires, which the groups' correlations explain as well, fall short.
_LEAST_GAIN = 4.0
#: Log odds that hardly one resample in a thousand would overturn.
_SURE = 7.0


@dataclass
class Narrow:
    """The search of one sample, given loadings on the common factors."""

    source: Rows | Matrices
    correlation: np.ndarray
    common: np.ndarray  # By column and common factor.
    rules: Rules
    settings: Settings
    standing: Standing | None = None  # Of the units, if that is not to be read from this sample.
    rival: "Narrow | None" = None  # The next best number of common factors,
    rival_chance: float = 0.0  # and the chance that another sample would prefer it.

    @classmethod
    def fit(
        cls,
        source: Rows | Matrices,
        rules: Rules,
        settings: Settings,
        n_common: int | None,
        trial: Question,
    ) -> "Narrow":
        """Numbers of common factors are compared by their answers to `trial`."""
        correlation = source.correlation()
        plain = cls(source, correlation, np.zeros((len(source), 0)), rules, settings)
        if n_common is not None:
            guess = first_guess(correlation, n_common)[1] if n_common else None
            return plain if guess is None else plain._roughly(guess)._refitted(trial)
        counts, guesses = _guesses(correlation, source.dof, trial.n_groups)
        if not counts:
            return plain
        fits = [plain]
        losses = [plain._loss(plain._columns(trial))]
        loss = losses[0]
        group_counts = [0]
        while counts:
            count = counts.pop(0)
            rough = plain._roughly(guesses[:, :count])
            labels = rough._columns(trial)
            if _count_groups(labels) < max(_LEAST_GROUPS, 2 * count):
                continue
            refitted = rough._refitted(trial)
            loss, before = refitted._loss(labels), loss
            if rough._separation(trial) > plain._separation(trial):
                fits.append(refitted)
                group_counts.append(_count_groups(labels))
                losses.append(loss + count * np.log(_LEAST_GAIN))
            # One more may hide among the groups' own eigenvalues. A quick cut does without it.
            is_promising = before - loss > np.log(_LEAST_GAIN) / 2 and trial.n_groups is None
            if is_promising and count + 1 < guesses.shape[1] and count + 1 not in counts:
                counts.insert(0, count + 1)
        if len(fits) == 1:
            return plain
        # Further groups could stand in for a common factor, so none has more than its best rival.
        most = group_counts[1 + int(np.argmin(losses[1:]))]
        if trial.n_groups is None and _count_groups(plain._columns(trial)) > most:
            losses[0] = plain._loss(plain._search.cut_to(most)[rules.unit_of])
        first, second = np.argsort(losses, kind="stable")[:2]
        # The log of a ratio of two mean squares, each with about half as many terms as pairs.
        spread = 4 / np.sqrt(len(source) * (len(source) - 1))
        best = fits[first]
        best.rival, best.rival_chance = (
            fits[second],
            ndtr((losses[first] - losses[second]) / spread),
        )
        return best

    def _with(self, common: np.ndarray) -> "Narrow":
        return Narrow(self.source, self.correlation, common, self.rules, self.settings)

    def _roughly(self, guess: np.ndarray) -> "Narrow":
        return self._with(fit_common(self.correlation, guess, None))

    def _refitted(self, trial: Question) -> "Narrow":
        """With the common loadings from the correlations between the groups that it found."""
        return self._with(fit_common(self.correlation, self.common, self._columns(trial)))

    def _columns(self, trial: Question) -> np.ndarray:
        return trial.put_to(self._search)[self.rules.unit_of]

    def _separation(self, trial: Question) -> float:
        return self._search.separation(trial.put_to(self._search))

    def _loss(self, labels: np.ndarray) -> float:
        """A residual under a tenth of chance's earns no more."""
        return np.log(misfit(self.correlation, self.common, labels) + 0.01 / self.source.dof)

    @cached_property
    def _partner_odds(self) -> np.ndarray:
        is_signed = self.settings.is_signed
        odds = np.full(len(self.rules.sizes), -np.inf)
        by_column = partner_odds(self.source.strongest_links(self.common, is_signed), is_signed)
        np.maximum.at(odds, self.rules.unit_of, by_column)
        return odds

    @cached_property
    def _odds(self) -> np.ndarray:
        """That each unit has a partner, or else a group."""
        odds = self._partner_odds
        if odds.min() > _SURE:
            return odds
        pilot = Search(
            self._search.items,
            self.rules,
            self.settings,
            lambda: Standing(odds > 0, self._originals),
        )
        return np.maximum(odds, pilot.recruiting_odds())

    @cached_property
    def _originals(self) -> np.ndarray:
        """By unit. Constraints come first."""
        rules = self.rules
        result = np.arange(len(rules.sizes))
        if rules.cap >= rules.sizes.sum():
            originals = rules.unit_of[self.source.originals(self.settings.is_signed)]
            is_free = (rules.sizes == 1) & ~np.isin(result, rules.conflicts)
            follows = (is_free & (self._partner_odds > 0))[rules.unit_of]
            result[rules.unit_of[follows]] = originals[follows]
        return result

    def _standing(self) -> Standing:
        return self.standing or Standing(self._odds > 0, self._originals)

    def _search_of(self, correlation: np.ndarray, vectors: np.ndarray | None = None) -> Search:
        items = as_items(correlation, vectors, self.source.dof, self.rules, self.settings)
        return Search(items, self.rules, self.settings, self._standing)

    @cached_property
    def _search(self) -> Search:
        if isinstance(self.source, Rows) and not self.common.size:
            return self._search_of(self.correlation, self.source.trusted_scores)
        return self._search_of(given_common(self.correlation, self.common))

    @cached_property
    def _decorrelated_search(self) -> Search:
        source = self.source.decorrelated()
        return self._search if source is self.source else self._search_of(source.correlation())

    def answer(self, question: Question) -> np.ndarray:
        decorrelates = self.settings.is_signed and not (question.leaves_lone or self.common.size)
        return question.put_to(self._decorrelated_search if decorrelates else self._search)

    def levels(self, question: Question) -> list[np.ndarray]:
        return self._search.levels(self.answer(question))

    def factors(self, labels: np.ndarray, keeps_correlations: bool) -> Factors:
        by_column = labels[self.rules.unit_of]
        return of_correlations(self.correlation, self.common, by_column, keeps_correlations)

    def resampler(self, question: Question) -> Callable[[np.random.Generator], np.ndarray]:
        """It holds no search, so that it is quick to send to workers."""
        settings = self.settings.for_resamples()
        models = [(fit.common, fit._odds) for fit in (self, self.rival or self)]
        return partial(
            _resample,
            self.source,
            self.rules,
            settings,
            models,
            self.rival_chance,
            self._originals,
            question,
        )


def _resample(
    source: Rows | Matrices,
    rules: Rules,
    settings: Settings,
    models: list[tuple[np.ndarray, np.ndarray]],
    rival_chance: float,
    originals: np.ndarray,
    question: Question,
    rng: np.random.Generator,
) -> np.ndarray:
    """Whether a column has a partner at all is drawn from its odds in the data themselves.

    In the resample, chance would give one to most columns that have none.
    """
    source = source.resample(rng)
    common, odds = models[int(rng.random() < rival_chance)]
    correlation = source.correlation()
    common = fit_common(correlation, common, None)
    standing = Standing(odds > rng.logistic(), originals)
    return Narrow(source, correlation, common, rules, settings, standing).answer(question)


def _count_groups(labels: np.ndarray) -> int:
    return int(np.count_nonzero(np.bincount(labels) > 1))


def _guesses(
    correlation: np.ndarray, dof: float, n_groups: int | None
) -> tuple[list[int], np.ndarray]:
    """The counts after which the eigenvalues fall sharply, and rough loadings for any count."""
    n_groups = n_groups or len(correlation) // 2
    if n_groups < _LEAST_GROUPS:
        return [], np.zeros((len(correlation), 0))
    values, loadings = first_guess(correlation, min(_MOST_COMMON, n_groups // 2) + 1)
    is_real = values[:-1] > 2 * np.sqrt(len(correlation) / dof)
    is_gap = is_real & (values[:-1] > _LEAST_GAP * values[1:])
    is_gap &= np.cumsum(values[:-1]) > _LEAST_MEAN_GAP * values[1:] * np.arange(1, len(values))
    return (np.flatnonzero(is_gap) + 1).tolist(), loadings
