"""Strata that share a partition and have their own correlations, so that block scores add."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._compiled import Addresses, Allocator, Ints2D, address_of, call, jit, struct_at
from .._partitions import Columns
from .._target import Scorer
from ._base import Blocks, Model


@dataclass(frozen=True)
class StrataBlocks(Blocks):
    """A column that is constant in a stratum is left out of that stratum's blocks."""

    parts: Sequence[Model]

    def scorer(self, empty: Allocator) -> Scorer:
        scorers = [part.blocks.scorer(empty) for part in self.parts]
        n_columns = len(self.parts[0].informative)
        return _SumScorer(
            score=address_of(_score),
            columns=np.zeros(n_columns, int),
            toggled=np.zeros(n_columns),
            example=scorers[0],
            addresses=scorers,
            varies=np.array([part.informative for part in self.parts], int),
        )

    def leads(self, columns: np.ndarray) -> list[np.ndarray]:
        return self._largest.leads(columns)

    @property
    def _largest(self) -> Blocks:
        return max(self.parts, key=lambda part: part.n_samples).blocks

    def dependence(self) -> np.ndarray:
        """The root mean square over strata, with the sign of the mean."""
        shares = np.array([part.effective_n_samples for part in self.parts])
        mean, square = np.zeros((2, *self.parts[0].informative.shape * 2))
        for part, share in zip(self.parts, shares / shares.sum(), strict=True):
            dependence = part.dependence(is_weighed=True)
            mean += share * dependence
            square += share * dependence**2
        return np.copysign(np.sqrt(square), mean)

    def describe(self, columns: Columns) -> list[str]:
        return self.parts[0].describe(columns)

    def best_strength(self, blocks: Sequence[np.ndarray]) -> float | None:
        return self._largest.best_strength(blocks)


def join_strata(parts: Sequence[Model]) -> Model:
    """One model of several strata, for the engines. Predictions need each stratum's own."""
    if len(parts) == 1:
        return parts[0]
    return Model(
        parts[0].name,
        StrataBlocks(parts),
        np.any([part.informative for part in parts], axis=0),
        sum(part.n_samples for part in parts),
        sum(part.effective_n_samples for part in parts),
    )


class _SumScorer(Scorer):
    example: Scorer
    addresses: Addresses
    varies: Ints2D  # By stratum and column.
    failing: int = 0

    def enable_neighbours(self) -> None:
        for scorer in self.held("addresses"):
            scorer.enable_neighbours()
        if all(scorer.score_neighbours for scorer in self.held("addresses")):
            self.score_neighbours = address_of(_score_neighbours)

    def failure(self) -> BaseException:
        return self.held("addresses")[self.failing].failure()


@jit
def _load(total: _SumScorer, stratum: int) -> Scorer:
    """A stratum's scorer, holding those columns of the block that vary there."""
    part = struct_at(total.addresses[stratum], total.example)
    part.size = 0
    part.work = 0.0
    for position in range(total.size):
        if total.varies[stratum, total.columns[position]]:
            part.columns[part.size] = total.columns[position]
            part.size += 1
    return part


def _score(total: _SumScorer) -> float:
    result = 0.0
    for stratum in range(len(total.addresses)):
        part = _load(total, stratum)
        total.failing = stratum
        if part.size:
            result += call(part.score, part)
        total.work += part.work + 5 + total.size
        if not abs(result) < np.inf:
            break
    return result


@jit
def _add_lone_columns(total: _SumScorer, stratum: int) -> None:
    """The neighbours of a block that is empty in this stratum."""
    part = struct_at(total.addresses[stratum], total.example)
    for column in range(len(total.toggled)):
        if total.varies[stratum, column]:
            part.columns[0] = column
            part.size = 1
            total.toggled[column] += call(part.score, part)


def _score_neighbours(total: _SumScorer) -> float:
    result = 0.0
    toggled = total.toggled
    for column in range(len(toggled)):
        toggled[column] = 0.0
    for stratum in range(len(total.addresses)):
        part = _load(total, stratum)
        total.failing = stratum
        if part.size:
            score = call(part.score_neighbours, part)
            result += score
            for column in range(len(toggled)):
                toggled[column] += part.toggled[column] if total.varies[stratum, column] else score
        else:
            _add_lone_columns(total, stratum)
        total.work += part.work + 5 + total.size + 0.5 * len(toggled)
        if not abs(result) < np.inf:
            break
    return result
