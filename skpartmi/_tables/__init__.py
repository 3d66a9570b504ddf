"""A user's container in, and the same kind out."""

from ._annotated import is_annotated, matrix_of
from ._cells import HUGE, Cells, is_huge, objects
from ._containers import (
    RawTable,
    as_table,
    read_labels,
    shuffle_columns,
    split_table,
    take_columns,
    take_rows,
    to_container,
    with_columns,
)
from ._frames import column_labels, frame_library, header, original, row_index, square_frame
from ._levels import is_gap, plain, spelling
from ._runs import Stack, align_runs, is_runs, stack_runs
from ._separators import SPACES_REMEDY, is_padded, refuse_unsplit
from ._values import ColumnError, parse_column

__all__ = [
    "HUGE",
    "SPACES_REMEDY",
    "Cells",
    "ColumnError",
    "RawTable",
    "Stack",
    "align_runs",
    "as_table",
    "column_labels",
    "frame_library",
    "header",
    "is_annotated",
    "is_gap",
    "is_huge",
    "is_padded",
    "is_runs",
    "matrix_of",
    "objects",
    "original",
    "parse_column",
    "plain",
    "read_labels",
    "refuse_unsplit",
    "row_index",
    "shuffle_columns",
    "spelling",
    "split_table",
    "square_frame",
    "stack_runs",
    "take_columns",
    "take_rows",
    "to_container",
    "with_columns",
]
