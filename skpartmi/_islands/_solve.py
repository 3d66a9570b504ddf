"""Run an engine on each island, under one shared concentration if the prior learns it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import logsumexp

from .. import _exact, _mcmc
from .._compiled import Allocator, new_stop_flag, run_interruptibly
from .._partitions import members
from .._target import BlockModel, Scorer, Target
from ._batches import IslandBlocks
from ._distribution import ProductDistribution

#: Islands of up to this many units are solved exactly, which is then quicker than sampling.
_MOST_EXACT = 14
#: A sampled island gets the usual budget times its units over this. A modest one, which can be
#: expected to converge, gets at least so much.
_UNITS_PER_BUDGET, _MODEST, _LEAST_EFFORT = 2000, 60, 0.25
#: The most steps of the fixed-point search for the shared concentration.
_MOST_STEPS = 100


@dataclass(frozen=True)
class Solution:
    distribution: ProductDistribution
    unit_errors: np.ndarray  # Zero where an island is exact.
    is_unsettled: np.ndarray  # By unit.
    n_sampled: int  # Islands.
    n_iter: int
    rhat: float  # The largest.


@dataclass(frozen=True)
class _Lent(BlockModel):
    """A scorer that the islands of a batch use in turn."""

    own: Scorer

    def scorer(self, empty: Allocator) -> Scorer:
        return self.own


def solve_islands(
    target: Target,
    blocks: IslandBlocks,
    islands: np.ndarray,
    cores: np.ndarray,
    settings: _mcmc.Settings,
    report: Callable[[float], None],
) -> Solution:
    """`islands` and `cores` label the target's units. Cores are the first guess at the blocks."""
    n_units, slope = len(islands), _slope(target.count_weights, len(np.unique(cores)))
    groups = [units for units in members(islands) if len(units) > 1]
    groups.sort(key=lambda units: blocks.batch_of[target.units[units[0]][0]])
    small = [units for units in groups if len(units) <= _MOST_EXACT]
    large = [units for units in groups if len(units) > _MOST_EXACT]
    stop, total = new_stop_flag(), len(small) + 100 * len(large)
    n_others = n_units - sum(map(len, groups)) + sum(len(set(cores[units])) for units in large)

    def solve_small() -> tuple[list[Any], float]:
        exact = _solve_small(target, blocks, small, slope, stop, lambda n: report(n / total))
        shift = _best_shift(target.count_weights, exact, n_others, slope)
        return [_shifted(part, shift) for part in exact], slope + shift

    # Off the main thread, thousands of small kernels need no thread each to be interruptible.
    parts, slope = run_interruptibly(solve_small, stop)
    errors, is_unsettled, n_iter, rhat = np.zeros(n_units), np.zeros(n_units, bool), 1, 1.0
    for units, seed in zip(large, settings.seed.spawn(len(large)), strict=True):
        effort = max(
            len(units) / _UNITS_PER_BUDGET, 1 / len(large), _LEAST_EFFORT * (len(units) <= _MODEST)
        )
        own = replace(settings, seed=seed, verbose=0, effort=effort)
        outcome = _mcmc.sample(_restrict(target, blocks, units, slope), own)
        parts.append(outcome.distribution)
        errors[units], n_iter = outcome.unit_errors, max(n_iter, outcome.n_iter)
        rhat = max(rhat, outcome.diagnostics["rhat"])
        is_unsettled[units] = unsettled_units(outcome, settings.tol)
        report((len(small) + 100 * (len(parts) - len(small))) / total)
    distribution = ProductDistribution(n_units, small + large, parts)
    run_interruptibly(lambda: distribution.top(1), stop)
    return Solution(distribution, errors, is_unsettled, len(large), n_iter, rhat)


def unsettled_units(outcome: _mcmc.Outcome, tol: float | None) -> np.ndarray:
    """Those whose own error is too large; or all, if chains are doubted for another reason."""
    is_slow = outcome.unit_errors > (tol or _mcmc.DEFAULT_TOL)
    return is_slow if is_slow.any() else np.full(len(is_slow), outcome.doubt is not None)


def _slope(count_weights: np.ndarray, n_blocks: int) -> float:
    """What one more block adds to the log prior, when there are about so many."""
    return (
        float(np.diff(count_weights[1:])[np.clip(n_blocks - 2, 0, None)])
        if len(count_weights) > 2
        else 0.0
    )


def _restrict(target: Target, blocks: IslandBlocks, units: np.ndarray, slope: float) -> Target:
    """The target of one island, in its batch's columns."""
    batch, sizes = blocks.batch_of[target.units[units[0]][0]], target.sizes[units]
    size_weights = target.size_weights[: sizes.sum() + 1] + slope
    size_weights[0] = 0.0
    conflicts = target.conflicts
    if len(conflicts):
        conflicts = np.searchsorted(units, conflicts[np.isin(conflicts, units).all(axis=1)])
    return replace(
        target,
        model=blocks.batches[batch].blocks,
        units=[np.searchsorted(blocks.columns[batch], target.units[unit]) for unit in units],
        sizes=sizes,
        size_weights=size_weights,
        count_weights=np.zeros(len(units) + 1),
        conflicts=conflicts,
    )


def _solve_small(
    target: Target,
    blocks: IslandBlocks,
    islands: list[np.ndarray],
    slope: float,
    stop: np.ndarray,
    report: Callable[[int], None],
) -> list[_exact.ExactDistribution]:
    parts: list[_exact.ExactDistribution] = []
    model, lent = None, None
    for units in islands:
        if stop[0]:
            break
        own = _restrict(target, blocks, units, slope)
        if lent is None or own.model is not model:
            model, lent = own.model, _Lent(own.model.scorer(np.empty))
            report(len(parts))
        parts.append(_exact.solve(replace(own, model=lent)))
    return parts


def _best_shift(count_weights: np.ndarray, parts: list[Any], n_others: int, slope: float) -> float:
    """The change of slope at which the expected number of blocks has that very slope.

    With thousands of blocks their number varies by a small share, so the prior's weights are as
    good as linear across its range, and the islands are independent.
    """
    if not np.diff(count_weights[1:]).any():
        return 0.0
    logs = np.full((len(parts), _MOST_EXACT + 1), -np.inf)
    for row, part in zip(logs, parts, strict=True):
        shares = part.n_blocks_distribution()
        np.log(shares, out=row[: len(shares)], where=shares > 0)
    counts, shift = np.arange(_MOST_EXACT + 1), 0.0
    for _ in range(_MOST_STEPS):
        tilted = logs + shift * counts
        expected = np.exp(tilted - logsumexp(tilted, axis=1, keepdims=True)) @ counts
        before, shift = shift, _slope(count_weights, round(n_others + expected.sum())) - slope
        if abs(shift - before) < 1e-3:
            break
    return shift


def _shifted(part: _exact.ExactDistribution, shift: float) -> _exact.ExactDistribution:
    weights = part.weights + shift
    weights[0] = 0.0
    return replace(part, weights=weights)
