"""The fitted transformer: adjust for covariates and strata, and then pool each group."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base import few_threads, is_name, quietly, stored
from .._data import Schema, Table, decode
from .._factor import Factors, finest_factors
from .._grouping import Result
from .._partitions import members
from .._prepared import Adjustment, Params, Preparation
from .._tables import split_table
from ._alpha import cronbach_alphas
from ._components import Components
from ._delegate import Delegation
from ._pooler import Pooler, fit_reducer
from ._response import check_target
from ._routing import Call
from ._selection import Selection
from ._source import Source

#: The parameters that set the number of features.
_GRAIN = ("n_blocks", "max_block_size", "min_explained_variance")


@stored("pooling_step")
@dataclass(frozen=True)
class Step:
    pooler: Pooler
    alphas: np.ndarray  # Cronbach's, by block.
    aligns: bool
    after: Adjustment | None = None  # Of the features that hold categories.
    variance_ratios: np.ndarray | None = None  # By feature.
    factors: Factors | None = None  # Of the finest groups, if the blocks were cut into them.
    groups: list[list[int]] | None = None  # Those of `labels_`, if they are not the pooler's.

    @classmethod
    def fit(
        cls, source: Source, result: Result, blocks: list[list[int]], params: Params, call: Call
    ) -> tuple["Step", Any]:
        """Also the pooled rows, if the call wants them. There may be no blocks."""
        pooling = params["pooling"]
        check_target(pooling, call.y)
        prepared = source.prepared
        table = source.table
        step = cls._fit_named(source, result, blocks, params, call.y)
        is_free = is_name(pooling, "auto") and not any(params[name] for name in _GRAIN)
        if is_free and result.separates and max(map(len, blocks), default=0) > 2:
            factors = finest_factors(prepared)
            finest = np.full(len(table.schema.levels), -1)
            finest[prepared.roles.modelled[factors.columns]] = factors.labels
            groups = blocks
            blocks = [
                [block[k] for k in part]
                for block in groups
                for part in sorted(
                    members(np.unique(finest[block], return_inverse=True)[1]), key=min
                )
            ]
            finer = cls._fit_named(source, result, blocks, params, call.y)
            step = replace(finer, alphas=step.alphas, factors=factors, groups=groups)
        if blocks and not isinstance(pooling, str):
            call = replace(call, X=prepared.preparation.container(call.X, table))
            reducer, pooled = Delegation.fit(pooling, blocks, table, call)
            pooler = replace(step.pooler, reducer=reducer)
            return replace(step, pooler=pooler, variance_ratios=None), pooled
        # Categories cannot be freed of covariates, so their features are. A lone one's codes stay.
        is_categorical = table.schema.is_categorical
        coded = [
            k
            for k, block in enumerate(blocks)
            if is_categorical[block].any() and (len(block) > 1 or pooling == "supervised")
        ]
        if coded and pooling != "representative" and prepared.preparation.adjustment:
            after = prepared.adjust(step.pooler.transform(None, table, {}), np.array(coded))
            step = replace(step, after=after)
        if not call.transforms:
            return step, None
        return step, step._pool(call.X, table, prepared.lengths, prepared.preparation, {})

    @classmethod
    def _fit_named(
        cls, source: Source, result: Result, blocks: list[list[int]], params: Params, y: Any
    ) -> "Step":
        """A transformer gets the loadings of "pca"."""
        pooling = params["pooling"] if isinstance(params["pooling"], str) else "pca"
        readings = source.readings(y) if pooling == "supervised" else []
        width = sum(map(len, blocks)) if readings else max(map(len, blocks), default=0)
        with few_threads(source.table.n_rows, width):
            components = Components(source.scores, blocks)
            reducer, loadings = fit_reducer(pooling, components, result.pooling_weights, readings)
            # Which items are reversed does not depend on a target.
            keying = components.loadings(components.principal()) if readings else loadings
            alphas = cronbach_alphas(components, keying)
        counts_rest = not is_name(params["sampler"], "greedy")
        pooler = Pooler(source.table.schema, blocks, reducer, loadings, counts_rest)
        return cls(
            pooler, alphas, source.aligns, None, source.variance_ratios(components, loadings)
        )

    @property
    def schema(self) -> Schema:
        return self.pooler.schema

    @property
    def loadings(self) -> np.ndarray:
        """By column: its correlation with its feature."""
        return self.pooler.loadings

    def transform(
        self,
        X: Any,
        table: Table,
        lengths: list[int] | None,
        preparation: Preparation,
        params: Params,
    ) -> Any:
        return self._pool(
            X, preparation.free(table, lengths, self.aligns), lengths, preparation, params
        )

    def _pool(
        self,
        X: Any,
        freed: Table,
        lengths: list[int] | None,
        preparation: Preparation,
        params: Params,
    ) -> Any:
        if isinstance(self.pooler.reducer, Selection | Delegation):
            X = preparation.container(X, freed)
        pooled = self.pooler.transform(X, freed, params)
        with quietly():
            return pooled if self.after is None else self.after.apply(pooled, freed, lengths)

    def inverse_transform(
        self, pooled: Any, covariates: Any, preparation: Preparation
    ) -> np.ndarray:
        """Columns that are in no block come back as gaps, unless `covariates` has them."""
        reducer = self.pooler.reducer
        pooled = self.pooler.in_order(pooled)
        n_rows = np.shape(pooled)[0]
        width = len(self.schema.levels)
        context = preparation.read_context(covariates, n_rows)
        if isinstance(reducer, Delegation):
            restored = reducer.inverse_transform(np.asarray(pooled), width)
            return self.schema.shown(preparation.restore_container(restored, context))
        restored = np.full((n_rows, width), np.nan)
        if self.pooler.blocks:
            values = reducer.read(split_table(pooled), self.schema)
            if context and self.after:
                values = self.after.undo(values, context)
            reducer.restore(values, restored)
        restored = preparation.restore(restored, context, self.aligns)
        return self.schema.shown(decode(restored, self.schema))

    def feature_groups(self) -> dict[str, list[Any]]:
        """For each output feature, by its name, the columns that it is made from."""
        columns = self.schema.columns
        reducer = self.pooler.reducer
        blocks = self.pooler.blocks
        if isinstance(reducer, Delegation):
            blocks = [d.block.tolist() for d in reducer.delegates for _ in d.suffixes]
        return dict(zip(self.names_out(columns.labels), map(columns.keys, blocks), strict=True))

    def group_names(self) -> list[str]:
        pooler = replace(self.pooler, blocks=self.groups or self.pooler.blocks)
        return pooler.group_names(self.schema.columns.labels)

    def names_out(self, names: Any) -> list[str]:
        return self.pooler.names_out(names)

    def explained_variance_ratio(self) -> np.ndarray:
        if self.variance_ratios is None:
            raise AttributeError(
                "There is no explained_variance_ratio_ for a transformer given as pooling, nor "
                "for a fit stored by a release that had none. Fit again with a named pooling."
            )
        return self.variance_ratios.copy()

    def support(self, indices: bool) -> np.ndarray:
        if not isinstance(self.pooler.reducer, Selection):
            raise ValueError("get_support needs a fit with pooling='representative'. Fit again.")
        columns = self.pooler.reducer.columns
        return columns.copy() if indices else np.isin(np.arange(self.schema.columns.count), columns)


def check_pooling_of_matrices(pooling: Any) -> None:
    if not isinstance(pooling, str):
        raise ValueError("A transformer given as pooling needs the rows. Use fit.")
    if pooling == "supervised":
        raise ValueError("pooling='supervised' needs the rows and y. Use fit.")
