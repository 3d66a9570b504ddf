"""From the units that an engine partitions to the user's columns."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._base import stored
from ._columns import Columns
from ._labels import first_members
from ._partition import Partition


@stored("layout")
@dataclass(frozen=True)
class Layout:
    """How columns map to the units that the engines partition.

    Units from `n_free` on hold uninformative columns only. Each is always a block of its own.
    """

    unit_of: np.ndarray
    n_free: int
    left_out: Sequence[int] = ()  # Columns of X that `unit_of` skips, as they are in no block.

    @property
    def positions(self) -> np.ndarray:
        """In X, of the columns that `unit_of` covers."""
        return np.delete(np.arange(len(self.unit_of) + len(self.left_out)), list(self.left_out))

    @property
    def n_fixed(self) -> int:
        return int(self.unit_of.max()) + 1 - self.n_free

    def spread(self, by_unit: np.ndarray) -> np.ndarray:
        """From a value for each free unit to one for each column of X. The others get zero."""
        result = np.zeros(len(self.unit_of) + len(self.left_out), by_unit.dtype)
        result[self.positions] = np.pad(by_unit, (0, self.n_fixed))[self.unit_of]
        return result

    def to_columns(self, labels: np.ndarray) -> np.ndarray:
        """Turn rows of labels of the free units into canonical labels of the columns."""
        fixed = np.tile(self.n_free + np.arange(self.n_fixed), (len(labels), 1))
        return first_members(np.hstack([labels, fixed], dtype=np.int32)[:, self.unit_of])

    def partition(self, labels: np.ndarray, columns: Columns) -> Partition:
        """From the labels of the columns that are in blocks."""
        whole = np.zeros(columns.count, labels.dtype)
        whole[self.positions] = labels
        names = columns.titles if columns.aliases else columns.names
        return Partition.from_labels(whole, names, left_out=self.left_out)
