"""From a user's table to typed, named columns, and to the statistics that likelihoods need."""

from ._discretise import Discretiser
from ._gaps import gap_patterns
from ._matrices import read_covariance, read_scale, read_vector
from ._moments import Moments
from ._ranks import NormalScores
from ._read import (
    Schema,
    Table,
    frame_library,
    read_table,
    read_weights,
    split_table,
    take_columns,
)
from ._screen import apply_missing_policy, screen_rows
from ._series import autocorrelation_time

__all__ = [
    "Discretiser",
    "Moments",
    "NormalScores",
    "Schema",
    "Table",
    "apply_missing_policy",
    "autocorrelation_time",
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
]
