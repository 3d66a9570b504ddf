"""Partitions of named columns, and the queries on a posterior over them."""

from ._columns import Columns, Positions
from ._draws import Draws
from ._labels import (
    at_least,
    components,
    count_blocks,
    distinct_blocks,
    distinct_rows,
    first_members,
    log_stirling_numbers,
    members,
    uniform_labels,
)
from ._layout import Layout
from ._partition import Partition
from ._posterior import Distribution, PartitionPosterior, Subset

__all__ = [
    "Columns",
    "Distribution",
    "Draws",
    "Layout",
    "Partition",
    "PartitionPosterior",
    "Positions",
    "Subset",
    "at_least",
    "components",
    "count_blocks",
    "distinct_blocks",
    "distinct_rows",
    "first_members",
    "log_stirling_numbers",
    "members",
    "uniform_labels",
]
