"""Strata whose correlations in a block are, at even odds, shared or each stratum's own.

Shared ones are blind to a link whose sign differs between strata. Separate ones pay for their
parameters in every stratum, so that more strata would argue against a weak link that all have.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base import cached_property
from .._compiled import Allocator, Floats, Floats2D, address_of, call, exp, jit, log
from .._partitions import Columns
from .._target import Scorer, Target, block_score
from ._base import Blocks, Model
from ._strata import StrataBlocks, join_strata

#: A stratum's prior takes its scale from the stratum's own rows, which favours dependence. In
#: simulation, the mean Bayes factor of d independent columns stays under exp(this × d log d),
_BIAS = 0.2
#: which falls with the square of the degrees of freedom from so many on.
_FEW = 8.0


def stratum_bias(parts: Sequence[Any]) -> float:
    """Of models, samples or anything with their counts. A pair pays 2 log 2 times this."""
    dofs = np.array([(part.effective_n_samples or part.n_samples) - 1 for part in parts])
    return float(_BIAS * np.square(_FEW / dofs.clip(min=_FEW)).sum())


@dataclass(frozen=True)
class EitherBlocks(Blocks):
    shared: Model
    apart: StrataBlocks
    bias: float

    @cached_property
    def _alone(self) -> np.ndarray:
        """By view and column, the score that a Bayes factor is taken against."""
        result = np.zeros((2, len(self.shared.informative)))
        columns = np.flatnonzero(self.shared.informative)
        for row, blocks in zip(result, (self.shared.blocks, self.apart), strict=True):
            weigher = Target.unweighted(blocks, np.arange(len(row))).weigher()
            row[columns] = [block_score(weigher, column) for column in columns[:, None].copy()]
        return result

    def scorer(self, empty: Allocator) -> Scorer:
        count = len(self.shared.informative)
        sizes = np.arange(count + 2.0)
        return _EitherScorer(
            score=address_of(_score),
            columns=np.zeros(count, int),
            toggled=np.zeros(count),
            shared=self.shared.blocks.scorer(empty),
            apart=self.apart.scorer(empty),
            alone=self._alone,
            penalties=self.bias * sizes * np.log(sizes.clip(min=1)),
            signs=np.ones(count),
        )

    def leads(self, columns: np.ndarray) -> list[np.ndarray]:
        return self.apart.leads(columns)

    def dependence(self) -> np.ndarray:
        """The shared correlation, unless the strata's own are stronger by more than their noise."""
        shared = self.shared.dependence(is_weighed=True)
        own = self.apart.dependence()
        counts = [part.effective_n_samples for part in self.apart.parts]
        noise = np.average(1 / np.maximum(np.array(counts) - 1, 1), weights=counts)
        sizes = np.sqrt(((own**2 - noise) / max(1 - noise, 0.1)).clip(0, 1))
        return np.copysign(np.maximum(np.abs(shared), sizes), shared)

    def describe(self, columns: Columns) -> list[str]:
        return self.shared.describe(columns)

    def best_strength(self, blocks: Sequence[np.ndarray]) -> float | None:
        return self.apart.best_strength(blocks)


def join_views(shared: Sequence[Model], apart: Sequence[Model]) -> Model:
    """One model for the engines. With no strata `apart`, it is that of `shared` alone."""
    whole = join_strata(shared)
    if not apart:
        return whole
    blocks = EitherBlocks(whole, StrataBlocks(apart), stratum_bias(apart))
    return Model(whole.name, blocks, whole.informative, whole.n_samples, whole.effective_n_samples)


class _EitherScorer(Scorer):
    shared: Scorer
    apart: Scorer
    alone: Floats2D
    penalties: Floats  # By the size of a block.
    signs: Floats  # By column: −1 while it is in the block.
    first: float = 0.0  # The log Bayes factors of the last block, in either view.
    second: float = 0.0

    def enable_neighbours(self) -> None:
        self.shared.enable_neighbours()
        self.apart.enable_neighbours()
        if self.shared.score_neighbours and self.apart.score_neighbours:
            self.score_neighbours = address_of(_score_neighbours)

    def failure(self) -> BaseException:
        return (self.apart if math.isfinite(self.first) else self.shared).failure()


@jit
def _average(first: float, second: float) -> float:
    return max(first, second) + log((1 + exp(-abs(first - second))) / 2)


@jit
def _run(either: _EitherScorer, view: Scorer, function: int, row: int) -> float:
    total = 0.0
    for position in range(either.size):
        view.columns[position] = either.columns[position]
        total += either.alone[row, either.columns[position]]
    view.size = either.size
    view.work = 0.0
    score = call(function, view)
    either.work += view.work + 10 + either.size
    return score - total


def _score(either: _EitherScorer) -> float:
    either.first = _run(either, either.shared, either.shared.score, 0)
    either.second = _run(either, either.apart, either.apart.score, 1)
    return _average(either.first, either.second - either.penalties[either.size])


def _score_neighbours(either: _EitherScorer) -> float:
    shared = either.shared
    apart = either.apart
    either.first = _run(either, shared, shared.score_neighbours, 0)
    either.second = _run(either, apart, apart.score_neighbours, 1)
    alone_shared = 0.0
    alone_apart = 0.0
    for position in range(either.size):
        column = either.columns[position]
        either.signs[column] = -1.0
        alone_shared += either.alone[0, column]
        alone_apart += either.alone[1, column]
    for column in range(len(either.toggled)):
        sign = either.signs[column]
        either.toggled[column] = _average(
            shared.toggled[column] - alone_shared - sign * either.alone[0, column],
            apart.toggled[column]
            - alone_apart
            - sign * either.alone[1, column]
            - either.penalties[either.size + int(sign)],
        )
        either.signs[column] = 1.0
    either.work += 20 * len(either.toggled)
    return _average(either.first, either.second - either.penalties[either.size])
