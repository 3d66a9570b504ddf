"""Rid new rows of their covariates' and their stratum's effects, before they are pooled."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base import stored, warn
from .._tables import Moments, Table, as_array, column_labels, frame_library
from ..likelihoods._covariates import Design, Regression
from ..likelihoods._sample import MatrixSample
from ._roles import Roles, select
from ._study import Study, group_rows, row_keys, take_rows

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
    def fit(cls, values: np.ndarray, table: Table, roles: Roles) -> "Baseline":
        """`values` are numbers for the rows of the table, which has the covariates and weights."""
        weights = np.ones(table.n_rows) if table.weights is None else table.weights
        values, weights, regression = values[weights > 0], weights[weights > 0], None
        if len(roles.given):
            covariates = select(table, roles.given)
            known = covariates.in_memory()[0]
            regression = Regression.fit(Design.fit(covariates), known, values, weights)
            values = values - regression.effects(known)
        seen = ~np.isnan(values)
        shares = seen * weights[:, None] / (weights @ seen).clip(min=1e-300)
        mean = np.nansum(values * shares, axis=0)
        reach = np.nan_to_num(np.fmax.reduce(np.abs(values - mean)))
        reach = np.where(reach > 1e-14 * np.abs(mean), reach, 0.0)
        scaled = (values - mean) / np.where(reach > 0, reach, 1.0)
        return cls(regression, mean, reach * np.sqrt(np.nansum(scaled**2 * shares, axis=0)))

    def move_to(self, common: "Baseline", values: np.ndarray, covariates: np.ndarray) -> np.ndarray:
        """The residuals, given the mean and spread of `common` in place of their own."""
        if self.regression:
            values = values - self.regression.effects(covariates)
        if self is common:
            return values
        ratio = common.spread / np.where(self.spread > 0, self.spread, np.inf)
        return common.mean + (values - self.mean) * ratio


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
        cls, values: np.ndarray, columns: np.ndarray, table: Table, roles: Roles, lengths: Any
    ) -> "Adjustment":
        values = values[:, columns]
        common = Baseline.fit(values, table, roles)
        if lengths is None and not len(roles.strata):
            return cls(roles, columns, common, False, [], [])
        groups = [
            (float(key[0]), Baseline.fit(values[rows], take_rows(table, rows), roles))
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
        keys = row_keys(table, self.roles.strata, lengths if self.is_stratified else None)
        for key, rows in group_rows(keys):
            cells = np.ix_(rows, self.columns)
            baseline = known.get(key[0]) if len(key) else None
            baseline = baseline or self._new_baseline(result[cells], take_rows(table, rows))
            result[cells] = baseline.move_to(self.common, result[cells], covariates[rows])
        return result

    def _new_baseline(self, values: np.ndarray, table: Table) -> Baseline:
        if not self.is_stratified:
            return self.common
        rank = self.common.regression.rank if self.common.regression else 0
        if (table.n_rows if table.weights is None else table.weights.sum()) >= _LEAST_ROWS + rank:
            return Baseline.fit(values, table, self.roles)
        if table.weights is None:
            warn(
                f"A stratum that fit did not see has {table.n_rows} rows, too few for a mean and "
                "scale of its own, so they keep its offset. Transform its rows together."
            )
        return self.common


def adjust_numbers(table: Table, roles: Roles, lengths: list[int] | None) -> Adjustment | None:
    """The adjustment of a table's modelled numbers, or None if it has no covariates or strata."""
    if lengths is None and not len(roles.left_out):
        return None
    numeric = roles.modelled[~table.schema.is_categorical[roles.modelled]]
    return Adjustment.fit(_all_values(table), numeric, table, roles, lengths)


def adjusted(
    adjustment: Adjustment | None, X: Any, table: Table, lengths: list[int] | None
) -> tuple[Any, Table]:
    """X, in its own container, and its table, both with their numbers adjusted."""
    if adjustment is None:
        return X, table
    values = adjustment.apply(_all_values(table), table, lengths)
    return _with_columns(X, adjustment.columns, values), replace(table, values=values)


def warn_of_new_levels(table: Table, roles: Roles) -> None:
    categorical = roles.given[table.schema.is_categorical[roles.given]]
    if len(new := categorical[(table.dense(categorical) < 0).any(axis=0)]):
        warn(
            f"given has a level that fit did not see in {table.schema.columns.describe(new)}. Its "
            "effect is unknown and taken as the average. If new levels are expected, such as new "
            "sites, name the column in strata instead."
        )


def _all_values(table: Table) -> np.ndarray:
    return table.dense(np.arange(table.values.shape[1]))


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


def matrix_moments(study: Study) -> tuple[Moments, Adjustment | None]:
    """What pooling needs of covariance matrices: their average, over all the columns of X."""
    roles, own = study.roles, study.roles.modelled
    samples = [sample for sample in study.samples if isinstance(sample, MatrixSample)]
    parts, first = [sample.raw_moments for sample in samples], samples[0].regression
    if len(parts) == 1 and not first:
        return parts[0], None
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
    return moments, Adjustment(roles, own, common, len(parts) > 1, [], [])
