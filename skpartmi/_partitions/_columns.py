"""Columns as users refer to them: by name, by position or by mask."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from .._base import stored


@stored("columns")
@dataclass(frozen=True)
class Columns:
    count: int
    names: Sequence[str] | None = None

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {name: position for position, name in enumerate(self.names or ())}

    @property
    def labels(self) -> list[str]:
        """The names, or scikit-learn's stand-ins for them."""
        return list(self.names or (f"x{column}" for column in range(self.count)))

    def keys(self, columns: Iterable[int]) -> list[Any]:
        """The names of columns if they have any, else their positions."""
        return [self.names[c] if self.names else int(c) for c in columns]

    def describe(self, columns: Iterable[int]) -> str:
        """Such as "column 'a'" or "columns 0, 3", shortened when there are many."""
        keys = self.keys(columns)
        listed = ", ".join(map(repr, keys[:10]))
        more = f" and {len(keys) - 10} more" if len(keys) > 10 else ""
        return f"column{'s' * (len(keys) != 1)} {listed}{more}"

    def resolve(self, subset: Any, what: str = "subset") -> np.ndarray:
        """The sorted positions of a non-empty subset. `what` names it in errors."""
        if isinstance(subset, str) or not isinstance(subset, Iterable):
            raise TypeError(
                f"{what} must be a list of column names or positions, or a boolean mask; got "
                f"{subset!r}. Put a single column in a list."
            )
        members = list(subset)
        if members and all(isinstance(member, bool | np.bool_) for member in members):
            members = self._unmask(subset, members, what)
        positions = [self._position(member, what) for member in members]
        if not positions:
            raise ValueError(f"{what} is empty. Name at least one column.")
        if repeated := [c for c, count in Counter(positions).items() if count > 1]:
            raise ValueError(f"{what} has {self.describe(repeated)} repeated. List each once.")
        return np.sort(positions)

    def _unmask(self, subset: Any, mask: list[Any], what: str) -> list[Any]:
        if len(mask) != self.count:
            raise ValueError(
                f"{what} is a boolean mask of length {len(mask)}, but there are {self.count} "
                "columns."
            )
        labels = subset.keys() if hasattr(subset, "keys") else ()  # A pandas Series has its order.
        if self.names and set(labels) == set(self.names):
            return [label for label, chosen in zip(labels, mask, strict=True) if chosen]
        return np.flatnonzero(mask).tolist()

    def _position(self, member: Any, what: str) -> int:
        if isinstance(member, str):
            if member in self._positions:
                return self._positions[member]
            known = f"X has {self.describe(range(self.count))}"
            remedy = known if self.names else "X has no column names, so use 0-based positions"
            raise ValueError(f"{what} has the unknown column name {member!r}. {remedy}.")
        if isinstance(member, bool) or not isinstance(member, Integral):
            raise TypeError(f"{what} must hold column names or integers; got {member!r}.")
        if not 0 <= int(member) < self.count:
            raise ValueError(
                f"{what} has the position {member}, but positions run from 0 to {self.count - 1}."
            )
        return int(member)
