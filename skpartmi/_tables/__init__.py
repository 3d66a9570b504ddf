"""A user's container in, and the same kind out."""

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
from ._levels import is_gap, original, plain, spelling
from ._runs import Stack, align_runs, is_runs, stack_runs
from ._separators import SPACES_REMEDY, is_padded, refuse_unsplit
from ._values import Cells, is_huge, parse_column

__all__ = [
    "SPACES_REMEDY",
    "Cells",
    "RawTable",
    "Stack",
    "align_runs",
    "as_array",
    "as_table",
    "column_labels",
    "frame_library",
    "is_gap",
    "is_huge",
    "is_padded",
    "is_runs",
    "original",
    "parse_column",
    "plain",
    "refuse_unsplit",
    "shuffle_columns",
    "spelling",
    "split_table",
    "stack_runs",
    "take_columns",
    "take_rows",
]
