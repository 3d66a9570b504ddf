"""Run an engine on each island, under one shared concentration if the prior learns it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import logsumexp

from ... import _exact, _mcmc
from ..._compiled import Allocator, new_stop_flag, run_interruptibly
from ..._partitions import members
from ..._progress import Progress
from ..._target import BlockModel, Scorer, Target
from .._bridges import Bridges
from ._batches import IslandBlocks
from ._distribution import ProductDistribution

#: Islands of up to this many units are solved exactly, which is then quicker than sampling.
_MOST_EXACT = 14
#: A sampled island gets the usual budget times its units over this. A modest one, which can be
#: expected to converge, gets at least so much.
_UNITS_PER_BUDGET, _MODEST, _LEAST_EFFORT = 2000, 60, 0.25
#: The most steps of the fixed-point search for the shared concentration.
_MOST_STEPS = 100
#: On the progress bar, a sampled island counts as so many exact ones.
_SAMPLED_WORK = 100


@dataclass(frozen=True)
class Solved:
    distribution: ProductDistribution
    sampled: list[np.ndarray]  # The units of each island that was too large to solve exactly,
    outcomes: list[Any]  # and what came of it.


@dataclass(frozen=True)
class _Lent(BlockModel):
    """A scorer that the islands of a batch use in turn."""

    shared: Scorer

    def scorer(self, empty: Allocator) -> Scorer:
        return self.shared


class Islands:
    def __init__(
        self, target: Target, islands: np.ndarray, components: np.ndarray, bridges: Bridges | None
    ) -> None:
        """`islands` and `components` label the columns. The second are a guess at the blocks."""
        self.bridges = bridges
        self.target = target
        blocks = target.model
        heads = np.array([unit[0] for unit in target.units], int)
        self.components = components[heads]
        if len(heads) <= _MOST_EXACT and not isinstance(blocks, IslandBlocks):
            islands = np.zeros_like(islands)  # Nothing would be gained by approximating.
        groups = [units for units in members(islands[heads]) if len(units) > 1]
        if isinstance(blocks, IslandBlocks):
            groups.sort(key=lambda units: blocks.batch_of[heads[units[0]]])
        self.small = [units for units in groups if len(units) <= _MOST_EXACT]
        self.large = [units for units in groups if len(units) > _MOST_EXACT]
        self._has_bridge = np.isin(np.arange(len(heads)), bridges.ends if bridges else [])
        self.is_whole = len(groups) == 1 and len(groups[0]) == len(heads)

    def sample(self, settings: _mcmc.Settings) -> Solved:
        def run(target: Target, seed: np.random.SeedSequence) -> tuple[Any, Any]:
            n_units = len(target.units)
            least = _LEAST_EFFORT if n_units <= _MODEST else 0.0
            effort = max(n_units / _UNITS_PER_BUDGET, 1 / len(self.large), least)
            outcome = _mcmc.sample(target, replace(settings, seed=seed, verbose=0, effort=effort))
            return outcome.distribution, outcome

        return self._solve(run, settings)

    def climb(self, settings: _mcmc.Settings) -> np.ndarray:
        """The best partition that a quick search finds."""

        def run(target: Target, seed: np.random.SeedSequence) -> tuple[Any, Any]:
            best = _mcmc.climb(target, seed)
            return _mcmc.SampledDistribution(best[None], np.ones(1), np.zeros(1)), None

        return self._solve(run, settings).distribution.top(1)[0][0]

    def _solve(self, run: Callable[..., tuple[Any, Any]], settings: _mcmc.Settings) -> Solved:
        parts: list[Any] = []
        outcomes: list[Any] = []
        stop = new_stop_flag()
        total = max(len(self.small) + _SAMPLED_WORK * len(self.large), 1)
        seeds = settings.seed.spawn(len(self.large))

        def share_done() -> float:
            return (len(parts) + (_SAMPLED_WORK - 1) * len(outcomes)) / total

        with Progress(settings.verbose > 0) as progress, progress.following(share_done, "islands"):
            counts = self._guess_counts(seeds)
            # Off the main thread, thousands of small kernels need no thread each to be stopped.
            n_blocks = run_interruptibly(lambda: self._solve_small(parts, sum(counts), stop), stop)
            for units, count, seed in zip(self.large, counts, seeds, strict=True):
                distribution, outcome = run(self._beside(units, n_blocks - count), seed)
                parts.append(distribution)
                outcomes.append(outcome)
        product = ProductDistribution(len(self.components), self.small + self.large, parts)
        run_interruptibly(lambda: product.top(1), stop)
        return Solved(product, self.large, outcomes)

    def _n_components(self, units: np.ndarray) -> int:
        return len(np.unique(self.components[units]))

    def _guess_counts(self, seeds: list[np.random.SeedSequence]) -> list[int]:
        """The number of blocks in each large island. Weak blocks have no clear links to go by."""
        n_blocks = len(np.unique(self.components))
        counts = []
        for units, seed in zip(self.large, seeds, strict=True):
            n_others = max(n_blocks - self._n_components(units), 0)
            counts.append(len(np.unique(_mcmc.climb(self._beside(units, n_others), seed))))
            n_blocks = n_others + counts[-1]
        return counts

    def _solve_small(self, parts: list[Any], n_in_large: int, stop: np.ndarray) -> int:
        """Fill `parts`, and return the expected number of blocks in the whole table."""
        count_weights = self.target.count_weights
        n_others = n_in_large + len(self.components) - sum(map(len, self.small + self.large))
        if self.is_whole:
            parts.extend(_exact.solve(self._beside(units, 0)) for units in self.small)
            return n_others
        slope = _slope(count_weights, n_others + sum(map(self._n_components, self.small)))
        model = lent = None
        for units in self.small:
            if stop[0]:
                return n_others
            target = self._restrict(units)
            if lent is None or target.model is not model:
                model, lent = target.model, _Lent(target.model.scorer(np.empty))
            target = replace(target, model=lent, size_weights=_tilted(target.size_weights, slope))
            target = self._bridged(target, units)
            parts.append(_exact.solve(target))
        shift, n_blocks = _best_shift(count_weights, parts, n_others, slope)
        parts[:] = [replace(part, weights=_tilted(part.weights, shift)) for part in parts]
        return n_blocks

    def _beside(self, units: np.ndarray, n_others: int) -> Target:
        """The target of one island, if the others have so many blocks."""
        n_others = min(n_others, len(self.components) - len(units))
        weights = self.target.count_weights[n_others : n_others + len(units) + 1]
        return self._bridged(narrowed(replace(self._restrict(units), count_weights=weights)), units)

    def _bridged(self, target: Target, units: np.ndarray) -> Target:
        if self.bridges is None or not self._has_bridge[units].any():
            return target
        names = np.full(len(self.components), -1)
        names[units] = np.arange(len(units))
        return self.bridges.renamed(names).added_to(target)

    def _restrict(self, units: np.ndarray) -> Target:
        """The target of one island, with no weight on its number of blocks."""
        target = self.target
        model = target.model
        columns = [target.units[unit] for unit in units]
        if isinstance(model, IslandBlocks):
            batch = model.batch_of[columns[0][0]]
            columns = [np.searchsorted(model.columns[batch], unit) for unit in columns]
            model = model.batches[batch].blocks
        conflicts = target.conflicts
        if len(conflicts):
            conflicts = np.searchsorted(units, conflicts[np.isin(conflicts, units).all(axis=1)])
        sizes = target.sizes[units]
        return replace(
            target,
            model=model,
            units=columns,
            sizes=sizes,
            size_weights=target.size_weights[: sizes.sum() + 1],
            count_weights=np.zeros(len(units) + 1),
            conflicts=conflicts,
        )


def narrowed(target: Target) -> Target:
    """A sweep scores a block beside every column that its model has, so let it have no others."""
    columns = np.sort(np.concatenate(target.units))
    if (model := target.model.narrowed(columns)) is None:
        return target
    units = [np.searchsorted(columns, unit) for unit in target.units]
    return replace(target, model=model, units=units)


def _slope(count_weights: np.ndarray, n_blocks: int) -> float:
    """What one more block adds to the log prior, when there are about so many."""
    if len(count_weights) <= 2:
        return 0.0
    return float(np.diff(count_weights[1:])[max(n_blocks - 2, 0)])


def _best_shift(
    count_weights: np.ndarray, parts: list[Any], n_others: int, slope: float
) -> tuple[float, int]:
    """The change of slope, and the expected number of blocks, at which that has this very slope.

    With many blocks their number varies by a small share, so the prior's weights are as good as
    linear across its range, and the islands are independent.
    """
    if not np.diff(count_weights[1:]).any():  # The number then makes no difference.
        return 0.0, n_others
    logs = np.full((len(parts), _MOST_EXACT + 1), -np.inf)
    for row, part in zip(logs, parts, strict=True):
        shares = part.n_blocks_distribution()
        np.log(shares, out=row[: len(shares)], where=shares > 0)
    counts = np.arange(_MOST_EXACT + 1)
    shift = 0.0
    for _ in range(_MOST_STEPS):
        tilted = logs + shift * counts
        expected = np.exp(tilted - logsumexp(tilted, axis=1, keepdims=True)) @ counts
        before = shift
        n_blocks = round(n_others + expected.sum())
        shift = _slope(count_weights, n_blocks) - slope
        if abs(shift - before) < 1e-3:
            break
    return shift, n_blocks


def _tilted(log_weights: np.ndarray, slope: float) -> np.ndarray:
    """The weights of blocks, each with the slope added. The first is that of no block."""
    return np.append(0.0, log_weights[1:] + slope)
