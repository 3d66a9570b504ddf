"""Which columns are modelled, which are covariates, and which names the strata."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base import stored, warn
from .._partitions import Columns, Positions
from ._table import Table


@stored("roles")
@dataclass(frozen=True)
class Roles:
    """Positions in X. Likelihoods and engines see the modelled columns alone, renumbered."""

    n_columns: int
    given: np.ndarray
    strata: np.ndarray  # One column, or none.
    n_annotations: int = 0  # As in `Schema`. Each is in `given` or `strata`.
    codes: Sequence[int] = ()  # Places in `given` of the numbers that act as categories.

    @classmethod
    def plain(cls, n_columns: int) -> "Roles":
        return cls(n_columns, np.zeros(0, int), np.zeros(0, int))

    @classmethod
    def read(cls, columns: Columns, given: Any, strata: Any) -> "Roles":
        n_annotations = len(columns.annotations)
        if n_annotations:
            names = [*columns.labels, *columns.annotations]
            columns = Columns(len(names), names)
        chosen = _resolve(columns, given, "given"), _resolve(columns, strata, "strata")
        roles = cls(columns.count, *chosen, n_annotations)
        if len(roles.strata) > 1:
            raise ValueError(
                f"strata must be one column of X; got {columns.describe(roles.strata)}. Combine "
                "them into one."
            )
        if len(both := np.intersect1d(roles.given, roles.strata)):
            raise ValueError(f"given and strata both name {columns.describe(both)}. Choose one.")
        if not len(roles.modelled):
            raise ValueError(
                f"given and strata leave no column to group, of n_features = {columns.count}."
            )
        return roles

    @property
    def left_out(self) -> np.ndarray:
        return np.union1d(self.given, self.strata)

    @property
    def n_shown(self) -> int:
        """The number of columns that results speak of."""
        return self.n_columns - self.n_annotations

    @property
    def shown_left_out(self) -> np.ndarray:
        return self.left_out[self.left_out < self.n_shown]

    @property
    def modelled(self) -> np.ndarray:
        return np.delete(np.arange(self.n_columns), self.left_out)

    def renumber(self, columns: Columns, sets: Any, name: str) -> Any:
        """A constraint's sets of columns, as positions among the modelled ones."""
        if not len(self.left_out) or isinstance(sets, str) or not isinstance(sets, Iterable):
            return sets
        resolved = [columns.resolve(members, f"An entry of {name}") for members in sets]
        for members in resolved:
            if len(wrong := np.intersect1d(members, self.left_out)):
                raise ValueError(
                    f"{name} names {columns.describe(wrong)}, which given or strata leaves out of "
                    "every block. Remove it from one of them."
                )
        return [Positions(np.searchsorted(self.modelled, members).tolist()) for members in resolved]

    def screen(self, table: Table) -> Table:
        """Refuse a row with no stratum, and ignore one with a gap in a given number."""
        if not len(self.left_out):
            return table
        columns = table.schema.columns
        weights = np.ones(table.n_rows) if table.weights is None else table.weights
        if np.isnan(table.dense(self.strata)[weights > 0]).any():
            raise ValueError(
                f"strata has gaps in {columns.describe(self.strata)}. Give every row a stratum, or "
                "use missing='drop'."
            )
        numeric = self.given[~table.schema.is_categorical[self.given]]
        gaps = np.isnan(table.dense(numeric)) & (weights > 0)[:, None]
        if not gaps.any():
            return table
        where, kept = columns.describe(numeric[gaps.any(axis=0)]), weights * ~gaps.any(axis=1)
        if kept.sum() < weights.sum() / 2:
            raise ValueError(
                f"given has gaps (NaN) in {where}, in most rows. Fill them, drop that covariate, "
                "or use missing='drop' to fit the rest."
            )
        warn(
            f"given has gaps in {where}. Those {gaps.any(axis=1).sum()} rows cannot be adjusted "
            "for it, and are left out of the fit. Fill the gaps to use them."
        )
        return replace(table, weights=kept)


def _resolve(columns: Columns, chosen: Any, name: str) -> np.ndarray:
    if chosen is None or (isinstance(chosen, list | tuple) and not chosen):
        return np.zeros(0, int)
    is_one = isinstance(chosen, str) or not isinstance(chosen, Iterable)
    is_one |= columns.is_label(chosen)
    if not is_one and len(chosen := list(chosen)) > columns.count:
        raise ValueError(
            f"{name} must name columns of X, not hold a value for each row. Add those values to X "
            "as a column, and name that."
        )
    return columns.resolve([chosen] if is_one else chosen, name)


def select(table: Table, columns: np.ndarray) -> Table:
    """Some columns, which messages still call by their positions in the whole table."""
    if len(columns) == len(table.schema.levels):
        return table
    part = table.take(columns)
    if part.schema.names or part.schema.aliases:
        return part
    return replace(part, schema=replace(part.schema, aliases=columns.tolist()))
