"""What pooling is fitted to: a table or matrices, adjusted once for any number of groupings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base import cached_property, few_threads, is_name, quietly
from .._data import Roles, Schema, Table
from .._statistics import Moments, Regression
from ._adjustment import Adjustment, Baseline
from ._adjustments import Adjustments
from ._components import Components
from ._pooler import Weigher, unsupervised_weights
from ._response import readings
from ._scores import Scores
from ._signs import Signs, as_numbers

#: The poolings that add up a block's columns with signs of their own finding.
SUMS = ("auto", "pca", "mean")


@dataclass(frozen=True)
class Source:
    table: Table  # With its numbers adjusted. It has no rows if there are only matrices.
    roles: Roles
    lengths: list[int] | None
    adjustments: Adjustments
    known: Moments | None  # The table's.
    parts: Sequence[Moments] = ()  # One for each matrix, over all the columns of X.

    @classmethod
    def of(
        cls, table: Table, roles: Roles, lengths: list[int] | None, known: Moments | None
    ) -> "Source":
        """`known` are the table's own moments, if they are at hand."""
        adjustments = Adjustments.fit(table, roles, lengths)
        if adjustments.before is None:
            return cls(table, roles, lengths, adjustments, known)
        return cls(adjustments.inputs(table, lengths), roles, lengths, adjustments, None)

    @classmethod
    def of_matrices(
        cls, schema: Schema, roles: Roles, parts: list[Moments], regression: Regression | None
    ) -> "Source":
        """`parts` are of the modelled columns, less their `regression` on the covariates."""
        no_rows = Table(schema, np.empty((0, roles.n_columns)))
        if len(parts) == 1 and not regression:
            return cls(no_rows, roles, None, Adjustments(), parts[0])
        modelled = roles.modelled
        parts = [_widen(part, roles) for part in parts]
        average = _average(parts)
        if regression:
            average.mean[modelled] = regression.intercepts
        common = Baseline(regression, average.mean[modelled], average.spread[modelled])
        before = Adjustment(roles, modelled, common, len(parts) > 1, [], [])
        return cls(no_rows, roles, None, Adjustments(before), average, parts)

    @cached_property
    def scores(self) -> Scores:
        return Scores.of(self.table, self.known)

    @cached_property
    def n_varying(self) -> int:
        """The columns whose variance there is to explain."""
        is_varying = self.scores.is_varying
        return int(is_varying.sum() - is_varying[[*self.roles.given, *self.roles.strata]].sum())

    def aligned(self, pooling: Any, blocks: list[list[int]]) -> "Source":
        """With columns reversed in the strata where they would cancel in their block's sum."""
        before = self.adjustments.before
        if not (before and before.is_stratified and is_name(pooling, *SUMS)):
            return self
        has_codes = self.table.schema.is_categorical[self.roles.modelled].any()
        scores = Scores.of(as_numbers(self.table)) if has_codes else self.scores
        signs = Signs.fit(scores, blocks, self.table.schema, self.roles.strata)
        if signs is None:
            return self
        if self.known:
            parts = [self._reversed(part, signs) for part in self.parts]
            known = replace(self.known, correlation=_average(parts).correlation)
            return replace(self, adjustments=replace(self.adjustments, signs=signs), known=known)
        signs = signs if self.lengths else signs.remember(self.table)
        adjustments = replace(self.adjustments, signs=signs)
        table = adjustments.aligned(self.table, self.lengths)
        return replace(self, table=table, adjustments=adjustments)

    def _reversed(self, part: Moments, signs: Signs) -> Moments:
        factors = np.ones(self.roles.n_columns)
        factors[signs.find(Scores.of(self.table, part), part.n_samples)] = -1
        return replace(part, correlation=part.correlation * np.outer(factors, factors))

    def readings(self, y: Any) -> list[np.ndarray]:
        """The ways to take the target, each adjusted as the columns are."""
        found = readings(y, self.table.n_rows, self.table.weights)
        if self.adjustments.before is None:
            return found
        adjusted = []
        for values in found:
            columns = np.arange(values.shape[1])
            adjustment = Adjustment.fit(values, columns, self.table, self.roles, self.lengths)
            with quietly():
                adjusted.append(adjustment.apply(values, self.table, self.lengths))
        return adjusted

    def variance_kept(
        self, pooling: Any, blocks: list[list[int]], weigh: Weigher | None = None
    ) -> float:
        """The sum of `explained_variance_ratio_`, were these the blocks.

        A pooling that learns from the target counts as "pca", so that no search of blocks sees it.
        """
        pooling = pooling if is_name(pooling, *SUMS, "representative") else "pca"
        with few_threads(self.table.n_rows, max(map(len, blocks), default=0)):
            source = self.aligned(pooling, blocks)
            components = Components(source.scores, blocks)
            loadings = components.loadings(unsupervised_weights(pooling, components, weigh))
        return float(source.variance_ratios(components, loadings).sum())

    def variance_ratios(self, components: Components, loadings: np.ndarray) -> np.ndarray:
        """By block. A table that does not vary has nothing to explain."""
        return components.explained(loadings) / max(self.n_varying, 1)


def _widen(part: Moments, roles: Roles) -> Moments:
    """Over all the columns of X, with the covariates as constants."""
    modelled = roles.modelled

    def pad(values: np.ndarray, fill: float) -> np.ndarray:
        result = np.full(roles.n_columns, fill, values.dtype)
        result[modelled] = values
        return result

    if len(modelled) == roles.n_columns:
        return part
    correlation = np.eye(roles.n_columns)
    correlation[np.ix_(modelled, modelled)] = part.correlation
    counts = pad(part.counts, part.n_samples)
    margins = (counts, pad(part.mean, 0), pad(part.spread, 1))
    return Moments(part.n_samples, *margins, correlation, pad(part.informative, 0), 0 * counts)


def _average(parts: Sequence[Moments]) -> Moments:
    counts = [part.n_samples for part in parts]
    mean = np.average([part.mean for part in parts], 0, counts)
    spread = np.average([part.spread for part in parts], 0, counts)
    correlation = np.average([part.correlation for part in parts], 0, counts)
    informative = np.any([part.informative for part in parts], axis=0)
    totals = np.full(len(mean), float(sum(counts)))
    return Moments(sum(counts), totals, mean, spread, correlation, informative, 0 * totals)
