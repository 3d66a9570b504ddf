"""Rows that count for more than they were observed: by survey weights, as copies, or as near ones.

These are named and never discounted, because a weight must equal as many repeats of its row. Rows
that are like their neighbours in the table are no concern here, since the fit allows for them.
"""

import numpy as np
from scipy import fft

from ._screen import Finding, Screen, medians, spaced

#: Fractional weights are let pass while their sum is within these multiples of their worth.
_FAIR_TOTAL = (0.25, 1.5)
#: Whole weights are counts if they average less than this, or if this share of them are 1.
_FEW_REPEATS, _SINGLES = 5, 0.05
#: Copies are named from this share of the rows, where they raise a χ² by about a third.
_MANY_COPIES = 0.15
#: Fewer different rows than this show nothing of how they come.
_LEAST_ROWS = 30
#: Enough columns to tell most rows apart.
_HASHED_COLUMNS = 24
#: Enough columns to see close sets. Looser ones take more, which a short or a wide table affords:
#: up to so many cells.
_COMPARED_COLUMNS, _SHORT_CELLS, _WIDE_CELLS = 12, 15_000, 200_000
#: Rows are compared with at most this many others, and this many of them are.
_COMPARED_ROWS, _PROBES = 50_000, 48
#: A column is left out if this share of its rows have one value: its rare rows are alike anyway.
_MOST_TIED = 0.8
#: Fewer sets than this are classes, which are a source of real dependence.
_LEAST_SETS = 10
#: Rows a fixed distance apart must correlate by this much more than at the distances beside it,
#: which raises the variance of a correlation by a tenth; and by this many standard errors.
_LEAST_PEAK, _CLEAR = 0.3, 7
#: Distances must grow this many times as fast among a row's nearest as further out.
_VOID = 3


def survey_weights(screen: Screen) -> Finding | None:
    if screen.table.weights is None or screen.is_recounted:
        return None
    weights = screen.table.weights[screen.present]
    total, worth = weights.sum(), 1 / np.square(weights / weights.sum()).sum()  # Kish's formula.
    if len(weights) < _LEAST_ROWS or _FAIR_TOTAL[0] <= total / worth <= _FAIR_TOTAL[1] or total < 2:
        return None
    if np.allclose(weights, weights.round(), rtol=0, atol=1e-6):
        if weights.mean() < _FEW_REPEATS or (weights == 1).mean() > _SINGLES:
            return None
        values, first, _ = _distinct_rows(screen)
        if len(first) > 0.9 * len(weights) and _are_cells(values[:, first]):
            return None
    return Finding(
        f"sample_weight counts repeats, so these {len(weights):,} rows are taken for {total:,.0f}.",
        f"If they are survey or importance weights, set effective_n_samples={worth:.0f}, which is "
        "what the weighted rows are worth.",
    )


def copies(screen: Screen) -> Finding | None:
    if _is_counted(screen) or screen.roles.n_columns < 3:
        return None
    n_rows = len(screen.present)
    finest = screen.sample.columns[[screen.n_values.argmax()]]
    column = (
        screen.table.dense(finest) if screen.table.is_sparse else screen.table.values[:, finest]
    )
    column.sort(axis=0)
    if np.count_nonzero(column[1:] > column[:-1]) > screen.table.n_rows - _MANY_COPIES * n_rows:
        return None
    values, first, counts = _distinct_rows(screen)
    repeats = np.repeat(np.arange(len(first)), counts - 1)
    if len(first) < _LEAST_ROWS or len(repeats) < max(_MANY_COPIES * n_rows, _LEAST_SETS):
        return None
    # Rows that repeat by chance have near twins too, and copies do not.
    if _are_cells(values[:, first], repeats):
        return None
    return Finding(
        f"{len(repeats):,} of the {n_rows:,} rows of X are duplicates of others. Each counts as a "
        "new observation, which overstates the evidence of dependence.",
        "If they are copies, drop them, as with drop_duplicates(), or set "
        f"effective_n_samples={n_rows - len(repeats)}.",
    )


def _is_counted(screen: Screen) -> bool:
    """Whether the user has said what the rows are worth, by a number or by weights."""
    weights = screen.table.weights
    return screen.is_recounted or (weights is not None and (weights[screen.present] != 1).any())


def _distinct_rows(screen: Screen) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Some columns; and a place and the count of each different row of them."""
    values = screen.read(spaced(screen.roles.n_columns, _HASHED_COLUMNS), screen.present)
    # Rows of nothing but zeros and gaps are common in any table.
    values = values.compress((np.abs(values) > 0).any(axis=0), axis=1)
    values[np.isnan(values)] = np.pi
    values += 0.0  # There is one zero.
    bits = values.view(np.uint64)
    keys = np.arange(1, 2 * len(bits), 2, dtype=np.uint64) ** np.uint64(31)
    hashes = np.einsum("i,ij->j", keys, bits ^ bits >> np.uint64(32))
    _, which, counts = np.unique(hashes, return_inverse=True, return_counts=True)
    places = np.empty(len(counts), int)
    places[which] = np.arange(len(which))
    return values, places, counts


def _are_cells(values: np.ndarray, rows: np.ndarray | None = None) -> bool:
    """Whether, of different rows, most of these have a near twin, as in a contingency table."""
    rows = np.arange(values.shape[1]) if rows is None else rows
    probes = rows[spaced(len(rows), _PROBES)]
    n_differing = np.zeros((len(probes), min(values.shape[1], _COMPARED_ROWS)), np.uint8)
    for column in values:
        n_differing += column[probes, None] != column[:_COMPARED_ROWS]
    nearest = np.where(n_differing > 0, n_differing, len(values)).min(axis=1)
    return bool(np.median(nearest) <= max(min(len(values) / 3, np.median(n_differing) / 2), 1))


def replicates(screen: Screen) -> Finding | None:
    """Small sets of near copies: a subject's visits, replicates, averages that overlap."""
    if _is_counted(screen) or (rows := _comparable(screen)) is None:
        return None
    if n_sets := _period(rows):
        sign = f"Each row of X resembles the one {n_sets:,} rows on"
    elif size := _set_size(rows):
        n_sets = round(len(screen.present) / size)
        sign = f"The rows of X come in sets of about {size:.0f} that are alike"
    if not n_sets or n_sets <= 2 * _count_known_sets(screen):
        return None
    return Finding(
        f"{sign}, as a subject's visits, a sample's replicates or averages of overlapping "
        "neighbours do. Counted as independent, they make unrelated columns seem dependent.",
        f"Average each subject's rows, or set effective_n_samples={n_sets}; or, for changes within "
        "subjects, add the subject as a column and name it in given.",
    )


def _count_known_sets(screen: Screen) -> int:
    """The most levels that the runs, the strata or a covariate with repeated values have."""
    counts = [len(np.unique(x)) for x in screen.read(screen.roles.left_out, screen.present)]
    return max([screen.n_runs, *(count for count in counts if count <= len(screen.present) / 2)])


def _comparable(screen: Screen) -> np.ndarray | None:
    """Centred ranks, by row. Ties and gaps are ranked at random, so that they make no sets."""
    rows = screen.present[:_COMPARED_ROWS]
    n_cells = np.clip(len(rows) * screen.roles.n_columns // 4, _SHORT_CELLS, _WIDE_CELLS)
    width = max(_COMPARED_COLUMNS, n_cells // len(rows))
    skimmed = screen.excerpt(screen.modelled, 100, 2 * width)
    ordered = np.sort(skimmed.values)
    is_tied = (ordered == medians(ordered)[:, None]) | np.isnan(ordered)
    chosen = np.flatnonzero(is_tied.mean(axis=1) < _MOST_TIED)
    chosen = chosen[spaced(len(chosen), width)]
    if len(chosen) < 3:
        return None
    values = screen.read(skimmed.columns[chosen], rows)
    gaps = np.isnan(values)
    if (is_empty := gaps.all(axis=0)).any():
        values, gaps = values[:, ~is_empty], gaps[:, ~is_empty]
    if values.shape[1] < 4 * _LEAST_SETS:
        return None
    rises = np.diff(ordered[chosen])
    steps = np.where(rises > 0, rises, np.inf).min(axis=1)
    chances = np.random.default_rng(0).random(values.shape, np.float32)
    values += steps[:, None] * chances
    values[gaps] = np.inf  # NaN would slow the sort.
    ranks = np.empty(values.shape, np.float32)
    places = np.arange(values.shape[1], dtype=np.float32)
    for own, order, n_gaps in zip(
        ranks, np.argsort(values), gaps.sum(axis=1).tolist(), strict=True
    ):
        own[order] = places / max(len(places) - n_gaps, 1)
    ranks[gaps] = chances[gaps]
    return ranks.T - 0.5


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
    """The usual size of the sets, if rows have a few close others and then a void, or 0.

    Under a smooth density in any dimension, the distance to a row's k-th nearest grows by one
    factor each time that k doubles (Levina and Bickel, 2004), or by more where the density ends.
    """
    largest = min(len(rows) // _LEAST_SETS, 64)
    ks = 2 ** np.arange(int(np.log2(largest)) + 3)
    probes = spaced(len(rows), _PROBES)
    norms = np.einsum("ij,ij->i", rows, rows)
    squares = (-2 * rows[probes]) @ rows.T
    squares += norms
    squares += norms[probes, None]
    squares[np.arange(len(probes)), probes] = np.inf
    distance = np.median(np.abs(squares.argmin(axis=1) - probes))  # Down the table.
    squares.partition(ks[-1])
    nearest = np.sort(squares[:, : ks[-1]])
    nearest = nearest.clip(min=1e-4 * norms.mean())  # Above single precision's error.
    growth = np.median(np.diff(np.log(nearest[:, ks - 1])), axis=0)
    further = np.minimum.accumulate(growth[::-1])[::-1]
    voids = np.flatnonzero(growth > _VOID * further)
    if (growth - further)[voids].sum() < _LEAST_PEAK:
        return 0.0
    edge = np.sqrt(nearest[:, ks[voids[0]] - 1] * nearest[:, 2 * ks[voids[-1]] - 1])
    size = 1 + np.median((nearest <= edge[:, None]).sum(axis=1))
    return size if distance > size else 0.0
