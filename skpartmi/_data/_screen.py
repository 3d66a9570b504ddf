"""Checks of a whole table before it is fitted."""

from dataclasses import replace

import numpy as np

from .._base import warn
from .._tables import SPACES_REMEDY, is_padded, spelling
from ._codes import warn_of_codes
from ._matrices import kind_of_matrix
from ._repeats import warn_of_duplicates, warn_of_survey_weights
from ._table import Table


def screen_rows(table: Table, missing: str, is_recounted: bool = False) -> Table:
    """Apply the `missing` policy, refuse identifiers, and warn of likely mistakes.

    `is_recounted` says that the user has stated how many rows the table is worth.
    """
    weights, is_matrix = table.weights, not table.is_sparse and _check_for_matrix(table)
    if missing != "keep" or table.schema.is_categorical.any():
        table = apply_missing_policy(table, missing)
    if weights is not None and not is_recounted:
        warn_of_survey_weights(table, weights)
    if table.is_sparse or is_matrix:
        return table
    for j in np.flatnonzero(table.schema.is_categorical).tolist():
        _refuse_identifier(table, j)
    _warn_of_spaces(table)
    _warn_of_spellings(table)
    warn_of_codes(table)
    _warn_of_total_row(table)
    if weights is None and not is_recounted:
        warn_of_duplicates(table)
    if weights is None and table.schema.names is not None:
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


def _warn_of_spaces(table: Table) -> None:
    names, levels = table.schema.names or [], table.schema.levels
    padded = [j for j, own in enumerate(levels) if own and is_padded(own)]
    if len(names) > 1 and is_padded(names[1:]):
        padded = [*range(1, len(names))]
    if padded:
        warn(
            "X has a space before the name or each value of "
            f"{table.schema.columns.describe(padded)}, which can hide gaps and keep names from "
            f"matching. {SPACES_REMEDY}"
        )


def _warn_of_spellings(table: Table) -> None:
    """Case and spacing can matter, as in genotypes, so such levels are reported and not merged."""
    examples = {}
    for j, levels in enumerate(table.schema.levels):
        seen: dict[str, object] = {}
        for level in levels or ():
            if (other := seen.setdefault(spelling(level), level)) is not level:
                examples[j] = f"{other!a} and {level!a}"
                break
    if examples:
        warn(
            f"X has levels spelled almost alike, such as {next(iter(examples.values()))} in "
            f"{table.schema.columns.describe(examples)}, fitted as different levels. If they are "
            "one, spell them alike."
        )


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


def _check_for_matrix(table: Table) -> bool:
    """Warn of a square matrix in place of rows, or refuse one with its row labels in a column."""
    is_categorical = table.schema.is_categorical
    has_labels = bool(is_categorical[0])
    values = table.values[:, int(has_labels) :]
    if is_categorical[1:].any() or not (kind := kind_of_matrix(values)):
        return False
    remedy = "For such a matrix, use fit_covariance(X, n_samples)"
    if kind == "distance":
        remedy = "Fit the rows behind it, or pass their correlations to fit_covariance"
    message = (
        f"X is square, like a {kind} matrix, but fit takes one row for each observation. {remedy}"
    )
    if has_labels:
        raise ValueError(f"{message}, with the row labels as its index: read_csv's index_col=0.")
    warn(f"{message}.")
    return True
