"""What a fit keeps of its table, and what new rows go through."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._base import stored, warn
from .._checks import Repairs
from .._data import Roles, Schema, Table, decode, read_again, read_with_strata
from .._tables import RawTable, column_labels, split_table, take_columns, with_columns
from ._adjustment import Adjustment
from ._lazy import Lazy
from ._signs import Signs


@stored("preparation")
@dataclass(frozen=True)
class Preparation:
    """It holds no rows."""

    schema: Schema
    roles: Roles
    adjustment: Adjustment | None = None  # Of the numbers. Categories cannot be adjusted.
    signs: Signs | None = None
    repairs: Repairs = field(default_factory=Repairs)

    def read(self, raw: RawTable, missing: str) -> Table:
        """New rows, with the types and the repairs of those that were fitted."""
        return self.repairs.apply(read_again(raw, self.schema, self.roles, missing), self.roles)

    def free(self, table: Table, lengths: list[int] | None, aligns: bool) -> Table:
        """Without the covariates' and the strata's effects. Numbers keep their units.

        With `aligns`, a column is also reversed in the strata where it runs the other way.
        """
        if self.adjustment is None:
            return table
        table.check_finite()
        table = replace(table, values=self.adjustment.apply(table.values, table, lengths))
        return replace(table, values=self._reversed(table.values, table, lengths, aligns))

    def _reversed(self, values: Any, table: Table, lengths: list[int] | None, aligns: bool) -> Any:
        if self.adjustment is None or self.signs is None or not aligns:
            return values
        means = np.zeros(values.shape[1])
        means[self.adjustment.columns] = self.adjustment.common.mean
        return self.signs.reverse(values, table, lengths, means)

    def container(self, X: Any, freed: Table) -> Any:
        """X with the numbers of its freed table, unless it is sparse."""
        if self.adjustment is None or isinstance(freed.values, Lazy):
            return X
        return with_columns(X, self.adjustment.columns, freed.values[:, self.adjustment.columns])

    def read_context(self, covariates: Any, n_rows: int) -> Table | None:
        """A table with only the columns of `given` and `strata`. Warns of what stays removed."""
        schema = self.schema
        before = self.adjustment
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

    def restore(self, values: np.ndarray, context: Table | None, aligns: bool) -> np.ndarray:
        """Numbers and codes with the effects put back, and with the covariates themselves."""
        if context is None or self.adjustment is None:
            return values
        result = self.adjustment.undo(self._reversed(values, context, None, aligns), context)
        left_out = self.adjustment.roles.left_out
        known = context.values[:, left_out]
        counts = np.array([len(context.schema.levels[j] or ()) for j in left_out])
        is_new_level = ((known < 0) | (known >= counts)) & context.schema.is_categorical[left_out]
        result[:, left_out] = np.where(is_new_level, np.nan, known)
        return result

    def restore_container(self, restored: np.ndarray, context: Table | None) -> np.ndarray:
        """The same for what a transformer restored, whose categories are no codes."""
        if context is None or self.adjustment is None:
            return restored
        values = np.full(restored.shape, np.nan)
        values[:, self.adjustment.columns] = restored[:, self.adjustment.columns]
        decoded = decode(self.restore(values, context, False), context.schema)
        columns = np.append(self.adjustment.columns, self.adjustment.roles.left_out)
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
