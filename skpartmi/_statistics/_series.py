"""How many rows of a time series are worth one independent row."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import fft

from .._data import Table, take_rows

_MOST_ROWS = 100_000
_MOST_LEVELS = 10
#: The order of the autoregression that `innovations` removes.
_ORDER = 5
#: The screen for a time series reads this many cells, and compares lag 1 with this lag.
_SCREEN_CELLS, FAR = 500_000, 5
#: Mean differences must grow by this factor, which a lag-1 autocorrelation of 0.36 gives, over
#: at least so many changes; and by more than this chance would give any of the columns.
_LEAST_GROWTH, _LEAST_CHANGES, _FALSE_ALARM = 1.25, 25, 0.01


def autocorrelation_time(table: Table, encode: Callable[[np.ndarray], np.ndarray] | None) -> float:
    """The factor by which autocorrelation inflates the variance of a correlation, at most.

    Bartlett's formula gives the sum over lags of the product of two series' autocorrelations. The
    geometric mean of the two largest sums of squares bounds that for every pair of columns.
    """
    values = take_rows(table, np.arange(min(table.n_rows, _MOST_ROWS))).dense(
        np.arange(table.values.shape[1])
    )
    if table.weights is not None:
        values[table.weights[:_MOST_ROWS] == 0] = np.nan
    is_categorical = table.schema.is_categorical
    times = [1.0, 1.0]
    for j, column in enumerate((encode(values) if encode else values).T):
        seen = ~np.isnan(column)
        if is_categorical[j]:
            levels, counts = np.unique(column[seen], return_counts=True)
            series = column[:, None] == levels[np.argsort(-counts)[:_MOST_LEVELS]]
        else:
            series = column[:, None]
        if seen.any() and np.ptp(column[seen]) > 0:
            centred = np.where(seen[:, None], series - series[seen].mean(axis=0), 0.0)
            times.append(_time(centred / np.abs(centred).max(), seen))
    return float(np.sqrt(np.prod(sorted(times)[-2:])))


def innovations(values: np.ndarray) -> np.ndarray:
    """What each column's own past leaves unexplained. Independent series stay independent."""
    centred = values - np.nansum(values, axis=0) / (~np.isnan(values)).sum(axis=0).clip(min=1)
    lagged = np.lib.stride_tricks.sliding_window_view(centred, _ORDER + 1, axis=0)
    whole = np.where(np.isnan(lagged).any(axis=2, keepdims=True), 0.0, lagged).transpose(1, 0, 2)
    products = whole.transpose(0, 2, 1) @ whole
    slopes = np.linalg.pinv(products[:, :-1, :-1], 1e-10) @ products[:, :-1, -1:]
    return lagged[..., -1] - (lagged[..., :-1] * slopes[..., 0]).sum(axis=2)


def autocorrelated_columns(table: Table) -> np.ndarray:
    """Those whose neighbouring rows are much closer than rows a few apart.

    Rows that are merely sorted by a class differ as much at either distance, so they pass.
    """
    head = replace(table, values=table.values[: max(_SCREEN_CELLS // table.values.shape[1], 200)])
    found = np.zeros(table.values.shape[1], bool)
    if _is_sorted(head):
        return np.flatnonzero(found)
    for positions, values in head.column_chunks():
        is_nominal = table.schema.is_categorical[positions]
        moves = []
        for lag in (1, FAR):
            steps = values[lag : len(values) - FAR + lag] - values[:-FAR]
            sizes = np.where(is_nominal, np.sign(np.abs(steps)), np.abs(steps))
            moves.append((np.nansum(sizes, axis=0), (sizes > 0).sum(axis=0)))
        (near, n_changes), (far, _) = moves
        chance = np.exp(np.sqrt(2 * np.log(len(found) / _FALSE_ALARM) / n_changes.clip(min=1)))
        least = np.maximum(_LEAST_GROWTH, chance)
        found[positions] = (far > least * near) & (n_changes >= _LEAST_CHANGES)
    return np.flatnonzero(found)


def _is_sorted(table: Table) -> bool:
    """Whether most rows repeat, and only side by side, as in a table of counts written out."""
    if table.is_sparse:
        return False
    values = np.nan_to_num(table.values)
    n_runs = 1 + (values[1:] != values[:-1]).any(axis=1).sum()
    return bool(n_runs < len(values) / 2 and n_runs < 1.1 * len(np.unique(values, axis=0)))


def _lagged_products(series: np.ndarray) -> np.ndarray:
    length = fft.next_fast_len(2 * len(series), real=True)
    power = np.square(np.abs(fft.rfft(series, length, axis=0))).sum(axis=1)
    return fft.irfft(power, length)[: len(series) // 4 + 1]


def _time(centred: np.ndarray, seen: np.ndarray) -> float:
    products, n_pairs = _lagged_products(centred), _lagged_products(seen[:, None] * 1.0).clip(min=1)
    correlation = (products / n_pairs / (products[0] / n_pairs[0]))[1:]
    # Stop where five lags in a row are within their own noise, which would otherwise add up.
    sums = 1 + 2 * np.cumsum(np.append(0.0, correlation**2 * n_pairs[1:] / n_pairs[0]))
    loud = np.append(correlation**2 > 6 * sums[:-1] / n_pairs[1:], np.zeros(5, bool))
    quiet = ~np.lib.stride_tricks.sliding_window_view(loud, 5).any(axis=1)
    return float(sums[quiet.argmax()])
