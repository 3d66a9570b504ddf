"""Read the estimators that earlier releases stored. No other module knows their formats.

A tag whose class is gone is read as a namespace of its fields, and `upgrade` builds today's objects
from those. A fitted model that no release makes any more keeps its class here, to score new rows.
"""

import sys
from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace
from types import ModuleType, SimpleNamespace
from typing import Any

import numpy as np
from scipy.optimize import isotonic_regression

from ._base import cached_property, is_name, reads, stored
from ._data import Roles, Schema, Table
from ._factor import FactorResult, Factors, Margins
from ._grouping import Result, Strata, unmeasured
from ._independence import ASSUMED, BY_ISLANDS, FUSED, IndependenceResult, IslandBlocks
from ._partitions import Columns, Draws, Partition, PartitionPosterior, members
from ._pooling import CODE, Delegate, Delegation, Projection, Selection, Step, Terms, unordered
from ._prepared import Preparation, Signs
from ._statistics import (
    GAP_CODE,
    Bins,
    CellCoder,
    Design,
    given_common,
    group_loadings,
    leading_eigenpairs,
    membership,
)
from ._tables import plain
from .likelihoods._base import Blocks, Encoder, Model
from .likelihoods._factor import Factor
from .likelihoods._gaussian import Gaussian

for _tag in (
    "adjustments",
    "margins",
    "plan",
    "pooling",
    "projection",
    "selection",
    "step",
    "study",
):
    reads(_tag)(SimpleNamespace)

# Format 1 names these classes by modules that no longer exist.
for _module, _kind in ("_partition", Partition), ("_posterior", PartitionPosterior):
    _name = f"skpartmi.{_module}"
    setattr(sys.modules.setdefault(_name, ModuleType(_name)), _kind.__name__, _kind)


def upgrade(estimator: Any, version: int) -> None:
    """Bring the attributes of an estimator that was just read to the current format."""
    state = vars(estimator)
    if version < 2:
        state |= dict.fromkeys(["given", "strata"])
        estimator.set_output(**state.get("_sklearn_output_config", {}))
    if version < 3:
        state |= dict.fromkeys(["min_block_size", "min_explained_variance", "memory"])
    if "_model" in state:
        for since, step in (2, _to_format_2), (3, _to_format_3), (4, _to_format_4):
            if version < since:
                step(state)


def _to_format_2(state: dict[str, Any]) -> None:
    roles = Roles.plain(len(state["_model"].informative))
    state["_model"] = SimpleNamespace(
        parts=[state["_model"]],
        roles=roles,
        key_columns=roles.strata,
        keys=np.zeros((1, 0)),
        crossed=False,
        likelihood=None,
        notes=[],
    )
    state["_adjustments"] = SimpleNamespace()


def _to_format_3(state: dict[str, Any]) -> None:
    """Before it, the plan's choices were kept as notes."""
    model = state["_model"]
    notes = [note for note in model.notes if "beyond doubt" not in note]
    sampler = state["sampler_"]
    state["_plan"] = SimpleNamespace(
        sampler=sampler if is_name(sampler, "exact", "islands") else "mcmc",
        reason=None,
        is_fused=len(notes) < len(model.notes),
        is_by_islands=is_name(sampler, "islands"),
        is_linear=False,
    )
    vars(model).update(notes=notes, links=None, factors=None, pooled_by=None)
    state["_step"] = SimpleNamespace(
        pooler=state.pop("_pooler"),
        adjustments=state.pop("_adjustments"),
        variance_ratios=None,
        alphas=None,
    )
    state |= {"levels_": [state["map_partition_"]], "unassigned_": np.zeros(0, int)}


def _to_format_4(state: dict[str, Any]) -> None:
    result = state["_result"] = _result(state.pop("_model"), state.pop("_plan"))
    step = state["_step"]
    pooler = step.pooler
    before, after, signs = map(vars(step.adjustments).get, ["before", "after", "signs"])
    state["_preparation"] = Preparation(pooler.schema, result.roles, before, signs)
    labels = state["labels_"]
    loadings = pooler.loadings if len(pooler.loadings) else _first_components(result, labels)
    state["_step"] = Step(
        pooler.schema,
        pooler.blocks,
        pooler.blocks,
        pooler.reducer,
        loadings,
        step.variance_ratios,
        np.full(len(pooler.blocks), np.nan) if step.alphas is None else step.alphas,
        _omegas(result, labels, loadings, pooler.schema),
        aligns=True,
        counts_rest=getattr(pooler, "counts_rest", True),
        after=after,
    )
    blank = unmeasured(len(state["labels_"]), "posterior_" in state)
    state["diagnostics_"] = blank | state["diagnostics_"]


def _result(model: Any, plan: Any) -> Result:
    holds = {
        f"The {model.parts[0].name} likelihood was chosen as {plan.reason}.": plan.reason,
        FUSED: plan.is_fused,
        BY_ISLANDS: plan.is_by_islands,
        "Dependence that shows no correlation was not looked for in every pair.": plan.is_linear,
    }
    choices = [sentence for sentence, is_so in holds.items() if is_so]
    strata = Strata(
        [*map(_margins, model.parts)] if model.factors else model.parts,
        model.roles,
        model.key_columns,
        model.keys,
        model.likelihood is not None,
        model.crossed,
        model.pooled_by,
    )
    shared: dict[str, Any] = {
        "strata": strata,
        "sampler": plan.sampler,
        "notes": choices + model.notes,
        "approximations": [ASSUMED[sentence] for sentence in choices if sentence in ASSUMED],
    }
    if model.factors:
        return FactorResult(**shared, factors=model.factors)
    likelihood = Gaussian() if isinstance(model.likelihood, Factor) else model.likelihood
    kind = ResultGivenCommonFactors if model.parts[0].name == "factor" else IndependenceResult
    return kind(**shared, likelihood=likelihood, inner_links=model.links)


def _margins(model: Model) -> Margins:
    counts = model.informative, model.n_samples, model.effective_n_samples
    return Margins(*counts, model.regression, **vars(model.blocks), is_located=model.is_located)


def _first_components(result: Result, labels: np.ndarray) -> np.ndarray:
    """In place of the loadings on the pooled features, which format 1 did not keep."""
    loadings = np.zeros(len(labels))
    for group in members(labels):
        (value,), vectors = leading_eigenpairs(result.dependence(group))
        loadings[group] = vectors[:, 0] * np.sqrt(value)
    return loadings.clip(-1, 1) * result.informative


def _omegas(result: Result, labels: np.ndarray, pooled: np.ndarray, schema: Schema) -> np.ndarray:
    """From the model's factors, as these fits kept no Pearson correlations of their own."""
    own, common = result.loadings(labels)
    own = own * np.sqrt(1 - np.square(common).sum(axis=1))
    is_reversed = (pooled[: len(labels)] if common.size else own) < 0
    on_factors = np.column_stack([own, common]) * np.where(is_reversed, -1, 1)[:, None]
    is_unordered = unordered(schema)
    omegas = []
    for group in members(labels):
        loadings = on_factors[group[result.informative[group]]]
        shared = np.square(loadings.sum(axis=0)).sum()
        noise = (1 - np.square(loadings).sum(axis=1)).clip(min=0).sum()
        has_sum = len(loadings) > 1 and not is_unordered[group].any()
        omegas.append(shared / (shared + noise) if has_sum else np.nan)
    return np.array(omegas)


@reads("schema")
def _read_schema(**fields: Any) -> Schema:
    """Format 1 kept levels in pandas' own classes."""
    schema = Schema(**fields)
    return replace(schema, levels=[old and [*map(plain, old)] for old in schema.levels])


@reads("design")
def _read_design(cells: list[np.ndarray], **fields: Any) -> Design:
    """Format 2 kept codes as integers, with −2 for a gap."""
    cells = [np.where(c == -2, GAP_CODE, c) if c.dtype.kind == "i" else c for c in cells]
    return Design(cells=cells, **fields)


@reads("factors")
def _read_factors(weights: Any = None, **fields: Any) -> Factors:
    """Format 3 also kept the weights of its features here."""
    return Factors(**fields)


@reads("model")
def _read_model(kind: str, likelihood: Blocks, **fields: Any) -> Model:
    is_located = not np.isnan(getattr(likelihood, "centre", 0.0)).any()
    return Model(kind, likelihood, is_located=is_located, **fields)


@reads("discretiser")
def _read_discretiser(
    binned: np.ndarray, points: Sequence[np.ndarray], log_shares: Sequence[np.ndarray]
) -> CellCoder:
    shares = [*map(np.exp, log_shares)]
    return CellCoder(Bins(np.zeros_like(binned), ~binned, points, shares, is_literal=True))


@reads("signs")
def _read_signs(columns: np.ndarray, starts: np.ndarray, votes: np.ndarray, **known: Any) -> Signs:
    """Format 3 kept each column's sign in its block, with a larger vote for the representative."""
    blocks = np.split(np.arange(len(columns)), starts[1:])
    heads = np.concatenate([np.full(len(b), b[np.abs(votes[b]).argmax()]) for b in blocks])
    pairs = np.c_[heads, np.arange(len(columns))][heads != np.arange(len(columns))]
    return Signs(columns[pairs], 0.5 * np.sign(votes[pairs].prod(axis=1)), 4.0, 1.0, **known)


@stored("raw_draws")
@dataclass(frozen=True)
class RawDraws(Draws):
    """Format 1 counted visits, which need not fall with the partitions' rank as weights must."""

    @cached_property
    def _falling(self) -> np.ndarray:
        return isotonic_regression(self.counts / self.counts.sum(), increasing=False).x

    def top(self, k: int) -> tuple[np.ndarray, np.ndarray]:
        return self.labels[:k], self._falling[:k]

    def probability(self, labels: np.ndarray) -> float:
        return float(self._falling @ (self.labels == labels).all(axis=1))


@reads("draws")
def _read_draws(**fields: Any) -> Draws:
    return (RawDraws if (np.diff(fields["counts"]) > 0).any() else Draws)(**fields)


@stored("sums_and_codes")
@dataclass(frozen=True, kw_only=True)
class ProjectionWithCodes(Projection):
    """Up to format 3, a category that was alone in its block came out as its codes."""

    lone: np.ndarray  # The first terms of such categories.

    def transform(self, X: Any, table: Table, params: dict[str, Any]) -> np.ndarray:
        result = super().transform(X, table, params)
        codes = table.dense(self.terms.columns[self.lone])
        result[:, self.owners[self.lone]] = np.nan_to_num(codes, nan=-1.0)
        return result

    def restore(self, values: np.ndarray, out: np.ndarray) -> None:
        super().restore(values, out)
        codes = values[:, self.owners[self.lone]]
        out[:, self.terms.columns[self.lone]] = np.where(codes < 0, np.nan, codes)

    def column_weights(self, schema: Schema) -> np.ndarray:
        weights = super().column_weights(schema)
        weights[self.terms.columns[self.lone]] = np.nan
        return weights


@reads("sums")
def _read_sums(features: Terms, **fields: Any) -> Projection:
    return ProjectionWithCodes(features, **fields)


@reads("representatives")
def _read_representatives(features: Terms, **fields: Any) -> Selection:
    return Selection(features, **fields)


# The pooler of format 1, which had a reducer for each block.


@reads("pooler")
def _read_pooler(reducers: list[Any], selects: bool, **fields: Any) -> SimpleNamespace:
    join: Any = _selection if selects else _projection
    reducer = Delegation(reducers) if isinstance(reducers[0], Delegate) else join(reducers)
    return SimpleNamespace(**fields, reducer=reducer, loadings=np.zeros(0))


def _join(parts: list[Terms]) -> Terms:
    return Terms(*map(np.concatenate, zip(*map(astuple, parts), strict=True)))


def _projection(reducers: list[Any]) -> Projection:
    """A lone category was a selection, and is now one term: its codes."""
    is_lone, one = np.array([hasattr(reducer, "column") for reducer in reducers]), np.ones(1)
    parts = [
        (Terms(np.array([r.column]), CODE * one, 0 * one, one), one, one)
        if lone
        else (r.features, r.weights, r.slopes)
        for r, lone in zip(reducers, is_lone, strict=True)
    ]
    features, weights, slopes = zip(*parts, strict=True)
    owners = np.repeat(np.arange(len(parts)), [*map(len, weights)])
    lone = np.flatnonzero(is_lone[owners])
    terms = _join([*features])
    return ProjectionWithCodes(terms, owners, np.hstack(weights), np.hstack(slopes), lone=lone)


def _selection(reducers: list[Any]) -> Selection:
    terms, start = [], 0
    for reducer in reducers:
        kept = np.flatnonzero(reducer.features.columns == reducer.column)
        sources, targets = np.indices(reducer.slopes.shape).reshape(2, -1)
        terms.append((start + targets, start + kept[sources], reducer.slopes.ravel()))
        start += len(reducer.features.columns)
    features, columns = _join([r.features for r in reducers]), [r.column for r in reducers]
    return Selection(features, np.array(columns), *map(np.concatenate, zip(*terms, strict=True)))


# The factor model of format 2, whose groups were independent given the common factors.


@stored("given_common_factors")
@dataclass(frozen=True, kw_only=True)
class ResultGivenCommonFactors(IndependenceResult):
    def _strongest_cut_link(self, columns: Columns, labels: np.ndarray) -> list[str]:
        return []  # The common factors link them all.

    def way_on(self, labels: np.ndarray) -> str | None:
        return None


@stored("shared")
@dataclass(frozen=True)
class Shared:
    """The common factors of a factor fit stored in format 2, which its batches take as given."""

    columns: np.ndarray  # Those that the factors are read from.
    encoder: Encoder | None
    centre: np.ndarray
    weights: np.ndarray  # By column and factor.

    def scores(self, values: np.ndarray) -> np.ndarray:
        """From the values of `columns`."""
        values = self.encoder.encode(values) if self.encoder else values
        return np.nan_to_num(values - self.centre) @ self.weights


@stored("islands_with_common_factors")
@dataclass(frozen=True, kw_only=True)
class IslandsWithCommonFactors(IslandBlocks):
    shared: Shared

    def covariates(self, strata: Strata, table: Table) -> np.ndarray:
        scores = self.shared.scores(table.dense(strata.roles.modelled[self.shared.columns]))
        return np.hstack([super().covariates(strata, table), scores])

    def describe(self, columns: Columns) -> list[str]:
        return [f"Groups are independent given {self.shared.weights.shape[1]} common factors."]


@reads("islands")
def _read_islands(shared: Shared | None = None, **fields: Any) -> IslandBlocks:
    return IslandsWithCommonFactors(**fields, shared=shared) if shared else IslandBlocks(**fields)


@stored("factor")
@dataclass(frozen=True)
class StoredFactorBlocks(Blocks):
    correlation: np.ndarray
    dof: float
    centre: np.ndarray
    spread: np.ndarray
    common: np.ndarray  # Loadings of the standardised columns, by column and common factor.
    provisional: np.ndarray  # Labels of the partition that those were estimated on.
    # The rest served the block score alone.
    sizes: np.ndarray
    size_spread: float
    misfit: float
    resolution: float
    signs: np.ndarray

    @cached_property
    def _residual(self) -> np.ndarray:
        return given_common(self.correlation, self.common)

    def _loadings(self, correlation: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """As if one more row had shown no correlation."""
        return group_loadings(correlation, labels) * np.sqrt(self.dof / (self.dof + 1))

    def prepare(self, rows: np.ndarray, covariates: np.ndarray | None) -> tuple[Any, Any]:
        """Standardise the rows, and take the common factors out by an invertible map."""
        left = np.sqrt(1 - np.square(self.common).sum(axis=1))
        scale = self.spread * left * np.sqrt(1 + 1 / self.dof)
        values = (rows - self.centre) / scale
        shared = np.zeros(len(rows))
        if self.common.size:
            loadings = self._loadings(self._residual, self.provisional)
            common = self.common / left[:, None]
            values, shared = _remove_common(values, common, loadings, self.provisional)
        return (values, np.log(scale)), shared

    def log_predictive(self, rows: Any, block: np.ndarray) -> np.ndarray:
        """The normal density, if one factor is all that the columns share."""
        seen = ~np.isnan(rows[0][:, block])
        values = np.nan_to_num(rows[0][:, block])
        loadings = self._loadings(self._residual[np.ix_(block, block)], np.zeros(len(block), int))
        noise = 1 - loadings**2
        precision = 1 + seen @ (loadings**2 / noise)
        distance = values**2 @ (1 / noise) - (values @ (loadings / noise)) ** 2 / precision
        scales = np.log(2 * np.pi * noise) + 2 * rows[1][block]
        return -(seen @ scales + np.log(precision) + distance) / 2

    def dependence(self) -> np.ndarray:
        return self.correlation

    def describe(self, columns: Columns) -> list[str]:
        count = self.common.shape[1]
        return [
            f"Each group shares one factor, beside {count} common to all columns. This fit is from "
            "an earlier release, whose probabilities were too sure: fit it again."
        ]


def _remove_common(
    values: np.ndarray, common: np.ndarray, loadings: np.ndarray, labels: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Map rows of covariance Σ + ΛΛᵀ to rows of covariance Σ, and give the log Jacobian.

    Λ is `common`, and Σ is that of the blocks `labels` with their `loadings`. With G = ΛᵀΣ⁻¹Λ over
    a row's observed columns, the map takes off Λ G⁻¹ (I − (I + G)^−½) ΛᵀΣ⁻¹ x.
    """
    blocks = membership(labels).T
    weights = ~np.isnan(values) / (1 - loadings**2)
    precisions = 1 + (weights * loadings**2) @ blocks

    def solve(right: np.ndarray) -> np.ndarray:
        """ΛᵀΣ⁻¹ times a vector, row by row, by Woodbury's identity."""
        factors = (right * weights * loadings) @ blocks / precisions
        return ((right - factors[:, labels] * loadings) * weights) @ common

    gains, axes = np.linalg.eigh(np.stack([solve(factor) for factor in common.T], axis=1))
    root = np.sqrt(1 + gains)
    along = np.einsum("rab,ra->rb", axes, solve(np.nan_to_num(values))) / (root * (1 + root))
    return values - np.einsum("rab,rb->ra", axes, along) @ common.T, -np.log(root).sum(axis=1)
