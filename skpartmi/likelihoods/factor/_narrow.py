"""The fit of a table whose correlations can all be held."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy.special import ndtr

from ._common import first_guess, fit_common, given_common, misfit
from ._factors import Factors, of_correlations
from ._lone import partner_odds
from ._rules import Rules
from ._search import Question, Search, Settings, as_items
from ._sources import VARIANCE, Matrices, Rows

#: The most common factors that ``"auto"`` considers, and the groups that each needs to be told
#: apart from the groups' own.
_MOST_COMMON, _LEAST_GROUPS = 8, 3
#: Common factors are tried where an eigenvalue is this many times the next.
_LEAST_GAP = 2.5
#: They are kept if they halve the root mean square of the residual correlations. The general
#: factors of real questionnaires, which the groups' correlations explain as well, fall short.
_LEAST_GAIN = 4.0


@dataclass(frozen=True)
class Branch:
    """The model with some number of common factors."""

    source: Rows | Matrices
    common: np.ndarray  # Loadings, by column and common factor.
    is_signed: bool

    @cached_property
    def odds(self) -> np.ndarray:
        """That each column has a partner."""
        squares = self.source.strongest_links(self.common, self.is_signed)
        return partner_odds(squares, self.is_signed)


@dataclass(frozen=True)
class Narrow:
    """A first fit, and all that a resample needs to repeat it."""

    source: Rows | Matrices
    rules: Rules
    settings: Settings
    branch: Branch
    rival: Branch | None = None  # The next best number of common factors,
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
        plain = cls(
            source, rules, settings, Branch(source, np.zeros((len(source), 0)), settings.is_signed)
        )
        if n_common is not None:
            return plain._with_common(n_common, trial) if n_common else plain
        fits = [plain]
        for count in _gaps(plain.correlation, source.dof, trial):
            richer = plain._with_common(count, trial)
            if richer._is_identified(trial) and richer._separation(trial) > plain._separation(
                trial
            ):
                fits.append(richer)
        if len(fits) == 1:
            return plain
        losses = np.log([fit._misfit(trial) for fit in fits]) + np.log(_LEAST_GAIN) * np.arange(
            len(fits)
        )
        best, second = np.argsort(losses, kind="stable")[:2]
        # The log of a ratio of two mean squares, each of about half as many pairs as there are.
        spread = np.sqrt(4 * VARIANCE / (len(source) * (len(source) - 1) / 4))
        chance = ndtr((losses[best] - losses[second]) / spread)
        return fits[best]._replace(rival=fits[second].branch, rival_chance=float(chance))

    def _replace(self, **changes: object) -> "Narrow":
        """A copy that keeps what was computed, which the changes must leave true."""
        result = object.__new__(Narrow)
        vars(result).update(vars(self), **changes)
        return result

    @cached_property
    def correlation(self) -> np.ndarray:
        return self.source.correlation()

    @cached_property
    def search(self) -> Search:
        return self._search(self.correlation, self.branch.common, self.branch, 0.0, self.settings)

    def _search(
        self,
        correlation: np.ndarray,
        common: np.ndarray,
        branch: Branch,
        least_odds: float,
        settings: Settings,
    ) -> Search:
        items = as_items(given_common(correlation, common), self.source.dof, self.rules, settings)
        return Search(
            items, self.rules, settings, partial(_has_partner, branch, self.rules, least_odds)
        )

    def _with_common(self, count: int, trial: Question) -> "Narrow":
        """First robustly, and then from the correlations between the groups that this shows."""
        correlation = self.correlation
        common = fit_common(correlation, first_guess(correlation, count)[1], None)
        rough = self._on(common)
        return self._on(fit_common(correlation, common, rough._columns(trial)))

    def _on(self, common: np.ndarray) -> "Narrow":
        result = replace(self, branch=replace(self.branch, common=common))
        return result._replace(correlation=self.correlation)

    def _columns(self, question: Question) -> np.ndarray:
        return question.put_to(self.search)[self.rules.unit_of]

    def _is_identified(self, trial: Question) -> bool:
        n_groups = np.count_nonzero(np.bincount(self._columns(trial)) > 1)
        return n_groups >= max(_LEAST_GROUPS, 2 * self.branch.common.shape[1])

    def _separation(self, trial: Question) -> float:
        return self.search.separation(trial.put_to(self.search))

    def _misfit(self, trial: Question) -> float:
        """No less than a tenth of what chance leaves, so that an exact fit is not rewarded."""
        return (
            misfit(self.correlation, self.branch.common, self._columns(trial))
            + 0.01 / self.source.dof
        )

    def answer(self, question: Question) -> np.ndarray:
        return question.put_to(self.search)

    def levels(self, question: Question) -> list[np.ndarray]:
        return self.search.levels(self.answer(question))

    def factors(self, labels: np.ndarray, keeps_correlations: bool) -> Factors:
        return of_correlations(
            self.correlation, self.branch.common, labels[self.rules.unit_of], keeps_correlations
        )

    def resampler(self, question: Question) -> Callable[[np.random.Generator], np.ndarray]:
        """It holds no search, so that it is quick to send to workers."""
        for branch in filter(None, [self.branch, self.rival]):
            branch.odds  # noqa: B018  Computed once, here.
        settings = Settings(self.settings.is_signed, self.settings.resolution, 1 + VARIANCE)
        return partial(replace(self, settings=settings)._resample, question)

    def _resample(self, question: Question, rng: np.random.Generator) -> np.ndarray:
        """Whether a column has a partner at all is drawn from its odds in the data themselves.

        In the resample, chance would give one to most columns that have none.
        """
        correlation = self.source.resample(rng).correlation()
        branch = self.rival if rng.random() < self.rival_chance and self.rival else self.branch
        common = fit_common(correlation, branch.common, None)
        return question.put_to(
            self._search(correlation, common, branch, rng.logistic(), self.settings)
        )


def _has_partner(branch: Branch, rules: Rules, least_odds: float) -> np.ndarray:
    return np.bincount(rules.unit_of, branch.odds > least_odds) > 0


def _gaps(correlation: np.ndarray, dof: float, trial: Question) -> list[int]:
    """The numbers of common factors after which the eigenvalues fall sharply."""
    most = min(
        _MOST_COMMON,
        len(correlation) // (2 * _LEAST_GROUPS),
        (trial.n_groups or len(correlation)) // 2,
    )
    if not most or (trial.n_groups or _LEAST_GROUPS) < _LEAST_GROUPS:
        return []
    values = first_guess(correlation, most + 1)[0]
    is_real = values[:-1] > 2 * np.sqrt(len(correlation) / dof)
    is_gap = is_real & (values[:-1] > _LEAST_GAP * values[1:])
    return (np.flatnonzero(is_gap) + 1).tolist()
