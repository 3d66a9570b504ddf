"""Exact linear relations among columns, which join them whatever they measure.

A relation is reported if it is a constant sum, which distorts every part; or if a derived column,
such as a total, is all that links the others. A total of columns that are linked anyway changes no
group, and real tables are full of those.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import lapack

from .._base import warn
from .._data import Table
from ._excerpt import Excerpt, centred

#: A sum is constant if it has this share of its parts' variance. Whole percentages leave 0.002.
_CONSTANT = 0.01
#: A column is derived if the others leave this share of its variance, as two decimals would.
_DERIVED = 2e-4
#: A column is in a relation if its coefficient is this many standard errors.
_CLEAR = 6
#: The chance of a false link among all pairs of columns.
_FALSE_LINK = 0.05
#: Rows beyond one for each column, without which relations hold by chance.
_SPARE_ROWS = 15
#: Wider tables are only summed whole, over a few rows.
_MOST_COLUMNS, _MOST_ROWS, _SUMMED_ROWS = 300, 1000, 12
#: If more of the columns than this follow from the rest, the table is smooth, as spectra are.
_MOST_DERIVED = 0.4
#: Of the relations found, this many of the tightest are examined.
_MOST_RELATIONS = 8


def warn_of_relations(table: Table, numeric: np.ndarray) -> None:
    if len(numeric) < 3:
        return
    describe = table.schema.columns.describe
    parts = Excerpt.of(table, numeric, _SUMMED_ROWS, len(numeric))
    if _has_constant_sum(parts.values) and not _are_indicators(parts.values):
        _warn_of_shares(describe(numeric))
        return
    if len(numeric) > min(_MOST_COLUMNS, table.n_rows - _SPARE_ROWS):
        return
    excerpt = _complete(Excerpt.of(table, numeric, _MOST_ROWS, _MOST_COLUMNS))
    width, n_rows = excerpt.values.shape
    if width < 3 or n_rows < width + _SPARE_ROWS:
        return
    units = centred(excerpt.values)
    correlation = units @ units.T
    for members, residual in _relations(correlation, n_rows):
        if _are_indicators(excerpt.values[members]):
            continue
        if _has_constant_sum(excerpt.values[members]):
            _warn_of_shares(describe(np.sort(excerpt.columns[members])))
            return
        if residual < _DERIVED and _is_only_link(correlation, members, n_rows):
            derived, *sources = excerpt.columns[members]
            warn(
                f"X has an exact linear relation: {describe([derived])} is a weighted sum of "
                f"{describe(sorted(sources))}, as a total or a mean is. That joins them, though "
                "they are not otherwise linked. Drop the column that was computed from the others."
            )
            return


def _warn_of_shares(columns: str) -> None:
    warn(
        f"In every row of X, {columns} sum to the same total, as shares, ranks or centred rows do. "
        "That alone makes them dependent. Fit the amounts behind them; or, for shares, their "
        "log-ratios to a part that is known to be steady."
    )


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


def _relations(correlation: np.ndarray, n_rows: int) -> Iterator[tuple[np.ndarray, float]]:
    """Sets of over two columns, by falling weight in their relation, and the variance it leaves."""
    factor, pivots, rank, _ = lapack.dpstrf(correlation, _CONSTANT, lower=True)
    if rank < (1 - _MOST_DERIVED) * len(correlation):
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
        yield members[np.argsort(-np.append(1.0, weights[k, is_member[k]]))], residuals[k]


def _is_only_link(correlation: np.ndarray, members: np.ndarray, n_rows: int) -> bool:
    """Whether no chain of clear correlations joins the other members without the first."""
    bar = np.sqrt(2 * np.log(len(correlation) ** 2 / _FALSE_LINK) / n_rows)
    links = np.abs(correlation) > bar
    links[members[0]] = links[:, members[0]] = False
    reached = np.arange(len(links)) == members[1]
    while (wider := reached | links[reached].any(axis=0)).sum() > reached.sum():
        reached = wider
    return not reached[members[1:]].all()
