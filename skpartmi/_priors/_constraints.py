"""Hard constraints: from the user's parameters to the units and weights of a target."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from .._partitions import Columns, Layout, components, members
from .._target import BlockModel, Target


class Constraints:
    """The constraint parameters, checked against the columns and against each other.

    Columns with equal labels in `fused` are tied too. That is not the user's wish, so no message
    names it, and it is dropped if the user's own constraints would be refused because of it.
    """

    def __init__(
        self,
        columns: Columns,
        informative: np.ndarray,
        must_link: Any = None,
        cannot_link: Any = None,
        n_blocks: int | None = None,
        max_block_size: int | None = None,
        fused: np.ndarray | None = None,
        left_out: Sequence[int] = (),
    ) -> None:
        self.columns = columns
        self.informative = informative
        self.n_blocks = n_blocks
        self.max_block_size = max_block_size
        self.left_out = left_out  # As in `Layout`.
        linked = self._read(must_link, "must_link")
        apart = self._read(cannot_link, "cannot_link")
        self.given = [
            *(
                f"{k}={v}"
                for k, v in [("n_blocks", n_blocks), ("max_block_size", max_block_size)]
                if v
            ),
            *(name for name, sets in [("must_link", linked), ("cannot_link", apart)] if sets),
        ]
        ties = np.array([(c[0], other) for c in linked for other in c], int).reshape(-1, 2)
        if fused is not None:
            _, first, which = np.unique(fused, return_index=True, return_inverse=True)
            with suppress(ValueError):
                self._tie(np.vstack([ties, np.c_[first[which], np.arange(columns.count)]]), apart)
                return
        self._tie(ties, apart)

    def _tie(self, ties: np.ndarray, apart: list[np.ndarray]) -> None:
        self.layout = self._lay_out(ties)
        self.sizes = np.bincount(self.layout.unit_of)
        self.conflicts = self._find_conflicts(apart)
        self._check_sizes()

    def _read(self, sets: Any, name: str) -> list[np.ndarray]:
        if sets is None:
            return []
        if isinstance(sets, str) or not isinstance(sets, Iterable):
            raise TypeError(f"{name} must be a list of lists of columns; got {sets!r}.")
        return [self.columns.resolve(members, f"An entry of {name}") for members in sets]

    def _lay_out(self, edges: np.ndarray) -> Layout:
        component = components(self.columns.count, *edges.T)
        free = np.bincount(component, self.informative) > 0
        unit_of = np.argsort(np.argsort(~free, kind="stable"))[component]
        return Layout(unit_of, int(free.sum()), self.left_out)

    def _find_conflicts(self, apart: list[np.ndarray]) -> np.ndarray:
        for pair in apart:
            if len(pair) != 2:
                raise ValueError(f"cannot_link takes pairs; got {self.columns.describe(pair)}.")
            if len(set(self.layout.unit_of[pair])) == 1:
                raise ValueError(
                    f"must_link joins {self.columns.describe(pair)}, which cannot_link separates. "
                    "Remove one of the two."
                )
        pairs = self.layout.unit_of[np.array(apart, int).reshape(-1, 2)]
        return np.unique(np.sort(pairs[(pairs < self.layout.n_free).all(axis=1)]), axis=0)

    def _check_sizes(self) -> None:
        layout = self.layout
        cap = self.max_block_size or self.columns.count
        if self.sizes.max() > cap:
            joined = self.columns.describe(np.flatnonzero(layout.unit_of == self.sizes.argmax()))
            raise ValueError(
                f"must_link joins {joined}, more than max_block_size={cap} allows. Relax one."
            )
        least = layout.n_fixed - (-self.sizes[: layout.n_free].sum() // cap)
        if self.n_blocks is not None and not least <= self.n_blocks <= len(self.sizes):
            fixed = f", {layout.n_fixed} of them constant or empty," * bool(layout.n_fixed)
            raise ValueError(
                f"The constraints ({', '.join(self.given)}) cannot be met: with n_features = "
                f"{self.columns.count}{fixed} they need n_blocks from {least} to {len(self.sizes)}."
            )

    def weights(self, prior: Any) -> tuple[np.ndarray, np.ndarray]:
        """The prior's log weights by size and by count, given `max_block_size` alone."""
        n_columns = max(self.sizes[: self.layout.n_free].sum(), 1)
        by_size, by_count = (np.array(w, float) for w in prior.log_weights(n_columns))
        by_size[0] = 0.0
        if self.max_block_size is not None:
            by_size[self.max_block_size + 1 :] = -np.inf
        return by_size, by_count

    def target(self, model: BlockModel, prior: Any) -> Target:
        """Condition the prior on the constraints, and join it to the likelihood."""
        layout = self.layout
        sizes = self.sizes[: self.layout.n_free]
        by_size, by_count = self.weights(prior)
        forbids = np.isneginf(np.append(by_size[1:][: self.max_block_size], by_count[1:])).any()
        if self.n_blocks is not None:
            by_count[np.arange(len(by_count)) != self.n_blocks - layout.n_fixed] = -np.inf
        scored = np.flatnonzero(self.informative)
        units = [scored[unit] for unit in members(layout.unit_of[scored])]
        named = ", ".join(self.given + ["the prior's zero weights"] * int(forbids))
        return Target(
            model, units, sizes, by_size, by_count[: len(sizes) + 1], self.conflicts, named
        )
