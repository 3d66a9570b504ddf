"""Read X with its covariates and its column of strata, at `fit` and after."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from .._base import warn
from .._partitions import Columns
from .._tables import RawTable, column_labels, split_table, take_columns
from ._gaps import apply_missing_policy
from ._read import numeric_schema, read_table
from ._roles import Roles
from ._strata import declare, match, renumber_long_ids
from ._table import Schema, Table


def read_with_roles(
    raw: RawTable, given: Any, strata: Any, digits_are_levels: bool
) -> tuple[Table, Roles]:
    columns = numeric_schema(raw).columns
    if raw.obs is not None:
        columns = replace(columns, annotations=_named_in_obs(raw, [given, strata]))
    roles = Roles.read(columns, given, strata)
    table = _read_first(raw, roles.strata, digits_are_levels)
    if columns.annotations:
        notes = _annotations(raw, columns)
        table = table.annotate(_read_first(notes, roles.strata - raw.width, True))
    return table, roles


def _read_first(raw: RawTable, strata: np.ndarray, digits_are_levels: bool) -> Table:
    for j in strata[(strata >= 0) & (strata < raw.width)]:
        cells = raw.column(j)
        if (declared := declare(cells)) is not cells:
            raw = raw.with_column(j, declared)
    return read_table(raw, digits_are_levels=digits_are_levels)


def _named_in_obs(raw: RawTable, parameters: list[Any]) -> list[str]:
    """The names in `given` and `strata` that are no columns of the matrix."""
    entries = [entry for value in parameters for entry in _entries(value)]
    wanted = [*dict.fromkeys(str(entry) for entry in entries if isinstance(entry, str))]
    in_obs, in_matrix = column_labels(raw.obs), set(raw.names or ())
    for name in wanted:
        if name in in_obs and name in in_matrix:
            raise ValueError(f"{name!r} is in both X.obs and X.var_names. Rename it in X.obs.")
        if name not in in_obs and name not in in_matrix:
            raise ValueError(
                f"given or strata names {name!r}, which is not in X.var_names, nor among the "
                f"columns of X.obs: {in_obs[:20]}."
            )
    return [name for name in wanted if name in in_obs]


def _entries(value: Any) -> Iterable[Any]:
    return value if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _annotations(raw: RawTable, columns: Columns) -> RawTable:
    labels = column_labels(raw.obs)
    if lacking := [name for name in columns.annotations if name not in labels]:
        raise ValueError(f"X must be an AnnData with {lacking} in its .obs, as it was in fit.")
    return split_table(take_columns(raw.obs, np.array([*map(labels.index, columns.annotations)])))


def read_again(raw: RawTable, schema: Schema, roles: Roles, missing: str) -> Table:
    if schema.n_annotations:
        notes = _annotations(raw, schema.columns)
        first, rest = map(schema.take, np.split(np.arange(roles.n_columns), [roles.n_shown]))
        table = read_with_strata(raw, first, roles.strata)
        table = table.annotate(read_with_strata(notes, rest, roles.strata - raw.width))
    else:
        table = read_with_strata(raw, schema, roles.strata)
    if len(roles.left_out):
        _warn_of_new_values(table, roles, missing)
    return apply_missing_policy(table, "raise") if missing == "raise" else table


def read_with_strata(raw: RawTable, schema: Schema, strata: np.ndarray) -> Table:
    """Each stratum that `fit` did not see gets a code of its own, past those that it did."""
    for j in strata[(strata >= 0) & (strata < raw.width)]:
        levels = list(schema.levels)
        if (known := levels[j]) is not None:
            cells, levels[j] = match(raw.column(j), known, schema.columns.describe([j]))
            raw = raw.with_column(j, cells)
            schema = replace(schema, levels=levels)
        elif not schema.origins and (ids := renumber_long_ids(raw.column(j))) is not None:
            raw = raw.with_column(j, ids)
    return read_table(raw, schema)


def _warn_of_new_values(table: Table, roles: Roles, missing: str) -> None:
    describe = table.schema.columns.describe
    categorical = roles.given[table.schema.is_categorical[roles.given]]
    if len(new := categorical[(table.dense(categorical) < 0).any(axis=0)]):
        warn(
            f"given has a level that fit did not see in {describe(new)}. Its effect is unknown and "
            "taken as the average. If new levels are expected, such as new sites, name the column "
            "in strata instead."
        )
    if np.isnan(table.dense(roles.strata)).any() and missing != "drop":
        warn(f"strata has gaps in {describe(roles.strata)}, taken as one new stratum.")
