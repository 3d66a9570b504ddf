"""Rid new rows of their covariates' and their stratum's effects, before they are pooled."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base import quietly, stored, warn
from .._data import Roles, Schema, Table, group_rows, row_keys, select, take_rows
from .._statistics import Design, Moments, Regression
from .._tables import as_array, column_labels, frame_library

#: A new stratum is standardised by its own rows if it has this many, beyond one for each covariate.
_LEAST_ROWS = 4


@stored("baseline")
@dataclass(frozen=True)
class Baseline:
    """The covariates' effects in one stratum, and the mean and spread of what they leave."""

    regression: Regression | None
    mean: np.ndarray
    spread: np.ndarray

    @classmethod
    def fit(cls, numbers: Table, covariates: Table | None) -> "Baseline":
        """A few columns at a time, so that a sparse table is never dense whole."""
        weights = np.ones(numbers.n_rows) if numbers.weights is None else numbers.weights
        rows, design, known = weights > 0, None, np.zeros(0)
        if covariates is not None:
            design, known = Design.fit(covariates), covariates.in_memory()[0]
        fits, moments = [], [np.zeros((2, 0))]
        for _, values in numbers.column_chunks():
            values = values[rows]
            if design:
                fits.append(Regression.fit(design, known, values, weights[rows]))
                values = values - fits[-1].effects(known)
            moments.append(_mean_and_spread(values, weights[rows]))
        regression = None
        if fits:
            intercepts, slopes = (
                np.hstack([f.intercepts for f in fits]),
                np.hstack([f.slopes for f in fits]),
            )
            regression = replace(fits[0], intercepts=intercepts, slopes=slopes)
        return cls(regression, *np.hstack(moments))

    def move_to(self, common: "Baseline", values: np.ndarray, covariates: np.ndarray) -> np.ndarray:
        """The residuals, given the mean and spread of `common` in place of their own."""
        if self.regression:
            values = values - self.regression.effects(covariates)
        if self is common:
            return values
        ratio = common.spread / np.where(self.spread > 0, self.spread, np.inf)
        return common.mean + (values - self.mean) * ratio


def _mean_and_spread(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    seen = ~np.isnan(values)
    shares = seen * weights[:, None] / (weights @ seen).clip(min=1e-300)
    mean = np.nansum(values * shares, axis=0)
    reach = np.nan_to_num(np.fmax.reduce(np.abs(values - mean)))
    reach = np.where(reach > 1e-14 * np.abs(mean), reach, 0.0)
    scaled = (values - mean) / np.where(reach > 0, reach, 1.0)
    return np.array([mean, reach * np.sqrt(np.nansum(scaled**2 * shares, axis=0))])


def _baseline(values: Any, table: Table, roles: Roles, rows: np.ndarray) -> Baseline:
    """Of some rows of `values`, whose covariates and weights are in the table."""
    numbers = Table(Schema(None, [None] * values.shape[1]), values, table.weights)
    covariates = take_rows(select(table, roles.given), rows) if len(roles.given) else None
    return Baseline.fit(take_rows(numbers, rows), covariates)


@stored("adjustment")
@dataclass(frozen=True)
class Adjustment:
    """Of some columns of an array whose rows are those of X. They keep their units."""

    roles: Roles
    columns: np.ndarray
    common: Baseline
    is_stratified: bool
    keys: list[float]  # The strata that can be met again, which runs cannot,
    baselines: list[Baseline]  # and theirs.

    @classmethod
    def fit(
        cls, values: Any, columns: np.ndarray, table: Table, roles: Roles, lengths: Any
    ) -> "Adjustment":
        values = values[:, columns]
        common = _baseline(values, table, roles, np.arange(table.n_rows))
        if lengths is None and not len(roles.strata):
            return cls(roles, columns, common, False, [], [])
        groups = [
            (float(key[0]), _baseline(values, table, roles, rows))
            for key, rows in group_rows(row_keys(table, roles.strata, lengths))
            if table.weights is None or table.weights[rows].any()
        ]
        within = np.mean([baseline.spread for _, baseline in groups], axis=0)
        known = dict(groups if lengths is None else [])
        return cls(
            roles, columns, replace(common, spread=within), True, [*known], [*known.values()]
        )

    def apply(self, values: np.ndarray, table: Table, lengths: list[int] | None) -> np.ndarray:
        """A new array, with these columns adjusted."""
        result, covariates = np.array(values, float), table.dense(self.roles.given)
        known = {} if lengths else dict(zip(self.keys, self.baselines, strict=True))
        keys, own = (
            row_keys(table, self.roles.strata, lengths if self.is_stratified else None),
            result[:, self.columns],
        )
        for key, rows in group_rows(keys):
            baseline = known.get(key[0]) if len(key) else None
            baseline = baseline or self._new_baseline(own, table, rows)
            result[np.ix_(rows, self.columns)] = baseline.move_to(
                self.common, own[rows], covariates[rows]
            )
        return result

    def _new_baseline(self, values: np.ndarray, table: Table, rows: np.ndarray) -> Baseline:
        if not self.is_stratified:
            return self.common
        rank = self.common.regression.rank if self.common.regression else 0
        if (
            len(rows) if table.weights is None else table.weights[rows].sum()
        ) >= _LEAST_ROWS + rank:
            return _baseline(values, table, self.roles, rows)
        if table.weights is None:
            warn(
                f"A stratum that fit did not see has {len(rows)} rows, too few for a mean and "
                "scale of its own, so they keep its offset. Transform its rows together."
            )
        return self.common


@stored("adjustments")
@dataclass(frozen=True)
class Adjustments:
    """Numbers are adjusted before they are pooled. Categories cannot be, so their features are."""

    before: Adjustment | None = None
    after: Adjustment | None = None

    @classmethod
    def fit(cls, table: Table, roles: Roles, lengths: list[int] | None) -> "Adjustments":
        if lengths is None and not len(roles.left_out):
            return cls()
        numeric = roles.modelled[~table.schema.is_categorical[roles.modelled]]
        return cls(Adjustment.fit(table.values, numeric, table, roles, lengths))

    def inputs(self, X: Any, table: Table, lengths: list[int] | None) -> tuple[Any, Table]:
        """X, in its own container, and its table, both with their numbers adjusted."""
        if self.before is None:
            return X, table
        values = self.before.apply(table.dense(np.arange(table.values.shape[1])), table, lengths)
        return _with_columns(X, self.before.columns, values), replace(table, values=values)

    def with_outputs(
        self, pool: Callable[[], np.ndarray], blocks: list[list[int]], table: Table, lengths: Any
    ) -> "Adjustments":
        """`pool` gives one feature for each block. A lone category's are its codes, which stay."""
        is_categorical = table.schema.is_categorical
        chosen = [
            k for k, block in enumerate(blocks) if len(block) > 1 and is_categorical[block].any()
        ]
        if self.before is None or not chosen:
            return self
        after = Adjustment.fit(pool(), np.array(chosen), table, self.before.roles, lengths)
        return replace(self, after=after)

    def outputs(self, pooled: Any, table: Table, lengths: list[int] | None) -> Any:
        with quietly():
            return pooled if self.after is None else self.after.apply(pooled, table, lengths)


def _with_columns(X: Any, columns: np.ndarray, values: np.ndarray) -> Any:
    library, labels = frame_library(X), column_labels(X)
    if library == "pandas":
        X = X.copy()
        X.isetitem(columns.tolist(), values[:, columns])
    elif library == "polars":
        X = X.with_columns(type(X)({labels[j]: values[:, j] for j in columns}))
    elif library == "pyarrow":
        X = type(X).from_pydict(
            {k: values[:, j] if j in columns else X[k] for j, k in enumerate(labels)}
        )
    elif (X := as_array(X)).dtype.kind in "iuf":
        X = values
    else:
        X = X.astype(object)
        X[:, columns] = values[:, columns]
    return X


def matrix_moments(
    parts: list[Moments], first: Regression | None, roles: Roles
) -> tuple[Moments, Adjustments]:
    """What pooling needs of covariance matrices: their average, over all the columns of X."""
    own = roles.modelled
    if len(parts) == 1 and not first:
        return parts[0], Adjustments()
    counts = [part.n_samples for part in parts]
    mean, spread = np.zeros(roles.n_columns), np.ones(roles.n_columns)
    correlation, informative = np.eye(roles.n_columns), np.zeros(roles.n_columns, bool)
    mean[own] = first.intercepts if first else np.average([p.mean for p in parts], 0, counts)
    spread[own] = np.average([part.spread for part in parts], 0, counts)
    correlation[np.ix_(own, own)] = np.average([part.correlation for part in parts], 0, counts)
    informative[own] = np.any([part.informative for part in parts], axis=0)
    total = np.full(roles.n_columns, float(sum(counts)))
    moments = Moments(sum(counts), total, mean, spread, correlation, informative, 0 * total)
    common = Baseline(first, mean[own], spread[own])
    return moments, Adjustments(Adjustment(roles, own, common, len(parts) > 1, [], []))
