"""Reuse of large scratch arrays, since first touching fresh memory can cost more than the work."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

#: Returns a float array of a given shape, whose contents are arbitrary.
Allocator = Callable[[tuple[int, ...]], np.ndarray]


class Recycler:
    """Arrays that threads borrow in turn. It arrives empty in another process."""

    def __init__(self) -> None:
        self._free: dict[tuple[int, ...], list[np.ndarray]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Recycler, ()

    @contextmanager
    def lend(self) -> Iterator[Allocator]:
        """After an error nothing is taken back, since a kernel may still be writing to it."""
        lent: list[np.ndarray] = []

        def allocate(shape: tuple[int, ...]) -> np.ndarray:
            try:
                lent.append(self._free[shape].pop(0))
            except LookupError:
                lent.append(np.empty(shape))
            return lent[-1]

        yield allocate
        for array in lent:
            self._free.setdefault(array.shape, []).append(array)
