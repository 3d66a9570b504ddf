"""What is wrong with a table, and its repair."""

from ._repairs import Repairs
from ._screen import check_table

__all__ = ["Repairs", "check_table"]
