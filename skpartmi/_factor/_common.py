"""Factors common to all columns, such as a market, beside the groups' own."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from .._base import cached_property
from .._statistics import (
    N_STEPS,
    bounded_loadings,
    factor_correlations,
    given_common,
    group_loadings,
    leading_components,
    leading_eigenpairs,
    thin_columns,
)
from ._fit import Fit, Request
from ._path import Climb, Items
from ._remainder import Remainder
from ._rules import Rules
from ._search import renumber

#: Common factors are read from at most so many columns, taken so many at a time from one group.
_MOST_ANCHORS, _N_TOGETHER = 600, 5
#: The most common factors that ``"auto"`` considers, and the fewest groups that tell one apart
#: from the groups' own.
_MOST_COMMON, _LEAST_GROUPS = 8, 3
#: Common factors are tried where an eigenvalue is this many times the next, and those up to it are
#: on average this many times.
_LEAST_GAP, _LEAST_MEAN_GAP = 2.0, 3.5
#: Each is charged this much of the log mean square of the residual correlations, less so many times
#: what the groups gain in separation. Markets earn over 2.1. The general factors of questionnaires,
#: which the groups' correlations explain as well, earn under 1.8.
_CHARGE, _PER_SEPARATION = 2.0, 3.0
#: The share of the columns that the residual correlations leave out, and of their sampling noise.
_SHARE_TRIMMED, _SHARE_FORGIVEN = 0.2, 0.5


def with_common_factors(fit: Fit, n_common: int | None, trial: Request) -> Fit:
    """Numbers of common factors are compared by their answers to `trial`, on linked columns."""
    if n_common == 0 or (n_common is None and (trial.n_groups or np.inf) < _LEAST_GROUPS):
        return fit
    source = fit.remainder.source
    rules = fit.rules
    linked = np.arange(len(source))
    if trial.leaves_lone:
        is_linked = fit.partnered.odds[rules.unit_of] > 0
        linked = linked[is_linked] if is_linked.sum() > (n_common or 1) else linked
    anchors = linked
    if len(linked) > (most := max(_MOST_ANCHORS, 10 * (n_common or 0))):
        # With their closest others beside the first components, so that small groups show too.
        vectors = fit.remainder.vectors[linked]
        some = vectors[thin_columns(len(linked), most // _N_TOGETHER)]
        axes = leading_components(some, 2)[1]
        links = np.abs((some - some @ axes @ axes.T) @ vectors.T)
        links /= np.sqrt((1 - np.square(vectors @ axes).sum(axis=1)).clip(min=0.05))
        anchors = np.unique(linked[np.argpartition(links, -_N_TOGETHER)[:, -_N_TOGETHER:]])
        # In large groups those are a few hubs, which leaves room for others.
        anchors = np.union1d(anchors, linked[thin_columns(len(linked), most - len(anchors))])
    trial = Request(trial.n_groups and min(trial.n_groups, len(anchors)), trial.n_groups is None)
    part = fit
    if len(anchors) < len(source) or not (rules.is_free.all() and rules.allows_any_sizes):
        part = Fit(Remainder.whole(source.take(anchors)), Rules.free(len(anchors)), fit.tuning)
    plain = _Trial(part, part.remainder.source.correlation(), trial)
    if n_common:
        guess = _first_guess(plain.correlation, n_common)[1]
        common = _extend(fit, plain.roughly(guess).refitted().common, anchors, linked)
        return replace(fit, remainder=Remainder(source, common))
    loadings, advantage = _choose(plain)
    # The log of a ratio of two mean squares, each with half as many terms as pairs, in two samples.
    chance = float(ndtr(advantage * len(anchors) / 5.5))
    if chance < 1e-3:
        return fit
    other = Remainder(source, _extend(fit, loadings, anchors, linked))
    if chance > 0.5:
        return replace(fit, remainder=other, rival=(fit.remainder, 1 - chance))
    return replace(fit, rival=(other, chance))


def _extend(fit: Fit, loadings: np.ndarray, anchors: np.ndarray, linked: np.ndarray) -> np.ndarray:
    """The loadings of all columns, by a robust regression on those of the anchors."""
    vectors = fit.remainder.vectors
    common = np.zeros((len(vectors), loadings.shape[1]), np.float32)
    common[anchors] = loadings
    if len(others := np.setdiff1d(linked, anchors)):
        cross = vectors[others] @ vectors[anchors].T
        found = _regress(cross, loadings, np.ones_like(cross))
        for _ in range(N_STEPS // 2):
            found = _regress(cross, loadings, _robust_weights(cross - found @ loadings.T))
        common[others] = bounded_loadings(found)
    return common


@dataclass(frozen=True)
class _Trial:
    """A fit with some common loadings, of few enough columns for their correlations to be held."""

    fit: Fit
    correlation: np.ndarray
    request: Request

    @property
    def common(self) -> np.ndarray:
        return self.fit.remainder.common

    @cached_property
    def labels(self) -> np.ndarray:
        return self.fit.answer(self.request)

    def _with(self, common: np.ndarray) -> "_Trial":
        remainder = Remainder(self.fit.remainder.source, common)
        return replace(self, fit=replace(self.fit, remainder=remainder))

    def roughly(self, guess: np.ndarray) -> "_Trial":
        return self._with(fit_common(self.correlation, guess, None))

    def refitted(self) -> "_Trial":
        """With the common loadings from the correlations between the groups that it found."""
        return self._with(fit_common(self.correlation, self.common, self.labels))

    @cached_property
    def separation(self) -> float:
        """How much better its own group predicts a column than the next. A lone one counts as 0."""
        left = given_common(self.correlation, self.common)
        sizes = self.fit.rules.sizes
        (cut,) = Climb(Items(left, sizes, 2.0, self.fit.tuning.is_signed), self.labels).run(
            len(left)
        )
        return float(np.mean((cut.fits - cut.rivals) * (cut.fits != 0)))

    def loss(self, labels: np.ndarray) -> float:
        """The log mean square of the residual correlations, without the worst columns.

        A common factor can stand in for an item that loads on two groups, and is not to earn by
        that. Half of what sampling leaves is taken off, or few rows would hide every gain. A
        residual under a tenth of chance's earns no more.
        """
        squares = _residual_squares(self.correlation, self.common, labels)[0]
        order = np.argsort(squares, kind="stable")
        kept = np.sort(order[: len(order) - round(_SHARE_TRIMMED * len(order))])
        inner = self.correlation[kept][:, kept]
        squares, noise = _residual_squares(inner, self.common[kept], renumber(labels[kept]))
        dof = self.fit.remainder.source.dof
        n_pairs = max(math.comb(len(kept), 2), 1)
        n_fitted = len(kept) * (1 + self.common.shape[1]) + math.comb(len(set(labels[kept])), 2)
        by_chance = noise / dof * max(1 - n_fitted / n_pairs, 0)
        return np.log(
            squares.mean() - _SHARE_FORGIVEN * min(squares.mean(), by_chance) + 0.01 / dof
        )


def _choose(plain: _Trial) -> tuple[np.ndarray, float]:
    """The best common loadings, and how much less they lose than none, if they are charged."""
    is_told = plain.request.n_groups is not None
    counts, guesses = _guesses(plain)
    if not counts:
        return plain.common, -np.inf
    loss = plain_loss = plain.loss(plain.labels)
    best, least, n_groups = plain, np.inf, 0
    for count in range(counts[0], guesses.shape[1]):
        if count not in counts:
            continue
        rough = plain.roughly(guesses[:, :count])
        if _count_groups(rough.labels) < max(_LEAST_GROUPS, 2 * count):
            continue
        refitted = rough.refitted()
        loss, before = refitted.loss(rough.labels), loss
        charged = loss + count * (_CHARGE - _PER_SEPARATION * (rough.separation - plain.separation))
        if charged < least:
            best, least, n_groups = refitted, charged, _count_groups(rough.labels)
        # One more may hide among the groups' own eigenvalues. A quick cut does without it.
        if before - loss > np.log(2) and not is_told:
            counts.append(count + 1)
    # Further groups could stand in for a common factor, so the plain fit gets no more.
    if n_groups and not is_told and _count_groups(plain.labels) > n_groups:
        plain_loss = plain.loss(plain.fit.cut_to(n_groups))
    return best.common, plain_loss - least


def _count_groups(labels: np.ndarray) -> int:
    return int(np.count_nonzero(np.bincount(labels) > 1))


def _guesses(plain: _Trial) -> tuple[list[int], np.ndarray]:
    """The counts after which the eigenvalues fall sharply, and rough loadings for any count."""
    correlation = plain.correlation
    n_groups = plain.request.n_groups or len(correlation) // 2
    if n_groups < _LEAST_GROUPS:
        return [], plain.common
    values, loadings = _first_guess(correlation, min(_MOST_COMMON, n_groups // 2) + 1)
    is_real = values[:-1] > 2 * np.sqrt(len(correlation) / plain.fit.remainder.source.dof)
    is_gap = is_real & (values[:-1] > _LEAST_GAP * values[1:])
    is_gap &= np.cumsum(values[:-1]) > _LEAST_MEAN_GAP * values[1:] * np.arange(1, len(values))
    return (np.flatnonzero(is_gap) + 1).tolist(), loadings


def _residual_squares(
    correlation: np.ndarray, common: np.ndarray, labels: np.ndarray
) -> tuple[np.ndarray, float]:
    """Each column's mean, and what one row would give by chance. A lone one is its own factor."""
    left = given_common(correlation, common)
    is_alone = np.bincount(labels)[labels] == 1
    loadings = np.where(is_alone, 1, group_loadings(left, labels)).astype(np.float32)
    factors = factor_correlations(left, labels, loadings).clip(-1, 1)
    residual = left - factors[labels][:, labels] * loadings * loadings[:, None]
    np.fill_diagonal(residual, 0.0)
    variances = 1 - np.square(common).sum(axis=1)
    squares = np.square(residual) @ variances * variances / max(len(labels) - 1, 1)
    # Noise meets other noise, and the part of other factors that its own factor does not share.
    noise = np.mean(variances * (1 - loadings**2))
    foreign = np.mean(variances * loadings**2) * (1 - np.square(factors).mean())
    return squares, float(noise * (noise + 2 * foreign))


def _first_guess(correlation: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The largest eigenvalues of the correlations between columns, and loadings to match."""
    values, vectors = leading_eigenpairs(correlation - np.eye(len(correlation)), count)
    values = values.clip(min=1e-9)
    return values, bounded_loadings(vectors * np.sqrt(values))


def fit_common(
    correlation: np.ndarray, common: np.ndarray, labels: np.ndarray | None
) -> np.ndarray:
    """Refine common loadings on the correlations between groups.

    Without groups, the fit is robust: correlations within them are its outliers.
    """
    if not common.size:
        return common
    common = common.astype(np.float32)
    apart = np.arange(len(common)) if labels is None else labels
    weights = (apart != apart[:, None]).astype(np.float32)
    for _ in range(N_STEPS if apart.any() else 0):
        if labels is None:
            weights = _robust_weights(correlation - common @ common.T)
            np.fill_diagonal(weights, 0.0)
        common = bounded_loadings((common + _regress(correlation, common, weights)) / 2)
    return common


def _robust_weights(residuals: np.ndarray) -> np.ndarray:
    """Cauchy's, at the scale of the median in some of the rows."""
    squares = np.square(residuals)
    typical = np.median(squares[:: 1 + len(squares) // 100]) + 1e-9
    return typical / (typical + squares)


def _regress(correlations: np.ndarray, common: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Each row on the loadings, by weighted least squares."""
    count = common.shape[1]
    products = (common[:, :, None] * common[:, None, :]).reshape(len(common), -1)
    normal = (weights @ products).reshape(-1, count, count) + 1e-3 * np.eye(count)
    pulls = (weights * correlations) @ common
    return np.linalg.solve(normal, pulls[:, :, None])[:, :, 0].astype(np.float32)
