"""The rows of each stratum."""

from collections.abc import Iterator

import numpy as np

from ._table import Table

#: The code of a gap in a key.
_GAP = -2.0


def row_keys(table: Table, columns: np.ndarray, lengths: list[int] | None) -> np.ndarray:
    """For each row, its run if there are runs, and then its values in the columns."""
    runs = [] if lengths is None else [np.repeat(np.arange(len(lengths)), lengths)]
    return np.column_stack([*runs, np.nan_to_num(table.dense(columns), nan=_GAP)])


def group_rows(keys: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each distinct key, in order, with the rows that have it."""
    if not keys.shape[1]:
        yield keys[0], np.arange(len(keys))
        return
    order = np.lexsort(keys.T[::-1])
    starts = np.flatnonzero((np.diff(keys[order], axis=0) != 0).any(axis=1)) + 1
    for rows in np.split(order, starts):
        yield keys[rows[0]], rows


def take_rows(table: Table, rows: np.ndarray) -> Table:
    """The rows ascend. If they are consecutive, the values are not copied."""
    if len(rows) == table.n_rows:
        return table
    is_range = len(rows) and rows[-1] - rows[0] == len(rows) - 1
    chosen = slice(rows[0], rows[-1] + 1) if is_range else rows
    weights = None if table.weights is None else table.weights[chosen]
    return Table(table.schema, table.values[chosen], weights)
