"""Rows with missing values."""

from collections.abc import Iterator

import numpy as np

from .._partitions import distinct_rows, members


def gap_patterns(missing: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each pattern of gaps but the empty row: the rows that have it, and a mask of the rest."""
    if not missing.any():
        yield np.arange(len(missing)), np.ones(missing.shape[1], bool)
        return
    first, which = distinct_rows(np.packbits(missing, axis=1))
    for row, rows in zip(first, members(which), strict=True):
        if not missing[row].all():
            yield rows, ~missing[row]
