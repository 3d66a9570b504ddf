"""What rows are worth when each resembles its neighbours: a time series, or a subject's visits.

All rows count for what they are worth to the median column. A pair that is slower than that is
discounted on its own, so that a date and a counter do not cost the rest of a table its evidence.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._base import warn
from .._data import take_rows
from .._statistics import (
    FAR,
    NormalScores,
    autocorrelation_times,
    is_autocorrelated,
    standardise,
    steps,
    thin_columns,
)
from ._sample import Sample

#: The first so many rows are read. The screen of all columns reads so many cells, or so few rows.
_MOST_ROWS, _SCREEN_CELLS, _LEAST_SCREENED = 100_000, 500_000, 300
#: The autocorrelation is measured in at most so many columns.
_MOST_COLUMNS = 500
#: Dickey and Fuller's statistic, N (1 − ρ), is below this for nine random walks in ten.
_UNIT_ROOT = 12


def count_as_series(sample: Sample) -> Sample:
    """For ``effective_n_samples="auto"``. The two slowest columns bound every pair."""
    if (sample.weights != 1).any():
        raise ValueError(
            "effective_n_samples='auto' reads the rows as a time series, which weighted rows are "
            "not. Drop sample_weight, or give a number."
        )
    rows = _rows_with_weight(sample)[:_MOST_ROWS]
    columns = thin_columns(sample.columns.count, _MOST_COLUMNS)
    times = _times([(sample, rows)], columns)
    time = np.sqrt(np.sort(np.append(times, 1.0))[-2:].prod())
    return replace(sample, effective_n_samples=max(sample.n_samples / time, 2.0), is_serial=True)


def count_if_serial(samples: list[Sample]) -> list[Sample]:
    """The samples themselves, unless neighbouring rows are clearly alike in several columns."""
    first = samples[0]
    count = first.columns.count
    is_nominal = _is_nominal(first)
    most = max(_SCREEN_CELLS // count, _LEAST_SCREENED)
    heads = [*_heads(samples, most)]
    moves = sum((_steps(sample, rows, is_nominal) for sample, rows in heads), np.zeros((3, count)))
    if len(slow := np.flatnonzero(is_autocorrelated(*moves))) < 2:
        return samples
    measured = slow[thin_columns(len(slow), _MOST_COLUMNS)]
    found = _times([*_heads(samples, _MOST_ROWS)], measured)
    times = np.ones(count)
    times[slow] = np.median(found)
    times[measured] = found
    time = np.quantile(times, 0.5, method="lower")
    if time > 1:
        _warn_of_random_walks(*next(_heads(samples, _MOST_ROWS)), measured[~is_nominal[measured]])
    memory = np.sqrt((times - 1) / (times + 1))
    return [
        replace(
            sample,
            effective_n_samples=None if time == 1 else max(sample.n_samples / time, 2.0),
            is_tabulated=False,  # A table of several columns has no discount for a pair.
            is_serial=True,
            memory=memory,
        )
        for sample in samples
    ]


def _warn_of_random_walks(sample: Sample, rows: np.ndarray, columns: np.ndarray) -> None:
    """Their correlations never settle, so no number of rows is right for them."""
    values = sample.rows(rows).table.dense(columns)
    scores = standardise(values)[0].apply(values)
    statistics = np.nansum(np.square(np.diff(scores, axis=0)), axis=0) / 2
    if len(statistics) > 1 and np.median(statistics) < _UNIT_ROOT:
        where = sample.columns.describe(columns[statistics < _UNIT_ROOT])
        warn(
            f"The rows of X are as autocorrelated as random walks in {where}. They count as very "
            "few, and trends may still pass for dependence. For prices and their like, fit the "
            "differences. If the rows are only sorted, set effective_n_samples to their number."
        )


def describe_rows(samples: list[Sample]) -> list[str]:
    if not samples or (memory := samples[0].memory) is None:
        return []
    where = samples[0].columns.describe(np.flatnonzero(memory))
    what = "they count" if samples[0].effective_n_samples else "between those columns they count"
    return [
        f"Neighbouring rows are alike (autocorrelated) in {where}, so {what} as fewer. A number in "
        "effective_n_samples overrides that."
    ]


def _is_nominal(sample: Sample) -> np.ndarray:
    return np.isin(np.arange(sample.columns.count), sample.unordered_columns())


def _rows_with_weight(sample: Sample) -> np.ndarray:
    weights = sample.table.weights
    return np.arange(sample.table.n_rows) if weights is None else np.flatnonzero(weights)


def _heads(samples: list[Sample], most: int) -> Iterator[tuple[Sample, np.ndarray]]:
    """The first rows of the samples in turn. A repeated row is a weight, and is read once."""
    for sample in samples:
        rows = _rows_with_weight(sample)[:most]
        is_new = np.arange(len(rows)) == 0
        for _, values in take_rows(sample.table, rows).column_chunks():
            values = np.nan_to_num(values, nan=np.inf)
            if (is_new := is_new | np.append(True, (values[1:] != values[:-1]).any(axis=1))).all():
                break
        if is_new.sum() > FAR:
            yield sample, rows[is_new]
        if (most := most - len(rows)) <= 0:
            return


def _steps(sample: Sample, rows: np.ndarray, is_nominal: np.ndarray) -> np.ndarray:
    """Covariates can be all that makes rows alike, so they are taken out first."""
    head = sample.rows(rows)
    found = []
    for positions, values in head.table.column_chunks():
        scores = standardise(values)[0].apply(values)
        found.append(
            steps(_freed(head, scores, values, is_nominal[positions]), is_nominal[positions])
        )
    return np.hstack(found)


def _times(heads: list[tuple[Sample, np.ndarray]], columns: np.ndarray) -> np.ndarray:
    """Of values or of ranks, if longer. Outliers shorten the one, and trends the other."""
    series = []
    for sample, rows in heads:
        head = sample.rows(rows).take(columns)
        values = head.table.dense(np.arange(len(columns)))
        readings = NormalScores.fit(head.table).encode(values), standardise(values)[0].apply(values)
        series.append([_freed(head, scores, values, _is_nominal(head)) for scores in readings])
    times = [autocorrelation_times(v, _is_nominal(head)) for v in np.concatenate(series, axis=1)]
    return np.maximum(*times)


def _freed(
    head: Sample, scores: np.ndarray, values: np.ndarray, is_nominal: np.ndarray
) -> np.ndarray:
    """An unordered category keeps its codes."""
    if head.covariates and head.n_samples >= head.design(head.curves).rank + 2:
        scores = head.regress(scores, head.weights, head.curves)[1]
    return np.where(is_nominal, values, scores)
