"""Read X with its covariates and its column of strata, at `fit` and after."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._base import warn
from .._partitions import Columns
from .._tables import RawTable, parse_column
from ._read import read_table, read_weights
from ._roles import Roles
from ._screen import apply_missing_policy, screen_rows
from ._table import Schema, Table


def read_for_fit(
    raw: RawTable, sample_weight: Any, params: dict[str, Any], digits_are_levels: bool
) -> tuple[Table, Roles]:
    aliases = None if raw.aliases == [*range(raw.width)] else raw.aliases
    roles = Roles.read(Columns(raw.width, raw.names, aliases), params["given"], params["strata"])
    table = read_table(_declare_strata(raw, roles), digits_are_levels=digits_are_levels)
    table = replace(table, weights=read_weights(sample_weight, table.n_rows))
    is_recounted = params["effective_n_samples"] is not None
    return roles.screen(screen_rows(table, params["missing"], is_recounted)), roles


def read_again(raw: RawTable, schema: Schema, roles: Roles, missing: str) -> Table:
    """Each stratum that `fit` did not see gets a code of its own, past those that it did."""
    raw, levels = _declare_strata(raw, roles), list(schema.levels)
    for j in roles.strata[schema.is_categorical[roles.strata]]:
        found = parse_column(raw.by_column()[j], schema.columns.describe([j])).levels or ()
        known = set(levels[j])
        levels[j] = [*levels[j], *(level for level in found if level not in known)]
    table = read_table(raw, replace(schema, levels=levels) if len(roles.strata) else schema)
    categorical = roles.given[schema.is_categorical[roles.given]]
    if len(new := categorical[(table.dense(categorical) < 0).any(axis=0)]):
        warn(
            f"given has a level that fit did not see in {schema.columns.describe(new)}. Its "
            "effect is unknown and taken as the average. If new levels are expected, such as new "
            "sites, name the column in strata instead."
        )
    if np.isnan(table.dense(roles.strata)).any() and missing != "drop":
        warn(
            f"strata has gaps in {schema.columns.describe(roles.strata)}, taken as one new stratum."
        )
    return apply_missing_policy(table, "raise") if missing == "raise" else table


def _declare_strata(raw: RawTable, roles: Roles) -> RawTable:
    """Its values are names, even if they look like numbers or dates."""
    if not len(roles.strata) or not isinstance(raw.columns, list):
        return raw
    cells, (j,) = list(raw.columns), roles.strata
    if cells[j].values.dtype.kind in "mM":
        values = np.where(np.isnat(cells[j].values), np.array(None), cells[j].values.astype(str))
        cells[j] = cells[j]._replace(values=values)
    is_text = any(
        isinstance(value, str) or hasattr(value, "isoformat") for value in cells[j].values[:1000]
    )
    cells[j] = cells[j]._replace(is_declared=cells[j].is_declared or is_text)
    return raw._replace(columns=cells)
