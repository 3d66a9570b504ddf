"""What the checks did to the fit's own copy of a table, to be done to new rows too."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse import csc_array, hstack

from .._base import stored, warn
from .._data import Roles, Table


@stored("repairs")
@dataclass(frozen=True)
class Repairs:
    notes: Sequence[str] = ()  # For ``summary()``.
    gaps: Sequence[tuple[int, float]] = ()  # A column, and a value that is a gap in it.
    ticks: Sequence[int] = ()  # Columns in which a gap is the answer 0.
    gappy: Sequence[int] = ()  # Columns that were mostly gaps, and so may be empty in new rows.

    def apply(self, table: Table, roles: Roles) -> Table:
        """New rows, as the fitted ones were repaired. None is left out."""
        expected = np.setdiff1d(roles.modelled, [*self.gappy, *self.ticks], assume_unique=True)
        if len(empty := _empty_columns(table, expected)) > len(expected) / 2:
            warn(
                f"X is empty in {len(empty):,} of the {len(roles.modelled):,} fitted columns "
                f"({table.schema.columns.describe(empty, 3)}), so the result rests on the others "
                "alone, and a group with none is given its mean. If X was reindexed or joined, "
                "check that its column names match those of fit."
            )
        return self.mend(table)

    def mend(self, table: Table) -> Table:
        codes: dict[int, list[Any]] = defaultdict(list)
        for j, code in self.gaps:
            with np.errstate(over="ignore"):
                codes[j] += [code, np.float32(code)]  # It may come in either precision.
        table = _changed(table, [*codes], lambda j, x: np.where(np.isin(x, codes[j]), np.nan, x))
        return _changed(table, self.ticks, lambda j, x: np.where(np.isnan(x), 0, x))


def with_blank_levels(table: Table, ticks: Sequence[int]) -> Table:
    """Each category gets a first level, for its gaps to become."""
    levels = list(table.schema.levels)
    worded = [j for j in ticks if levels[j]]
    for j in worded:
        known = [*(levels[j] or ())]
        levels[j] = [False if len(known) == 1 and known[0] is True else "", *known]
    if not worded:
        return table
    table = _changed(table, worded, lambda j, x: x + 1)
    return replace(table, schema=replace(table.schema, levels=levels))


def _changed(
    table: Table, columns: Sequence[int], change: Callable[[int, np.ndarray], np.ndarray]
) -> Table:
    if not columns:
        return table
    if not table.is_sparse:
        values = np.array(table.values, float)
        for j in columns:
            values[:, j] = change(j, values[:, j])
        return replace(table, values=values)
    rest = np.delete(np.arange(table.values.shape[1]), columns)
    parts = [csc_array(change(j, table.dense(np.array([j])))) for j in columns]
    joined = hstack([table.values[:, rest], *parts], "csc", float)
    return replace(table, values=joined[:, np.argsort(np.append(rest, columns))])


def _empty_columns(table: Table, columns: np.ndarray) -> np.ndarray:
    if table.is_sparse and not np.isnan(table.values.data).any():
        return columns[:0]
    if not table.is_sparse and np.isnan(table.values[0, columns]).sum() <= len(columns) / 2:
        return columns[:0]
    is_empty = [np.isnan(chunk).all(axis=0) for chunk, _ in table.chunks(columns)]
    return columns[np.all(is_empty, axis=0)]
