"""The likelihood for mixed and awkward columns: correlated scores, or else a small table."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag
from scipy.special import expit, logit, logsumexp

from ..._base import Rule, cached_property, is_name, public, stored
from ..._compiled import Allocator
from ..._data import Schema, Table, read_scale
from ..._partitions import Columns
from ..._prepared import Correlations, Encoding, Sample, calibrate, continuous_covariates
from ..._statistics import (
    Binning,
    Bins,
    CellCoder,
    Regression,
    Standard,
    thin_rows,
    without_empty_rows,
)
from ..._target import Scorer
from .._base import Blocks, Likelihood, LinearView, Model, Predictor, Wanted
from .._gaussian import Gaussian, GaussianBlocks
from .._needs import Need
from ..multinomial._likelihood import Multinomial, TableBlocks
from ._predictive import EncodedRows, LinearPredictor, SmallTable
from ._scorer import MOST_TABULATED, TABLE_WEIGHT, mixed_scorer

#: Blocks are also scored as tables, from at most this many rows, up to this many columns in all.
#: In wider data there are too many small sets to search, and only pairs are tabulated.
_TABLE_ROWS, _TABLE_COLUMNS = 20_000, 100
#: A block is tabulated if it has this many rows for each cell.
_ROWS_PER_CELL = 2
#: The least prior mass of a table. Less would make a sparse table seem dependent.
_LEAST_MASS = 4.0
#: A block's table is stored if the chance is at least this that it is the truth, which bounds the
#: number of tables that hold a column.
_LEAST_CHANCE = 1e-3
#: For columns that are codes already, whose gaps are no level.
_AS_THEY_ARE = Binning(lambda n_rows: np.inf, is_literal=True)


@public("skpartmi.likelihoods")
class Mixed(Likelihood):
    """Numbers, counts, ordered and unordered categories and gaps together.

    It is what ``likelihood="auto"`` uses unless the table is plausibly normal. The shorthand is
    ``"mixed"``. Ordered columns enter by their ranks and unordered ones by their levels, so skew,
    outliers and rare values do no harm. Small blocks are also tried as contingency tables, which
    see dependence without correlation. Columns that are plainly dependent are never parted.

    Parameters
    ----------
    n_bins : int, default=4
        The number of quantile bins for a continuous column in those tables.
    nu : float or str, default="auto"
        As for `Gaussian`: the prior on the correlations of the ranks and levels.
    scale_matrix : float, array-like or "auto", default="auto"
        As for `Gaussian`. An array is taken relative to the columns' variances.
    """

    _name = "mixed"
    _rules: ClassVar[dict[str, Rule]] = {
        "n_bins": Multinomial._rules["n_bins"],
        "nu": Gaussian._rules["nu"],
        "scale_matrix": Gaussian._rules["scale_matrix"],
    }
    _fuses = True

    def __init__(
        self, *, n_bins: int = 4, nu: float | str = "auto", scale_matrix: ArrayLike = "auto"
    ) -> None:
        self.n_bins = n_bins
        self.nu = nu
        self.scale_matrix = scale_matrix

    @property
    def _on_features(self) -> Gaussian:
        return Gaussian(nu=self.nu, scale_matrix=self.scale_matrix)

    @property
    def _supports(self) -> Need:  # type: ignore[override]
        return self._on_features._supports & ~Need.MATRIX | Need.CATEGORIES | Need.UNORDERED

    def _stratifies(self, sample: Sample) -> bool:
        if not sample.covariates or len(continuous_covariates(sample)):
            return False
        return bool(sample.table.schema.is_categorical.any() or sample.shape.is_coarse.any())

    def _fit(self, sample: Sample) -> Model:
        table = without_empty_rows(sample.table)
        sample = sample.with_weights(table.weights)
        features = Encoding.fit(table, self.n_bins)
        moments, regression, inflation = sample.moments(features, features.owner)
        found = Correlations(moments, sample.effective_count(moments.n_samples), None, regression)
        n_rows = found.effective_n_samples
        correlation = calibrate(moments.correlation, features, inflation)
        strengths = self._on_features._strengths(sample.columns.count, found.dof)
        scale = None if is_name(self.scale_matrix, "auto") else self._scale(table, features)
        linear = GaussianBlocks(
            correlation, found.dof, moments.mean, found.spread, n_rows, strengths, scale, False
        )
        blocks = MixedBlocks(
            features, linear, _associate(moments.correlation, features), found.regression
        )
        if sample.is_tabulated and not sample.covariates and sample.columns.count <= _TABLE_COLUMNS:
            blocks = _with_tables(blocks, table, n_rows / moments.n_samples)
        informative = np.bincount(features.owner, moments.informative) > 0
        estimate = None if moments.pairwise is None else _associate(moments.pairwise, features)
        return Model(self._name, blocks, informative, moments.n_samples, n_rows, estimate=estimate)

    def _scale(self, table: Table, features: Encoding) -> np.ndarray:
        """Λ of the features. Only a column's first one covaries with other columns."""
        scale = read_scale(self.scale_matrix, table.schema.columns, Standard.of(table).spread)
        if scale.ndim == 1:
            return scale[features.owner]
        expanded = np.diag(scale.diagonal()[features.owner])
        expanded[np.ix_(features.starts[:-1], features.starts[:-1])] = scale
        return expanded


def _associate(correlation: np.ndarray, features: Encoding) -> np.ndarray:
    """Correlations of ranks or, for a column of several features, Cramér's V over them."""
    if len(features.owner) == len(features.widths):
        return correlation.astype(np.float32)
    whiteners = []
    for indices in map(features.of, range(len(features.widths))):
        values, vectors = np.linalg.eigh(correlation[np.ix_(indices, indices)])
        whiteners.append(vectors / np.sqrt(values.clip(min=1e-6)))
    whitener = block_diag(*whiteners)
    firsts = features.starts[:-1]
    squares = np.square(whitener.T @ correlation @ whitener)
    squares = np.add.reduceat(np.add.reduceat(squares, firsts), firsts, axis=1)
    sizes = np.sqrt(squares / np.minimum.outer(features.widths, features.widths)).clip(max=1)
    is_signed = np.outer(features.widths == 1, features.widths == 1)
    return np.where(is_signed, correlation[np.ix_(firsts, firsts)], sizes).astype(np.float32)


def _with_tables(blocks: "MixedBlocks", table: Table, row_worth: float) -> "MixedBlocks":
    values, weights = thin_rows(table, _TABLE_ROWS).in_memory()
    codes = blocks.features.codes(values)
    cells = CellCoder(
        Bins.fit(Table(Schema(None, [None] * codes.shape[1]), codes, weights), 0, _AS_THEY_ARE)
    )
    distinct, counts = cells.cells(codes, weights)
    tables = TableBlocks.from_codes(distinct, counts * row_worth, "auto", False)
    masses = np.unique(tables.masses.clip(min=_LEAST_MASS))
    return replace(blocks, cells=cells, tables=replace(tables, masses=masses))


@stored("mixed")
@dataclass(frozen=True)
class MixedBlocks(Blocks):
    """A block's Bayes factor against its columns alone, averaged over two kinds of dependence."""

    features: Encoding
    linear: GaussianBlocks  # Of the features.
    association: np.ndarray
    regression: Regression | None = None
    cells: CellCoder | None = None
    tables: TableBlocks | None = None  # Of all the columns, which is as good as the rows.
    small_tables: list[SmallTable] = field(default_factory=list)  # What is stored in their place.

    @cached_property
    def _alone(self) -> np.ndarray:
        """By strength and column, the evidence within a column's own features."""
        alone = np.zeros((len(self.linear.strengths), len(self.features.widths)))
        for column in np.flatnonzero(self.features.widths > 1).tolist():
            alone[:, column] = self.linear.log_evidence(self.features.of(column))
        return alone

    @property
    def _most_cells(self) -> float:
        return self.tables.weights.sum() / _ROWS_PER_CELL if self.tables else 0.0

    def scorer(self, empty: Allocator) -> Scorer:
        if (self.features.widths == 1).all():  # One scorer then serves all the strengths.
            layers = [self.linear.scorer(empty)]
            log_weights = np.zeros(1)
            if self.tables is None:
                return layers[0]
        else:
            layers = [
                replace(self.linear, strengths=s[None]).scorer(empty) for s in self.linear.strengths
            ]
            log_weights = self.linear.log_strength_weights
        return mixed_scorer(
            layers,
            log_weights,
            self._alone,
            self.features.starts,
            self.tables.scorer(empty) if self.tables else None,
            self.tables.n_levels if self.tables else np.ones(len(self.features.widths)),
            self._most_cells,
        )

    def narrowed(self, columns: np.ndarray) -> "MixedBlocks | None":
        if self.tables:
            return None
        features = replace(self.features, widths=self.features.widths[columns])
        linear = self.linear.narrowed(np.flatnonzero(np.isin(self.features.owner, columns)))
        return replace(self, features=features, linear=linear)

    def best_strength(self, blocks: Sequence[np.ndarray]) -> float | None:
        """The one that was stated, if any."""
        return float(self.linear.strengths[0]) if len(self.linear.strengths) == 1 else None

    def stated_prior(self) -> GaussianBlocks | None:
        return self.linear.stated_prior()

    def dependence(self) -> np.ndarray:
        return self.association.astype(float)

    def linear_view(self) -> LinearView:
        return LinearView(self.linear.correlation, self.features.owner, self.linear.dof)

    def describe(self, columns: Columns) -> list[str]:
        return [
            "Ordered columns are taken by their ranks, and a gap in an unordered one is a level."
        ]

    def without_rows(self, wanted: Wanted) -> "MixedBlocks":
        kept = [
            table
            for block, chance in (wanted() if self.tables else [])
            if chance >= _LEAST_CHANCE
            and (table := self._tabulate(block))
            and chance * expit(table.log_odds) >= _LEAST_CHANCE
        ]
        features = replace(self.features, scores=self.features.scores.thinned())
        return replace(self, features=features, tables=None, small_tables=kept)

    def _layer_terms(self, block: np.ndarray) -> np.ndarray:
        """Each strength's share of the Bayes factor for correlation, as a logarithm."""
        terms = self.linear.log_evidence(np.concatenate([*map(self.features.of, block)]))
        return terms + self.linear.log_strength_weights - self._alone[:, block].sum(axis=1)

    def _tabulate(self, block: np.ndarray) -> SmallTable | None:
        tables = self.tables
        if tables is None or not 1 < len(block) <= MOST_TABULATED:
            return None
        shape = tables.n_levels[block]
        if shape.prod(dtype=float) > self._most_cells:
            return None
        cells = np.zeros((shape.prod(), len(tables.n_levels)))
        cells[:, block] = np.indices(shape).reshape(len(block), -1).T
        log_odds = tables.log_evidence(block) - logsumexp(self._layer_terms(block))
        probabilities = np.exp(tables.log_predictive(cells, block)).reshape(shape)
        return SmallTable(block, probabilities, float(log_odds + logit(TABLE_WEIGHT)))

    def prepare(self, rows: np.ndarray, covariates: np.ndarray | None) -> tuple[Any, np.ndarray]:
        scores = self.features.encode(rows) - self.linear.centre
        codes = self.features.codes(rows)
        effects = np.zeros((1, scores.shape[1]))
        if self.regression:
            scores -= self.regression.intercepts
            effects = effects if covariates is None else self.regression.effects(covariates)
        cells = np.nan_to_num(self.cells.encode(codes), nan=-1) if self.cells else codes[:0]
        spread = self.linear.spread
        encoded = EncodedRows(scores / spread, effects / spread, codes, cells.astype(int))
        return encoded, self.features.log_margins(rows, codes)

    def predictor(self, blocks: Sequence[np.ndarray]) -> Predictor:
        """The density of the ranks. Each block is taken at its most probable strength."""
        layers = [int(self._layer_terms(block).argmax()) for block in blocks]
        linear = LinearPredictor(self.features, self.linear, self.regression, blocks, layers)
        is_margin = np.array([len(block) == 1 and not self.regression for block in blocks])
        known = {tuple(table.columns): table for table in self.small_tables}
        tables = [known.get(tuple(block)) or self._tabulate(block) for block in blocks]

        def predict(rows: EncodedRows) -> np.ndarray:
            result = linear(rows)
            result[is_margin] = 0.0
            for k, table in enumerate(tables):
                if table:
                    result[k] = table.blend(result[k], rows.cells)
            return result

        return predict
