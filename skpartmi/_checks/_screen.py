"""Checks of a whole table before it is fitted."""

from typing import Any

import numpy as np

from .._base import warn
from .._data import Roles, Table, apply_missing_policy, identifier_error, kind_of_matrix, refuse
from .._tables import SPACES_REMEDY, is_padded, spelling
from ._codes import warn_of_codes
from ._excerpt import spaced
from ._fills import warn_of_fills
from ._orientation import warn_of_orientation
from ._relations import warn_of_relations
from ._repairs import Repairs
from ._repeats import warn_of_duplicates, warn_of_survey_weights
from ._subjects import warn_of_subjects

#: Enough columns to see that most of a row is totals.
_SUMMED_COLUMNS = 16
#: A level is a stray one if this many rows have it, in a column with this many such levels at most.
_STRAY_ROWS, _MOST_STRAYS = 2, 3


def check_table(table: Table, missing: str, roles: Roles, **context: Any) -> tuple[Table, Repairs]:
    """The fit's own copy, and what was done to it."""
    return screen_rows(table, missing, roles, **context), Repairs()


def screen_rows(
    table: Table,
    missing: str,
    roles: Roles | None = None,
    *,
    is_recounted: bool = False,
    n_runs: int = 0,
    has_row_names: bool = False,
) -> Table:
    """Apply the `missing` policy, refuse identifiers, and warn of likely mistakes.

    `is_recounted` says that the user has stated how many rows the table is worth.
    """
    roles = roles or Roles.plain(table.values.shape[1])
    weights = table.weights
    is_categorical = table.schema.is_categorical
    is_matrix = not table.is_sparse and _check_for_matrix(table)
    if missing != "keep" or is_categorical.any():
        table = apply_missing_policy(table, missing)
    if weights is not None and not is_recounted:
        warn_of_survey_weights(table, weights)
    if is_matrix:
        return table
    _check_levels(table)
    if table.is_sparse:
        return table
    if weights is None and table.schema.names is not None:
        _warn_of_row_numbers(table)
    _warn_of_total_row(table)
    modelled = roles.modelled
    numeric = modelled[~is_categorical[modelled]]
    if not warn_of_codes(table):
        warn_of_fills(table, numeric)
    is_surely_upright = n_runs or len(roles.left_out)
    if not is_surely_upright and warn_of_orientation(table, numeric, has_row_names):
        return table
    warn_of_relations(table, numeric)
    if weights is None and not is_recounted and not warn_of_duplicates(table):
        warn_of_subjects(table, modelled, max(n_runs, _count_known_sets(table, roles)))
    return table


def _count_known_sets(table: Table, roles: Roles) -> int:
    """The most levels that the strata or a covariate with repeated values have."""
    if not len(roles.left_out):
        return 0
    counts = [len(np.unique(column)) for column in table.dense(roles.given).T]
    counts = [count for count in counts if count <= table.n_rows / 2]
    return max([*counts, len(np.unique(table.dense(roles.strata)))])


def _check_levels(table: Table) -> None:
    categorical = np.flatnonzero(table.schema.is_categorical)
    codes = table.dense(categorical).T
    found = zip(categorical.tolist(), codes, strict=True)
    errors = {j: error for j, column in found if (error := identifier_error(column, table.weights))}
    refuse(errors, table.schema.columns)
    _warn_of_spaces(table, categorical)
    _warn_of_spellings(table, categorical)
    _warn_of_header_row(table, categorical, codes)


def _warn_of_header_row(table: Table, categorical: np.ndarray, codes: np.ndarray) -> None:
    """A row whose text, in most columns, is found in hardly any other row."""
    if len(categorical) < 2 or table.n_rows < 10 * _STRAY_ROWS:
        return
    is_stray = np.zeros(codes.shape, bool)
    for strays, column in zip(is_stray, np.fmax(codes + 1, 0).astype(np.intp), strict=True):
        counts = np.bincount(column)
        is_rare = counts <= _STRAY_ROWS
        is_rare[0] = False  # A gap.
        if 0 < is_rare.sum() <= _MOST_STRAYS:
            strays[:] = is_rare[column]
    row = int(is_stray.sum(axis=0).argmax())
    found = np.flatnonzero(is_stray[:, row])
    if len(found) >= max(len(categorical) / 2, 2 if row == 0 else 3):
        levels = table.schema.levels[categorical[found[0]]]
        warn(
            f"Row {row} of X has text that the other rows do not, such as "
            f"{str(levels[int(codes[found[0], row])])[:60]!r}, in "
            f"{table.schema.columns.describe(categorical[found])}. If it is a second header, such "
            "as the text of the questions, drop it, or read the file with skiprows=."
        )


def _warn_of_spaces(table: Table, categorical: np.ndarray) -> None:
    names, levels = table.schema.names or [], table.schema.levels
    padded = [j for j in categorical.tolist() if is_padded(levels[j] or ())]
    if len(names) > 1 and is_padded(names[1:]):
        padded = [*range(1, len(names))]
    if padded:
        warn(
            "X has a space before the name or each value of "
            f"{table.schema.columns.describe(padded)}, which can hide gaps and keep names from "
            f"matching. {SPACES_REMEDY}"
        )


def _warn_of_spellings(table: Table, categorical: np.ndarray) -> None:
    """Case and spacing can matter, as in genotypes, so such levels are reported and not merged."""
    examples = {}
    for j in categorical.tolist():
        seen: dict[str, object] = {}
        for level in table.schema.levels[j] or ():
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
    numeric = np.flatnonzero(~table.schema.is_categorical)
    numbers = table.values[:, numeric[spaced(len(numeric), _SUMMED_COLUMNS)]].astype(float)
    with np.errstate(all="ignore"):
        is_sum = np.isclose(numbers[-1], np.nansum(numbers[:-1], axis=0), rtol=1e-5, atol=0)
    if (is_sum & (np.abs(numbers[-1]) > 1)).sum() > max(len(is_sum) / 2, 1):
        warn("The last row of X is the sum of the others. If it is a row of totals, drop it.")


def _warn_of_row_numbers(table: Table) -> None:
    if len(table.values) < 30:
        return
    suspects = np.flatnonzero(table.values[29].astype(float) == table.values[0] + 29.0)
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
