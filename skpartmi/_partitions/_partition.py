"""The public class for one partition of the columns."""

import operator
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import public


@public("skpartmi")
class Partition:
    """A division of the columns ``0 … D − 1`` into blocks. Immutable and hashable.

    Iterating gives the blocks as sorted tuples of 0-based indices, ordered by their first member.
    Partitions with the same blocks are equal, whatever their names.

    Parameters
    ----------
    blocks : iterable of iterables of int
        Non-empty blocks that hold every column index once.
    names : sequence of str, default=None
        Column names, used for printing.

    Examples
    --------
    >>> from skpartmi import Partition
    >>> Partition([[2, 0], [1]], names=["age", "sex", "height"])
    age, height | sex
    >>> Partition.from_notation("13|2").to_labels()
    array([0, 1, 0])
    >>> Partition.from_labels(["a", "b", "a"]).to_notation()
    '13|2'
    """

    __slots__ = ("_blocks", "_names")

    def __init__(self, blocks: Iterable[Iterable[int]], names: Sequence[str] | None = None) -> None:
        self._blocks = tuple(sorted(tuple(sorted(map(operator.index, b))) for b in blocks))
        self._names = None if names is None else tuple(map(str, names))
        members = sorted(column for block in self._blocks for column in block)
        if members != list(range(len(members))) or not all(self._blocks):
            raise ValueError(
                "A partition needs non-empty blocks that hold each column exactly once, with none "
                f"skipped; got the 0-based blocks {self._blocks}."
            )
        if self._names is not None and len(self._names) != len(members):
            raise ValueError(f"Got {len(self._names)} names for {len(members)} columns.")

    @classmethod
    def from_labels(cls, labels: ArrayLike, names: Sequence[str] | None = None) -> "Partition":
        """Put columns with equal labels in one block.

        Parameters
        ----------
        labels : array-like of shape (n_columns,)
            Any label for each column.
        names : sequence of str, default=None
            Column names.

        Returns
        -------
        Partition
        """
        if np.ndim(labels) != 1:
            raise ValueError(f"labels must be one-dimensional; got shape {np.shape(labels)}.")
        blocks: dict[Any, list[int]] = {}
        for column, label in enumerate(np.asarray(labels).tolist()):
            blocks.setdefault(label, []).append(column)
        return cls(blocks.values(), names)

    @classmethod
    def from_notation(cls, notation: str, names: Sequence[str] | None = None) -> "Partition":
        """Read the paper's 1-based notation.

        Parameters
        ----------
        notation : str
            Such as ``"12356|4"``. Past nine columns, commas separate members: ``"1,10|2,3|…"``.
        names : sequence of str, default=None
            Column names.

        Returns
        -------
        Partition
        """
        parts = "".join(notation.split()).split("|")
        one_digit_each = "," not in notation and sum(map(len, parts)) <= 9
        try:
            blocks = [[int(n) - 1 for n in (p if one_digit_each else p.split(","))] for p in parts]
        except ValueError:
            raise ValueError(
                f"Cannot read {notation!r} as a partition. Write 1-based column numbers, as in "
                "'12356|4' or '1,2,3,5,6|4'."
            ) from None
        return cls(blocks, names)

    @property
    def names(self) -> tuple[str, ...] | None:
        """The column names, or None."""
        return self._names

    def to_labels(self) -> np.ndarray:
        """Return each column's block, numbered by first appearance."""
        labels = np.empty(sum(map(len, self._blocks)), np.intp)
        for label, block in enumerate(self._blocks):
            labels[list(block)] = label
        return labels

    def to_notation(self) -> str:
        """Return the paper's 1-based notation, with commas past nine columns."""
        separator = "," if sum(map(len, self._blocks)) > 9 else ""
        return "|".join(separator.join(str(c + 1) for c in block) for block in self._blocks)

    def __iter__(self) -> Iterator[tuple[int, ...]]:
        return iter(self._blocks)

    def __len__(self) -> int:
        return len(self._blocks)

    def __eq__(self, other: object) -> bool:
        return self._blocks == other._blocks if isinstance(other, Partition) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._blocks)

    def __repr__(self) -> str:
        names = self._names
        return " | ".join(", ".join(names[c] if names else f"x{c}" for c in b) for b in self)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._blocks, self._names)
