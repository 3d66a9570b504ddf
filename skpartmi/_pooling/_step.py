"""The fitted transformer: adjust for covariates and strata, and then pool each group."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np

from .._base import few_threads, is_name, quietly, stored
from .._data import Schema, Table, decode
from .._grouping import Result
from .._prepared import Adjustment, Params, Preparation
from .._tables import column_labels, matrix_of, split_table, take_columns
from ._components import Components
from ._delegate import Delegation
from ._finer import finer_groups, is_cut
from ._metadata import Call
from ._names import distinct_names, name_groups
from ._one_factor import fit_one_factor
from ._reducers import Projection, Selection
from ._response import check_target
from ._source import SUMS, PoolingSource
from ._supervised import supervised_weights


@stored("transformer")
@dataclass(frozen=True)
class Step:
    schema: Schema
    groups: list[list[int]]  # Those of `labels_`. They need not hold every column.
    blocks: list[list[int]]  # What is pooled: the groups, or finer ones within them.
    reducer: Projection | Selection | Delegation
    loadings: np.ndarray  # By column: its correlation with its feature.
    variance_ratios: np.ndarray | None  # By block.
    alphas: np.ndarray  # By group.
    omegas: np.ndarray
    aligns: bool
    counts_rest: bool  # How large groups are named; see `name_groups`.
    after: Adjustment | None = None  # Of the features that hold categories.
    notes: Sequence[str] = ()  # For ``summary()``.

    @classmethod
    def fit(
        cls,
        source: PoolingSource,
        result: Result,
        groups: list[list[int]],
        params: Params,
        call: Call,
    ) -> tuple["Step", Any]:
        """Also the pooled rows, if the call wants them. There may be no groups."""
        pooling = params["pooling"]
        check_target(pooling, call.y)
        prepared, table = source.prepared, source.table
        together = [[*chain(*groups)]] if is_name(pooling, "supervised") else groups
        with few_threads(table.n_rows, max(map(len, together), default=0)):
            whole = source.standardised
            known = None if is_cut(result, params) else Components(whole, groups)
            fit = fit_one_factor(whole, groups, known)
            blocks = groups if known else finer_groups(prepared, result, groups, fit, params)
            components = known or Components(whole, blocks)
            reducer, weights = _fit_reducer(source, components, result, params, call.y)
            step = cls(
                table.schema,
                groups,
                blocks,
                reducer,
                components.loadings(weights),
                source.variance_ratios(components, weights),
                fit.alphas,
                fit.omegas,
                aligns=source.aligns,
                counts_rest=not is_name(params["sampler"], "greedy"),
                notes=source.notes,
            )
        if blocks and not isinstance(pooling, str):  # It keeps the loadings of "pca".
            call = replace(call, X=prepared.preparation.container(call.X, table))
            delegation, pooled = Delegation.fit(pooling, blocks, table, call)
            return replace(step, reducer=delegation, variance_ratios=None), pooled
        # Categories cannot be freed of covariates, so their features are.
        if isinstance(reducer, Projection) and prepared.preparation.adjustment:
            is_coded = table.schema.is_categorical[reducer.terms.columns]
            if len(coded := np.unique(reducer.owners[is_coded])):
                pooled = reducer.transform(None, replace(table, weights=None), {})
                step = replace(step, after=prepared.adjust(pooled, coded))
        if not call.transforms:
            return step, None
        return step, step._pool(call.X, table, prepared.lengths, prepared.preparation, {})

    def transform(
        self,
        X: Any,
        table: Table,
        lengths: list[int] | None,
        preparation: Preparation,
        params: Params,
    ) -> Any:
        """An array or, for original columns, the same kind of container as X."""
        freed = preparation.free(table, lengths, self.aligns)
        return self._pool(X, freed, lengths, preparation, params)

    def _pool(
        self,
        X: Any,
        freed: Table,
        lengths: list[int] | None,
        preparation: Preparation,
        params: Params,
    ) -> Any:
        rows = replace(freed, weights=None)
        if not isinstance(self.reducer, Projection):
            return self.reducer.transform(preparation.container(X, freed), rows, params)
        pooled = self.reducer.transform(X, rows, params)
        with quietly():
            pooled = pooled if self.after is None else self.after.apply(pooled, freed, lengths)
        return pooled.astype(np.float32) if _is_single(X) else pooled

    def inverse_transform(
        self, pooled: Any, covariates: Any, preparation: Preparation
    ) -> np.ndarray:
        """Columns that are in no block come back as gaps, unless `covariates` has them."""
        reducer = self.reducer
        pooled = self._in_order(pooled)
        n_rows = np.shape(pooled)[0]
        width = len(self.schema.levels)
        context = preparation.read_context(covariates, n_rows)
        if isinstance(reducer, Delegation):
            restored = reducer.inverse_transform(np.asarray(pooled), width)
            return self.schema.shown(preparation.restore_container(restored, context))
        restored = np.full((n_rows, width), np.nan)
        if self.blocks:
            values = reducer.read(split_table(pooled), self.schema)
            if context and self.after:
                values = self.after.undo(values, context)
            reducer.restore(values, restored)
        restored = preparation.restore(restored, context, self.aligns)
        return self.schema.shown(decode(restored, self.schema))

    def _in_order(self, pooled: Any) -> Any:
        """Pooled features in the order that `transform` gives them, if they have its names."""
        expected = self.names_out(self.schema.columns.labels)
        names = column_labels(pooled)
        if names != expected and sorted(map(str, names)) == sorted(expected):
            positions = {str(name): position for position, name in enumerate(names)}
            pooled = take_columns(pooled, np.array([positions[name] for name in expected]))
        if len(shape := np.shape(pooled)) != 2:
            raise ValueError(f"X must have rows and columns; got shape {shape}. Reshape your data.")
        if shape[1] != len(expected):
            raise ValueError(f"X has {shape[1]} features, but transform gives {len(expected)}.")
        return pooled

    def group_names(self) -> list[str]:
        return name_groups(self.groups, self.schema.columns.labels, self.counts_rest)

    def _features(self, names: Sequence[str]) -> dict[str, int]:
        """For each output feature, by its name, its block."""
        by_block = self.reducer.names_out(name_groups(self.blocks, names, self.counts_rest), names)
        owners = [block for block, own in enumerate(by_block) for _ in own]
        return dict(zip(distinct_names([*chain(*by_block)]), owners, strict=True))

    def names_out(self, names: Sequence[str]) -> list[str]:
        return [*self._features(names)]

    def feature_groups(self) -> dict[str, list[Any]]:
        """For each output feature, by its name, the columns that it is made from."""
        columns = self.schema.columns
        features = self._features(columns.labels)
        return {name: columns.keys(self.blocks[block]) for name, block in features.items()}

    def column_features(self) -> np.ndarray:
        """By column: the name of the feature that it goes into, or of the first of several."""
        result = np.full(self.schema.columns.count, None, object)
        for name, block in reversed(self._features(self.schema.columns.labels).items()):
            result[self.blocks[block]] = name
        return result

    def explained_variance_ratio(self) -> np.ndarray:
        """By feature. The levels of one column share its part equally."""
        if self.variance_ratios is None:
            raise AttributeError(
                "There is no explained_variance_ratio_ for a transformer given as pooling, nor "
                "for a fit stored by a release that had none. Fit again with a named pooling."
            )
        owners = np.fromiter(self._features(self.schema.columns.labels).values(), int)
        return (self.variance_ratios / np.bincount(owners))[owners]

    def support(self, indices: bool) -> np.ndarray:
        if not isinstance(self.reducer, Selection):
            raise ValueError("get_support needs a fit with pooling='representative'. Fit again.")
        columns = self.reducer.columns
        return columns.copy() if indices else np.isin(np.arange(self.schema.columns.count), columns)


def _fit_reducer(
    source: PoolingSource, components: Components, result: Result, params: Params, y: Any
) -> tuple[Projection | Selection, np.ndarray]:
    """Also the weights of the terms in their blocks."""
    pooling = params["pooling"]
    if is_name(pooling, "supervised"):
        weights = supervised_weights(components, source.readings(y))
        return replace(Projection.fit(components, weights), fills_gaps=False), weights
    weights = source.weights(components, not result.separates)
    if not is_name(pooling, *SUMS):
        return Selection.fit(components), weights
    # A lone category has no component, so its levels are numbered from the commonest.
    terms, owners = components.terms, components.owners
    lone = np.unique(owners[components.is_many_levels & (components.counts == 1)[owners]])
    numbers = (np.arange(len(owners)) - terms.firsts[terms.which] + 1) * terms.spread
    weights = np.where(np.isin(owners, lone), numbers, weights)
    projection = Projection.fit(components, weights)
    if pooling == "auto" and params["n_blocks"] is None:
        projection = projection.with_levels(lone, components.schema)
    return projection, weights


def _is_single(X: Any) -> bool:
    """Whether all of its columns are float32."""
    X = matrix_of(X)
    dtypes = X.dtypes if hasattr(X, "dtypes") else [getattr(X, "dtype", None)]
    return all(str(dtype).lower() == "float32" for dtype in dtypes)


def check_pooling_of_matrices(pooling: Any) -> None:
    if not isinstance(pooling, str):
        raise ValueError("A transformer given as pooling needs the rows. Use fit.")
    if pooling == "supervised":
        raise ValueError("pooling='supervised' needs the rows and y. Use fit.")
