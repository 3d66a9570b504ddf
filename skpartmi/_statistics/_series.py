"""How many rows of a time series are worth one independent row."""

import numpy as np
from scipy import fft

#: A category is read as indicators of so many of its levels.
_MOST_LEVELS = 10
#: The order of the autoregression that `innovations` removes.
_ORDER = 5
#: The screen for a time series compares lag 1 with this lag.
FAR = 5
#: Mean differences must grow by this factor, which a lag-1 autocorrelation of 0.36 gives, over
#: at least so many changes; and by more than this chance would give any of the columns.
_LEAST_GROWTH, _LEAST_CHANGES, _FALSE_ALARM = 1.25, 25, 0.01


def autocorrelation_times(values: np.ndarray, is_nominal: np.ndarray) -> np.ndarray:
    """By column: how autocorrelation inflates the variance of its correlation with one like it.

    That is Bartlett's sum, over lags, of the squared autocorrelations.
    """
    times = np.ones(values.shape[1])
    for j, column in enumerate(values.T):
        seen = ~np.isnan(column)
        series = column[:, None]
        if is_nominal[j]:
            levels, counts = np.unique(column[seen], return_counts=True)
            series = series == levels[np.argsort(-counts)[:_MOST_LEVELS]]
        if seen.any() and np.ptp(column[seen]) > 0:
            centred = np.where(seen[:, None], series - series[seen].mean(axis=0), 0.0)
            times[j] = _time(centred / np.abs(centred).max(), seen)
    return times


def innovations(values: np.ndarray) -> np.ndarray:
    """What each column's own past leaves unexplained. Independent series stay independent."""
    centred = values - np.nansum(values, axis=0) / (~np.isnan(values)).sum(axis=0).clip(min=1)
    lagged = np.lib.stride_tricks.sliding_window_view(centred, _ORDER + 1, axis=0)
    whole = np.where(np.isnan(lagged).any(axis=2, keepdims=True), 0.0, lagged).transpose(1, 0, 2)
    products = whole.transpose(0, 2, 1) @ whole
    slopes = np.linalg.pinv(products[:, :-1, :-1], 1e-10) @ products[:, :-1, -1:]
    return lagged[..., -1] - (lagged[..., :-1] * slopes[..., 0]).sum(axis=2)


def steps(values: np.ndarray, is_nominal: np.ndarray) -> np.ndarray:
    """By column: how far it moves to the next row and to one a few on, and how often it moves."""
    near, far = (np.abs(values[lag:][: len(values) - FAR] - values[:-FAR]) for lag in (1, FAR))
    if is_nominal.any():
        near, far = (np.where(is_nominal, np.sign(sizes), sizes) for sizes in (near, far))
    return np.array([np.nansum(near, axis=0), np.nansum(far, axis=0), (near > 0).sum(axis=0)])


def is_autocorrelated(near: np.ndarray, far: np.ndarray, n_changes: np.ndarray) -> np.ndarray:
    """From `steps`: whether neighbouring rows are much closer than rows a few apart.

    Rows that are merely sorted by a class differ as much at either distance, so they pass.
    """
    chance = np.exp(np.sqrt(2 * np.log(len(near) / _FALSE_ALARM) / n_changes.clip(min=1)))
    return np.asarray(
        (far > np.maximum(_LEAST_GROWTH, chance) * near) & (n_changes >= _LEAST_CHANGES)
    )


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


def pair_inflation(first: np.ndarray, second: np.ndarray, row_worth: float) -> np.ndarray:
    """Bartlett's sum for series of order 1 with these memories, beyond what `row_worth` allows."""
    product = first * second
    return np.maximum((1 + product) / (1 - product) * row_worth, 1.0)
