"""All that is done about covariates and strata, before pooling and after it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base import quietly, stored, warn
from .._data import Roles, Schema, Table, decode, read_with_strata
from .._tables import RawTable, column_labels, split_table, take_columns, with_columns
from ._adjustment import Adjustment
from ._lazy import Lazy
from ._signs import Signs


@stored("adjustments")
@dataclass(frozen=True)
class Adjustments:
    """Numbers are adjusted before they are pooled. Categories cannot be, so their features are."""

    before: Adjustment | None = None
    after: Adjustment | None = None
    signs: Signs | None = None

    @classmethod
    def fit(cls, table: Table, roles: Roles, lengths: list[int] | None) -> "Adjustments":
        if lengths is None and not len(roles.given) and not len(roles.strata):
            return cls()
        numeric = roles.modelled[~table.schema.is_categorical[roles.modelled]]
        return cls(Adjustment.fit(table.values, numeric, table, roles, lengths))

    def inputs(self, table: Table, lengths: list[int] | None) -> Table:
        """The table with its numbers adjusted."""
        if self.before is None:
            return table
        table.check_finite()
        return replace(table, values=self.before.apply(table.values, table, lengths))

    def aligned(self, table: Table, lengths: list[int] | None) -> Table:
        """An adjusted table, with its columns reversed where they run against their block."""
        return replace(table, values=self._reversed(table.values, table, lengths))

    def _reversed(self, values: Any, table: Table, lengths: list[int] | None) -> Any:
        if self.before is None or self.signs is None:
            return values
        means = np.zeros(values.shape[1])
        means[self.before.columns] = self.before.common.mean
        return self.signs.reverse(values, table, lengths, means)

    def container(self, X: Any, adjusted: Table) -> Any:
        """X with the numbers of its adjusted table, unless it is sparse."""
        if self.before is None or isinstance(adjusted.values, Lazy):
            return X
        return with_columns(X, self.before.columns, adjusted.values[:, self.before.columns])

    def with_outputs(
        self,
        pool: Callable[[], np.ndarray],
        blocks: list[list[int]],
        table: Table,
        lengths: list[int] | None,
        keeps_codes: bool,
    ) -> "Adjustments":
        """`pool` gives one feature for each block. A lone category's codes stay."""
        is_categorical = table.schema.is_categorical
        chosen = [
            k
            for k, block in enumerate(blocks)
            if is_categorical[block].any() and (len(block) > 1 or not keeps_codes)
        ]
        if self.before is None or not chosen:
            return self
        after = Adjustment.fit(pool(), np.array(chosen), table, self.before.roles, lengths)
        return replace(self, after=after)

    def outputs(self, pooled: Any, table: Table, lengths: list[int] | None) -> Any:
        with quietly():
            return pooled if self.after is None else self.after.apply(pooled, table, lengths)

    def read_context(self, covariates: Any, schema: Schema, n_rows: int) -> Table | None:
        """A table with only the columns of `given` and `strata`. Warns of what stays removed."""
        before = self.before
        needed = np.zeros(0, int) if before is None else before.roles.left_out
        if before is None or not len(needed):
            if covariates is not None:
                raise ValueError("covariates is for a fit with given or strata. This had neither.")
            if before is not None:
                warn("inverse_transform gives all runs the same means and spreads, not their own.")
            return None
        where = schema.columns.describe(needed)
        if covariates is None:
            warn(
                f"inverse_transform leaves out the effects of {where}, which given or strata took "
                "out of the features. To put them back, pass those columns as covariates."
            )
            return None
        raw = _find_columns(covariates, schema, needed)
        if raw.width != len(needed) or raw.n_rows != n_rows:
            raise ValueError(
                f"covariates must hold {where} for each of the {n_rows} rows of X; got "
                f"{raw.n_rows} rows of {raw.width} columns."
            )
        values = np.full((n_rows, len(schema.levels)), np.nan)
        strata = np.searchsorted(needed, before.roles.strata)
        values[:, needed] = read_with_strata(raw, schema.take(needed), strata).in_memory()[0]
        if before.is_stratified and not (
            len(before.roles.strata) and np.isin(values[:, before.roles.strata], before.keys).all()
        ):
            warn(
                "inverse_transform gives a run, or a stratum that fit did not see, the average "
                "means and spreads."
            )
        return Table(schema, values)

    def undo_outputs(self, pooled: np.ndarray, context: Table | None) -> np.ndarray:
        return pooled if context is None or self.after is None else self.after.undo(pooled, context)

    def undo_inputs(self, values: np.ndarray, context: Table | None) -> np.ndarray:
        """Numbers and codes with the effects put back, and with the covariates themselves."""
        if context is None or self.before is None:
            return values
        result = self.before.undo(self._reversed(values, context, None), context)
        left_out = self.before.roles.left_out
        known = context.values[:, left_out]
        counts = np.array([len(context.schema.levels[j] or ()) for j in left_out])
        is_new_level = ((known < 0) | (known >= counts)) & context.schema.is_categorical[left_out]
        result[:, left_out] = np.where(is_new_level, np.nan, known)
        return result

    def undo_in_container(self, restored: np.ndarray, context: Table | None) -> np.ndarray:
        """The same for what a transformer restored, whose categories are no codes."""
        if context is None or self.before is None:
            return restored
        values = np.full(restored.shape, np.nan)
        values[:, self.before.columns] = restored[:, self.before.columns]
        decoded = decode(self.undo_inputs(values, context), context.schema)
        columns = np.append(self.before.columns, self.before.roles.left_out)
        result = restored.astype(np.result_type(restored, decoded))
        result[:, columns] = decoded[:, columns]
        return result


def _find_columns(covariates: Any, schema: Schema, needed: np.ndarray) -> RawTable:
    """By name where both have names, and otherwise by position."""
    if len(np.shape(covariates)) == 1:
        covariates = np.asarray(covariates)[:, None]
    labels = column_labels(covariates)
    if schema.names and any(isinstance(label, str) for label in labels):
        if absent := [schema.names[j] for j in needed if schema.names[j] not in labels]:
            raise ValueError(f"covariates lacks the columns {absent}, named in given or strata.")
        positions = [labels.index(schema.names[j]) for j in needed]
        covariates = take_columns(covariates, np.array(positions))
    elif np.shape(covariates)[1] == len(schema.levels):
        covariates = take_columns(covariates, needed)
    return RawTable(None, split_table(covariates).columns)
