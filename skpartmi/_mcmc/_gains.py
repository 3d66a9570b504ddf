"""The table behind the Gibbs sweep: what each unit adds to a block's weight by being in it."""

import numpy as np

from .._compiled import Allocator, Floats, Floats2D, Ints, Struct
from . import _tuning as tuning


class GainTable(Struct):
    """It has a row for each recent block, and is emptied when full."""

    keys: Ints
    rows: Ints  # Open addressing, from a key to its row plus one.
    gains: Floats2D
    weights: Floats
    n_used: int = 0
    alone: Floats  # The weight of each unit as a block; infinite until it is needed.
    visits: Floats  # The chance that a sweep redraws each unit.

    # For the walker that is sweeping.
    block_rows: Ints
    best_gains: Floats  # A bound on each unit's gain in any block but its own.


def new_gain_table(sizes: np.ndarray, empty: Allocator) -> GainTable:
    n_units, excess = len(sizes), sizes / (tuning.HEAVY * np.median(sizes))
    roomy = min(tuning.GAIN_BYTES // (8 * n_units), 2 << min(n_units, 14))
    n_rows = max(n_units + n_units // 4 + 8, roomy)  # Any one partition must fit.
    return GainTable(
        keys=np.zeros(2 << n_rows.bit_length(), np.int64),
        rows=np.zeros(2 << n_rows.bit_length(), np.int64),
        gains=empty((n_rows, n_units)),
        weights=np.zeros(n_rows),
        alone=np.full(n_units, np.inf),
        visits=np.clip(excess**-2, tuning.LEAST_VISITS, 1.0),
        block_rows=np.zeros(n_units + 1, np.int64),
        best_gains=np.zeros(n_units),
    )
