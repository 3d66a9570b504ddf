"""What the checks did to the fit's own copy of a table."""

from collections.abc import Sequence
from dataclasses import dataclass

from .._base import stored
from .._data import Roles, Table


@stored("repairs")
@dataclass(frozen=True)
class Repairs:
    notes: Sequence[str] = ()  # For ``summary()``.

    def apply(self, table: Table, roles: Roles) -> Table:
        """New rows, as the fitted ones were repaired. None is left out."""
        return table
