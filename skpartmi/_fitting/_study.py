"""A table cut into the samples that a likelihood is fitted to, one for each stratum."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data import Roles, Table, group_rows, row_keys, select, take_rows
from ..likelihoods._sample import Sample


@dataclass(frozen=True)
class Study:
    samples: list[Sample]
    roles: Roles
    key_columns: np.ndarray  # The columns of X whose values say which sample a row belongs to.
    keys: np.ndarray  # Those values, for each sample. They have no columns if X came as runs.
    crossed: bool = False  # Whether covariates were conditioned on by cutting the strata further.


def sample_of(table: Table, roles: Roles, conditioned: bool, **settings: Any) -> Sample:
    """With `conditioned`, the covariates are constant in these rows and need no regression."""
    covariates = select(table, roles.given) if len(roles.given) and not conditioned else None
    return Sample(select(table, roles.modelled), covariates, **settings)


def cut(
    table: Table, roles: Roles, lengths: list[int] | None, crossed: bool, **settings: Any
) -> Study:
    """One sample for each stratum or, if `crossed`, for each combination with the covariates."""
    if lengths is not None and len(roles.strata):
        raise ValueError("X is a list of runs, each of which is a stratum. Leave strata as None.")
    key_columns = np.concatenate([roles.strata, roles.given if crossed else []]).astype(int)
    if lengths is None and not len(key_columns):
        return Study(
            [sample_of(table, roles, False, **settings)], roles, key_columns, np.zeros((1, 0))
        )
    weights = np.ones(table.n_rows) if table.weights is None else table.weights
    total, samples, keys = settings["effective_n_samples"], [], []
    for key, rows in group_rows(row_keys(table, key_columns, lengths)):
        count = weights[rows].sum()
        if count == 0 or (crossed and count < 2):  # A lone row in its cell shows no dependence.
            continue
        if count < 2:
            _refuse_stratum(table, roles, key[0])
        if total not in (None, "auto"):
            settings["effective_n_samples"] = max(total * count / weights.sum(), 2.0)
        samples.append(sample_of(take_rows(table, rows), roles, crossed, **settings))
        keys.append(key)
    if not samples:
        raise ValueError(
            f"No two rows agree in all of {table.schema.columns.describe(key_columns)}, so nothing "
            "can be compared given them. Give fewer covariates, or merge their levels."
        )
    known = np.array(keys) if lengths is None else np.zeros((len(keys), 0))
    return Study(samples, roles, key_columns, known, crossed)


def _refuse_stratum(table: Table, roles: Roles, key: float) -> None:
    if not len(roles.strata):
        raise ValueError(f"Run {key:g} has fewer than 2 rows. Drop it.")
    levels = table.schema.levels[roles.strata[0]]
    raise ValueError(
        f"strata has fewer than 2 rows at {levels[int(key)] if levels else float(key)!r} in "
        f"{table.schema.columns.describe(roles.strata)}. Drop or merge such strata; or, for a "
        "measurement, use given."
    )
