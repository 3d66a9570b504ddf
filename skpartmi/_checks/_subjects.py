"""Rows that come in small sets of near copies: a subject's visits, replicates, relatives.

Such rows are found by their places, if each set recurs at a fixed distance down the table; and in
any order by their values, if the sets are tight enough to stand apart.
"""

import numpy as np
from scipy import fft

from .._base import warn
from .._data import Table
from .._statistics import FAR
from ._excerpt import Excerpt, modes, spaced

_LEAST_ROWS, _MOST_ROWS = 40, 50_000
_LEAST_COLUMNS, _MOST_COLUMNS = 3, 24
#: A column is left out if this share of its rows have one value: its rare rows are alike anyway.
_MOST_TIED = 0.8
#: Rows read to learn that share, and the step between a column's values.
_SKIMMED_ROWS = 100
#: Fewer sets than this are classes, which are a source of real dependence.
_LEAST_SETS = 10
#: Rows a fixed distance apart must correlate by this much more than at the distances beside it,
#: which raises the variance of a correlation by a tenth; and by this many standard errors.
_LEAST_PEAK, _CLEAR = 0.3, 7
#: Rows whose neighbours are examined, and the most neighbours.
_PROBES, _MOST_NEIGHBOURS = 32, 100
#: The chance that an independent row seems to be in a set, and the share of rows that must be.
_FALSE_SET, _LEAST_SHARE = 0.05, 0.4
#: Chance gives a row a void of this many medians 1 time in 16, and half of the rows never.
_EVEN_VOID = 4
#: A row near the centre is the nearest to all others, but by less than this factor in d².
_CLOSER = 1.5


def warn_of_subjects(table: Table, modelled: np.ndarray, n_known: int) -> None:
    """`n_known` is the number of strata or levels given, which may be these very sets."""
    if table.n_rows < _LEAST_ROWS or (rows := _comparable(table, modelled)) is None:
        return
    if n_sets := _period(rows):
        sign = f"Each row of X resembles the one {n_sets:,} rows on"
    elif (size := _set_size(rows)) and not _is_series(rows, size):
        n_sets = round(table.n_rows / size)
        sign = f"The rows of X come in sets of about {size:.0f} that are alike"
    if n_sets > 2 * n_known:
        warn(
            f"{sign}, as a subject's visits or a sample's replicates do. Counted as independent, "
            "they make unrelated columns seem dependent. Average each subject's rows, or set "
            f"effective_n_samples={n_sets}; or, for changes within subjects, add the subject as a "
            "column and name it in given."
        )


def _comparable(table: Table, modelled: np.ndarray) -> np.ndarray | None:
    """Centred ranks. Ties and gaps are ranked at random, so that they make no sets."""
    skimmed = Excerpt.of(table, modelled, _SKIMMED_ROWS, 4 * _MOST_COLUMNS)
    ordered = np.sort(skimmed.values)
    is_varied = modes(ordered)[1] + np.isnan(ordered).sum(axis=1) < _MOST_TIED * ordered.shape[1]
    chosen = np.flatnonzero(is_varied)[spaced(is_varied.sum(), _MOST_COLUMNS)]
    if len(chosen) < _LEAST_COLUMNS:
        return None
    rises = np.diff(ordered[chosen])
    steps = np.where(rises > 0, rises, np.inf).min(axis=1)
    head = Table(table.schema, table.values[:_MOST_ROWS])
    values = Excerpt.of(head, skimmed.columns[chosen], _MOST_ROWS, _MOST_COLUMNS).values
    values = values[:, ~np.isnan(values).all(axis=0)]
    if values.shape[1] < _LEAST_ROWS:
        return None
    chances = np.random.default_rng(0).random(values.shape)
    ranks = np.empty(values.shape, np.float32)
    order = np.argsort(values + steps[:, None] * chances)
    np.put_along_axis(ranks, order, np.arange(values.shape[1], dtype=np.float32), axis=1)
    gaps = np.isnan(values)
    ranks /= (~gaps).sum(axis=1, keepdims=True).clip(min=1)
    ranks[gaps] = chances[gaps]
    return ranks.T - 0.5


def _is_series(rows: np.ndarray, size: float) -> bool:
    """Small sets of adjacent rows are autocorrelation, which has a warning of its own."""
    return size <= FAR and np.vdot(rows[1:], rows[:-1]) > _LEAST_PEAK * np.vdot(rows, rows)


def _period(rows: np.ndarray) -> int:
    """The least distance at which rows are far more alike than one row nearer or further, or 0."""
    n_rows = len(rows)
    length = fft.next_fast_len(7 * n_rows // 4, real=True)
    spectrum = fft.rfft(rows.T, length)
    power = (np.square(spectrum.real) + np.square(spectrum.imag)).sum(axis=0)
    products = fft.irfft(power, length)[: 2 * n_rows // 3]
    shares = 1 - np.arange(len(products)) / n_rows
    correlation = products / products[0] / shares
    peaks = correlation[1:-1] - np.maximum(correlation[:-2], correlation[2:])
    noise = np.median(np.abs(np.diff(correlation))) / np.sqrt(shares[1:-1])
    found = 1 + np.flatnonzero(peaks > np.maximum(_LEAST_PEAK, _CLEAR * noise))
    return int(found[0]) if len(found) and found[0] >= _LEAST_SETS else 0


def _set_size(rows: np.ndarray) -> float:
    """The usual size of the sets, if many rows have a few close neighbours and then a void, or 0.

    Under any smooth density, in any dimension, k log(dₖ₊₁ / dₖ) has one exponential law for the
    distance dₖ to each k-th neighbour (Levina and Bickel, 2004). A void is an outlier among them.
    """
    largest = min(len(rows) // _LEAST_SETS, _MOST_NEIGHBOURS)
    count = max(largest, _LEAST_ROWS // 2)
    probes = spaced(len(rows), _PROBES)
    norms = np.einsum("ij,ij->i", rows, rows)
    squares = (-2 * rows[probes]) @ rows.T + norms + norms[probes, None]
    nearest = np.sort(np.partition(squares, count + 1)[:, : count + 2])[:, 1:]
    nearest = nearest.clip(min=1e-4 * norms.mean())  # Above single precision's error.
    voids = np.arange(1, count + 1) * np.diff(np.log(nearest))
    ratios = voids[:, :largest] / np.median(voids, axis=1, keepdims=True).clip(min=1e-6)
    # Sets of one size need no search for it in each row, so smaller voids will do.
    usual = np.median(ratios, axis=0)
    is_even = usual.max() > _EVEN_VOID
    widest = np.full(len(probes), usual.argmax()) if is_even else ratios.argmax(axis=1)
    void = voids[:, :largest].max(axis=1)
    bar = (voids.sum(axis=1) - void) * ((largest / _FALSE_SET) ** (1 / count) - 1)
    is_close = _CLOSER * nearest[:, 0] < nearest[np.arange(len(probes)), widest + 1]
    is_in_set = is_close & (is_even | (void > bar))
    return float(np.median(widest[is_in_set] + 2)) if is_in_set.mean() >= _LEAST_SHARE else 0.0
