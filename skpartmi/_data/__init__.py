"""Typed columns with their weights, covariates and strata; or a matrix. What is wrong with them."""

from ._definite import make_positive
from ._gaps import apply_missing_policy, gap_patterns
from ._matrices import kind_of_matrix, pad_triangle, read_covariance, read_scale, read_vector
from ._read import numeric_schema, read_table, read_weights
from ._reading import read_again, read_with_roles, read_with_strata
from ._refusals import identifier_error, refuse
from ._roles import Roles, select
from ._rows import group_rows, row_keys, take_rows
from ._table import CHUNK_CELLS, Schema, Table
from ._write import decode

__all__ = [
    "CHUNK_CELLS",
    "Roles",
    "Schema",
    "Table",
    "apply_missing_policy",
    "decode",
    "gap_patterns",
    "group_rows",
    "identifier_error",
    "kind_of_matrix",
    "make_positive",
    "numeric_schema",
    "pad_triangle",
    "read_again",
    "read_covariance",
    "read_scale",
    "read_table",
    "read_vector",
    "read_weights",
    "read_with_roles",
    "read_with_strata",
    "refuse",
    "row_keys",
    "select",
    "take_rows",
]
