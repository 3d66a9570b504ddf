"""From a user's table to typed, named columns, and to the statistics that likelihoods need."""

from ._containers import (
    RawTable,
    as_table,
    column_labels,
    frame_library,
    split_table,
    take_columns,
    take_rows,
)
from ._discretise import Discretiser
from ._gaps import gap_patterns
from ._matrices import read_covariance, read_scale, read_vector
from ._moments import Moments
from ._ranks import NormalScores
from ._read import read_table, read_weights
from ._screen import apply_missing_policy, screen_rows
from ._series import autocorrelation_time
from ._table import Schema, Table
from ._write import decode, to_container

__all__ = [
    "Discretiser",
    "Moments",
    "NormalScores",
    "RawTable",
    "Schema",
    "Table",
    "apply_missing_policy",
    "as_table",
    "autocorrelation_time",
    "column_labels",
    "decode",
    "frame_library",
    "gap_patterns",
    "read_covariance",
    "read_scale",
    "read_table",
    "read_vector",
    "read_weights",
    "screen_rows",
    "split_table",
    "take_columns",
    "take_rows",
    "to_container",
]
