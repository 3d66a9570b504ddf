"""Gaps that were filled with an ordinary value, such as 0 or the column's mean.

They do harm where the same rows are filled in several columns, and that is how they are found: two
columns hold their values in the same rows far more than their other rows' correlation explains. A
real floor or ceiling is shared only as far as the columns correlate. And a value that is
really shared, such as no garage and so no garage area, is let pass unless it changes the picture.
"""

import numpy as np

from .._base import warn
from .._data import Table
from ._excerpt import Excerpt, centred, modes

_MOST_ROWS, _MOST_COLUMNS = 500, 64
#: A value is suspected if this many rows have it, and this many do not.
_LEAST_FILLED, _LEAST_OTHERS = 5, 30
#: By how much the correlation of being filled must exceed that of the other rows.
_LEAST_EXCESS = 0.5
#: The filled rows matter if they add this much to a correlation, or if it is otherwise below this.
_SLIGHT = 0.1
#: The chance that a table of independent columns is reported.
_FALSE_ALARM = 1e-3


def warn_of_fills(table: Table, numeric: np.ndarray) -> None:
    if len(numeric) < 2 or table.n_rows < _LEAST_FILLED + _LEAST_OTHERS:
        return
    excerpt = Excerpt.of(table, numeric, _MOST_ROWS, _MOST_COLUMNS)
    ordered = np.sort(excerpt.values)
    # With under three other values, the other rows say too little of the correlation.
    is_suspect = (ordered[:, 1:] > ordered[:, :-1]).sum(axis=1) >= 3
    is_suspect &= (ordered[:, 1:] == ordered[:, :-1]).sum(axis=1) >= _LEAST_FILLED - 1
    if is_suspect.sum() < 2:
        return
    excerpt, ordered = excerpt.where(is_suspect), ordered[is_suspect]
    for fills in ordered[:, 0], np.fmax.reduce(ordered, axis=1), _middles(ordered):
        if len(found := _filled_together(excerpt.values, fills)):
            is_one = np.ptp(fills[found]) == 0
            value = f"{fills[found[0]]:.6g}" if is_one else "one value each, such as its mean,"
            describe = table.schema.columns.describe
            warn(
                f"X has {value} in the same rows of {describe(excerpt.columns[found])}, as where "
                "gaps were filled in, and those rows make the columns seem dependent. If it stands "
                "for missing, replace it with NaN in every column, since fit takes gaps."
            )
            return


def _middles(ordered: np.ndarray) -> np.ndarray:
    """Each sorted row's commonest value, if that is 0, its mean or its median, and else NaN."""
    commonest = modes(ordered)[0]
    counts = (~np.isnan(ordered)).sum(axis=1)
    low, median, high = ordered[
        np.arange(len(ordered)), [counts // 4, counts // 2, counts * 3 // 4]
    ]
    is_mean = np.abs(commonest - np.nansum(ordered, axis=1) / counts) <= _SLIGHT * (high - low)
    return np.where((commonest == 0) | (commonest == median) | is_mean, commonest, np.nan)


def _filled_together(values: np.ndarray, fills: np.ndarray) -> np.ndarray:
    """Which rows of `values` share the places of their `fills` with an otherwise unrelated one."""
    is_filled = values == fills[:, None]
    n_rows = values.shape[1]
    filled = is_filled.astype(np.float32)
    both = filled @ filled.T
    counts = both.diagonal()
    expected = np.outer(counts, counts) / n_rows
    spreads = np.sqrt(counts * (1 - counts / n_rows)).clip(min=1)
    overlap = (both - expected) / spreads / spreads[:, None]
    is_pair = np.triu((overlap > _LEAST_EXCESS) & (both >= _LEAST_FILLED), 1)
    if not is_pair.any():
        return np.zeros(0, int)
    chosen = np.flatnonzero(is_pair.any(axis=0) | is_pair.any(axis=1))
    corner = np.ix_(chosen, chosen)
    others = np.where(is_filled[chosen], np.nan, values[chosen])
    rest, n_others = _correlations(others, others)
    # A real floor is likelier the lower the other column is. Being filled is not.
    approach = np.abs(_correlations(others, is_filled[chosen].astype(float))[0])
    # Poisson's tail bounds the chance of so many shared rows, by Chernoff's inequality.
    shared, mean = both[corner].clip(min=1), expected[corner].clip(min=1e-9)
    is_clear = shared * np.log(shared / mean) - shared + mean > np.log(both.size / _FALSE_ALARM)
    is_clear &= is_pair[corner] & (n_others >= _LEAST_OTHERS)
    is_clear &= overlap[corner] - np.abs(rest) - np.maximum(approach, approach.T) > _LEAST_EXCESS
    is_inflated = np.abs(_correlations(values[chosen], values[chosen])[0]) > np.abs(rest) + _SLIGHT
    is_clear &= is_inflated | (np.abs(rest) < _SLIGHT)
    found = chosen[is_clear.any(axis=0) | is_clear.any(axis=1)]
    # Two columns often share rows for a reason of their own, so of a lone pair more is asked.
    is_weak = len(found) == 2 and (fills[found].any() or not is_inflated[is_clear].all())
    return found[:0] if is_weak else found


def _correlations(left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of each row of one with each of the other, where both are present; and how often they are."""
    x, y = (centred(values).astype(np.float32) for values in (left, right))
    has_x, has_y = ((~np.isnan(values)).astype(np.float32) for values in (left, right))
    counts = (has_x @ has_y.T).clip(min=1)
    sum_x, sum_y = x @ has_y.T, has_x @ y.T
    scatter_x = (np.square(x) @ has_y.T - sum_x**2 / counts).clip(min=1e-4)
    scatter_y = (has_x @ np.square(y).T - sum_y**2 / counts).clip(min=1e-4)
    return (x @ y.T - sum_x * sum_y / counts) / np.sqrt(scatter_x * scatter_y), counts
