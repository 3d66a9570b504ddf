"""Checks of a whole table before it is fitted."""

import unicodedata
from dataclasses import replace

import numpy as np

from .._base import warn
from ._table import Table


def screen_rows(table: Table, missing: str) -> Table:
    """Apply the `missing` policy, refuse identifiers, and warn of likely mistakes."""
    if table.is_sparse:
        return table if missing == "keep" else apply_missing_policy(table, missing)
    _warn_if_covariance(table)
    if missing != "keep" or table.schema.is_categorical.any():
        table = apply_missing_policy(table, missing)
    for j in np.flatnonzero(table.schema.is_categorical).tolist():
        _refuse_identifier(table, j)
        _warn_of_spellings(table, j)
    _warn_of_total_row(table)
    if table.schema.names is not None and table.weights is None:
        _warn_of_row_numbers(table)
    return table


def apply_missing_policy(table: Table, missing: str) -> Table:
    """Give weight zero to the rows that are to be ignored."""
    if table.is_sparse and np.isfinite(table.values.data).all():
        return table
    kept, gappy = [], np.zeros(table.values.shape[1], bool)
    for chunk, _ in replace(table, weights=None).chunks():
        gaps = np.isnan(chunk)
        kept.append(~(gaps.all(axis=1) if missing == "keep" else gaps.any(axis=1)))
        gappy |= gaps.any(axis=0)
    keep, where = np.concatenate(kept), table.schema.columns.describe(np.flatnonzero(gappy))
    if keep.all():
        return table
    if missing == "raise":
        raise ValueError(
            f"X contains NaN or other gaps in {where}. Fill them, or use missing='keep' or 'drop'."
        )
    weights = keep * (1.0 if table.weights is None else table.weights)
    if missing == "drop" and weights.sum() < 2:
        raise ValueError(
            f"missing='drop' leaves {weights.sum():g} rows, because of the gaps in {where}. Use "
            "missing='keep'."
        )
    return replace(table, weights=weights)


def _refuse_identifier(table: Table, j: int) -> None:
    seen = ~np.isnan(table.values[:, j])
    weights = None if table.weights is None else table.weights[seen]
    counts = np.bincount(table.values[seen, j].astype(int), weights)
    n_levels, n_rows = np.count_nonzero(counts), max(counts.sum(), np.count_nonzero(counts))
    if (n_levels > 20 and n_levels > n_rows / 2) or 10 <= n_levels == n_rows:
        raise ValueError(
            f"X has {n_levels} different values in {n_rows:g} rows of "
            f"{table.schema.columns.describe([j])}, which looks like an identifier or free text. "
            "Drop it, make it the index, or merge its rare levels."
        )


def _warn_of_spellings(table: Table, j: int) -> None:
    """Case and spacing can matter, as in genotypes, so such levels are reported and not merged."""
    seen: dict[str, object] = {}
    for level in table.schema.levels[j] or ():
        plain = " ".join(unicodedata.normalize("NFKC", str(level)).casefold().split()).rstrip(".")
        if (other := seen.setdefault(plain, level)) is not level:
            warn(
                f"X has both {other!a} and {level!a} in {table.schema.columns.describe([j])}, "
                "fitted as different levels. If they are one, spell them alike."
            )
            return


def _warn_of_total_row(table: Table) -> None:
    """One row of sums is outlier enough to make every column seem dependent."""
    if len(table.values) < 10 or table.values.size > 1_000_000:  # Larger than spreadsheets get.
        return
    numbers = table.values[:, ~table.schema.is_categorical].astype(float)
    with np.errstate(all="ignore"):
        is_sum = np.isclose(numbers[-1], np.nansum(numbers[:-1], axis=0), rtol=1e-5, atol=0)
    if (is_sum & (np.abs(numbers[-1]) > 1)).sum() > max(len(is_sum) / 2, 1):
        warn("The last row of X is the sum of the others. If it is a row of totals, drop it.")


def _warn_of_row_numbers(table: Table) -> None:
    if len(table.values) < 30:
        return
    suspects = np.flatnonzero((np.diff(table.values[:30].astype(float), axis=0) == 1).all(axis=0))
    if counters := [int(j) for j in suspects if (np.diff(table.values[:, j]) == 1).all()]:
        warn(
            f"X numbers its rows in {table.schema.columns.describe(counters)}, which is fitted "
            "like any measurement. If it is an identifier, drop it or make it the index."
        )


def _warn_if_covariance(table: Table) -> None:
    values = table.values
    if len(values) != values.shape[1] or len(values) < 3 or table.schema.is_categorical.any():
        return
    if (values.diagonal() > 0).all() and np.allclose(values, values.T, rtol=1e-3, atol=0):
        warn(
            "X is square and symmetric, like a correlation or covariance matrix, but fit takes "
            "one row for each observation. For such a matrix, use fit_covariance(X, n_samples)."
        )
