"""The factor likelihood's block score, which needs only sums over columns and over pairs.

Column i has a loading of known size h, which leaves it a noise variance of ψ = 1 − h². A block's
covariance is a × diag(ψ) + b × h hᵀ, up to signs, and the best a and b have a closed form: after
dividing each column by √ψ, the variance along the loadings and the mean variance across them.
"""

import math
from dataclasses import dataclass

import numpy as np

from .._compiled import Allocator, Floats, Floats2D, Ints, SmallInts2D, address_of, inline, jit, log
from .._target import Scorer

#: The sums that a block is scored from: of 1, h² / ψ, h² / ψ², 1 / ψ and log ψ, then of the size
#: before blurring and its square, and last, over ordered pairs, of `ties`.
COUNT, SIGNAL, WEIGHT, PRECISION, LOG_NOISE, SIZE, SQUARE, TIES = range(8)

#: Blocks whose sums are kept for updating: several times the number in a usual partition.
_MOST_SLOTS = 256


def loading_cost(spread: float, rows: float) -> float:
    """Minus the log of Occam's factor for a sign, and for a size whose prior has this spread."""
    return math.log(2) + math.log1p(rows * spread**2) / 2


def _summable(ties: np.ndarray) -> np.ndarray:
    """Round to a grid on which sums within a row are exact, so that updating one never drifts."""
    step = 2.0 ** (np.frexp(np.abs(ties).sum(axis=1).max())[1] - 52)
    return np.rint(ties / step) * step


@dataclass(frozen=True)
class Terms:
    """What each column and each pair adds to the sums, and the constants of the score."""

    by_column: np.ndarray  # Indexed by sum and column. The row of `TIES` is zero.
    ties: np.ndarray
    by_size: np.ndarray
    half_rows: float
    stiffness: float  # The cost of a unit of squared difference between the sizes in a block.

    @classmethod
    def of(
        cls, strength: np.ndarray, sizes: np.ndarray, spread: float, rows: float, resolution: float
    ) -> "Terms":
        """`spread` is that of the sizes within a block, and `rows` what the data are worth.

        Blurring multiplies correlations by `resolution`. Rows are divided by its square, so that
        a weak correlation gives the same evidence at any resolution.
        """
        shared = resolution * sizes**2
        noise = 1 - shared
        weights, ones = np.sqrt(shared) / noise, np.ones(len(sizes))
        by_column = [ones, shared / noise, weights**2, 1 / noise, np.log(noise), sizes, sizes**2]
        # A block pays for its strength, and for the loadings of all its columns but one.
        each = loading_cost(spread, rows)
        by_size = -each * (np.arange(len(sizes) + 2) - 1.0) - math.log(max(rows / 4, 1)) / 2
        return cls(
            np.array([*by_column, 0 * ones]),
            _summable(resolution * strength * weights * weights[:, None]),
            by_size,
            rows / resolution**2 / 2,
            0.5 / (spread**2 + 1 / rows),
        )

    def scorer(self, empty: Allocator = np.empty) -> "FactorScorer":
        n_columns = len(self.ties)
        n_slots = min(n_columns, _MOST_SLOTS)
        return FactorScorer(
            score=address_of(_score),
            columns=np.zeros(n_columns, int),
            toggled=np.zeros(n_columns),
            **vars(self),
            summed=np.zeros(n_columns, int),
            prefix_sums=np.zeros((n_columns + 1, TIES + 1)),
            slot_members=np.empty((n_slots, n_columns), np.int32),
            slot_sizes=np.zeros(n_slots, int),
            pulls=empty((n_slots, n_columns)),
            marks=np.zeros(n_columns, int),
            sums=np.zeros(TIES + 1),
        )


class FactorScorer(Scorer):
    by_column: Floats2D
    ties: Floats2D
    by_size: Floats
    half_rows: float
    stiffness: float

    # The last block scored, and the sums over each of its prefixes.
    summed: Ints
    n_summed: int = 0
    prefix_sums: Floats2D

    # Recent blocks of `score_neighbours`, by slot, with every column's ties to each.
    slot_members: SmallInts2D
    slot_sizes: Ints
    pulls: Floats2D
    marks: Ints
    sums: Floats

    def enable_neighbours(self) -> None:
        self.score_neighbours = address_of(_score_neighbours)


@inline
def _log_determinant(count: float, along: float, total: float) -> float:
    """Of a covariance with this total, this variance along one axis, and the rest spread evenly."""
    mean = total * (1 / count)
    along = along if along > mean else mean  # Or b would be negative.
    return log(along) + (count - 1) * log((total - along) * (1 / (count - 1)))


@inline
def score_of_sums(
    scorer: FactorScorer, sums: np.ndarray, other: np.ndarray, sign: float, ties: float
) -> float:
    """The score of a block with another added (`sign` 1), taken out (−1) or ignored (0).

    `ties` is the change in the sum of that name.
    """
    count, size = sums[COUNT] + sign * other[COUNT], sums[SIZE] + sign * other[SIZE]
    if count < 1.5:
        return 0.0
    along = sums[TIES] + ties + sums[WEIGHT] + sign * other[WEIGHT]
    along /= sums[SIGNAL] + sign * other[SIGNAL]
    fit = sums[LOG_NOISE] + sign * other[LOG_NOISE]
    fit += _log_determinant(count, along, sums[PRECISION] + sign * other[PRECISION])
    scatter = sums[SQUARE] + sign * other[SQUARE] - size * size / count
    return scorer.by_size[int(count + 0.5)] - scorer.half_rows * fit - scorer.stiffness * scatter


def _score(scorer: FactorScorer) -> float:
    shared, limit = 0, min(scorer.size, scorer.n_summed)
    columns, sums = scorer.columns, scorer.prefix_sums
    while shared < limit and scorer.summed[shared] == columns[shared]:
        shared += 1
    for depth in range(shared, scorer.size):
        column = scorer.summed[depth] = columns[depth]
        ties, pull = scorer.ties[column], 0.0
        for position in range(depth):
            pull += ties[columns[position]]
        for term in range(TIES):
            sums[depth + 1, term] = sums[depth, term] + scorer.by_column[term, column]
        sums[depth + 1, TIES] = sums[depth, TIES] + 2 * pull
        scorer.work += 8 + 0.6 * depth
    scorer.n_summed = scorer.size
    scorer.work += 30 + 1.5 * scorer.size
    return score_of_sums(scorer, sums[scorer.size], sums[0], 0.0, 0.0)


@jit
def _score_additions(scorer: FactorScorer, sums: np.ndarray, pulls: np.ndarray) -> None:
    """`score_of_sums` with each column added, in a loop that vectorises."""
    terms, toggled, count = scorer.by_column, scorer.toggled, sums[COUNT] + 1
    along, signal, total = sums[TIES] + sums[WEIGHT], sums[SIGNAL], sums[PRECISION]
    log_noise, size, square = sums[LOG_NOISE], sums[SIZE], sums[SQUARE]
    constant, half_rows, stiffness = (
        scorer.by_size[scorer.size + 1],
        scorer.half_rows,
        scorer.stiffness,
    )
    for j in range(len(toggled)):
        fit = (
            log_noise
            + terms[LOG_NOISE, j]
            + _log_determinant(
                count,
                (along + 2 * pulls[j] + terms[WEIGHT, j]) / (signal + terms[SIGNAL, j]),
                total + terms[PRECISION, j],
            )
        )
        scatter = square + terms[SQUARE, j] - (size + terms[SIZE, j]) ** 2 * (1 / count)
        toggled[j] = constant - half_rows * fit - stiffness * scatter


@jit
def _add_ties(scorer: FactorScorer, slot: int, column: int, sign: float) -> None:
    pulls, ties = scorer.pulls[slot], scorer.ties[column]
    for j in range(len(pulls)):
        pulls[j] += sign * ties[j]
    scorer.work += 10 + 0.2 * len(pulls)


@jit
def _update_slot(scorer: FactorScorer) -> int:
    """Bring a slot to hold the current block, and return it.

    A block's first column picks the slot, which therefore tends to hold nearly the same block.
    """
    block, marks, first = scorer.columns[: scorer.size], scorer.marks, len(scorer.marks)
    for position in range(len(block)):
        marks[block[position]], first = 1, min(first, block[position])
    slot = first % len(scorer.slot_sizes)
    held, n_kept = scorer.slot_members[slot, : scorer.slot_sizes[slot]], 0
    for position in range(len(held)):
        n_kept += marks[held[position]]
    if 2 * n_kept <= len(held):
        held = held[:0]
        for j in range(len(marks)):
            scorer.pulls[slot, j] = 0.0
    for position in range(len(held)):
        if not marks[held[position]]:
            _add_ties(scorer, slot, held[position], -1.0)
        marks[held[position]] = 0
    for position in range(len(block)):
        if marks[block[position]]:
            _add_ties(scorer, slot, block[position], 1.0)
        marks[block[position]], scorer.slot_members[slot, position] = 0, block[position]
    scorer.slot_sizes[slot] = len(block)
    return slot


def _score_neighbours(scorer: FactorScorer) -> float:
    block, sums, pulls = (
        scorer.columns[: scorer.size],
        scorer.sums,
        scorer.pulls[_update_slot(scorer)],
    )
    for term in range(len(sums)):
        sums[term] = 0.0
    for position in range(len(block)):
        sums[TIES] += pulls[block[position]]
        for term in range(TIES):
            sums[term] += scorer.by_column[term, block[position]]
    _score_additions(scorer, sums, pulls)
    for position in range(len(block)):
        j = block[position]
        scorer.toggled[j] = score_of_sums(scorer, sums, scorer.by_column[:, j], -1.0, -2 * pulls[j])
    scorer.work += 120 + 2.3 * len(pulls) + 14 * len(block)
    return score_of_sums(scorer, sums, sums, 0.0, 0.0)
