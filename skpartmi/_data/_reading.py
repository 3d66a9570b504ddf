"""Read X with its covariates and its column of strata, at `fit` and after."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._base import warn
from .._tables import RawTable
from ._read import numeric_schema, read_table, read_weights
from ._roles import Roles
from ._screen import apply_missing_policy, screen_rows
from ._strata import declare, match, renumber_long_ids
from ._table import Schema, Table


def read_with_roles(
    raw: RawTable, given: Any, strata: Any, digits_are_levels: bool
) -> tuple[Table, Roles]:
    roles = Roles.read(numeric_schema(raw).columns, given, strata)
    for j in roles.strata:
        cells = raw.column(j)
        if (declared := declare(cells)) is not cells:
            raw = raw.with_column(j, declared)
    return read_table(raw, digits_are_levels=digits_are_levels), roles


def read_for_fit(
    raw: RawTable,
    sample_weight: Any,
    params: dict[str, Any],
    digits_are_levels: bool,
    lengths: list[int] | None = None,
) -> tuple[Table, Roles]:
    """`lengths` are those of the runs, if X came as several."""
    table, roles = read_with_roles(raw, params["given"], params["strata"], digits_are_levels)
    table = screen_rows(
        replace(table, weights=read_weights(sample_weight, table.n_rows)),
        params["missing"],
        roles,
        is_recounted=params["effective_n_samples"] is not None,
        n_runs=len(lengths or ()),
        has_row_names=raw.has_row_names,
    )
    return roles.screen(table), roles


def read_again(raw: RawTable, schema: Schema, roles: Roles, missing: str) -> Table:
    """Each stratum that `fit` did not see gets a code of its own, past those that it did."""
    for j in roles.strata[schema.is_categorical[roles.strata]]:
        levels = list(schema.levels)
        cells, levels[j] = match(raw.column(j), levels[j], schema.columns.describe([j]))
        raw = raw.with_column(j, cells)
        schema = replace(schema, levels=levels)
    for j in roles.strata[~schema.is_categorical[roles.strata]]:
        if not schema.origins and (ids := renumber_long_ids(raw.column(j))) is not None:
            raw = raw.with_column(j, ids)
    table = read_table(raw, schema)
    if len(roles.left_out):
        _warn_of_new_values(table, roles, missing)
    return apply_missing_policy(table, "raise") if missing == "raise" else table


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
