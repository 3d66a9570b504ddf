"""Estimate what all partitions share under the factor model, by way of a provisional partition."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ._factor_loadings import (
    LARGEST_LOADING,
    block_loadings,
    candidate_factors,
    factor_correlations,
    fit_common,
    given_common,
    membership,
)
from ._factor_score import Terms, loading_cost
from ._factor_search import climb, ward_cuts
from ._factor_signs import strengths

#: Turns of climbing and estimating. The partition seldom changes after the third.
_N_TURNS = 4
#: Climbs start from cuts of Ward's tree into these powers of the number of columns.
_CUTS = (0.3, 0.5, 0.65, 0.8)
#: The resolutions tried. At the last, the score is all but a sum of squared correlations.
_RESOLUTIONS = (1.0, 0.5, 0.25, 0.1)
#: The resolution if the number of blocks is known. Higher ones cut up large blocks to spare small
#: ones, and lower ones do the opposite.
_TOLD_RESOLUTION = 0.5
#: The most common factors that ``"auto"`` considers.
_MOST_COMMON = 8
#: Common factors are tried only if they end in a gap of this ratio in the eigenvalues.
_LEAST_RATIO = 2.0
#: A common factor's eigenvalue is at least this many times the next. More is asked of further
#: ones, since several common factors can mimic as many large blocks.
_FIRST_RATIO, _FURTHER_RATIO = 2.5, 4.0
#: Three blocks identify a factor that they share.
_BLOCKS_PER_FACTOR = 3
#: The spread of loadings within a block that is assumed at first, and the columns that it is worth.
_USUAL_SPREAD, _USUAL_WEIGHT = 0.1, 2
#: Sizes are held fixed across partitions, so they are shrunk as if this many times less certain.
_CAUTION = 3.0
#: No size is smaller, so that a column that joins a block always claims some correlation with it.
_LEAST_SIZE = 0.1
#: The size given to every column if no two go together.
_USUAL_SIZE = 0.6


@dataclass(frozen=True)
class Estimate:
    """A partition and common loadings, and what follows from them."""

    correlation: np.ndarray
    dof: float
    labels: np.ndarray
    common: np.ndarray
    given_misfit: float | None
    resolution: float = 1.0

    @cached_property
    def residual(self) -> np.ndarray:
        return given_common(self.correlation, self.common)

    @cached_property
    def loadings(self) -> np.ndarray:
        return block_loadings(self.residual, self.labels)

    @cached_property
    def misfit(self) -> float:
        """The root mean square error of the fitted correlations, beyond what chance explains.

        The blocks' factors may correlate here, since that leaves no doubt where a column belongs.
        """
        if self.given_misfit is not None:
            return self.given_misfit
        labels, n_columns = self.labels, len(self.labels)
        factors = factor_correlations(self.residual, labels, self.loadings)
        errors = self.residual - factors[labels][:, labels] * np.outer(self.loadings, self.loadings)
        np.fill_diagonal(errors, 0.0)
        error = np.square(errors).sum() / max(n_columns * (n_columns - 1), 1)
        # Chance gives 1 / dof on average. Allow for two standard deviations more.
        return float(np.sqrt(max(error - (1 + 4 / n_columns) / self.dof, 0.0)))

    @property
    def n_factors(self) -> int:
        """The number of blocks with more than one column."""
        return int((np.bincount(self.labels) > 1).sum())

    @property
    def rows(self) -> float:
        """The number of rows whose sampling error is as large as chance and misfit together."""
        return 1 / (1 / self.dof + self.misfit**2)

    def sizes(self, rows: float) -> tuple[np.ndarray, float]:
        """The loadings' sizes, shrunk toward their block's mean, and their spread about it.

        A lone column gets the size that it would have in the block that it is closest to.
        """
        blocks, counts = membership(self.labels), np.bincount(self.labels)
        if counts.max() == 1:
            return np.full(len(counts), _USUAL_SIZE), _USUAL_SPREAD
        sizes, hosts, alone = np.abs(self.loadings), self.labels.copy(), counts[self.labels] == 1
        means, squares = blocks @ sizes / counts, blocks @ sizes**2 + 1e-9
        others = squares[hosts] - sizes**2
        if alone.any():
            pulls = np.abs(blocks @ (self.residual[:, alone] * self.loadings[:, None]))
            hosts[alone] = np.argmax(pulls / np.sqrt(squares * (1 + squares))[:, None], axis=0)
            others[alone] = squares[hosts[alone]]
            sizes[alone] = pulls[hosts[alone], np.arange(alone.sum())] / others[alone]
        means, is_telling = means[hosts], counts[self.labels] > 2
        errors = (1 - means**2) ** 2 * (1 + 1 / others) / rows
        spread = _spread((sizes - means)[is_telling], errors[is_telling])
        shrunk = means + (sizes - means) * spread**2 / (spread**2 + _CAUTION * errors)
        return shrunk.clip(_LEAST_SIZE, LARGEST_LOADING), spread

    def evidence(self, rows: float) -> float:
        """BIC, as a log probability, of the whole model of the correlations."""
        own = self.loadings * np.sqrt(1 - np.square(self.common).sum(axis=1))
        within = np.outer(own, own) * (self.labels == self.labels[:, None])
        return self._evidence_of(self.common @ self.common.T + within, self.common.size, rows)

    def oblique_evidence(self, rows: float) -> float:
        """The same if the blocks' factors correlate, in place of any common ones."""
        labels, loadings = self.labels, block_loadings(self.correlation, self.labels)
        values, vectors = np.linalg.eigh(factor_correlations(self.correlation, labels, loadings))
        roots = vectors * np.sqrt(values.clip(min=0))
        roots = (roots / np.linalg.norm(roots, axis=1)[:, None])[labels] * loadings[:, None]
        return self._evidence_of(roots @ roots.T, math.comb(self.n_factors, 2), rows)

    def _evidence_of(self, fitted: np.ndarray, n_parameters: int, rows: float) -> float:
        """`n_parameters` leaves out the blocks' own loadings, which are alike and so cost less."""
        np.fill_diagonal(fitted, 1.0)
        factor, counts = cho_factor(fitted), np.bincount(self.labels)
        fit = 2 * np.log(factor[0].diagonal()).sum() + cho_solve(factor, self.correlation).trace()
        n_loadings = np.minimum(counts, counts * (counts - 1) // 2).sum()
        cost = n_loadings * loading_cost(_USUAL_SPREAD, rows) + n_parameters / 2 * np.log(rows + 4)
        return float(-rows / 2 * fit - cost)

    def separation(self) -> float:
        """How much more of a column the rest of its block explains than any other block does.

        This is the mean difference of squared correlations with the blocks' weighted sums.
        """
        if not self.labels.any():
            return -np.inf
        blocks, own = membership(self.labels), (self.labels, np.arange(len(self.labels)))
        weights = np.where(self.loadings == 0, 1.0, self.loadings)
        covariances = blocks @ (self.residual * weights[:, None])
        variances = blocks @ (weights * covariances[own])
        rest = variances[self.labels] - 2 * weights * covariances[own] + weights**2
        at_home = (covariances[own] - weights) ** 2 / rest.clip(min=1e-9)
        explained = covariances**2 / variances.clip(min=1e-9)[:, None]
        explained[own] = 0.0
        return float(np.mean(at_home - explained.max(axis=0)))


def _spread(deviations: np.ndarray, errors: np.ndarray) -> float:
    """Robustly, so that a stray column cannot make room for itself."""
    if not len(deviations):
        return _USUAL_SPREAD
    variance = max((1.4826 * np.median(np.abs(deviations))) ** 2 - np.median(errors), 0.0)
    total = len(deviations) * variance + _USUAL_WEIGHT * _USUAL_SPREAD**2
    return float(np.sqrt(total / (len(deviations) + _USUAL_WEIGHT)))


def estimate(
    correlation: np.ndarray,
    dof: float,
    n_blocks: int | None,
    n_common: int | None,
    misfit: float | None,
    resolution: float | None,
) -> Estimate:
    """Learn each setting that is None. The order of the columns makes no difference."""
    order = np.argsort(-np.square(correlation).sum(axis=1).round(9), kind="stable")
    ordered = correlation[np.ix_(order, order)]
    labels = ward_cuts(ordered, [n_blocks or len(order) ** 0.5])[0]
    first = resolution or (_TOLD_RESOLUTION if n_blocks else 1.0)
    start = Estimate(ordered, dof, labels, np.empty((len(order), 0)), misfit, first)
    if n_common is None:
        found = _choose_common(start, n_blocks)
    else:
        if n_common:
            start = _with_common(
                start, candidate_factors(ordered, start.common, labels, n_common)[1]
            )
        found = _settle(start, n_blocks)
    if resolution is None:
        found = _choose_resolution(found, n_blocks)
    back = np.argsort(order)
    return replace(
        found, correlation=correlation, labels=found.labels[back], common=found.common[back]
    )


def _settle(found: Estimate, n_blocks: int | None, is_rough: bool = True) -> Estimate:
    """Climb and estimate by turns. The misfit of a rough start is not believed."""
    n_columns = len(found.labels)
    counts = [n_columns**power for power in _CUTS]
    cuts = ward_cuts(
        found.residual, [n_blocks, 1.5 * n_blocks, 2 * n_blocks] if n_blocks else counts
    )
    for turn in range(_N_TURNS):
        rows, resolution = found.rows, found.resolution
        if is_rough and turn == 0:
            rows = found.dof
            # Common factors soak up a block that is split, whereas merged blocks do them no harm.
            if found.common.size and not n_blocks:
                resolution = _RESOLUTIONS[-1]
        strength = strengths(
            found.residual, found.common, found.labels, found.loadings, found.dof, found.rows
        )
        terms = Terms.of(strength, *found.sizes(rows), rows, resolution)
        labels = climb(terms, [found.labels, *cuts], n_blocks)
        if turn and np.array_equal(labels, found.labels):
            break
        common = fit_common(found.correlation, found.common, labels)
        found = replace(found, labels=labels, common=common)
    return found


def _with_common(found: Estimate, added: np.ndarray) -> Estimate:
    common = np.hstack([found.common, added])
    return replace(found, common=fit_common(found.correlation, common, found.labels))


def _is_common(richer: Estimate, simpler: Estimate) -> bool:
    """Whether the common factors are more than the factors of large blocks under another name."""
    count = richer.common.shape[1]
    if richer.n_factors < 2 * count:
        return False
    weakest = np.linalg.eigvalsh(richer.common.T @ richer.common)[0]
    following = candidate_factors(richer.correlation, richer.common, richer.labels, 1)[0][0]
    if count == 1:
        return weakest > _FIRST_RATIO * following
    return weakest > _FURTHER_RATIO * following and richer.separation() > simpler.separation()


def _with_more_common(base: Estimate, simpler: Estimate, n_blocks: int | None) -> list[Estimate]:
    """The admissible fits that add common factors to `base`, as rivals of `simpler`."""
    n_columns, n_common = base.common.shape
    if (room := min(_MOST_COMMON, n_columns // 4) - n_common) <= 0:
        return []
    values, loadings = candidate_factors(base.correlation, base.common, base.labels, room + 1)
    # Chance gives eigenvalues up to about this, and the ratios of smaller ones mean nothing.
    is_real = values[:-1] > 2 * np.sqrt(n_columns / base.dof)
    before_gap = int(np.argmax(np.append(_LEAST_RATIO, is_real * values[:-1] / values[1:])))
    # If the number of blocks is known, a few common factors cannot pass for some of them.
    n_safe = (n_blocks or 0) // _BLOCKS_PER_FACTOR - n_common
    rivals = []
    for count in sorted({before_gap, int(n_safe > 0 and is_real[0])} - {0}):
        richer = _settle(_with_common(base, loadings[:, :count]), n_blocks)
        if count <= n_safe or _is_common(richer, simpler):
            rivals.append(richer)
    return rivals


def _most_probable(rivals: list[Estimate], n_blocks: int | None) -> Estimate:
    """By BIC, with the rows that the best fit is worth.

    A common factor can gain by standing in for correlations between blocks, and yet dissolve the
    block closest to it. So partitions are compared first, each under whichever model suits it.
    That is fair only if they have equally many blocks, or too few to identify a common factor.
    """
    rows = max(rival.rows for rival in rivals)
    plain = np.array([rival.evidence(rows) for rival in rivals])
    either = plain.copy()
    for index, rival in enumerate(rivals):
        if n_blocks or rival.n_factors < _BLOCKS_PER_FACTOR:
            either[index] = max(plain[index], rival.oblique_evidence(rows))
    return rivals[np.argmax(np.where(either > either.max() - 1e-6, plain, -np.inf))]


def _choose_common(start: Estimate, n_blocks: int | None) -> Estimate:
    """Add common factors while that makes the fit more probable."""
    best = _settle(start, n_blocks)
    # Without common factors one block may swallow the rest, whereas a cut may split a large one.
    bases = [best, start]
    while rivals := [rival for base in bases for rival in _with_more_common(base, best, n_blocks)]:
        if (winner := _most_probable([best, *rivals], n_blocks)) is best:
            break
        best, bases = winner, [winner]
    return best


def _choose_resolution(first: Estimate, n_blocks: int | None) -> Estimate:
    """The resolution that separates the blocks best. Only misfit can justify blurring."""
    if n_blocks:
        return first if first.misfit else _settle(replace(first, resolution=1.0), n_blocks, False)
    if not first.misfit:
        return first
    found = [first]
    for resolution in _RESOLUTIONS[1:]:
        found.append(_settle(replace(found[-1], resolution=resolution), None, False))
    # The best of K blocks explains about 2 log K / rows of a column by chance.
    return max(found, key=lambda f: f.separation() - 2 * np.log(f.labels.max() + 1) / first.rows)
