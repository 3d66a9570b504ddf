"""A model's fit to each stratum, and which of them predicts each new row."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base import cached_property, few_threads, quietly, stored
from .._data import Roles, Table, group_rows, row_keys, take_rows
from .._partitions import Columns
from .._prepared import Prepared, Sample, sample_of

#: A stratum that `fit` did not see is predicted half from half, which needs this many rows.
_LEAST_NEW_ROWS = 4


@stored("fitted_strata")
@dataclass(frozen=True)
class Strata:
    #: One for each sample, whose keys follow. It has `informative`, `n_samples` and
    #: `effective_n_samples`.
    parts: list[Any]
    roles: Roles
    key_columns: np.ndarray
    keys: np.ndarray
    is_stratified: bool = False  # Otherwise any runs are more rows of the one table.
    crossed: bool = False
    #: If small strata were fitted as one sample: the columns of X that are its covariates.
    pooled_by: np.ndarray | None = None

    @classmethod
    def of(cls, prepared: Prepared, parts: list[Any]) -> "Strata":
        roles = prepared.roles
        pooled_by = None
        if prepared.is_pooled:
            n_given = prepared.samples[0].known.shape[1] - 1 if prepared.samples else 0
            pooled_by = np.append(roles.given[:n_given], roles.strata)
        keys = prepared.key_columns, prepared.keys
        return cls(parts, roles, *keys, prepared.is_stratified, prepared.crossed, pooled_by)

    @property
    def n_samples(self) -> float:
        return sum(part.n_samples for part in self.parts)

    @property
    def effective_n_samples(self) -> float:
        return sum(part.effective_n_samples for part in self.parts)

    @cached_property
    def varies(self) -> np.ndarray:
        """By modelled column, in any stratum."""
        return np.asarray(np.any([part.informative for part in self.parts], axis=0))

    def covariates(self, table: Table) -> np.ndarray:
        """Of new rows. Where runs were pooled, they are of a new one."""
        values = table.dense(self.roles.given if self.pooled_by is None else self.pooled_by)
        if self.pooled_by is None or len(self.roles.strata):
            return values
        return np.column_stack([values, np.full(len(values), -1.0)])

    def route(
        self, table: Table, lengths: list[int] | None, refit: Callable[[Sample], Any]
    ) -> Iterator[tuple[Any, np.ndarray]]:
        """The part that predicts each set of rows that have weight. Runs are always new."""
        is_wanted = np.ones(table.n_rows, bool) if table.weights is None else table.weights > 0
        if not self.is_stratified:
            yield self.parts[0], np.flatnonzero(is_wanted)
            return
        known = {} if lengths else dict(zip(map(tuple, self.keys), self.parts, strict=True))
        for key, rows in group_rows(row_keys(table, self.key_columns, lengths)):
            if not len(rows := rows[is_wanted[rows]]):
                continue
            if len(key) and tuple(key) in known:
                yield known[tuple(key)], rows
            elif len(rows) >= _LEAST_NEW_ROWS:
                yield from self._cross_fit(replace(table, weights=None), rows, refit)
            elif self.crossed:
                yield max(self.parts, key=lambda part: part.n_samples), rows
            else:
                raise ValueError(
                    f"A stratum that fit did not see has {len(rows)} rows. It shares only the "
                    f"groups with the others, so score needs at least {_LEAST_NEW_ROWS} to learn "
                    "the rest."
                )

    def sizes(self, table: Table, lengths: list[int] | None) -> np.ndarray:
        """By new row, the rows that its stratum's own fit would rest on."""
        known = {} if lengths else dict(zip(map(tuple, self.keys), self.parts, strict=True))
        result = np.zeros(table.n_rows)
        for key, rows in group_rows(row_keys(table, self.key_columns, lengths)):
            part = known.get(tuple(key)) if len(key) else None
            result[rows] = part.n_samples if part else len(rows)
        return result

    def _cross_fit(
        self, table: Table, rows: np.ndarray, refit: Callable[[Sample], Any]
    ) -> Iterator[tuple[Any, np.ndarray]]:
        """Each half of a new stratum is predicted from the other. They keep rows in time order."""
        halves = np.array_split(rows, 2)
        share = self.effective_n_samples / self.n_samples
        for seen, unseen in (halves, halves[::-1]):
            effective = None if share == 1 else max(share * len(seen), 2.0)
            sample = sample_of(
                take_rows(table, seen), self.roles, self.crossed, effective_n_samples=effective
            )
            with quietly():
                part = refit(sample)
            yield replace(part, informative=part.informative & self.varies), unseen

    def log_density(
        self,
        table: Table,
        lengths: list[int] | None,
        refit: Callable[[Sample], Any],
        density: Callable[[Any, np.ndarray, np.ndarray], np.ndarray],
    ) -> np.ndarray:
        """By row, and 0 at weight 0. `density` takes a part, modelled values and covariates."""
        result = np.zeros(table.n_rows)
        modelled = self.roles.modelled
        with few_threads(table.n_rows, len(modelled)):
            for part, rows in self.route(table, lengths, refit):
                chunks = take_rows(replace(table, weights=None), rows).chunks()
                result[rows] = np.concatenate(
                    [
                        density(
                            part, chunk[:, modelled], self.covariates(Table(table.schema, chunk))
                        )
                        for chunk, _ in chunks
                    ]
                )
        return result

    def describe(self, columns: Columns, shared: str) -> list[str]:
        """`shared` is what the strata have in common beside the groups."""
        roles = self.roles
        sentences = []
        if len(roles.given):
            sentences.append(f"The groups are found given {columns.describe(roles.given)}.")
        if roles.codes:
            codes = columns.describe(roles.given[roles.codes])
            sentences.append(f"The values of {codes} act as names, and were taken as categories.")
        if self.crossed:
            sentences.append("Each combination of the covariates' values was fitted apart.")
        if len(roles.strata):
            count = len(np.unique(self.keys[:, 0]))
            name = columns.describe(roles.strata)
            sentences.append(f"The {count} strata of {name} share the groups and {shared}.")
        elif len(self.keys) > 1 and not self.crossed:
            sentences.append(f"The {len(self.keys)} runs share the groups and {shared}.")
        return sentences
