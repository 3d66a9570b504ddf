"""Find the provisional partition, the common factors and the resolution, by turns."""

from dataclasses import replace

import numpy as np

from ._factor_estimate import Estimate
from ._factor_loadings import candidate_factors, fit_common
from ._factor_score import Terms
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
    start = Estimate(ordered, dof, labels, np.empty((len(order), 0)), n_blocks, misfit, first)
    if n_common is None:
        found = _choose_common(start)
    else:
        if n_common:
            start = _with_common(
                start, candidate_factors(ordered, start.common, labels, n_common)[1]
            )
        found = _settle(start)
    if resolution is None:
        found = _choose_resolution(found)
    back = np.argsort(order)
    return replace(
        found, correlation=correlation, labels=found.labels[back], common=found.common[back]
    )


def _settle(found: Estimate, is_rough: bool = True) -> Estimate:
    """Climb and estimate by turns. The misfit of a rough start is not believed."""
    n_columns, n_blocks = len(found.labels), found.n_blocks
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
            found.residual, found.common, found.labels, found.signs, found.dof, found.rows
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


def _with_more_common(base: Estimate, simpler: Estimate) -> list[Estimate]:
    """The admissible fits that add common factors to `base`, as rivals of `simpler`."""
    n_columns, n_common = base.common.shape
    if (room := min(_MOST_COMMON, n_columns // 4) - n_common) <= 0:
        return []
    values, loadings = candidate_factors(base.correlation, base.common, base.labels, room + 1)
    # Chance gives eigenvalues up to about this, and the ratios of smaller ones mean nothing.
    is_real = values[:-1] > 2 * np.sqrt(n_columns / base.dof)
    ratios = is_real * values[:-1] / values[1:]
    counts = {int(np.argmax(np.append(_LEAST_RATIO, ratios)))} - {0}  # Up to the widest gap.
    # If the number of blocks is known, a few common factors cannot pass for some of them.
    n_safe = (base.n_blocks or 0) // _BLOCKS_PER_FACTOR - n_common
    if ratios[0] > _LEAST_RATIO or (n_safe > 0 and is_real[0]):
        counts.add(1)
    rivals = []
    for count in sorted(counts):
        richer = _settle(_with_common(base, loadings[:, :count]))
        if count <= n_safe or _is_common(richer, simpler):
            rivals.append(richer)
    return rivals


def _most_probable(rivals: list[Estimate]) -> Estimate:
    """By BIC, with the rows that the best fit is worth.

    A common factor can gain by standing in for correlations between blocks, and yet dissolve the
    block closest to it. So partitions are compared first, each under whichever model suits it.
    That is fair only if they have equally many blocks, or too few to identify a common factor.
    """
    rows = max(rival.rows for rival in rivals)
    plain = np.array([rival.evidence(rows) for rival in rivals])
    either = plain.copy()
    for index, rival in enumerate(rivals):
        if rival.n_blocks or rival.n_factors < _BLOCKS_PER_FACTOR:
            either[index] = max(plain[index], rival.oblique_evidence(rows))
    return rivals[np.argmax(np.where(either > either.max() - 1e-6, plain, -np.inf))]


def _choose_common(start: Estimate) -> Estimate:
    """Add common factors while that makes the fit more probable."""
    best = _settle(start)
    # Without common factors one block may swallow the rest, whereas a cut may split a large one.
    bases = [best, start]
    while rivals := [rival for base in bases for rival in _with_more_common(base, best)]:
        if (winner := _most_probable([best, *rivals])) is best:
            break
        best, bases = winner, [winner]
    return best


def _choose_resolution(first: Estimate) -> Estimate:
    """The resolution that separates the blocks best. Only misfit can justify blurring."""
    if first.n_blocks:
        return first if first.misfit else _settle(replace(first, resolution=1.0), is_rough=False)
    if not first.misfit:
        return first
    found = [first]
    for resolution in _RESOLUTIONS[1:]:
        blurred = _settle(replace(found[-1], resolution=resolution), is_rough=False)
        if not np.array_equal(blurred.labels, found[-1].labels):  # Or it would only overstate.
            found.append(blurred)
    # The best of K blocks explains about 2 log K / rows of a column by chance.
    return max(found, key=lambda f: f.separation() - 2 * np.log(f.labels.max() + 1) / first.rows)
