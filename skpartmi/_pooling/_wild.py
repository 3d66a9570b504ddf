"""Find the few rows that lie so far out that they alone would set every scale and correlation."""

from dataclasses import replace

import numpy as np

from .._data import Table
from .._statistics import Standard, thin_columns

#: Wild rows are at most this share of all. More are a part of the population.
_MOST_SHARE = 0.05
#: They lie this many times as far out as any other row. The farthest of a long tail, such as a
#: lognormal's, is seldom that far beyond the next.
_LEAP = 3.0
#: So many rows that stand out in a minority of the columns are a rare kind, which those mark.
_LEAST_KIND = 10
#: A wild row shows in any so many columns.
_MOST_COLUMNS = 200


def without_wild_rows(table: Table, columns: np.ndarray) -> Table:
    """The same table, if these columns show none; and else one in which they have no weight."""
    numeric = columns[~table.schema.is_categorical[columns]]
    weights = np.ones(table.n_rows) if table.weights is None else table.weights
    if not len(numeric) or weights.sum() * _MOST_SHARE < 1:
        return table
    if len(numeric) > _MOST_COLUMNS:
        numeric = numeric[thin_columns(len(numeric), _MOST_COLUMNS)]
    numbers = table.take(numeric)
    # Distances are measured again without the farthest rows, which hide behind their own spread.
    is_suspect = np.zeros(table.n_rows, bool)
    for _ in range(2):
        standard = Standard.of(replace(numbers, weights=weights * ~is_suspect))
        distances, breadths = _distances(numbers, standard)
        order = np.argsort(-distances * (weights > 0), kind="stable")
        n_suspects = np.searchsorted(weights[order].cumsum(), _MOST_SHARE * weights.sum(), "right")
        is_suspect = distances > distances[order[n_suspects]]
    ranked = distances[order[: n_suspects + 1]]
    if not len(leaps := np.flatnonzero((ranked[:-1] > _LEAP * ranked[1:]) & (ranked[1:] > 0))):
        return table
    is_wild = distances >= ranked[leaps[-1]]
    if weights @ (is_marked := is_wild & (breadths < 0.5)) >= _LEAST_KIND:
        is_wild &= ~is_marked
    return replace(table, weights=weights * ~is_wild) if is_wild.any() else table


def _distances(table: Table, standard: Standard) -> np.ndarray:
    """By row: the root mean square of its scores, and the share of them that are past the leap."""
    parts = []
    count = max(standard.informative.sum(), 1)
    for values, _ in replace(table, weights=None).chunks():
        with np.errstate(over="ignore"):
            squares = np.fmax(np.square(standard.apply(values)), 0)
        parts.append([np.sqrt(squares.sum(axis=1) / count), (squares > _LEAP**2).sum(1) / count])
    return np.hstack(parts)
