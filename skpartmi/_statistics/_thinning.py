"""A fixed choice of rows or columns, for a search that need not read them all."""

import numpy as np

from .._data import Table


def thin_columns(n_columns: int, most: int) -> np.ndarray:
    """A fixed random choice of at most so many positions."""
    return np.sort(np.random.default_rng(0).permutation(n_columns)[:most])


def thin_rows(table: Table, most: int) -> Table:
    """At most so many rows. They are a fixed random choice, since a stride can follow a design."""
    present = None if table.weights is None else np.flatnonzero(table.weights)
    if (n_rows := table.n_rows if present is None else len(present)) <= most:
        return table
    rows = np.sort(np.random.default_rng(0).choice(n_rows, most, replace=False))
    rows = rows if present is None else present[rows]
    weights = None if table.weights is None else table.weights[rows]
    return Table(table.schema, table.values[rows], weights)
