"""Rid some columns of their covariates' and their stratum's effects, and put those back."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base import stored, warn
from .._data import Roles, Schema, Table, group_rows, row_keys, select, take_rows
from .._statistics import Design, Regression
from .._statistics._standard import Standard, standardise
from ._lazy import changed

#: A new stratum is standardised by its own rows if it has this many, beyond one for each covariate.
_LEAST_ROWS = 4
#: A run is known to be whole, as a stratum is in `fit`, so it needs only enough rows to vary.
_LEAST_RUN = 2


@stored("baseline")
@dataclass(frozen=True)
class Baseline:
    """The covariates' effects in one stratum, and the mean and spread of what they leave."""

    regression: Regression | None
    mean: np.ndarray
    spread: np.ndarray  # Zero where nothing is left to vary.

    @classmethod
    def fit(cls, numbers: Table, covariates: Table | None) -> "Baseline":
        """A few columns at a time, so that a sparse table is never dense whole."""
        if covariates is None or not numbers.values.shape[1]:
            standard = Standard.of(numbers)
            return cls(None, standard.mean, standard.spread * standard.informative)
        design = Design.fit(covariates)
        known, weights = covariates.in_memory()
        fits = []
        standards = []
        for _, values in numbers.column_chunks():
            values = values if numbers.weights is None else values[numbers.weights > 0]
            fits.append(Regression.fit(design, known, values, weights))
            standards.append(standardise(fits[-1].residuals(known, values), weights)[0])
        intercepts = np.hstack([fit.intercepts for fit in fits])
        slopes = np.hstack([fit.slopes for fit in fits])
        regression = replace(fits[0], intercepts=intercepts, slopes=slopes)
        standard = Standard.join(standards)
        return cls(regression, intercepts + standard.mean, standard.spread * standard.informative)

    def take(self, columns: np.ndarray) -> "Baseline":
        fit = self.regression
        if fit:
            fit = replace(fit, intercepts=fit.intercepts[columns], slopes=fit.slopes[:, columns])
        return Baseline(fit, self.mean[columns], self.spread[columns])

    def remove(self, values: np.ndarray, covariates: np.ndarray, common: "Baseline") -> np.ndarray:
        """The residuals, given the mean and spread of `common` in place of their own."""
        if self.regression:
            values = values - self.regression.effects(covariates)
        elif self is common:
            return values
        ratio = common.spread / np.where(self.spread > 0, self.spread, np.inf)
        return common.mean + (values - self.mean) * ratio

    def restore(self, values: np.ndarray, covariates: np.ndarray, common: "Baseline") -> np.ndarray:
        """The inverse of `remove`."""
        values = replace(common, regression=None).remove(values, covariates, self)
        return values + self.regression.effects(covariates) if self.regression else values


def _baseline(values: Any, table: Table, roles: Roles) -> Baseline:
    """Of `values`, whose covariates and weights are in the table."""
    numbers = Table(Schema(None, [None] * values.shape[1]), values, table.weights)
    covariates = select(table, roles.given).with_codes(roles.codes) if len(roles.given) else None
    return Baseline.fit(numbers, covariates)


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
        common = _baseline(values, table, roles)
        if lengths is None and not len(roles.strata):
            return cls(roles, columns, common, False, [], [])
        groups = [
            (float(key[0]), _baseline(values[rows], take_rows(table, rows), roles))
            for key, rows in group_rows(row_keys(table, roles.strata, lengths))
            if table.weights is None or table.weights[rows].any()
        ]
        within = np.mean([baseline.spread for _, baseline in groups], axis=0)
        known = dict(groups if lengths is None else [])
        return cls(
            roles, columns, replace(common, spread=within), True, [*known], [*known.values()]
        )

    def apply(self, values: Any, table: Table, lengths: list[int] | None) -> Any:
        """New values, with these columns adjusted."""
        known = {} if lengths else dict(zip(self.keys, self.baselines, strict=True))
        keys = row_keys(table, self.roles.strata, lengths if self.is_stratified else None)
        which = np.empty(table.n_rows, np.intp)
        baselines: list[Baseline] = []
        for key, rows in group_rows(keys):
            which[rows] = len(baselines)
            baseline = known.get(key[0]) if len(key) else None
            baselines.append(baseline or self._new_baseline(values, table, rows, bool(lengths)))
        covariates = table.dense(self.roles.given)
        positions = np.full(values.shape[1], -1)
        positions[self.columns] = np.arange(len(self.columns))

        def adjust(part: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> None:
            wanted = np.flatnonzero(positions[columns] >= 0)
            if not len(wanted):
                return
            chosen = positions[columns[wanted]]
            common = self.common.take(chosen)
            for (k,), stratum in group_rows(which[rows, None]):
                baseline = common if baselines[k] is self.common else baselines[k].take(chosen)
                cells = np.ix_(stratum, wanted)
                part[cells] = baseline.remove(part[cells], covariates[rows[stratum]], common)

        return changed(values, adjust)

    def undo(self, values: np.ndarray, table: Table) -> np.ndarray:
        """New values, with the effects put back. A new stratum gets the average's."""
        known = dict(zip(self.keys, self.baselines, strict=True))
        covariates = table.dense(self.roles.given)
        result = values.copy()
        for key, rows in group_rows(row_keys(table, self.roles.strata, None)):
            baseline = known.get(key[0], self.common) if len(key) else self.common
            cells = np.ix_(rows, self.columns)
            result[cells] = baseline.restore(values[cells], covariates[rows], self.common)
        return result

    def _new_baseline(self, values: Any, table: Table, rows: np.ndarray, is_run: bool) -> Baseline:
        if not self.is_stratified:
            return self.common
        rank = self.common.regression.rank if self.common.regression else 0
        n_samples = len(rows) if table.weights is None else table.weights[rows].sum()
        if n_samples >= (_LEAST_RUN if is_run else _LEAST_ROWS) + rank:
            stratum = values[rows][:, self.columns]
            return _baseline(stratum, take_rows(table, rows), self.roles)
        if table.weights is None:
            what = "A run" if is_run else "A stratum that fit did not see"
            warn(
                f"{what} has {len(rows)} rows, too few for a mean and scale of its own, so they "
                f"keep its offset. {'Drop it' if is_run else 'Transform its rows together'}."
            )
        return self.common
