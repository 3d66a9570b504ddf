"""Typed columns with their weights, covariates and strata; or a matrix. What is wrong with them."""

from .._tables import to_container
from ._gaps import gap_patterns
from ._matrices import pad_triangle, read_covariance, read_scale, read_vector
from ._read import numeric_schema, read_table, read_weights
from ._reading import read_again, read_for_fit, read_with_roles, read_with_strata
from ._repair import make_positive
from ._roles import Roles, select
from ._rows import group_rows, row_keys, take_rows
from ._screen import apply_missing_policy, screen_rows
from ._series import autocorrelated_columns, autocorrelation_time, innovations
from ._table import Schema, Table
from ._write import decode

__all__ = [
    "Roles",
    "Schema",
    "Table",
    "apply_missing_policy",
    "autocorrelated_columns",
    "autocorrelation_time",
    "decode",
    "gap_patterns",
    "group_rows",
    "innovations",
    "make_positive",
    "numeric_schema",
    "pad_triangle",
    "read_again",
    "read_covariance",
    "read_for_fit",
    "read_scale",
    "read_table",
    "read_vector",
    "read_weights",
    "read_with_roles",
    "read_with_strata",
    "row_keys",
    "screen_rows",
    "select",
    "take_rows",
    "to_container",
]
