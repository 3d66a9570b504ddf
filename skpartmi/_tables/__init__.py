"""From a user's table to typed, named columns, and to the statistics that likelihoods need."""

from ._bins import Bins, without_empty_rows
from ._containers import (
    RawTable,
    as_array,
    as_table,
    column_labels,
    frame_library,
    shuffle_columns,
    split_table,
    take_columns,
    take_rows,
)
from ._contingency import PairTables, thin_columns, thin_rows
from ._discretise import Discretiser
from ._evidence import (
    FALSE_LINK,
    LEAST_EVIDENCE,
    correlation_at,
    correlation_evidence,
    link_threshold,
)
from ._gaps import gap_patterns
from ._matrices import pad_triangle, read_covariance, read_scale, read_vector
from ._moments import Moments
from ._parity import parity_sets
from ._ranks import NormalScores, each_column, mid_ranks
from ._read import numeric_schema, read_table, read_weights
from ._screen import apply_missing_policy, screen_rows
from ._series import autocorrelated_columns, autocorrelation_time, innovations
from ._shape import Shape
from ._table import Schema, Table
from ._values import parse_column
from ._write import decode, to_container

__all__ = [
    "FALSE_LINK",
    "LEAST_EVIDENCE",
    "Bins",
    "Discretiser",
    "Moments",
    "NormalScores",
    "PairTables",
    "RawTable",
    "Schema",
    "Shape",
    "Table",
    "apply_missing_policy",
    "as_array",
    "as_table",
    "autocorrelated_columns",
    "autocorrelation_time",
    "column_labels",
    "correlation_at",
    "correlation_evidence",
    "decode",
    "each_column",
    "frame_library",
    "gap_patterns",
    "innovations",
    "link_threshold",
    "mid_ranks",
    "numeric_schema",
    "pad_triangle",
    "parity_sets",
    "parse_column",
    "read_covariance",
    "read_scale",
    "read_table",
    "read_vector",
    "read_weights",
    "screen_rows",
    "shuffle_columns",
    "split_table",
    "take_columns",
    "take_rows",
    "thin_columns",
    "thin_rows",
    "to_container",
    "without_empty_rows",
]
