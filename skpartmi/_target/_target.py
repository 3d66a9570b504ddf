"""The distribution that the engines are given: a likelihood and a prior, over units.

A *unit* is a column, or a set of columns that `must_link` ties together. The log posterior of a
partition of the units is, up to a constant, the sum over its blocks of the likelihood's score and
``size_weights[columns in the block]``, plus ``count_weights[number of blocks]``.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._compiled import (
    Allocator,
    Floats,
    Floats2D,
    Ints,
    Struct,
    call,
    compact,
    jit,
    new_stop_flag,
    run_interruptibly,
)
from ._scorer import BlockModel, Scorer


@dataclass(frozen=True)
class Target:
    """Plain data, from which each worker builds a `Weigher` of its own."""

    model: BlockModel
    units: Sequence[np.ndarray]  # The columns that the likelihood scores for each unit.
    sizes: np.ndarray  # Of each unit, counting constant columns linked to it.
    size_weights: np.ndarray
    count_weights: np.ndarray
    conflicts: np.ndarray  # Pairs of units that never share a block, shape (n, 2).
    constraints: str = ""  # What the user asked for, for error messages.

    @classmethod
    def unweighted(cls, model: BlockModel, columns: np.ndarray) -> "Target":
        """The likelihood alone, with each of the columns as a unit."""
        flat, sizes = np.zeros(len(columns) + 1), np.ones(len(columns), int)
        return cls(model, list(columns[:, None]), sizes, flat, flat, np.empty((0, 2), int))

    @property
    def forbids(self) -> bool:
        """Whether any partition of the units may be ruled out."""
        weights = np.append(self.size_weights[1:], self.count_weights[1:])
        return len(self.conflicts) > 0 or bool(np.isneginf(weights).any())

    def reordered(self, order: np.ndarray) -> "Target":
        """The same target, whose unit i is this one's unit ``order[i]``."""
        units, conflicts = [self.units[u] for u in order], np.argsort(order)[self.conflicts]
        return replace(self, units=units, sizes=self.sizes[order], conflicts=conflicts)

    def weigher(self, stop: np.ndarray | None = None, empty: Allocator = np.empty) -> "Weigher":
        n_units = len(self.units)
        pairs = np.vstack([self.conflicts, self.conflicts[:, ::-1]])
        pairs = pairs[np.argsort(pairs[:, 0], kind="stable")]
        return Weigher(
            scorer=self.model.scorer(empty),
            unit_starts=np.cumsum([0, *map(len, self.units)]),
            unit_columns=np.concatenate(self.units),
            sizes=self.sizes,
            size_weights=self.size_weights,
            count_weights=self.count_weights,
            rival_starts=np.searchsorted(pairs[:, 0], np.arange(n_units + 1)),
            rivals=pairs[:, 1],
            marks=np.zeros(n_units, int),
            stop=new_stop_flag() if stop is None else stop,
        )

    def pair_evidence(self) -> np.ndarray:
        """The log Bayes factor for joining each two units, with a diagonal of minus infinity."""
        return self.weigh_pairs()[0]

    def weigh_pairs(self) -> tuple[np.ndarray, float]:
        """`pair_evidence`, and the mean work of the scores behind it."""
        weigher, n_units = self.weigher(), len(self.units)
        weigher.scorer.enable_neighbours()
        evidence, pair = np.empty((n_units, n_units)), np.zeros(2, np.int64)
        run_interruptibly(lambda: _score_pairs(weigher, pair, evidence), weigher.stop)
        weigher.raise_failure()
        alone = evidence.diagonal().copy()
        evidence -= alone
        evidence -= alone[:, None]
        np.fill_diagonal(evidence, -np.inf)
        return evidence, weigher.scorer.work / max(n_units * (n_units + 1) / 2, 1)


class Weigher(Struct):
    """One thread's compiled view of a `Target`."""

    scorer: Scorer
    unit_starts: Ints
    unit_columns: Ints
    sizes: Ints
    size_weights: Floats
    count_weights: Floats
    rival_starts: Ints
    rivals: Ints
    marks: Ints
    stop: Ints
    failed: int = 0

    def raise_failure(self) -> None:
        """Raise the likelihood's error if it failed. Call this after every kernel."""
        if self.failed:
            raise self.scorer.failure()


@jit
def halted(weigher: Weigher) -> bool:
    """Whether results no longer matter, after an interrupt or a failure."""
    return weigher.failed != 0 or weigher.stop[0] != 0


@jit
@compact
def run_scorer(weigher: Weigher, function: int, units: np.ndarray) -> float:
    """Call one of the scorer's functions on a block of units. The result is always finite."""
    if halted(weigher):
        return 0.0
    scorer, size = weigher.scorer, 0
    for i in range(len(units)):
        for position in range(weigher.unit_starts[units[i]], weigher.unit_starts[units[i] + 1]):
            scorer.columns[size] = weigher.unit_columns[position]
            size += 1
    scorer.size = size
    score = call(function, scorer)
    if abs(score) < math.inf:
        return score
    weigher.failed = 1
    return 0.0


@jit
@compact
def has_conflict(weigher: Weigher, units: np.ndarray) -> bool:
    if len(weigher.rivals) == 0:
        return False
    found = 0
    for i in range(len(units)):
        weigher.marks[units[i]] = 1
    for i in range(len(units)):
        for position in range(weigher.rival_starts[units[i]], weigher.rival_starts[units[i] + 1]):
            found += weigher.marks[weigher.rivals[position]]
    for i in range(len(units)):
        weigher.marks[units[i]] = 0
    return found > 0


@jit
def size_of(weigher: Weigher, units: np.ndarray) -> int:
    size = 0
    for i in range(len(units)):
        size += weigher.sizes[units[i]]
    return size


@jit
@compact
def block_score(weigher: Weigher, units: np.ndarray) -> float:
    """The likelihood's score of a block, or minus infinity if `cannot_link` forbids it."""
    if has_conflict(weigher, units):
        return -math.inf
    return run_scorer(weigher, weigher.scorer.score, units)


@jit
@compact
def _score_pairs(weigher: Weigher, pair: np.ndarray, scores: Floats2D) -> None:
    scorer, starts = weigher.scorer, weigher.unit_starts
    in_bulk = scorer.score_neighbours != 0
    for a in range(len(scores)):
        pair[0] = a
        function = scorer.score_neighbours if in_bulk else scorer.score
        scores[a, a] = run_scorer(weigher, function, pair[:1])
        for b in range(a):
            if in_bulk and starts[b + 1] - starts[b] == 1:
                scores[a, b] = scorer.toggled[weigher.unit_columns[starts[b]]]
            else:
                pair[1] = b
                scores[a, b] = run_scorer(weigher, scorer.score, pair[:2])
            scores[b, a] = scores[a, b]
