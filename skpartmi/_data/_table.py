"""A table once it is read: typed, named columns, and bounded ways through their values."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse import csc_array, hstack, issparse

from .._base import cached_property, stored
from .._partitions import Columns

#: A chunk of this many cells stays in the processor's cache.
CHUNK_CELLS = 1 << 19
#: Matrix products need this many rows to run at full speed, unless that takes over `_MOST_CELLS`.
_CHUNK_ROWS, _MOST_CELLS = 1000, 1 << 22


@stored("schema")
@dataclass(frozen=True)
class Schema:
    """The columns of the table that was fitted."""

    names: Sequence[str] | None
    levels: Sequence[Sequence[Any] | None]  # Of each categorical column; None for a numeric one.
    ordered: Sequence[int] = ()  # The categorical columns whose codes rise with their levels.
    aliases: Sequence[Any] | None = None  # A frame's labels, if neither text nor the positions.
    origins: Sequence[int] | None = None  # Taken from integers too large for a float to tell apart.
    n_annotations: int = 0  # The last columns came from an AnnData's `obs`, and not from X itself.

    @cached_property
    def columns(self) -> Columns:
        """Those of X, which are all that results speak of."""
        count = len(self.levels) - self.n_annotations
        if not (self.n_annotations and self.names):
            return Columns(count, self.names, self.aliases, self.origins)
        origins = self.origins and self.origins[:count]
        return Columns(count, self.names[:count], None, origins, self.names[count:])

    @cached_property
    def _categorical(self) -> np.ndarray:
        return np.array([levels is not None for levels in self.levels], bool)

    @property
    def is_categorical(self) -> np.ndarray:
        return self._categorical.copy()

    def shown(self, values: np.ndarray) -> np.ndarray:
        """Rows of all the columns, less the annotations. An AnnData's matrix holds numbers."""
        return values[:, : self.columns.count].astype(float) if self.n_annotations else values

    def take(self, columns: np.ndarray) -> "Schema":
        def pick(entries: Sequence[Any] | None) -> Any:
            return None if entries is None else [entries[j] for j in columns]

        ordered = np.flatnonzero(np.isin(columns, self.ordered)).tolist() if self.ordered else []
        return Schema(
            pick(self.names), pick(self.levels), ordered, pick(self.aliases), pick(self.origins)
        )


@dataclass(frozen=True)
class Table:
    """Numbers and category codes. A gap is NaN, and a level that `fit` never saw is −1.

    `values` is an array, or a CSC array if X was sparse. It may be the user's own, so it is only
    ever read.
    """

    schema: Schema
    values: Any
    weights: np.ndarray | None = None  # A row of weight zero is absent.

    @property
    def n_rows(self) -> int:
        return self.values.shape[0]

    @property
    def is_sparse(self) -> bool:
        return issparse(self.values)

    def chunks(
        self, columns: np.ndarray | None = None
    ) -> Iterator[tuple[np.ndarray, np.ndarray | None]]:
        """Finite or missing float64 values and their weights, a few megabytes at a time."""
        values, positions = self.values, np.arange(self.values.shape[1])
        wanted: Any = slice(None)
        if columns is not None and not np.array_equal(columns, positions):
            wanted = positions = columns
        if self.is_sparse:
            values, wanted = values[:, wanted].tocsr(), slice(None)
        width = max(len(positions), 1)
        length = max(CHUNK_CELLS // width, min(_CHUNK_ROWS, _MOST_CELLS // width), 1)
        for start in range(0, self.n_rows, length):
            chunk = self._checked(values[start : start + length, wanted], positions)
            weights = None if self.weights is None else self.weights[start : start + length]
            if weights is not None and not weights.all():
                chunk, weights = chunk[weights > 0], weights[weights > 0]
            yield chunk, weights

    def column_chunks(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Positions of a few columns, and their float64 values in all rows, of any weight."""
        width, step = self.values.shape[1], max(_MOST_CELLS // 4 // max(self.n_rows, 1), 1)
        for start in range(0, width, step):
            positions = np.arange(start, min(start + step, width))
            yield positions, self._checked(self.values[:, start : start + step], positions)

    def dense(self, columns: np.ndarray) -> np.ndarray:
        """A new float64 array of these columns in all rows, whatever the weights."""
        return self._checked(self.values[:, columns], columns)

    def check_finite(self) -> None:
        if not self.is_sparse or np.isinf(self.values.data).any():
            for _ in self.chunks():
                pass

    def _checked(self, part: Any, positions: np.ndarray) -> np.ndarray:
        part = np.asarray(part.toarray() if issparse(part) else part, np.float64)
        if np.isinf(part).any():
            infinite = self.schema.columns.describe(positions[np.isinf(part).any(axis=0)])
            raise ValueError(
                f"X contains infinity in {infinite}. Replace it with a finite value, or with "
                "NaN to treat it as missing."
            )
        return part

    def take(self, columns: np.ndarray) -> "Table":
        """The table of these columns, renumbered from zero."""
        return Table(self.schema.take(columns), self.values[:, columns], self.weights)

    def with_codes(self, columns: Sequence[int]) -> "Table":
        """The same values, of which those in these columns are categories that name themselves."""
        levels = [[] if j in columns else known for j, known in enumerate(self.schema.levels)]
        return replace(self, schema=replace(self.schema, levels=levels))

    def annotate(self, notes: "Table") -> "Table":
        """With the columns of `notes` as annotations. Both have names."""
        parts = self.schema, notes.schema
        origins = [origin for part in parts for origin in part.origins or [0] * len(part.levels)]
        schema = Schema(
            [name for part in parts for name in part.names or ()],
            [*self.schema.levels, *notes.schema.levels],
            [len(self.schema.levels) + j for j in notes.schema.ordered],
            origins=origins if any(origins) else None,
            n_annotations=len(notes.schema.levels),
        )
        if self.is_sparse:
            return Table(schema, hstack([self.values, csc_array(notes.values)], "csc", float))
        return Table(schema, np.hstack([self.values, notes.values], dtype=float))

    def in_memory(self) -> tuple[np.ndarray, np.ndarray]:
        """A new, dense float64 array of the rows that have weight, and their weights."""
        weights = np.ones(self.n_rows) if self.weights is None else self.weights[self.weights > 0]
        values, start = np.empty((len(weights), self.values.shape[1])), 0
        for chunk, _ in self.chunks():
            values[start : start + len(chunk)] = chunk
            start += len(chunk)
        return values, weights
