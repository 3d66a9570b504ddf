"""Columns as users refer to them: by name, by label, by position or by mask."""

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from .._base import cached_property, stored


class Positions(list[int]):
    """Integers that this package gave out as positions, which no label can be mistaken for."""

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (list(self),)


class Block(tuple[int, ...]):
    """`Positions` that cannot change."""

    __slots__ = ()

    def __reduce__(self) -> tuple[Any, ...]:
        return tuple, (tuple(self),)


@stored("columns")
@dataclass(frozen=True)
class Columns:
    count: int
    names: Sequence[str] | None = None
    aliases: Sequence[Any] | None = None  # A frame's labels, if neither text nor the positions.
    origins: Sequence[int] | None = None  # What each column's values are counted from, if not 0.
    #: Covariates and strata that came beside X. They follow its columns, in messages alone.
    annotations: Sequence[str] = ()

    @cached_property
    def _positions(self) -> dict[Any, int | None]:
        """By name, label or title. None for a label that several columns have."""
        labels = self.names or self.aliases or ()
        found: dict[Any, int | None] = {}
        for position, label in enumerate(labels):
            for key in {label, _title(label)}:
                found[key] = None if key in found else position
        return found

    @cached_property
    def _has_numbers(self) -> bool:
        return any(isinstance(label, Real) for label in self.aliases or ())

    @cached_property
    def _is_keyed_by_label(self) -> bool:
        """Only by a MultiIndex's tuples: `ColumnTransformer` takes no other label but text."""
        are_tuples = bool(self.aliases) and all(type(a) is tuple for a in self.aliases or ())
        return are_tuples and None not in self._positions.values()

    def _key(self, label: Any) -> Any:
        """A period or an interval is not kept as the user's own object, but prints as that does."""
        return label if label in self._positions or _is_number(label) else _title(label)

    @property
    def labels(self) -> list[str]:
        """The names, or scikit-learn's stand-ins for them."""
        return list(self.names or (f"x{column}" for column in range(self.count)))

    @property
    def titles(self) -> list[str]:
        """What a report calls each column."""
        return [*map(_title, self.aliases)] if self.aliases else self.labels

    def keys(self, columns: Iterable[int]) -> list[Any]:
        """The names of columns, or their labels in a MultiIndex, or else their positions."""
        if labels := self.names or (self.aliases if self._is_keyed_by_label else None):
            return [labels[c] for c in columns]
        return Positions(map(int, columns)) if self._has_numbers else [*map(int, columns)]

    def describe(self, columns: Iterable[int], most: int = 10) -> str:
        """Such as "column 'a'" or "columns 0, 3", shortened when there are many."""
        labels = [*(self.names or ()), *self.annotations] if self.annotations else self.aliases
        keys = [labels[c] for c in columns] if labels else self.keys(columns)
        listed = ", ".join(map(repr, keys[:most]))
        more = f" and {len(keys) - most} more" if len(keys) > most else ""
        return f"column{'s' * (len(keys) != 1)} {listed}{more}"

    def resolve(self, subset: Any, what: str = "subset") -> np.ndarray:
        """The sorted positions of a non-empty subset. `what` names it in errors."""
        if isinstance(subset, str) or not isinstance(subset, Iterable) or self.is_label(subset):
            raise TypeError(
                f"{what} must be a list of column names or positions, or a boolean mask; got "
                f"{subset!r}. Put a single column in a list."
            )
        members = list(subset)
        if members and all(isinstance(member, bool | np.bool_) for member in members):
            positions = self._unmask(subset, members, what)
        elif self._has_numbers and not isinstance(subset, Positions | Block):
            positions = self._labels_or_positions(members, what)
        else:
            positions = [self._position(member, what) for member in members]
        if not positions:
            raise ValueError(f"{what} is empty. Name at least one column.")
        if repeated := [c for c, count in Counter(positions).items() if count > 1]:
            raise ValueError(f"{what} has {self.describe(repeated)} repeated. List each once.")
        return np.sort(positions)

    def is_label(self, subset: Any) -> bool:
        """Whether a tuple is one label of a MultiIndex, rather than several columns."""
        if not self.aliases or type(subset) is not tuple:
            return False
        if not isinstance(self.aliases[0], tuple) or len(subset) != len(self.aliases[0]):
            return False
        is_hashable = all(isinstance(part, Hashable) for part in subset)
        return is_hashable and self._key(subset) in self._positions

    def _unmask(self, subset: Any, mask: list[Any], what: str) -> list[int]:
        if len(mask) != self.count:
            raise ValueError(
                f"{what} is a boolean mask of length {len(mask)}, but there are {self.count} "
                "columns."
            )
        labels = subset.keys() if hasattr(subset, "keys") else ()  # A pandas Series has its order.
        if len({self._positions.get(self._key(label)) for label in labels} - {None}) == self.count:
            return [self._labelled(k, what) for k, on in zip(labels, mask, strict=True) if on]
        return np.flatnonzero(mask).tolist()

    def _labels_or_positions(self, members: list[Any], what: str) -> list[int]:
        """Where labels are numbers, take the one reading that fits, and never choose from two."""
        numbers = [member for member in members if _is_number(member)]
        others = [self._position(m, what) for m in members if not _is_number(m)]
        are_positions = all(isinstance(m, Integral) and 0 <= int(m) < self.count for m in numbers)
        if not all(number in self._positions for number in numbers):
            if not are_positions:
                raise ValueError(
                    f"{what} has {numbers}, which are neither all labels nor all positions. X has "
                    f"{self.describe(range(self.count))}."
                )
            return others + [self._position(number, what) for number in numbers]
        labelled = [self._labelled(number, what) for number in numbers]
        if are_positions and set(labelled) != set(numbers):
            raise ValueError(
                f"{what} is ambiguous: {[*map(str, numbers)][:10]} are labels of some columns of X "
                "and positions of others. Write labels as strings, as shown here, or pass a "
                "boolean mask."
            )
        return others + labelled

    def _labelled(self, label: Any, what: str) -> int:
        key = self._key(label)
        if key not in self._positions:
            known = f"X has {self.describe(range(self.count))}"
            remedy = known if self._positions else "X has no column names, so use 0-based positions"
            raise ValueError(f"{what} has the unknown column name {label!r}. {remedy}.")
        if (position := self._positions[key]) is None:
            raise ValueError(
                f"{what} has the label {label!r}, which several columns share. Pass a boolean mask."
            )
        return position

    def _position(self, member: Any, what: str) -> int:
        could_be_label = self.aliases and isinstance(member, Hashable)
        if isinstance(member, str) or (could_be_label and not isinstance(member, Real)):
            return self._labelled(member, what)
        if isinstance(member, bool) or not isinstance(member, Integral):
            raise TypeError(f"{what} must hold column names or integers; got {member!r}.")
        if not 0 <= int(member) < self.count:
            raise ValueError(
                f"{what} has the position {member}, but positions run from 0 to {self.count - 1}."
            )
        return int(member)


def _is_number(member: Any) -> bool:
    return isinstance(member, Real) and not isinstance(member, bool)


def _title(label: Any) -> str:
    return "/".join(map(str, label)) if isinstance(label, tuple) else str(label)
