"""Find the few rows that lie so far out that they alone would set every scale and correlation."""

from dataclasses import replace

import numpy as np

from .._data import Table, take_rows
from .._statistics import Moments, Standard, thin_columns, thin_rows

#: Wild rows are at most this share of all. More are a part of the population.
_MOST_SHARE = 0.05
#: They lie at least this many times as far out as any other row; and more if the tail is long, by
#: this power of its length. Chance then leaves such a gap in under one table in a hundred.
_LEAST_LEAP, _TAIL_POWER = 2.0, 1.5
#: So many rows that have such scores in the same few columns are a rare kind, and belong.
_LEAST_KIND, _MARKED = 10, 3.0
#: A wild row shows in any so many columns.
_MOST_COLUMNS = 200
#: So many rows of a taller table show whether wild ones are common. A rare one matters only if it
#: holds this share of a column's variance.
_MOST_ROWS, _LEAST_SHARE = 100_000, 0.01


def without_wild_rows(table: Table, columns: np.ndarray, known: Moments | None = None) -> Table:
    """The same table, if these columns show none; and else one in which they have no weight."""
    if known and table.n_rows > _MOST_ROWS and known.span.max() ** 2 < _LEAST_SHARE * table.n_rows:
        some = thin_rows(table, _MOST_ROWS)
        if without_wild_rows(some, columns) is some:
            return table
    numeric = columns[~table.schema.is_categorical[columns]]
    weights = np.ones(table.n_rows) if table.weights is None else table.weights
    allowed = _MOST_SHARE * weights.sum()
    numbers = table.take(numeric[thin_columns(len(numeric), _MOST_COLUMNS)])
    # The wildest can hide others, so the search is repeated without them.
    while len(numeric) and allowed >= 1 and len(wild := _farthest(numbers, weights, allowed)):
        allowed -= weights[wild].sum()
        weights = weights.copy()
        weights[wild] = 0.0
        table = replace(table, weights=weights)
    return table


def _farthest(table: Table, weights: np.ndarray, allowed: float) -> np.ndarray:
    """The rows beyond the last leap in the root mean square of the scores, if there is one."""
    is_suspect = np.zeros(table.n_rows, bool)
    for _ in range(2):  # The second time, the suspects do not hide behind their own spread.
        standard = Standard.of(replace(table, weights=weights * ~is_suspect))
        with np.errstate(over="ignore"):
            scores = (standard.apply(rows) for rows, _ in replace(table, weights=None).chunks())
            squares = np.concatenate([np.fmax(np.square(part), 0).sum(axis=1) for part in scores])
        distances = np.sqrt(squares / max(standard.informative.sum(), 1)) * (weights > 0)
        order = np.argsort(-distances, kind="stable")
        ranked = distances[order]
        edge, middle = np.searchsorted(
            weights[order].cumsum(), [allowed, weights.sum() / 2], "right"
        )
        is_suspect = distances > ranked[edge]
    leap = max(_LEAST_LEAP, (ranked[edge] / max(ranked[middle], 1e-9)) ** _TAIL_POWER)
    # Where nearly all rows are alike, as with rare answers, the next is no yardstick.
    following = ranked[1 : edge + 1]
    leaps = np.flatnonzero((ranked[:edge] > leap * following) & (following > 1))
    wild = order[: leaps.max(initial=-1) + 1]
    if weights[wild].sum() >= _LEAST_KIND:
        values, counts = take_rows(replace(table, weights=weights), wild).in_memory()
        n_marks = np.sum(counts @ (abs(standard.apply(values)) > _MARKED) > counts.sum() / 2)
        if 1 < n_marks < standard.informative.sum() / 2:
            return wild[:0]
    return wild
