"""A column as it comes out of its container, before anything is decided about it."""

from typing import Any, NamedTuple

import numpy as np

from ._levels import is_gap

#: From here on, the steps between integers are close to a float's rounding error.
HUGE = 2.0**50


class Cells(NamedTuple):
    """`values`, or `values[codes]` with −1 for a gap."""

    values: np.ndarray
    codes: np.ndarray | None = None
    is_declared: bool = False  # Whether `values` are the levels of a categorical dtype.
    is_ordered: bool = False

    @property
    def n_rows(self) -> int:
        return len(self.values if self.codes is None else self.codes)

    @property
    def is_native(self) -> bool:
        """Whether `values` are the column's numbers or booleans, row by row."""
        return self.codes is None and self.values.dtype.kind in "iufb"

    def to_list(self) -> list[Any]:
        """Python values, with None for a gap."""
        values = [v if isinstance(v, str) or not is_gap(v) else None for v in self.values.tolist()]
        return values if self.codes is None else objects([*values, None])[self.codes].tolist()


def objects(values: list[Any]) -> np.ndarray:
    return np.fromiter(values, object, len(values))


def is_huge(numbers: np.ndarray) -> np.ndarray:
    return np.abs(numbers.astype(np.float64, copy=False)) >= HUGE
