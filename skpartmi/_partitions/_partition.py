"""The public class for one partition of the columns."""

import operator
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import public
from ._columns import Block


@public("skpartmi")
class Partition:
    """A division of the columns ``0 … D − 1`` into blocks. Immutable and hashable.

    Iterating gives the blocks as sorted tuples of 0-based indices, ordered by their first member.
    Partitions with the same blocks are equal, whatever their names and left-out columns.

    Parameters
    ----------
    blocks : iterable of iterables of int
        Non-empty blocks that hold every column index once, except those in `left_out`.
    names : sequence of str, default=None
        Column names, used for printing.
    left_out : iterable of int, default=()
        Columns that are in no block, such as covariates. The others keep their indices.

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

    __slots__ = ("_blocks", "_left_out", "_names")

    def __init__(
        self,
        blocks: Iterable[Iterable[int]],
        names: Sequence[str] | None = None,
        *,
        left_out: Iterable[int] = (),
    ) -> None:
        self._blocks = tuple(sorted(Block(sorted(map(operator.index, b))) for b in blocks))
        self._names = None if names is None else tuple(map(str, names))
        self._left_out = tuple(sorted(map(operator.index, left_out)))
        members = sorted(chain(self._left_out, *self._blocks))
        if members != list(range(len(members))) or not all(self._blocks):
            raise ValueError(
                "A partition needs non-empty blocks that hold each column exactly once, with none "
                f"skipped; got the 0-based blocks {self._blocks}"
                + (f", and {self._left_out} left out." if self._left_out else ".")
            )
        if self._names is not None and len(self._names) != len(members):
            raise ValueError(f"Got {len(self._names)} names for {len(members)} columns.")

    @classmethod
    def from_labels(
        cls, labels: ArrayLike, names: Sequence[str] | None = None, *, left_out: Iterable[int] = ()
    ) -> "Partition":
        """Put columns with equal labels in one block.

        Parameters
        ----------
        labels : array-like of shape (n_columns,)
            Any label for each column.
        names : sequence of str, default=None
            Column names.
        left_out : iterable of int, default=()
            Columns that are in no block, whatever their labels. A label of −1 does not say so.

        Returns
        -------
        Partition
        """
        if np.ndim(labels) != 1:
            raise ValueError(f"labels must be one-dimensional; got shape {np.shape(labels)}.")
        blocks: dict[Any, list[int]] = {}
        skipped = set(map(operator.index, left_out))
        for column, label in enumerate(np.asarray(labels).tolist()):
            if column not in skipped:
                blocks.setdefault(label, []).append(column)
        return cls(blocks.values(), names, left_out=skipped)

    @classmethod
    def from_notation(
        cls, notation: str, names: Sequence[str] | None = None, *, left_out: Iterable[int] = ()
    ) -> "Partition":
        """Read the paper's 1-based notation.

        Parameters
        ----------
        notation : str
            Such as ``"12356|4"``. Past nine columns, commas separate members: ``"1,10|2,3|…"``.
        names : sequence of str, default=None
            Column names.
        left_out : iterable of int, default=()
            The 0-based indices of columns that are in no block.

        Returns
        -------
        Partition
        """
        parts, left_out = "".join(notation.split()).split("|"), tuple(left_out)
        one_digit_each = "," not in notation and sum(map(len, parts)) + len(left_out) <= 9
        try:
            blocks = [[int(n) - 1 for n in (p if one_digit_each else p.split(","))] for p in parts]
        except ValueError:
            raise ValueError(
                f"Cannot read {notation!r} as a partition. Write 1-based column numbers, as in "
                "'12356|4' or '1,2,3,5,6|4'."
            ) from None
        return cls(blocks, names, left_out=left_out)

    @property
    def names(self) -> tuple[str, ...] | None:
        """The column names, or None."""
        return self._names

    @property
    def left_out(self) -> tuple[int, ...]:
        """The columns that are in no block."""
        return self._left_out

    @property
    def _n_columns(self) -> int:
        return sum(map(len, self._blocks)) + len(self._left_out)

    def to_labels(self) -> np.ndarray:
        """Return each column's block, numbered by first appearance, or −1 if it is left out."""
        labels = np.full(self._n_columns, -1, np.intp)
        sizes = np.fromiter(map(len, self._blocks), np.intp)
        labels[[*chain(*self._blocks)]] = np.repeat(np.arange(len(sizes)), sizes)
        return labels

    def to_notation(self) -> str:
        """Return the paper's 1-based notation, with commas past nine columns."""
        separator = "," if self._n_columns > 9 else ""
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
        blocks = tuple(map(tuple, self._blocks))
        if not self._left_out:
            return type(self), (blocks, self._names)
        return partial(type(self), left_out=self._left_out), (blocks, self._names)
