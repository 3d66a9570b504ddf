"""The likelihood for mixed and awkward columns: correlated scores, or else a small table."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag, cholesky, solve_triangular
from scipy.special import gammaln, logsumexp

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
from .._base import Blocks, Likelihood, LinearView, Model
from .._gaussian import Gaussian, GaussianBlocks
from .._needs import Need
from ..multinomial._likelihood import Multinomial, TableBlocks
from ._scorer import MOST_TABULATED, TABLE_WEIGHT, mixed_scorer

#: Blocks are also scored as tables, from at most this many rows, up to this many columns in all.
#: In wider data there are too many small sets to search, and only pairs are tabulated.
_TABLE_ROWS, _TABLE_COLUMNS = 20_000, 100
#: A block is tabulated if it has this many rows for each cell.
_ROWS_PER_CELL = 2
#: The least prior mass of a table. Less would make a sparse table seem dependent.
_LEAST_MASS = 4.0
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


class _Rows(NamedTuple):
    scores: np.ndarray  # The features, about their means and in units of their spreads.
    effects: np.ndarray  # What the covariates add to those.
    bins: np.ndarray
    cells: np.ndarray | None


@stored("mixed")
@dataclass(frozen=True)
class MixedBlocks(Blocks):
    """A block's Bayes factor against its columns alone, averaged over two kinds of dependence."""

    features: Encoding
    linear: GaussianBlocks  # Of the features.
    association: np.ndarray
    regression: Regression | None = None
    cells: CellCoder | None = None
    tables: TableBlocks | None = None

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

    def dependence(self) -> np.ndarray:
        return self.association.astype(float)

    def linear_view(self) -> LinearView:
        return LinearView(self.linear.correlation, self.features.owner, self.linear.dof)

    def describe(self, columns: Columns) -> list[str]:
        return [
            "Ordered columns are taken by their ranks, and a gap in an unordered one is a level."
        ]

    def prepare(self, rows: np.ndarray, covariates: np.ndarray | None) -> tuple[_Rows, np.ndarray]:
        scores = self.features.encode(rows) - self._centre
        codes = self.features.codes(rows)
        effects = np.zeros((1, scores.shape[1]))
        if self.regression and covariates is not None:
            effects = self.regression.effects(covariates)
        cells = self.cells.encode(codes) if self.cells else None
        spread = self.linear.spread
        return _Rows(scores / spread, effects / spread, codes, cells), self.features.log_margins(
            rows, codes
        )

    @property
    def _centre(self) -> np.ndarray:
        return self.linear.centre + (self.regression.intercepts if self.regression else 0.0)

    def log_predictive(self, rows: _Rows, block: np.ndarray) -> np.ndarray:
        """The density of the ranks, which for a level is its probability over its share."""
        if len(block) == 1 and not self.regression:
            return np.zeros(len(rows.scores))
        block = block[np.argsort(self.features.bins.is_discrete[block], kind="stable")]
        indices = np.concatenate([*map(self.features.of, block)])
        terms = self.linear.log_evidence(indices) + self.linear.log_strength_weights
        terms -= self._alone[:, block].sum(axis=1)
        linear = self._predict_in_turn(rows, block, indices, self.linear.strengths[terms.argmax()])
        tables = self.tables
        if tables is None or rows.cells is None or len(block) > MOST_TABULATED:
            return linear
        if tables.n_levels[block].prod(dtype=float) > self._most_cells:
            return linear
        cells = np.where(rows.cells < 0, np.nan, rows.cells)
        tabular = tables.log_predictive(cells, block)
        tabular -= sum(tables.log_predictive(cells, column) for column in block[:, None])
        odds = np.log([1 - TABLE_WEIGHT, TABLE_WEIGHT])
        odds += logsumexp(terms), tables.log_evidence(block)
        return np.logaddexp(odds[0] + linear, odds[1] + tabular) - logsumexp(odds)

    def _predict_in_turn(
        self, rows: _Rows, block: np.ndarray, indices: np.ndarray, strength: float
    ) -> np.ndarray:
        """Each column from those before it. A gap takes its expected value."""
        dof = self.linear.dof + strength
        shape = self.linear.updated(indices, strength) / dof
        factor = cholesky(shape, lower=True)
        surprises, unseen = np.zeros((2, len(rows.scores), len(indices)))
        total, distance = np.zeros((2, len(rows.scores)))
        end = 0
        for column in block:
            start = end
            end += self.features.widths[column]
            here = slice(start, end)
            before = factor[here, :start]
            scores = rows.scores[:, indices[here]]
            seen = ~np.isnan(rows.bins[:, column])
            expected = rows.effects[:, indices[here]] + surprises[:, :start] @ before.T
            errors = np.nan_to_num(scores - expected)
            surprises[:, here] = solve_triangular(factor[here, here], errors.T, lower=True).T
            if self.features.bins.is_discrete[column]:
                ratio = self._level_ratio(
                    rows, column, expected, factor[here, here], shape[here, here]
                )
            else:
                variance = factor[start, start] ** 2 + unseen[:, :start] @ before[0] ** 2
                ratio = _log_student(errors[:, 0], variance * (dof + distance), dof + start)
                raw = (
                    scores[:, 0] * self.linear.spread[indices[start]] + self._centre[indices[start]]
                )
                ratio += (raw**2 + np.log(2 * np.pi)) / 2 - np.log(
                    self.linear.spread[indices[start]]
                )
            total += np.where(seen, ratio, 0.0)
            unseen[:, here] = ~seen[:, None]
            distance += np.square(surprises[:, here]).sum(axis=1)
        return total

    def _level_ratio(
        self, rows: _Rows, column: int, expected: np.ndarray, root: np.ndarray, overall: np.ndarray
    ) -> np.ndarray:
        """Tilt the levels' shares as linear discriminant analysis does, and renormalise."""
        indices = self.features.of(column)
        counts = self.features.bins.counts[column]
        levels = (self.features.of_bins(column) - self._centre[indices]) / self.linear.spread[
            indices
        ]
        if self.regression:
            slopes = self.regression.slopes[:, indices] / self.linear.spread[indices]
            overall = overall + slopes.T @ slopes / self.regression.n_samples
        whitened = solve_triangular(root, levels.T, lower=True)
        tilts = (levels * np.linalg.solve(overall, levels.T).T).sum(axis=1) - (whitened**2).sum(
            axis=0
        )
        tilts = tilts / 2 + solve_triangular(root, expected.T, lower=True).T @ whitened
        found = np.nan_to_num(rows.bins[:, column]).astype(int)
        ratio = tilts[np.arange(len(tilts)), found] - logsumexp(
            tilts, axis=1, b=counts / counts.sum()
        )
        # One row in N + 1 may defy a rule that held in all N.
        return np.logaddexp(ratio + np.log(counts.sum()), 0.0) - np.log1p(counts.sum())


def _log_student(errors: np.ndarray, shape: np.ndarray, dof: float) -> np.ndarray:
    """The Student log density whose squared scale is ``shape / dof``."""
    constant = gammaln((dof + 1) / 2) - gammaln(dof / 2) - np.log(np.pi * shape) / 2
    return constant - (dof + 1) / 2 * np.log1p(errors**2 / shape)
