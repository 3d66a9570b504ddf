"""What a chain knew of the modes before it began to sample, arranged for the moves between them.

It is a copy, fixed for the round. A move that read the live archive would depend on the chain's
own past, and would not keep its target.
"""

import numpy as np

from .._compiled import Floats, Floats2D, Ints, Ints2D, Labels2D, Struct
from .._partitions import count_blocks
from ._archive import Records
from ._problem import Problem


class Snapshot(Struct):
    """The archive."""

    keys: Ints
    labels: Labels2D
    totals: Floats2D  # By level, their cumulative tempered weights.


class Peaks(Struct):
    """The scout's peaks, best first."""

    labels: Labels2D
    block_keys: Ints2D  # Of each unit's block.
    first_changes: Ints  # The first unit whose block is not as in the best peak.
    n_blocks: Ints
    weights: Floats  # The sum of its blocks' weights.


class Landmarks(Struct):
    snapshot: Snapshot
    peaks: Peaks


def new_landmarks(
    problem: Problem, records: Records, peaks: Records, betas: np.ndarray
) -> Landmarks:
    return Landmarks(snapshot=_snapshot(records, betas), peaks=_peaks(problem, peaks))


def no_landmarks(problem: Problem) -> Landmarks:
    records, peaks = Records.empty(1, problem.n_units), Records.empty(0, problem.n_units)
    return new_landmarks(problem, records, peaks, np.ones(1))


def _snapshot(records: Records, betas: np.ndarray) -> Snapshot:
    places = np.flatnonzero(records.scores > -np.inf)
    below_best = records.scores[places] - records.scores.max()
    return Snapshot(
        keys=records.keys.copy(),
        labels=records.labels[places],
        totals=np.cumsum(np.exp(betas[:, None] * below_best), axis=1),
    )


def _peaks(problem: Problem, peaks: Records) -> Peaks:
    labels, keys = peaks.labels, np.zeros(peaks.labels.shape, np.int64)
    np.bitwise_xor.at(keys, (np.arange(len(labels))[:, None], labels), problem.unit_keys[None])
    keys, n_blocks = np.take_along_axis(keys, labels, axis=1), count_blocks(labels)
    return Peaks(
        labels=labels,
        block_keys=keys,
        first_changes=(keys != keys[:1]).argmax(axis=1),
        n_blocks=n_blocks,
        weights=peaks.scores - problem.target.count_weights[n_blocks],
    )
