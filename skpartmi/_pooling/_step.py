"""The fitted transformer: adjust for covariates and strata, and then pool each group."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._base import few_threads, is_name, stored, warn
from .._data import Roles, Schema, Table, decode
from .._tables import split_table
from ._adjustments import Adjustments
from ._alpha import cronbach_alphas
from ._components import Components
from ._delegate import Delegation
from ._pooler import Pooler, Weigher, fit_reducer
from ._response import check_target
from ._routing import Call
from ._selection import Selection
from ._source import SUMS, Source


@dataclass(frozen=True)
class Grouping:
    """What pooling is told of a fit."""

    blocks: list[list[int]]  # They need not hold every modelled column, and there may be none.
    roles: Roles
    weigh: Weigher | None  # The model's own weights for a block.


@stored("step")
@dataclass(frozen=True)
class Step:
    pooler: Pooler
    adjustments: Adjustments
    variance_ratios: np.ndarray | None = None  # By block. Formats 1 and 2 kept none.
    caution: str | None = None  # What `transform` warns of, unless `fit_transform` has.
    alphas: np.ndarray | None = None  # Cronbach's, by block. Formats 1 and 2 kept none.

    @classmethod
    def fit(
        cls,
        params: dict[str, Any],
        grouping: Grouping,
        table: Table,
        source: Source,
        call: Call,
    ) -> tuple["Step", Any]:
        """Also the pooled rows, if the call wants them."""
        pooling = params["pooling"]
        check_target(pooling, call.y)
        lengths = source.lengths
        step, source = cls._fit_named(params, grouping, source, call.y)
        adjustments = step.adjustments
        if grouping.blocks and not isinstance(pooling, str):
            call = replace(call, X=adjustments.container(call.X, source.table))
            reducer, pooled = Delegation.fit(pooling, grouping.blocks, source.table, call)
            pooler = replace(step.pooler, reducer=reducer)
            return cls(pooler, adjustments, alphas=step.alphas), pooled
        if is_name(pooling, *SUMS, "supervised") and adjustments.before:
            pool = partial(step.pooler.transform, None, source.table, {})
            adjustments = adjustments.with_outputs(
                pool, grouping.blocks, table, lengths, keeps_codes=pooling != "supervised"
            )
            step = replace(step, adjustments=adjustments)
        if not call.transforms:
            return step, None
        return replace(step, caution=None), step._pool(call.X, source.table, lengths, {})

    @classmethod
    def fit_matrices(
        cls,
        params: dict[str, Any],
        grouping: Grouping,
        source: Source,
    ) -> "Step":
        return cls._fit_named(params, grouping, source, None)[0]

    @classmethod
    def _fit_named(
        cls, params: dict[str, Any], grouping: Grouping, source: Source, y: Any
    ) -> tuple["Step", Source]:
        """Also the source as it was pooled. A transformer gets the loadings of "pca"."""
        blocks = grouping.blocks
        pooling = params["pooling"] if isinstance(params["pooling"], str) else "pca"
        readings = source.readings(y) if pooling == "supervised" else []
        width = sum(map(len, blocks)) if readings else max(map(len, blocks), default=0)
        with few_threads(source.table.n_rows, width):
            source = source.aligned(params["pooling"], blocks)
            components = Components(source.scores, blocks)
            reducer, loadings = fit_reducer(pooling, components, grouping.weigh, readings)
            # Which items are reversed does not depend on a target.
            keying = components.loadings(components.principal()) if readings else loadings
            alphas = cronbach_alphas(components, keying)
        counts_rest = not is_name(params["sampler"], "greedy")
        pooler = Pooler(source.table.schema, blocks, reducer, loadings, counts_rest)
        ratios = source.variance_ratios(components, loadings)
        caution = _caution(params, components, loadings)
        return cls(pooler, source.adjustments, ratios, caution, alphas), source

    @property
    def schema(self) -> Schema:
        return self.pooler.schema

    def transform(
        self, X: Any, table: Table, lengths: list[int] | None, params: dict[str, Any]
    ) -> Any:
        table = self.adjustments.aligned(self.adjustments.inputs(table, lengths), lengths)
        return self._pool(X, table, lengths, params)

    def _pool(self, X: Any, table: Table, lengths: list[int] | None, params: dict[str, Any]) -> Any:
        """The table is adjusted already, but X is not."""
        if self.caution:
            warn(self.caution)
        if isinstance(self.pooler.reducer, Selection | Delegation):
            X = self.adjustments.container(X, table)
        return self.adjustments.outputs(self.pooler.transform(X, table, params), table, lengths)

    def inverse_transform(self, pooled: Any, covariates: Any = None) -> np.ndarray:
        """Columns that are in no block come back as gaps, unless `covariates` has them."""
        reducer = self.pooler.reducer
        pooled = self.pooler.in_order(pooled)
        n_rows = np.shape(pooled)[0]
        width = len(self.schema.levels)
        context = self.adjustments.read_context(covariates, self.schema, n_rows)
        if isinstance(reducer, Delegation):
            restored = reducer.inverse_transform(np.asarray(pooled), width)
            return self.schema.shown(self.adjustments.undo_in_container(restored, context))
        restored = np.full((n_rows, width), np.nan)
        if self.pooler.blocks:
            values = reducer.read(split_table(pooled), self.schema)
            reducer.restore(self.adjustments.undo_outputs(values, context), restored)
        return self.schema.shown(
            decode(self.adjustments.undo_inputs(restored, context), self.schema)
        )

    def group_names(self) -> list[str]:
        return self.pooler.group_names(self.schema.columns.labels)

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


def _caution(params: dict[str, Any], components: Components, loadings: np.ndarray) -> str | None:
    """Nothing for a user who chose how many features to have, or has them fitted to a target."""
    if not len(components.columns):
        return "No column is in a group, so transform gives no features. Lower min_block_size."
    is_chosen = params["n_blocks"] is not None or params.get("min_explained_variance") is not None
    n_varying = components.scores.is_varying[components.columns].sum()
    explained = components.explained(loadings).sum()
    if is_chosen or params["pooling"] == "supervised" or explained >= n_varying / 2 - 1e-9:
        return None
    return (
        f"Pooling {len(components.columns)} columns into {len(components.counts)} keeps only "
        f"{int(100 * explained / n_varying)}% of their variance, so a model on these features may "
        'predict badly. To keep most of it, use likelihood="factor", sampler="greedy", '
        "min_explained_variance=0.8. If you want just these groups, set n_blocks."
    )
