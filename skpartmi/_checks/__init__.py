"""What is wrong with a table, and its repair."""

from ._check import check_table
from ._repairs import Repairs

__all__ = ["Repairs", "check_table"]
