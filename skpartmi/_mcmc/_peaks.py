"""The scout's peaks, arranged for the `hop` move and fixed while the chain samples."""

import numpy as np

from .._compiled import Floats, Ints, Ints2D, Labels2D, Struct
from .._partitions import count_blocks
from ._archive import Records
from ._problem import Problem


class Peaks(Struct):
    """The best comes first."""

    labels: Labels2D
    block_keys: Ints2D  # Of each unit's block.
    first_changes: Ints  # The first unit whose block is not as in the best peak.
    n_blocks: Ints
    weights: Floats  # The sum of its blocks' weights.


def new_peaks(problem: Problem, records: Records) -> Peaks:
    labels, keys = records.labels, np.zeros(records.labels.shape, np.int64)
    np.bitwise_xor.at(keys, (np.arange(len(labels))[:, None], labels), problem.unit_keys[None])
    keys, n_blocks = np.take_along_axis(keys, labels, axis=1), count_blocks(labels)
    return Peaks(
        labels=labels,
        block_keys=keys,
        first_changes=(keys != keys[:1]).argmax(axis=1),
        n_blocks=n_blocks,
        weights=records.scores - problem.target.count_weights[n_blocks],
    )


def no_peaks(problem: Problem) -> Peaks:
    return new_peaks(problem, Records.empty(0, problem.n_units))
