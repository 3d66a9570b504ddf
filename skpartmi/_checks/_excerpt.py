"""A bounded part of a dense table, so that a screen costs little at any size."""

from typing import NamedTuple

import numpy as np

from .._data import Table


class Excerpt(NamedTuple):
    columns: np.ndarray  # Positions in the table.
    values: np.ndarray  # A row for each of those columns, with NaN for a gap.

    @classmethod
    def of(cls, table: Table, columns: np.ndarray, most_rows: int, most_columns: int) -> "Excerpt":
        """Rows that have weight, and columns, both spread evenly over the table."""
        columns = columns[spaced(len(columns), most_columns)]
        if table.weights is None:
            rows = spaced(table.n_rows, most_rows)
        else:
            rows = np.flatnonzero(table.weights)
            rows = rows[spaced(len(rows), most_rows)]
        # Indexing by one axis at a time is faster, and the longer cut goes first.
        if len(rows) * table.values.shape[1] < len(columns) * table.n_rows:
            part = table.values[rows].T[columns]
        else:
            part = table.values.T[columns].take(rows, axis=1)
        values = np.ascontiguousarray(part, float)
        values[np.isinf(values)] = np.nan  # Refused elsewhere.
        return cls(columns, values)

    def where(self, is_kept: np.ndarray) -> "Excerpt":
        return self if is_kept.all() else Excerpt(self.columns[is_kept], self.values[is_kept])


def spaced(count: int, most: int) -> np.ndarray:
    """Up to `most` positions below `count`."""
    return np.arange(count) if count <= most else np.arange(most) * count // most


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


def modes(ordered: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The commonest value in each sorted row, and its count."""
    places = np.arange(ordered.shape[1], dtype=np.int32)
    starts = (ordered[:, 1:] != ordered[:, :-1]) * places[1:]
    repeats = places[1:] - np.maximum.accumulate(starts, axis=1)
    return ordered[np.arange(len(ordered)), repeats.argmax(axis=1) + 1], repeats.max(axis=1) + 1
