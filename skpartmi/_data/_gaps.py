"""Rows with missing values."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._partitions import distinct_rows, members
from ._table import Table


def gap_patterns(missing: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each pattern of gaps but the empty row: the rows that have it, and a mask of the rest."""
    if not missing.any():
        yield np.arange(len(missing)), np.ones(missing.shape[1], bool)
        return
    first, which = distinct_rows(np.packbits(missing, axis=1))
    for row, rows in zip(first, members(which), strict=True):
        if not missing[row].all():
            yield rows, ~missing[row]


def apply_missing_policy(table: Table, missing: str) -> Table:
    """Give weight zero to the rows that are to be ignored."""
    if table.is_sparse and np.isfinite(table.values.data).all():
        return table
    if missing == "keep" and not np.isnan(table.dense(np.zeros(1, int))).any():
        return table  # No row is empty.
    kept, gappy = [], np.zeros(table.values.shape[1], bool)
    for chunk, _ in replace(table, weights=None).chunks():
        gaps = np.isnan(chunk)
        kept.append(~(gaps.all(axis=1) if missing == "keep" else gaps.any(axis=1)))
        gappy |= gaps.any(axis=0)
    keep, where = np.concatenate(kept), table.schema.columns.describe(np.flatnonzero(gappy))
    if keep.all():
        return table
    if missing == "raise":
        raise ValueError(
            f"X contains NaN or other gaps in {where}. Fill them, or use missing='keep' or 'drop'."
        )
    weights = keep * (1.0 if table.weights is None else table.weights)
    if missing == "drop" and weights.sum() < 2:
        raise ValueError(
            f"missing='drop' leaves {weights.sum():g} rows, because of the gaps in {where}. Use "
            "missing='keep'."
        )
    return replace(table, weights=weights)
