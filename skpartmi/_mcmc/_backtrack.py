"""A complete search for an allowed partition, which can prove that there is none.

A unit is *awkward* if it has a `cannot_link` or several columns. Those are placed by backtracking,
the most hemmed in first. The others are interchangeable, and a subset sum says how many of them
each block takes.
"""

from typing import Protocol

import numpy as np


class Limits(Protocol):
    """The constraints on a partition of units. A weight of −∞ forbids a size or a count."""

    @property
    def sizes(self) -> np.ndarray: ...
    @property
    def size_weights(self) -> np.ndarray: ...
    @property
    def count_weights(self) -> np.ndarray: ...
    @property
    def conflicts(self) -> np.ndarray: ...
    @property
    def constraints(self) -> str: ...


class Backtracker:
    def __init__(self, target: Limits, rng: np.random.Generator) -> None:
        n_units, pairs = len(target.sizes), np.vstack([target.conflicts, target.conflicts[:, ::-1]])
        self.rng, self.is_exhausted = rng, False
        self.sizes, self.degrees = target.sizes, np.bincount(pairs[:, 0], minlength=n_units)
        by_unit = pairs[np.argsort(pairs[:, 0], kind="stable"), 1]
        self.rivals = np.split(by_unit, np.cumsum(self.degrees)[:-1])
        self.is_awkward = (self.degrees > 0) | (self.sizes > 1)
        self.allowed_sizes = np.flatnonzero(target.size_weights[1:] > -np.inf) + 1
        self.allowed_counts = np.flatnonzero(target.count_weights[1:] > -np.inf) + 1
        self.labels, self.filled = np.full(n_units, -1), np.zeros(n_units + 1, int)
        self.n_blocks = 0
        # For each unit, its placed rivals in each block, and the number of blocks that have any.
        self.barred: list[dict[int, int]] = [{} for _ in range(n_units)]
        self.n_barred = np.zeros(n_units, int)
        self.priority = self.sizes + (self.degrees + rng.random(n_units)) / (n_units + 1)

    def search(self, n_placements: int) -> np.ndarray | None:
        """Labels, or None if the placements run out or else `is_exhausted`."""
        trail: list[tuple[int, list[int]]] = []
        # First, whether the sizes and counts could be met if every column were free.
        self.is_exhausted = self._share_out(int(self.sizes.sum())) is None
        for _ in range(0 if self.is_exhausted else n_placements):
            waiting = np.flatnonzero(self.is_awkward & (self.labels < 0))
            if not len(waiting):
                if (labels := self._complete()) is not None:
                    return labels
            elif self._can_grow():
                urgency = self.n_barred[waiting] * (self.sizes.max() + 1) + self.priority[waiting]
                trail.append((unit := waiting[urgency.argmax()], self._options(unit, waiting)))
            if not self._take_next_option(trail):
                self.is_exhausted = True
                break
        return None

    def _take_next_option(self, trail: list[tuple[int, list[int]]]) -> bool:
        while trail:
            unit, options = trail[-1]
            if self.labels[unit] >= 0:
                self._shift(unit, self.labels[unit], -1)
            if options:
                self._shift(unit, options.pop(), 1)
                return True
            trail.pop()
        return False

    def _shift(self, unit: int, block: int, sign: int) -> None:
        """Put a unit in a block, or take it out. Blocks are emptied in reverse order."""
        self.labels[unit] = block if sign > 0 else -1
        self.filled[block] += sign * self.sizes[unit]
        self.n_blocks = int(np.count_nonzero(self.filled))
        for rival in self.rivals[unit]:
            barred = self.barred[rival]
            barred[block] = barred.get(block, 0) + sign
            if not barred[block]:
                del barred[block]
            self.n_barred[rival] = len(barred)

    def _options(self, unit: int, waiting: np.ndarray) -> list[int]:
        """The blocks that could take a unit, of which the last is tried first."""
        filled = self.filled[: min(self.n_blocks + 1, self.allowed_counts[-1])]
        fits = filled + self.sizes[unit] <= self.allowed_sizes[-1]
        fits[[*self.barred[unit]]] = False
        blocks = self.rng.permutation(np.flatnonzero(fits))
        if not self.degrees[waiting].any():  # Only sizes matter now, and a snug fit is best.
            blocks = blocks[np.unique(filled[blocks], return_index=True)[1]]
        return blocks.tolist()

    def _can_grow(self) -> bool:
        """Whether the columns left could bring the blocks up to allowed sizes and count."""
        filled, sizes, counts = (
            self.filled[: self.n_blocks],
            self.allowed_sizes,
            self.allowed_counts,
        )
        n_missing = counts[np.searchsorted(counts, self.n_blocks)] - self.n_blocks
        shortfall = (sizes[np.searchsorted(sizes, filled)] - filled).sum() + n_missing * sizes[0]
        left = self.sizes[self.labels < 0]
        room = np.append(sizes[-1] - filled, np.full(counts[-1] - self.n_blocks, sizes[-1]))
        usable = room[room >= left.min()].sum()
        return bool(shortfall <= left.sum() <= usable and n_missing <= len(left))

    def _complete(self) -> np.ndarray | None:
        free = self.rng.permutation(np.flatnonzero(self.labels < 0))
        shares = self._share_out(len(free))
        if shares is None:
            return None
        labels = self.labels.copy()
        labels[free] = np.repeat(np.arange(len(shares)), shares)
        return labels

    def _share_out(self, n_free: int) -> list[int] | None:
        """How many free columns each block takes, new blocks included, so that all are allowed."""
        # Bit n of `totals[k]` says whether the first k blocks can take n columns between them.
        totals, counts = (
            [1],
            set(self.allowed_counts[self.allowed_counts >= self.n_blocks].tolist()),
        )
        for block in range(max(counts, default=0)):
            totals.append(_add_any(totals[-1], self._takes(block, n_free)) & ((2 << n_free) - 1))
            if block + 1 in counts and totals[-1] >> n_free & 1:
                break
        else:
            return None
        shares = []
        for block in reversed(range(len(totals) - 1)):
            takes = self.rng.permutation(self._takes(block, n_free)).tolist()
            shares.append(next(n for n in takes if totals[block] >> (n_free - n) & 1))
            n_free -= shares[-1]
        return shares[::-1]

    def _takes(self, block: int, n_free: int) -> np.ndarray:
        takes = self.allowed_sizes - self.filled[block]
        return takes[(takes >= 0) & (takes <= n_free)]


def _add_any(bits: int, amounts: np.ndarray) -> int:
    """The set of sums, as bits. A run of consecutive amounts is added by doubling."""
    sums = 0
    for run in np.split(amounts, np.flatnonzero(np.diff(amounts) > 1) + 1) if len(amounts) else []:
        spread, width = bits << int(run[0]), 1
        while width < len(run):
            spread |= spread << min(width, len(run) - width)
            width *= 2
        sums |= spread
    return sums
