"""A file that was read wrongly, or a table that does not have a row for each observation."""

import numpy as np

from .._data import identifier_error, kind_of_matrix, refuse
from .._tables import SPACES_REMEDY, is_padded, spelling
from ._screen import MOST_ANSWERS, Finding, Screen, centred

#: The corner of a square table that tells whether it is a symmetric matrix.
_CORNER = 200
#: A table is seen to be the wrong way round in this many rows and columns: at least, and at most.
_ROWS, _COLUMNS = (50, 100), (4, 24)
#: The rows' least share of its variance, and the columns' greatest.
_ROW_SHARE, _COLUMN_SHARE = 0.65, 0.1
#: Logarithms of amounts have up to this share below zero. More is let pass if the rows have names.
_NEGATIVE, _NAMED_NEGATIVE = 0.05, 0.25
#: Columns whose neighbours correlate like this, apart from the levels, are years or the like.
_SMOOTH = 0.6
#: A pattern has this multiple of the greatest variance that noise of even spread would give.
_PATTERN = 1.5


def identifiers(screen: Screen) -> None:
    """These cannot be fitted at all."""
    table = screen.table
    if not len(columns := np.flatnonzero(table.schema.is_categorical)):
        return
    if columns.tolist() == [0] and (matrix := square(screen, has_labels=True)):
        raise ValueError(
            f"{matrix.cause} {matrix.remedy} Make the row labels its index: read_csv's index_col=0."
        )
    found = zip(columns.tolist(), table.dense(columns).T, strict=True)
    errors = {j: error for j, codes in found if (error := identifier_error(codes, table.weights))}
    refuse(errors, table.schema.columns)


def spaces(screen: Screen) -> Finding | None:
    names, levels = screen.table.schema.names or [], screen.table.schema.levels
    padded = [j for j, known in enumerate(levels) if known and is_padded(known)]
    if len(names) > 1 and is_padded(names[1:]):
        padded = [*range(1, len(names))]
    if not padded:
        return None
    return Finding(
        f"X has a space before the name or each value of {screen.describe(padded)}, which can "
        "hide gaps and keep names from matching.",
        SPACES_REMEDY,
    )


def spellings(screen: Screen) -> Finding | None:
    """Case can matter, so such levels are not merged. In symbols such as genotypes it does."""
    examples = {}
    for j, levels in enumerate(screen.table.schema.levels):
        seen: dict[str, object] = {}
        for level in levels or ():
            is_symbol = str(level).isalpha() and len(str(level)) < 3
            other = seen.setdefault(spelling(level), level)
            if other is not level and not (is_symbol and str(other).isalpha()):
                examples[j] = f"{other!a} and {level!a}"
    if not examples:
        return None
    return Finding(
        f"X has levels spelled almost alike, such as {next(iter(examples.values()))} in "
        f"{screen.describe(examples)}, fitted as different levels.",
        "If they are one, spell them alike.",
    )


def square(screen: Screen, has_labels: bool = False) -> Finding | None:
    """A matrix in place of rows, perhaps with its row labels in a column."""
    table = screen.table
    numeric = np.flatnonzero(~table.schema.is_categorical)
    if len(numeric) != table.n_rows or len(numeric) != table.values.shape[1] - has_labels:
        return None
    if not (
        kind := kind_of_matrix(screen.read(numeric[:_CORNER], np.arange(table.n_rows)[:_CORNER]).T)
    ):
        return None
    return Finding(
        f"X is square, like a {kind} matrix, but fit takes one row for each observation.",
        "Fit the rows behind it, or pass their correlations to fit_covariance."
        if kind == "distance"
        else "For such a matrix, use fit_covariance(X, n_samples).",
    )


def transposed(screen: Screen) -> Finding | None:
    """Variables have levels of their own, and observations do not.

    So if the variables are in rows, most of the variation lies between rows and hardly any between
    columns. Parallel measures of one thing look the same. So the levels must also be positive, as
    amounts are, be no ratings, follow no course either way, and not be all that rows share.
    """
    numeric = screen.numeric
    if screen.n_runs or len(screen.roles.left_out) or len(screen.present) < _ROWS[0]:
        return None
    if len(numeric) < max(_COLUMNS[0], 0.8 * screen.roles.n_columns):
        return None
    values = screen.excerpt(numeric, _ROWS[1], _COLUMNS[1]).values
    most_negative = _NAMED_NEGATIVE if screen.has_row_names else _NEGATIVE
    if screen.n_values.max() <= MOST_ANSWERS or (values < 0).mean() > most_negative:
        return None
    values = values[:, ~np.isnan(values).any(axis=0)]
    values = values[:, (values == values.min(initial=np.inf)).mean(axis=0) < 0.5]  # Not at a floor.
    if values.shape[1] < _ROWS[0] / 2:
        return None
    _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(counts) - counts / 2)[which].reshape(values.shape)
    ranks -= ranks.mean()
    levels, by_column = ranks.mean(axis=0), ranks.mean(axis=1)
    if levels.var() < _ROW_SHARE * ranks.var() or by_column.var() > _COLUMN_SHARE * ranks.var():
        return None
    if levels[1:] @ levels[:-1] > levels @ levels / 2:
        return None
    residuals = centred((ranks - by_column[:, None]).T)
    n_rows, width = residuals.shape
    if np.vdot(residuals[:, 1:], residuals[:, :-1]) > _SMOOTH * n_rows:
        return None
    edge = (1 + np.sqrt((width - 1) / n_rows)) ** 2 * n_rows / (width - 1)  # Marchenko and Pastur.
    if np.linalg.eigvalsh(residuals.T @ residuals)[-1] < _PATTERN * edge:
        return None
    return Finding(
        "The columns of X are all on one scale and nearly alike, while each row has a level of its "
        "own, as in a table the wrong way round.",
        "It is columns that are grouped: if the variables, such as genes, are in the rows, "
        "transpose X with X.T.",
    )
