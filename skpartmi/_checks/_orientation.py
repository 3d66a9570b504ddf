"""A table the wrong way round, with its variables in rows.

Variables have levels of their own, and observations do not. So in such a table, most of the
variation among all cells lies between rows, and hardly any between columns.
"""

import numpy as np

from .._base import warn
from .._data import Table
from ._excerpt import Excerpt, centred

_LEAST_ROWS, _MOST_ROWS = 8, 100
_LEAST_COLUMNS, _MOST_COLUMNS = 4, 24
#: The rows' least share of the variance, and the columns' greatest as a share of that.
_ROW_SHARE, _COLUMN_SHARE = 0.6, 0.15
#: With fewer different values these are ratings, whose items may well be this alike.
_LEAST_VALUES = 30
#: Logarithms of amounts have up to this share below zero.
_FEW_NEGATIVE = 0.05
#: A pattern has this multiple of the greatest variance that noise of even spread would give.
_PATTERN = 1.5


def warn_of_orientation(table: Table, numeric: np.ndarray, has_row_names: bool) -> bool:
    """Parallel measures of one thing look the same, so rows without names must show more.

    Their levels must be positive, as amounts are, and not all that they share.
    """
    if len(numeric) < _LEAST_COLUMNS or table.schema.is_categorical.sum() > len(numeric) / 4:
        return False
    values = Excerpt.of(table, numeric, _MOST_ROWS, _MOST_COLUMNS).values
    values = values[:, ~np.isnan(values).any(axis=0)]
    values = values[:, (values == values.min(initial=np.inf)).mean(axis=0) < 0.5]  # Not at a floor.
    distinct, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    if values.shape[1] < _LEAST_ROWS or len(distinct) < _LEAST_VALUES:
        return False
    ranks = (np.cumsum(counts) - counts / 2)[which].reshape(values.shape)
    by_row, by_column = ranks.mean(axis=0).var(), ranks.mean(axis=1).var()
    if by_row < _ROW_SHARE * ranks.var() or by_column > _COLUMN_SHARE * by_row:
        return False
    if not has_row_names and ((values < 0).mean() > _FEW_NEGATIVE or not _has_patterns(ranks)):
        return False
    warn(
        "The columns of X are all on one scale and nearly alike, while each row has a level of its "
        "own, as in a table the wrong way round. It is columns that are grouped: if the variables, "
        "such as genes, are in the rows, transpose X with X.T."
    )
    return True


def _has_patterns(ranks: np.ndarray) -> bool:
    """Whether, apart from their levels, the rows of X share patterns, as modules of genes do."""
    residuals = centred((ranks - ranks.mean(axis=1, keepdims=True)).T)
    n_rows, width = residuals.shape
    edge = (1 + np.sqrt((width - 1) / n_rows)) ** 2 * n_rows / (width - 1)  # Marchenko and Pastur.
    return bool(np.linalg.eigvalsh(residuals.T @ residuals)[-1] > _PATTERN * edge)
