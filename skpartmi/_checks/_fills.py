"""Gaps that are answers, and values that are gaps though they look ordinary."""

import numpy as np

from ._screen import FALSE_ALARM, MOST_ANSWERS, Finding, Screen, centred

#: A box holds 1, or the number of its option. A larger constant is a year or the like.
_LARGEST_TICK = 99
#: One of the boxes must have this many ticks and as many blanks. Fewer may be chance.
_LEAST_TICKS = 10
#: A run of zeros is padding from this length, if the other rows have less than this share of
#: zeros, and more of each sign.
_LEAST_RUN, _MOST_ZEROS = 10, 0.2
#: A value is suspected if this many rows have it, and this many do not.
_LEAST_FILLED, _LEAST_OTHERS = 5, 30
#: Fewer columns than this often share rows for a reason, as the hours and wages of no job do.
_LEAST_COLUMNS = 4
#: By how much the correlation of being filled must exceed that of the other rows.
_LEAST_EXCESS = 0.5
#: A correlation of this size, or a change of it, makes no difference to the groups.
_SLIGHT = 0.1


def ticks(screen: Screen) -> Finding | None:
    """A column of one value and gaps says nothing, unless the gaps are its other answer."""
    low, high = screen.extremes
    schema, modelled = screen.table.schema, screen.modelled
    suspects = [
        j
        for j in modelled[(low == high)[modelled]].tolist()
        if len(schema.levels[j] or ()) == 1
        or (not schema.levels[j] and low[j] in range(1, _LARGEST_TICK + 1))
    ]
    if not suspects:
        return None
    is_answered = ~np.isnan(screen.sample.values).all(axis=0)
    gaps = np.isnan(screen.read(np.array(suspects), screen.rows()))
    is_box = gaps[:, is_answered].any(axis=1)
    if np.minimum(gaps.sum(axis=1), (~gaps).sum(axis=1))[is_box].max(initial=0) < _LEAST_TICKS:
        return None
    found = np.array(suspects)[is_box].tolist()
    return Finding(
        f"X has one value and gaps in {screen.describe(found)}, like check boxes that are ticked "
        "or blank, so a gap there is taken as the other answer.",
        "Fill the gaps, for example with 0; or drop the columns if they are constant.",
        ticks=found,
    )


def padding(screen: Screen) -> Finding | None:
    """Zeros that open or close a series of gains and losses, as before a stock is listed."""
    low, high = screen.extremes
    signed = screen.numeric[(low[screen.numeric] < 0) & (high[screen.numeric] > 0)]
    rows = screen.rows()
    if not len(signed) or len(rows) < _LEAST_RUN + _LEAST_OTHERS:
        return None
    ends = screen.read(signed, np.append(rows[:_LEAST_RUN], rows[-_LEAST_RUN:]))
    found = []
    for j in signed[(ends == 0).reshape(-1, 2, _LEAST_RUN).all(axis=2).any(axis=1)].tolist():
        rest = np.trim_zeros(screen.read(np.array([j]), rows)[0])
        is_inside = (rest == 0).mean() < _MOST_ZEROS < min((rest < 0).mean(), (rest > 0).mean())
        if is_inside and len(np.unique(rest)) > _LEAST_OTHERS:
            found.append(j)
    if not found:
        return None
    return Finding(
        f"X starts or ends with a long run of zeros in {screen.describe(found)}, like the time "
        "before a listing, so a zero there is taken as a gap.",
        "Replace the zeros that stand for no value with NaN.",
        gaps=[(j, 0.0) for j in found],
    )


def fills(screen: Screen) -> Finding | None:
    """Gaps that were filled with an ordinary value, such as 0 or the column's mean.

    They do harm where the same rows are filled in several columns, and that is how they are found.
    The least of some amounts may be a real "none", so that is only named.
    """
    ordered = screen.ordered
    is_suspect = ~screen.table.schema.is_categorical[screen.sample.columns]
    is_suspect &= screen.n_values > 3  # Or else the other rows say too little of the correlation.
    is_suspect &= (ordered[:, 1:] == ordered[:, :-1]).sum(axis=1) >= _LEAST_FILLED - 1
    if is_suspect.sum() < _LEAST_COLUMNS or ordered.shape[1] < _LEAST_FILLED + _LEAST_OTHERS:
        return None
    values, ordered = screen.sample.values[is_suspect], ordered[is_suspect]
    for choose in _least, _greatest, _middle:
        is_filled = values == choose(ordered)[:, None]
        if len(found := _filled_together(values, is_filled, choose is _middle)) >= _LEAST_COLUMNS:
            break
    else:
        return None
    shared = is_filled[found].sum(axis=0) > 1
    gaps: dict[int, float] = {}
    for start in range(0, len(screen.numeric), len(screen.sample.columns)):
        part = screen.excerpt(screen.numeric[start : start + len(screen.sample.columns)])
        fill = choose(np.sort(part.values))
        has_it = part.values == fill[:, None]
        is_theirs = has_it[:, shared].sum(axis=1) >= _LEAST_FILLED
        is_theirs &= has_it[:, ~shared].mean(axis=1) < _SLIGHT * has_it[:, shared].mean(axis=1)
        gaps.update(zip(part.columns[is_theirs].tolist(), fill[is_theirs].tolist(), strict=True))
    if len(gaps) < _LEAST_COLUMNS:
        return None
    distinct = set(gaps.values())
    value = f"{min(distinct):.6g}" if len(distinct) == 1 else "one value each"
    cause = f"X has {value} in the same rows of {screen.describe(gaps)}, as where gaps were filled"
    if choose is _middle or (screen.n_values[is_suspect][found] <= MOST_ANSWERS + 1).all():
        remedy = "Leave missing values as NaN."
        return Finding(f"{cause} in, and it is taken as a gap.", remedy, gaps=[*gaps.items()])
    return Finding(
        f"{cause} in, and those rows make the columns seem dependent.",
        "If it stands for missing, replace it with NaN in every column, since fit takes gaps.",
    )


def _least(ordered: np.ndarray) -> np.ndarray:
    return ordered[:, 0]


def _greatest(ordered: np.ndarray) -> np.ndarray:
    return np.fmax.reduce(ordered, axis=1)


def _middle(ordered: np.ndarray) -> np.ndarray:
    """Each sorted row's commonest value, if that is its mean, its median or an inner 0."""
    places = np.arange(1, ordered.shape[1], dtype=np.int32)
    starts = np.maximum.accumulate((ordered[:, 1:] != ordered[:, :-1]) * places, axis=1)
    modes = ordered[np.arange(len(ordered)), (places - starts).argmax(axis=1) + 1]
    counts = (~np.isnan(ordered)).sum(axis=1)
    low, median, high = ordered[
        np.arange(len(ordered)), [counts // 4, counts // 2, counts * 3 // 4]
    ]
    is_mean = np.abs(modes - np.nansum(ordered, axis=1) / counts.clip(min=1)) <= _SLIGHT * (
        high - low
    )
    is_inner = (modes > _least(ordered)) & (modes < _greatest(ordered))
    return np.where(is_inner & (is_mean | (modes == 0) | (modes == median)), modes, np.nan)


def _filled_together(values: np.ndarray, is_filled: np.ndarray, is_inner: bool) -> np.ndarray:
    """Which columns share their filled rows with another far more than the other rows explain.

    A real floor or ceiling is shared only as far as the columns correlate. One that is really
    shared, such as no garage and so no garage area, is let pass unless it changes the picture.
    """
    filled = is_filled.astype(np.float32)
    both = filled @ filled.T
    counts = both.diagonal()
    expected = np.outer(counts, counts) / filled.shape[1]
    spreads = np.sqrt(counts - expected.diagonal()).clip(min=1)
    overlap = (both - expected) / spreads / spreads[:, None]
    is_clear = np.triu((overlap > _LEAST_EXCESS) & (both >= _LEAST_FILLED), 1)
    if (is_clear.any(axis=0) | is_clear.any(axis=1)).sum() < _LEAST_COLUMNS:
        return np.zeros(0, int)
    others = np.where(is_filled, np.nan, values)
    rest, n_others = _correlations(others, others)
    # A real floor is likelier the lower the other column is. Being filled is not.
    approach = np.abs(_correlations(others, is_filled.astype(float))[0])
    # Poisson's tail bounds the chance of so many shared rows, by Chernoff's inequality.
    shared, mean = both.clip(min=1), expected.clip(min=1e-9)
    is_clear &= shared * np.log(shared / mean) - shared + mean > np.log(both.size / FALSE_ALARM)
    is_clear &= n_others >= _LEAST_OTHERS
    is_clear &= overlap - np.abs(rest) - np.maximum(approach, approach.T) > _LEAST_EXCESS
    is_inflated = np.abs(_correlations(values, values)[0]) > np.abs(rest) + _SLIGHT
    is_clear &= is_inner | is_inflated | (np.abs(rest) < _SLIGHT)
    return np.flatnonzero(is_clear.any(axis=0) | is_clear.any(axis=1))


def _correlations(left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of each row of one with each of the other, where both are present; and how often they are."""
    x, y = (centred(values).astype(np.float32) for values in (left, right))
    has_x, has_y = ((~np.isnan(values)).astype(np.float32) for values in (left, right))
    counts = (has_x @ has_y.T).clip(min=1)
    sum_x, sum_y = x @ has_y.T, has_x @ y.T
    scatter_x = (np.square(x) @ has_y.T - sum_x**2 / counts).clip(min=1e-4)
    scatter_y = (has_x @ np.square(y).T - sum_y**2 / counts).clip(min=1e-4)
    return (x @ y.T - sum_x * sum_y / counts) / np.sqrt(scatter_x * scatter_y), counts
