"""Rows that are no observations: a second header, totals, and people who did not read the items."""

from collections import defaultdict

import numpy as np

from ._screen import (
    EXCERPT_ROWS,
    MOST_ANSWERS,
    Finding,
    Screen,
    centred,
    correlations,
    medians,
    spaced,
)

#: A level is a stray one if this many rows have it, in a column with this many such levels at most.
_STRAY_ROWS, _MOST_STRAYS = 2, 3
#: Enough columns to see that most of a row is totals, and the fewest that show it.
_SUMMED_COLUMNS, _LEAST_SUMMED = 9, 3
#: The most rows under one subtotal.
_LONGEST_RUN = 500
#: A total is within this share of the others' sum, which may include a mean or the like.
_TOTAL_ERROR = 0.05
#: A mean is within this many standard deviations, as if rounded, and no other row within the next.
_MEAN_ERROR, _MEAN_VOID = 0.01, 0.1
#: Fewer answers than this are often all the same.
_LEAST_ITEMS = 8
#: Straight-liners matter from this share of the rows, and are no accident from this number.
_LEAST_SHARE, _LEAST_PEOPLE = 0.02, 5
#: They outnumber by this factor the rows that give their answer but for one or two; and by more at
#: the end of a scale, where honest people gather unless an item is reversed, by this many errors.
_EXCESS, _END_EXCESS, _CLEAR = 2, 6, 4
#: An answer that is rarer in other rows is a "does not apply", for all items or none. One that is
#: commoner in the table is the zero of sparse counts.
_RARE, _COMMON = 0.001, 0.6
#: Items that correlate like this are near copies, on which honest people give one answer too.
_NEAR_COPY = 0.8


def second_header(screen: Screen) -> Finding | None:
    """A row whose text, in most columns, is found in hardly any other row."""
    schema = screen.table.schema
    columns = np.flatnonzero(schema.is_categorical)
    if len(columns) < 2 or screen.counts.sum() < 10 * _STRAY_ROWS:
        return None
    columns = columns[spaced(len(columns), 2 * _SUMMED_COLUMNS)]
    codes = np.fmax(screen.read(columns, screen.present) + 1, 0).astype(np.intp)
    is_stray = np.zeros(codes.shape, bool)
    for strays, column in zip(is_stray, codes, strict=True):
        is_rare = np.bincount(column, screen.counts) <= _STRAY_ROWS
        is_rare[0] = False  # A gap.
        if 0 < is_rare.sum() <= _MOST_STRAYS:
            strays[:] = is_rare[column]
    found, headers = [], [set(schema.names or ())]
    for row in np.flatnonzero(is_stray.sum(axis=0) >= max(len(columns) / 2, 2)):
        strays = zip(columns[is_stray[:, row]], codes[is_stray[:, row], row], strict=True)
        texts = [(schema.levels[j] or ())[code - 1] for j, code in strays]
        # Further down, a header is one that came before, as where files were joined.
        is_known = any(header.issuperset(texts) for header in headers)
        if is_known or (row < _STRAY_ROWS and all(isinstance(text, str) for text in texts)):
            found.append(row)
            headers.append(set(texts))
    if not found:
        return None
    return Finding(
        f"X has text in {_rows(screen.present[found])} that the other rows do not, such as "
        f"{min(headers[1])[:60]!r}, like a second header, which is left out of the fit.",
        "Drop it, or read the file with skiprows=.",
        screen.present[found],
    )


def summary_rows(screen: Screen) -> Finding | None:
    """Totals, subtotals or means. One row of sums is enough to make all columns seem dependent."""
    low, high = screen.extremes
    columns = screen.numeric[((high > low) & np.isfinite(high) & np.isfinite(low))[screen.numeric]]
    if len(columns) < _LEAST_SUMMED or screen.counts.sum() < 2 * _LEAST_PEOPLE:
        return None
    columns = columns[spaced(len(columns), _SUMMED_COLUMNS)]
    least = max(len(columns) // 2 + 1, _LEAST_SUMMED)
    found = np.zeros(0, int)
    for find in _subtotals, _totals, _means:
        with np.errstate(all="ignore"):
            places = find(screen, columns, least)
        if len(places):
            found = np.union1d(found, screen.present[places])
            screen = screen.without(found)
    if not len(found):
        return None
    return Finding(
        f"X has sums or means of the other rows in {_rows(found)}, like a row of totals, which is "
        "left out of the fit.",
        "Drop it.",
        found,
    )


def _subtotals(screen: Screen, columns: np.ndarray, least: int) -> list[int]:
    """Rows that each sum the three or more since the last, and that go on through the table."""
    found: list[int] = []
    start = 0
    while len(rows := screen.present[start : start + _LONGEST_RUN]) > 3:
        values = screen.read(columns, rows) * screen.counts[start : start + _LONGEST_RUN]
        sums = np.nancumsum(values, axis=1)[:, 2:-1]
        is_sum = (np.abs(values[:, 3:] - sums) < 1e-3 * np.abs(sums)).sum(axis=0) >= least
        if not is_sum.any():
            break
        start += 4 + int(is_sum.argmax())
        found.append(start - 1)
    return found if len(found) > 1 and start > len(screen.present) / 2 else []


def _totals(screen: Screen, columns: np.ndarray, least: int) -> list[int]:
    halves = np.zeros(len(columns))
    for chunk, weights in screen.table.chunks(columns):
        weights = np.ones(len(chunk)) if weights is None else weights
        sums = weights @ chunk
        halves += (weights @ np.nan_to_num(chunk) if np.isnan(sums).any() else sums) / 2
    errors = _TOTAL_ERROR / 2 * np.abs(halves)
    low, high = (ends[columns] for ends in screen.extremes)
    if ((low < halves + errors) & (halves - errors < high)).sum() < least:
        return []
    # In a column of a few ones, any of them is about half of the sum.
    errors *= (np.abs(screen.read(columns, screen.rows())) > 0).sum(axis=1) > _LEAST_PEOPLE
    is_total = [
        (np.abs(chunk - halves) < errors).sum(axis=1) >= least
        for chunk, _ in screen.table.chunks(columns)
    ]
    return np.flatnonzero(np.concatenate(is_total)).tolist()


def _means(screen: Screen, columns: np.ndarray, least: int) -> list[int]:
    """In a table longer than the excerpt, such a row is neither harmful nor clear."""
    if screen.counts.sum() > EXCERPT_ROWS:
        return []
    rows = screen.rows()
    values = screen.read(columns, rows)
    errors = np.where(np.isnan(values), np.inf, np.abs(centred(values)) * np.sqrt(len(rows)))
    near = np.flatnonzero((errors < _MEAN_VOID).sum(axis=0) >= least)
    if len(near) != 1:
        return []
    # The centre of a design has values that other rows have too.
    is_mean = (errors[:, near[0]] < _MEAN_ERROR) & ((values == values[:, near]).sum(axis=1) == 1)
    is_clear = is_mean.sum() >= max(least, len(values) * 3 // 4)
    return np.searchsorted(screen.present, rows[near]).tolist() if is_clear else []


def straight_liners(screen: Screen) -> Finding | None:
    """Rows with one answer to all the items of a scale, far more often than with nearly one.

    Honest people at a scale's floor or ceiling have many others close by.
    """
    found = np.zeros(len(screen.present), bool)
    for battery in _batteries(screen):
        items, answers = _straight_answers(screen.sample.values[battery])
        if len(answers):
            values = screen.read(screen.sample.columns[battery][items], screen.present)
            answer, n_others = _dissent(values)
            found |= (n_others == 0) & np.isin(answer, answers)
    if not found.any():
        return None
    return Finding(
        f"X has the same answer throughout a scale in {_rows(screen.present[found])}, as "
        "straight-lining gives. That would join the items, so those rows are left out of the fit.",
        "Drop them.",
        screen.present[found],
    )


def _batteries(screen: Screen) -> list[list[int]]:
    """Columns of the sample that have the same answers. Longer scales are taken together."""
    levels = screen.table.schema.levels
    by_answers = defaultdict(list)
    ends = zip(
        screen.ordered[:, 0].tolist(), np.fmax.reduce(screen.ordered, 1).tolist(), strict=True
    )
    for k, (j, span) in enumerate(zip(screen.sample.columns.tolist(), ends, strict=True)):
        scale = span if screen.n_values[k] <= MOST_ANSWERS else None
        if 1 < screen.n_values[k] < screen.ordered.shape[1]:
            by_answers[scale, tuple(levels[j] or ())].append(k)
    return [battery for battery in by_answers.values() if len(battery) >= _LEAST_ITEMS]


def _straight_answers(values: np.ndarray) -> tuple[np.ndarray, list[float]]:
    """The items that straight-liners answered alike, and the answers that they gave."""
    least = max(_LEAST_SHARE * values.shape[1], _LEAST_PEOPLE)
    answer, n_others = _dissent(values)
    is_near = n_others <= len(values) / 5
    if is_near.sum() < least:
        return np.zeros(0, int), []
    # A column such as education may have the same numbers, and be no part of the scale.
    differs = np.abs(values[:, is_near] - answer[is_near]) > 0
    items = np.flatnonzero(differs.mean(axis=1) < 0.4)
    if len(items) < _LEAST_ITEMS:
        return items, []
    values = values[items]
    answer, n_others = _dissent(values)
    others = values[:, (n_others > 0) & ~np.isinf(n_others)]
    if min((n_others == 0).sum(), others.shape[1]) < least:
        return items, []
    correlation = correlations(others) - np.eye(len(values))
    if np.median(correlation.max(axis=1)) > _NEAR_COPY:
        return items, []
    has_reversed = correlation.min() < -_CLEAR / np.sqrt(others.shape[1])
    ends = () if has_reversed else (np.nanmin(values), np.nanmax(values))
    is_close = (n_others > 0) & (n_others < max(3, len(values) / 8))
    answers = [
        value
        for value in np.unique(answer[n_others == 0]).tolist()
        if (others == value).mean() > _RARE
        and (values == value).sum() < _COMMON * (~np.isnan(values)).sum()
        and (n_others[answer == value] == 0).sum()
        > (_END_EXCESS if value in ends else _EXCESS) * is_close[answer == value].sum()
    ]
    return items, answers if np.isin(answer[n_others == 0], answers).sum() >= least else []


def _dissent(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's middle answer, and how many of its others differ; infinity if it has too few."""
    answer = medians(np.sort(values.T))
    n_answers = (~np.isnan(values)).sum(axis=0)
    return answer, np.where(n_answers < _LEAST_ITEMS, np.inf, n_answers - (values == answer).sum(0))


def _rows(positions: np.ndarray) -> str:
    more = f" and {len(positions) - 5:,} more" * (len(positions) > 5)
    return f"row{'s' * (len(positions) > 1)} {', '.join(map(str, positions[:5]))}{more}"
