"""Reverse a column in the strata where it runs against its block, so that they do not cancel."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np

from .._base import stored
from .._data import Schema, Table, group_rows, row_keys, take_rows
from ._components import Components
from ._lazy import changed
from ._scores import Scores

#: Signs cancel in a stratum if its own would give the feature this many times the variance. One
#: reversed column in ten does that.
_CANCELLATION = 1.5
#: In fewer rows, no correlation is strong enough to tell.
_LEAST_ROWS = 8


@stored("signs")
@dataclass(frozen=True)
class Signs:
    """Of the columns that have a direction: numbers, ordered categories and those of two levels."""

    columns: np.ndarray  # Block after block.
    starts: np.ndarray  # Of each block, among them.
    votes: np.ndarray  # The sign of each in its block. The representative's breaks ties.
    strata: np.ndarray  # The column that names them, if any.
    keys: list[float]  # The strata that can be met again,
    reversals: list[np.ndarray]  # and the columns that are reversed in each.

    @classmethod
    def fit(
        cls, scores: Scores, blocks: list[list[int]], schema: Schema, strata: np.ndarray
    ) -> "Signs | None":
        """`scores` are of all strata, with codes as numbers. None if no signs can differ."""
        has_sign = np.array([len(levels or ()) <= 2 for levels in schema.levels])
        has_sign[[*schema.ordered]] = True
        blocks = [[j for j in block if has_sign[j]] for block in blocks]
        if not (blocks := [block for block in blocks if len(block) > 1]):
            return None
        components = Components(scores, blocks)
        votes = np.where(components.principal() < 0, -1.0, 1.0)
        votes[components.anchors] *= 1.5
        return cls(np.fromiter(chain(*blocks), np.intp), components.starts, votes, strata, [], [])

    def find(self, scores: Scores, n_samples: float) -> np.ndarray:
        """The columns to reverse in a stratum: the fewest that make its signs the usual ones."""
        blocks = [block.tolist() for block in np.split(self.columns, self.starts[1:])]
        components = Components(scores, blocks)
        weights = components.principal()
        owners = components.owners
        best = components.variances(weights)
        usual = components.variances(np.abs(weights) * np.sign(self.votes))
        # The edge of the Marchenko–Pastur law and a margin: for a pair, three standard errors.
        chance = (1 + np.sqrt((components.counts - 1) / n_samples)) ** 2 + n_samples**-0.5
        cancels = best > np.maximum(_CANCELLATION * usual, chance)
        agreement = np.sign(weights) * self.votes
        agreement *= np.sign(np.bincount(owners, agreement))[owners]
        return self.columns[cancels[owners] & (agreement < 0)]

    def by_stratum(
        self, table: Table, lengths: list[int] | None
    ) -> Iterator[tuple[float, np.ndarray, np.ndarray]]:
        """Each stratum's key, rows and reversed columns. A new one is judged by its own rows."""
        known = {} if lengths else dict(zip(self.keys, self.reversals, strict=True))
        for key, rows in group_rows(row_keys(table, self.strata, lengths)):
            name = float(key[0]) if len(key) else np.nan
            n_samples = len(rows) if table.weights is None else table.weights[rows].sum()
            if name in known:
                yield name, rows, known[name]
            elif n_samples >= _LEAST_ROWS:
                yield (
                    name,
                    rows,
                    self.find(Scores.of(as_numbers(take_rows(table, rows))), n_samples),
                )

    def remember(self, table: Table) -> "Signs":
        """With the reversals of the table's strata."""
        found = {key: columns for key, _, columns in self.by_stratum(table, None)}
        return replace(self, keys=[*found], reversals=[*found.values()])

    def reverse(self, values: Any, table: Table, lengths: Any, means: np.ndarray) -> Any:
        """The values, mirrored where the table's strata ask for it; themselves if nowhere.

        A number is mirrored in its mean, and a category's levels change places.
        """
        found = [part[1:] for part in self.by_stratum(table, lengths) if len(part[2])]
        if not found:
            return values
        which = np.full(table.n_rows, len(found))
        is_reversed = np.zeros((len(found) + 1, len(means)), bool)
        for k, (rows, columns) in enumerate(found):
            which[rows] = k
            is_reversed[k, columns] = True
        n_levels = np.array([len(levels or ()) for levels in table.schema.levels])
        centres = np.where(n_levels > 0, (n_levels - 1) / 2, means)

        def mirror(part: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> None:
            is_new_level = (n_levels[columns] > 0) & (part < 0)
            wanted = is_reversed[np.ix_(which[rows], columns)] & ~is_new_level
            np.copyto(part, centres[columns] - (part - centres[columns]), where=wanted)

        return changed(values, mirror)


def as_numbers(table: Table) -> Table:
    schema = Schema(table.schema.names, [None] * len(table.schema.levels))
    return replace(table, schema=schema)
