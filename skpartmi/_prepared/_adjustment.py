"""Rid some columns of their covariates' and their stratum's effects, and put those back."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base import stored, warn
from .._data import Roles, Schema, Table, group_rows, row_keys, select, take_rows
from .._statistics import Design, Regression, Standard, standardise
from ._lazy import changed
from ._sample import Sample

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
    def fit(cls, values: Any, table: Table, roles: Roles, form: str) -> "Baseline":
        """Of `values`, whose covariates and weights are in the table."""
        numbers = Table(Schema(None, [None] * values.shape[1]), values, table.weights)
        sample = Sample(numbers, _covariates(table, roles), value_curves=form)
        fits = []
        standards = []
        for _, regression, residuals in sample.residual_chunks():
            fits += [regression] if regression else []
            standards.append(standardise(residuals, sample.weights)[0])
        standard = Standard.join(standards)
        whole = Regression.join(fits) if fits else None
        mean = standard.mean + (whole.intercepts if whole else 0.0)
        return cls(whole, mean, standard.spread * standard.informative)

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


def _covariates(table: Table, roles: Roles) -> Table | None:
    return select(table, roles.given).with_codes(roles.codes) if len(roles.given) else None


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
    form: str = "linear"  # Of the covariates' `Design`.

    @classmethod
    def fit(
        cls, values: Any, columns: np.ndarray, table: Table, roles: Roles, lengths: Any, form: str
    ) -> "Adjustment":
        values = values[:, columns]
        common = Baseline.fit(values, table, roles, form)
        if lengths is None and not len(roles.strata):
            return cls(roles, columns, common, False, [], [], form)
        groups = [
            (float(key[0]), Baseline.fit(values[rows], take_rows(table, rows), roles, form))
            for key, rows in group_rows(row_keys(table, roles.strata, lengths))
            if table.weights is None or table.weights[rows].any()
        ]
        within = np.mean([baseline.spread for _, baseline in groups], axis=0)
        known = dict(groups if lengths is None else [])
        return cls(
            roles, columns, replace(common, spread=within), True, [*known], [*known.values()], form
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
        covariates = _covariates(take_rows(table, rows), self.roles)
        is_known = covariates and (table.weights is None or table.weights[rows].any())
        rank = Design.fit(covariates, self.form).rank if covariates and is_known else 0
        n_samples = len(rows) if table.weights is None else table.weights[rows].sum()
        if n_samples >= (_LEAST_RUN if is_run else _LEAST_ROWS) + rank:
            stratum = values[rows][:, self.columns]
            return Baseline.fit(stratum, take_rows(table, rows), self.roles, self.form)
        if table.weights is None:
            what = "A run" if is_run else "A stratum that fit did not see"
            warn(
                f"{what} has {len(rows)} rows, too few for a mean and scale of its own, so they "
                f"keep its offset. {'Drop it' if is_run else 'Transform its rows together'}."
            )
        return self.common
