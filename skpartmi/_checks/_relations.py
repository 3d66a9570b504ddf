"""Sums that tie the columns together, whatever they measure.

A constant sum distorts every part, and a total that varies moves them all. A column of totals is
named only if it is all that links the others, since real tables are full of harmless ones.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import lapack
from scipy.stats import rankdata

from ._screen import (
    EXCERPT_COLUMNS,
    EXCERPT_ROWS,
    MOST_ANSWERS,
    Excerpt,
    Finding,
    Screen,
    centred,
    correlations,
)

#: A sum is constant if it has this share of its parts' variance. Whole percentages leave 0.002.
_CONSTANT = 0.01
#: A column is in a relation if its coefficient is this many standard errors.
_CLEAR = 6
#: The chance of a false link among all pairs of columns.
_FALSE_LINK = 0.05
#: Rows beyond one for each column, without which relations hold by chance.
_SPARE_ROWS = 15
#: Wider tables are only summed whole, since the search takes the cube of their width.
_WIDEST = 300
#: If more of the columns than this follow from the rest, the table is smooth, as spectra are.
_MOST_DERIVED = 0.4
#: Of the relations found, this many of the tightest are examined.
_MOST_RELATIONS = 8
#: Fewer columns of counts than this may all be measures of one thing.
_LEAST_COUNTS = 20
#: Counts have this skewness once they vary by a sixth; and totals this autocorrelation in a series.
_SKEWNESS, _TREND = 0.5, 0.8


def sums(screen: Screen) -> Finding | None:
    numeric = screen.numeric
    if len(numeric) < 3:
        return None
    parts = screen.excerpt(numeric, _SPARE_ROWS, len(numeric)).values
    if _has_constant_sum(parts) and not _are_indicators(parts):
        return _shares(screen.describe(numeric))
    if len(numeric) > min(_WIDEST, screen.table.n_rows - _SPARE_ROWS):
        return None
    excerpt = _complete(screen.excerpt(numeric, 2 * len(numeric) + 10 * _SPARE_ROWS, _WIDEST))
    width, n_rows = excerpt.values.shape
    if width < 3 or n_rows < width + _SPARE_ROWS:
        return None
    for members in _relations(correlations(excerpt.values), n_rows):
        values, columns = excerpt.values[members], excerpt.columns[members]
        if _are_indicators(values):
            continue
        if _has_constant_sum(values):
            return _shares(screen.describe(columns))
        if _is_total(values) and _is_only_link(screen, columns):
            return Finding(
                f"In X, {screen.describe(columns[:1])} is the sum or the mean of "
                f"{screen.describe(columns[1:])}. That joins them, though they are not otherwise "
                "linked.",
                "Drop the column that was computed from the others.",
            )
    return None


def depth(screen: Screen) -> Finding | None:
    """Counts of which nearly every two rise together, as the depth of sequencing makes them."""
    low, high = screen.extremes
    counts = screen.numeric[(low[screen.numeric] >= 0) & (high[screen.numeric] > 1)]
    # The items of a questionnaire end in a few values, and counts in many.
    if len(counts) < _LEAST_COUNTS or len(np.unique(high[counts])) <= MOST_ANSWERS // 2:
        return None
    if (high[counts] % 1 > 0).mean() > 0.1:
        return None
    largest = np.sort(counts[np.argsort(-high[counts])[: max(len(counts) // 4, EXCERPT_COLUMNS)]])
    values = screen.excerpt(largest).values
    units = centred(values)
    totals = units.sum(axis=0)
    # Marks in tests are not skewed, and series share a trend.
    is_skewed = np.median((units * units * units).sum(axis=1)) * np.sqrt(len(totals)) > _SKEWNESS
    if not is_skewed or totals[1:] @ totals[:-1] > _TREND * (totals @ totals):
        return None
    values = np.log1p(values)
    pairs = correlations(values)[np.triu_indices(len(values), 1)]
    if np.quantile(pairs, 0.25) < 1.5 / np.sqrt(values.shape[1]):
        return None
    known = np.vstack([np.nansum(values, axis=0), screen.read(screen.roles.given, screen.rows())])
    if (np.abs(correlations(rankdata(known, axis=1, nan_policy="omit"))[0, 1:]) > 0.5).any():
        return None
    return Finding(
        "The counts in X rise and fall together with each row's total, as with the depth of "
        "sequencing or the size of a library. That alone joins the columns.",
        "Normalise the rows, for example to log counts per million; or add the logarithm of the "
        "total as a column, and name it in given.",
    )


def _shares(columns: str) -> Finding:
    return Finding(
        f"In every row of X, {columns} sum to the same total, as shares, ranks or centred rows do. "
        "That alone makes them dependent.",
        "Fit the amounts behind them; or, for shares, their log-ratios to a part that is known to "
        "be steady.",
    )


def _is_total(values: np.ndarray) -> bool:
    """Whether the first is, but for rounding, a multiple of the sum of three or more others."""
    both = np.array([values[0], values[1:].sum(axis=0)])
    return len(values) > 3 and bool(correlations(both)[0, 1] > 0.9999)


def _has_constant_sum(parts: np.ndarray) -> bool:
    """Of three parts or more, and not just of two large ones that mirror each other."""
    gaps = np.isnan(parts)
    if gaps.any():
        parts = np.where(gaps, 0.0, parts)[:, ~gaps.all(axis=0)]
    if len(parts) < 3 or parts.shape[1] < _SPARE_ROWS // 2:
        return False
    changes = parts - parts[:, :1]
    changes /= np.abs(changes).max() or 1.0
    variances = changes.var(axis=1)
    third = np.partition(variances, -3)[-3]
    return bool(changes.sum(axis=0).var() < min(_CONSTANT * variances.sum(), third / 4))


def _are_indicators(parts: np.ndarray) -> bool:
    """Those of one category's levels sum to 1, and do belong together."""
    return bool(((parts == 0) | (parts == 1) | np.isnan(parts)).all())


def _complete(excerpt: Excerpt) -> Excerpt:
    """The columns with the fewest gaps that leave half of the rows whole, in those rows."""
    gaps = np.isnan(excerpt.values)
    if not gaps.any():
        return excerpt
    order = np.argsort(gaps.sum(axis=1), kind="stable")
    is_broken = np.logical_or.accumulate(gaps[order])
    n_kept = np.count_nonzero(is_broken.mean(axis=1) <= 0.5)
    kept = order[:n_kept]
    return Excerpt(excerpt.columns[kept], excerpt.values[kept][:, ~is_broken[n_kept - 1]])


def _relations(correlation: np.ndarray, n_rows: int) -> Iterator[np.ndarray]:
    """Sets of over two columns, by falling weight in a linear relation that they have."""
    factor, pivots, rank, _ = lapack.dpstrf(correlation, _CONSTANT, lower=True)
    if not (1 - _MOST_DERIVED) * len(correlation) <= rank < len(correlation):
        return
    basis, others = np.split(pivots - 1, [rank])
    inverse = lapack.dtrtri(np.tril(factor[:rank, :rank]), lower=True)[0]
    loadings = factor[rank:, :rank]
    residuals = correlation[others, others] - np.square(loadings).sum(axis=1)
    weights = np.abs(loadings @ inverse)
    variances = np.outer(residuals.clip(min=1e-13), np.square(inverse).sum(axis=0))
    is_member = weights > _CLEAR * np.sqrt(variances / (n_rows - rank))
    found = np.flatnonzero(is_member.sum(axis=1) > 1)
    for k in found[np.argsort(residuals[found])[:_MOST_RELATIONS]]:
        members = np.append(others[k], basis[is_member[k]])
        yield members[np.argsort(-np.append(1.0, weights[k, is_member[k]]))]


def _is_only_link(screen: Screen, columns: np.ndarray) -> bool:
    """Whether no chain of clear correlations joins the other columns without the first."""
    values = screen.excerpt(screen.numeric, 2 * EXCERPT_ROWS, _WIDEST).values
    members = np.searchsorted(screen.numeric, columns)
    bar = np.sqrt(2 * np.log(len(values) ** 2 / _FALSE_LINK) / values.shape[1])
    links = np.abs(correlations(values)) > bar
    links[members[0]] = links[:, members[0]] = False
    reached = np.arange(len(links)) == members[1]
    while (wider := reached | links[reached].any(axis=0)).sum() > reached.sum():
        reached = wider
    return not reached[members[1:]].all()
