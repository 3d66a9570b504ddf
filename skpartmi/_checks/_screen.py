"""What a check is given, and what it answers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import issparse

from .._base import cached_property
from .._data import CHUNK_CELLS, Roles, Table

#: Most checks read this many rows and columns, which bounds their cost at any size.
EXCERPT_ROWS, EXCERPT_COLUMNS = 500, 64
#: A rating scale has at most this many answers, as that from 0 to 10 has.
MOST_ANSWERS = 11
#: The chance of a false alarm in a table, where a check can reckon one.
FALSE_ALARM = 1e-3
#: A prime, whose multiples visit every place in a stretch of rows.
_SCATTER = 7919


class Finding(NamedTuple):
    """What is wrong, and how the fit's own copy is repaired, if it can be."""

    cause: str
    remedy: str
    rows: Any = ()  # Positions of those to leave out.
    gaps: Sequence[tuple[int, float]] = ()  # A column, and a value that is a gap in it.
    ticks: Sequence[int] = ()  # Columns in which a gap is an answer.
    unordered: Sequence[int] = ()  # Columns whose declared order is dropped.

    @property
    def is_repair(self) -> bool:
        return any(map(len, (self.rows, self.gaps, self.ticks, self.unordered)))


class Excerpt(NamedTuple):
    columns: np.ndarray  # Positions in the table.
    values: np.ndarray  # A row for each of those columns, with NaN for a gap.


@dataclass(frozen=True)
class Screen:
    """A table, dense or sparse, with bounded dense views of it."""

    table: Table
    roles: Roles
    is_recounted: bool = False  # Whether the user has said how many rows it is worth.
    n_runs: int = 0
    has_row_names: bool = False

    def describe(self, columns: Any) -> str:
        return self.table.schema.columns.describe(sorted(columns))

    def without(self, rows: np.ndarray) -> "Screen":
        table = self.table
        weights = np.ones(table.n_rows) if table.weights is None else table.weights.copy()
        weights[rows] = 0
        return replace(self, table=replace(table, weights=weights))

    @cached_property
    def modelled(self) -> np.ndarray:
        return self.roles.modelled

    @cached_property
    def numeric(self) -> np.ndarray:
        """The numbers among the modelled columns."""
        return self.modelled[~self.table.schema.is_categorical[self.modelled]]

    @cached_property
    def present(self) -> np.ndarray:
        """The rows that have weight."""
        weights = self.table.weights
        return (
            np.arange(self.table.n_rows, dtype=np.int32)
            if weights is None
            else np.flatnonzero(weights)
        )

    @cached_property
    def counts(self) -> np.ndarray:
        """How often each of those was observed. Survey weights say nothing of that."""
        weights = self.table.weights
        if weights is None or self.is_recounted or (weights % 1).any():
            return np.broadcast_to(1.0, len(self.present))
        return weights[self.present]

    def rows(self, most: int = EXCERPT_ROWS) -> np.ndarray:
        """Rows spread over the table, in order: those that it would give if it were written out."""
        if self.table.weights is None:
            return spaced(self.table.n_rows, most)
        ends = np.cumsum(self.counts)
        return self.present[np.searchsorted(ends, spaced(int(min(ends[-1], 1e15)), most), "right")]

    def read(self, columns: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """A new array with a row for each column."""
        values = self.table.values
        if len(rows) * values.shape[1] < len(columns) * values.shape[0]:  # The longer cut first.
            part = values[rows][:, columns].T
        elif issparse(values):
            part = values[:, columns][rows].T
        else:
            part = values.T[columns].take(rows, axis=1)
        part = np.ascontiguousarray(part.toarray() if issparse(part) else part, float)
        part[np.isinf(part)] = np.nan  # Refused elsewhere.
        return part

    def excerpt(
        self, columns: np.ndarray, n_rows: int = EXCERPT_ROWS, width: int = EXCERPT_COLUMNS
    ) -> Excerpt:
        columns = columns[spaced(len(columns), width)]
        return Excerpt(columns, self.read(columns, self.rows(n_rows)))

    @cached_property
    def sample(self) -> Excerpt:
        """Of the modelled columns."""
        return self.excerpt(self.modelled)

    @cached_property
    def ordered(self) -> np.ndarray:
        """The sample's values, with each column's sorted and its gaps last."""
        return np.sort(self.sample.values)

    @cached_property
    def n_values(self) -> np.ndarray:
        """How many different ones each column of the sample has."""
        return 1 + (self.ordered[:, 1:] > self.ordered[:, :-1]).sum(axis=1)

    @cached_property
    def extremes(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest value of every column, or NaN if it is empty."""
        values, weights = self.table.values, self.table.weights
        if issparse(values):
            return _sparse_extremes(values if weights is None else values[self.present])
        low, high = np.full((2, values.shape[1]), np.nan)
        step = max(CHUNK_CELLS // values.shape[1], EXCERPT_COLUMNS)
        for start in range(0, len(values), step):
            part = values[start : start + step]
            if weights is not None:
                part = part[weights[start : start + step] > 0]
            if part.shape[1] < EXCERPT_COLUMNS:  # NumPy is slow along short rows.
                part = np.asfortranarray(part)
            if len(part):
                low, high = np.fmin(low, np.fmin.reduce(part)), np.fmax(high, np.fmax.reduce(part))
        return low, high


def _sparse_extremes(values: Any) -> tuple[np.ndarray, np.ndarray]:
    counts = np.diff(values.indptr)
    low, high = np.tile(np.where(counts < values.shape[0], 0.0, np.nan), (2, 1))
    for ends, pick in (low, np.fmin), (high, np.fmax):
        stored = pick.reduceat(values.data, values.indptr[:-1][counts > 0])
        ends[counts > 0] = pick(ends[counts > 0], stored)
    return low, high


def spaced(count: int, most: int) -> np.ndarray:
    """Up to `most` positions below `count`: one in each even stretch, at a place that wanders.

    A fixed stride could follow a design, and see only one of its phases.
    """
    if count <= most:
        return np.arange(count)
    steps = np.arange(most)
    return steps * count // most + steps * _SCATTER % (count // most)


def centred(values: np.ndarray) -> np.ndarray:
    """Each row less its mean and with length 1, or 0 if it is flat. A gap becomes 0."""
    result = values - np.fmin.reduce(values, axis=1)[:, None]
    reach = np.fmax.reduce(result, axis=1)
    result *= 1 / np.where(reach > 1e-300, reach, np.inf)[:, None]  # So that no square overflows.
    means = result.mean(axis=1, keepdims=True)
    if np.isnan(means).any():
        seen = ~np.isnan(result)
        result = np.fmax(result, 0.0)
        result -= (result.sum(axis=1) / np.maximum(seen.sum(axis=1), 1))[:, None]
        result *= seen
    else:
        result -= means
    lengths = np.sqrt(np.einsum("ij,ij->i", result, result))
    result *= 1 / np.where(lengths > 0, lengths, 1.0)[:, None]
    return result


def correlations(values: np.ndarray) -> np.ndarray:
    units = centred(values)
    return units @ units.T


def medians(ordered: np.ndarray) -> np.ndarray:
    """A middle value of each sorted row, whose gaps are last."""
    return ordered[np.arange(len(ordered)), (~np.isnan(ordered)).sum(axis=1) // 2]
