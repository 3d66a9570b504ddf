"""Type a table's columns at `fit`, and hold later tables to those types."""

from typing import Any

import numpy as np
from scipy.sparse import issparse
from sklearn.utils import check_array

from .._base import warn
from .._tables import ColumnError, RawTable, is_huge, parse_column, refuse_unsplit
from ._refusals import identifier_error, refuse
from ._table import Schema, Table


def read_table(
    raw: RawTable, fitted: Schema | None = None, digits_are_levels: bool = False
) -> Table:
    """Type the columns or, given the schema that `fit` found, hold them to it."""
    return _read_first(raw, digits_are_levels) if fitted is None else _read_again(raw, fitted)


def numeric_schema(raw: RawTable) -> Schema:
    """The names or labels of the columns, all taken to be numeric."""
    aliases = None if raw.aliases == [*range(raw.width)] else raw.aliases
    return Schema(raw.names, [None] * raw.width, aliases=aliases)


def _read_first(raw: RawTable, digits_are_levels: bool) -> Table:
    schema = numeric_schema(raw)
    if raw.width == 1 and not raw.column(0).is_declared:
        refuse_unsplit(raw.names[0] if raw.names else None, raw.column(0).values)
    if _is_plain(raw.columns):
        return Table(schema, raw.columns)
    all_cells = raw.by_column()
    values = np.empty((raw.n_rows, raw.width), order="F")
    levels: list[Any] = [None] * raw.width
    origins = [0] * raw.width
    errors = {}
    for j, cells in enumerate(all_cells):
        try:
            column = parse_column(cells)
            column.check_usable(digits_are_levels)
        except ColumnError as error:
            errors[j] = error
        else:
            values[:, j], levels[j], origins[j] = column.values, column.levels, column.origin
    if errors:  # Identifiers are otherwise left to the screens, which know the weights.
        for j in range(raw.width):
            if levels[j] and (identifiers := identifier_error(values[:, j], None)):
                errors[j] = identifiers
        refuse(errors, schema.columns)
    ordered = [j for j, cells in enumerate(all_cells) if cells.is_ordered]
    schema = Schema(raw.names, levels, ordered, schema.aliases, origins if any(origins) else None)
    return Table(schema, values)


def _read_again(raw: RawTable, fitted: Schema) -> Table:
    _check_labels(raw, fitted)
    if not (isinstance(raw.columns, list) or fitted.origins or fitted.is_categorical.any()):
        return Table(fitted, raw.columns)
    values = np.empty((raw.n_rows, raw.width), order="F")
    strangers = {}
    errors = {}
    for j, (cells, levels) in enumerate(zip(raw.by_column(), fitted.levels, strict=True)):
        try:
            column = parse_column(cells)
            values[:, j] = column.recode(levels, fitted.origins[j] if fitted.origins else 0)
        except ColumnError as error:
            errors[j] = error
            continue
        if levels and not (values[:, j] >= 0).any() and (cause := column.mismatch(levels)):
            strangers[j] = cause
    refuse(errors, fitted.columns)
    if strangers:
        warn(
            f"No value in {fitted.columns.describe(strangers)} is a level seen in fit, so each "
            f"counts as a new level: {next(iter(strangers.values()))}. Give them the dtype and "
            "spelling that they had in fit."
        )
    return Table(fitted, values)


def _check_labels(raw: RawTable, fitted: Schema) -> None:
    """scikit-learn checks names first, but no other labels, nor every frame in every version."""
    if fitted.names and raw.names and raw.names != list(fitted.names):
        raise ValueError("The column names of X must be those seen in fit, in the same order.")
    if fitted.names or not raw.aliases:
        return
    before = list(fitted.aliases or range(raw.width))
    is_numbered = raw.aliases == [*range(raw.width)]  # As any array is, once wrapped in a frame.
    if raw.aliases != before and set(raw.aliases) == set(before) and not is_numbered:
        raise ValueError(
            "X has the column labels seen in fit, but in another order. Put them in the same order."
        )


def _is_plain(columns: Any) -> bool:
    """Whether these are numbers that need no look at each column."""
    if isinstance(columns, list) or issparse(columns):
        return issparse(columns)
    return columns.dtype.kind == "f" or not is_huge(columns[0]).any()


def read_weights(sample_weight: Any, n_rows: int) -> np.ndarray | None:
    if sample_weight is None:
        return None
    if np.isscalar(sample_weight):
        sample_weight = np.full(n_rows, sample_weight)
    weights = check_array(sample_weight, ensure_2d=False, dtype=float, input_name="sample_weight")
    if weights.shape != (n_rows,):
        raise ValueError(f"sample_weight must have shape ({n_rows},); got {weights.shape}.")
    if weights.min() < 0:
        raise ValueError(f"sample_weight counts rows, so cannot be negative; got {weights.min()}.")
    if not weights.any():
        raise ValueError("Every sample_weight is zero. At least some must be positive.")
    return weights
