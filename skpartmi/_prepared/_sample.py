"""The rows of one stratum."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._base import cached_property
from .._data import Table, take_rows
from .._partitions import Columns
from .._statistics import (
    Design,
    Moments,
    NearestRows,
    NormalScores,
    Regression,
    Shape,
    level_means,
    pair_inflation,
    standardise,
    thin_rows,
    variance_inflation,
)

#: A numeric covariate with at most this many values can serve as a category.
MOST_CODES = 20


@dataclass(frozen=True)
class Correlations:
    """The moments of a sample's numbers or normal scores, less what covariates explain."""

    moments: Moments
    effective_n_samples: float
    encoder: NormalScores | None = None
    regression: Regression | None = None
    is_located: bool = True
    margins: NormalScores | None = None

    @property
    def n_covariates(self) -> int:
        return self.regression.rank if self.regression else 0

    @property
    def dof(self) -> float:
        """The degrees of freedom of the correlations, if the mean is unknown."""
        return (self.effective_n_samples - 1) * (
            1 - self.n_covariates / (self.moments.n_samples - 1)
        )

    @property
    def spread(self) -> np.ndarray:
        """The standard deviations, with the divisor that makes their squares unbiased."""
        lost = 1 + self.n_covariates
        counts = self.moments.counts
        return self.moments.spread * np.sqrt(1 + lost / (counts - lost).clip(min=1))


@dataclass
class Sample:
    """Rows, with the estimator's parameters that bear on any likelihood."""

    table: Table
    covariates: Table | None = None  # With the same rows and weights.
    effective_n_samples: Any = None  # A number or None, once the table is prepared.
    max_block_size: int | None = None
    n_blocks: int | None = None
    numbers_are_codes: bool = True  # For the multinomial, if the user named it.
    is_tabulated: bool = True  # False where only correlations are read.
    is_pooled: bool = False  # Whether the last covariate names the strata.
    is_serial: bool = False  # Whether the rows are in time order,
    memory: np.ndarray | None = None  # and if so, each column's autocorrelation were it of order 1.
    # The forms of `Design` that free the columns of the covariates: their ranks, and their values.
    curves: str = "flexible"
    value_curves: str = "linear"
    has_leftovers: bool = False  # Whether those leave enough for `NearestRows` to take out.
    _designs: dict[str, Design] = field(default_factory=dict, init=False, repr=False)
    _known: dict[bool, Correlations] = field(default_factory=dict, init=False, repr=False)

    @property
    def columns(self) -> Columns:
        return self.table.schema.columns

    @property
    def n_samples(self) -> float:
        weights = self.table.weights
        return float(self.table.n_rows if weights is None else weights.sum())

    @cached_property
    def weights(self) -> np.ndarray:
        """Of the rows that have any."""
        weights = self.table.weights
        return np.ones(self.table.n_rows) if weights is None else weights[weights > 0]

    @property
    def row_worth(self) -> float:
        """The number of independent rows that one of these is worth."""
        return self.effective_count(self.n_samples) / self.n_samples

    def take(self, columns: np.ndarray) -> "Sample":
        memory = None if self.memory is None else self.memory[columns]
        return replace(self, table=self.table.take(columns), memory=memory)

    def rows(self, rows: np.ndarray) -> "Sample":
        """These ascending rows, each counted once."""
        covariates = self.covariates and take_rows(self.covariates, rows)
        part = replace(
            self, table=take_rows(self.table, rows), covariates=covariates, has_leftovers=False
        )
        return part.with_weights(None)

    def inflation(self, first: np.ndarray, second: np.ndarray) -> Any:
        """By how much these pairs of columns are slower than `row_worth` allows for.

        Chance gives their correlations that many times the usual variance.
        """
        if self.memory is None:
            return 1.0
        return pair_inflation(self.memory[first], self.memory[second], self.row_worth)

    def with_weights(self, weights: np.ndarray | None) -> "Sample":
        covariates = self.covariates and replace(self.covariates, weights=weights)
        return replace(self, table=replace(self.table, weights=weights), covariates=covariates)

    def thinned(self, most: int) -> "Sample":
        covariates = self.covariates and thin_rows(self.covariates, most)
        return replace(self, table=thin_rows(self.table, most), covariates=covariates)

    @property
    def raw_moments(self) -> Moments | None:
        """The moments of the table as it is, if they are known already."""
        known = self._known.get(False)
        return known.moments if known and not known.regression else None

    @cached_property
    def shape(self) -> Shape:
        """How far the numbers, less what covariates explain, are from normal."""
        if self.covariates is None or self.table.is_sparse:
            return Shape.of(self.table)
        return Shape.of(self._value_fit[1], self.table)

    @cached_property
    def _value_fit(self) -> tuple[Regression | None, Table]:
        """Of the numbers as they are; with the residuals."""
        values, weights = self.table.in_memory()
        regression, residuals = self.regress(values, weights)
        if self.is_pooled:  # Each stratum has its own spreads, and a say by its degrees of freedom.
            levels = np.unique(self.known[:, -1], return_inverse=True)[1]
            counts = np.bincount(levels, weights)[:, None]
            scores = standardise(residuals, weights)[1]
            variances = level_means(levels, scores**2, weights, len(counts))
            ratios = (1 - 1 / counts).clip(min=0) / np.where(variances > 1e-20, variances, np.inf)
            residuals = (
                residuals
                * np.sqrt(ratios * weights.sum() / max(weights.sum() - len(counts), 1))[levels]
            )
        return regression, Table(self.table.schema, residuals, weights)

    @property
    def needs_ranks(self) -> bool:
        return bool(self.table.schema.is_categorical.any() or self.shape.fault(self.columns))

    def unordered_columns(self) -> list[int]:
        """Those with more than two levels, and no order among them."""
        schema = self.table.schema
        return [
            column
            for column, levels in enumerate(schema.levels)
            if len(levels or ()) > 2 and column not in schema.ordered
        ]

    def correlations(self, *, ranks: bool | None = False, mean: Any = None) -> Correlations:
        """With `ranks`, of normal scores; None uses them unless the numbers are plausibly normal.

        `mean` is a known mean, about which a `Matrix` may have been taken.
        """
        by_ranks = self.needs_ranks if ranks is None else ranks
        if by_ranks not in self._known:
            self._known[by_ranks] = self._correlate(by_ranks)
        found = self._known[by_ranks]
        if ranks is None and isinstance(found.encoder, NormalScores):
            # Whichever way the data decide, scores must be comparable from fold to fold.
            return replace(found, margins=found.encoder)
        return found

    def _correlate(self, ranks: bool) -> Correlations:
        encoder = NormalScores.fit(self.table) if ranks else None
        columns = np.arange(self.columns.count)
        moments, regression, inflation = self.moments(encoder, columns)
        if np.ndim(inflation):
            moments = moments.deflated(inflation)
        return Correlations(moments, self.effective_count(moments.n_samples), encoder, regression)

    def moments(self, encoder: Any, owner: np.ndarray) -> tuple[Moments, Regression | None, Any]:
        """Of the values, or of the features that `encoder` makes of the columns in `owner`.

        Also their regression on the covariates, and how many times the usual variance chance gives
        each correlation.
        """
        encode = encoder.encode if encoder else np.asarray
        inflation = self.inflation(owner[:, None], owner)
        if self.covariates is None:
            chunks = ((encode(chunk), weights) for chunk, weights in self.table.chunks())
            return Moments.of(chunks, len(owner)), None, inflation
        if encoder:
            encoded = encode(self.table.in_memory()[0])
            regression, values = self.regress(encoded, self.weights, self.curves)
            assert regression
            # Even a linear effect leaves ranks unevenly spread.
            inflation *= variance_inflation(regression.design, self.known, values, self.weights)
        else:
            regression, residuals = self._value_fit
            values = residuals.values
        return Moments.of([(values, self.weights)], len(owner)), regression, inflation

    def design(self, form: str) -> Design:
        assert self.covariates
        if form not in self._designs:
            self._designs[form] = Design.fit(self.covariates, form)
        return self._designs[form]

    @cached_property
    def known(self) -> np.ndarray:
        """The covariates, in the rows that have weight."""
        assert self.covariates
        return self.covariates.in_memory()[0]

    def regress(
        self, values: np.ndarray, weights: np.ndarray, form: str | None = None
    ) -> tuple[Regression | None, np.ndarray]:
        """Regress anything, in the rows that have weight, on the covariates; with the residuals."""
        if self.covariates is None:
            return None, values
        form = form or self.value_curves
        regression = Regression.fit(self.design(form), self.known, values, weights)
        residuals = regression.residuals(self.known, values)
        if self.has_leftovers and form in (self.curves, self.value_curves):
            residuals = self.neighbours.subtract(residuals, weights)
        return regression, residuals

    @cached_property
    def neighbours(self) -> NearestRows:
        assert self.covariates
        return NearestRows.find(self.covariates)

    def residual_chunks(self) -> Iterator[tuple[np.ndarray, Regression | None, np.ndarray]]:
        """A few columns at a time, so that a sparse table is never dense whole."""
        weights = self.table.weights
        for positions, values in self.table.column_chunks():
            values = values if weights is None else values[weights > 0]
            yield positions, *self.regress(values, self.weights)

    def effective_count(self, n_samples: float, residuals: Any = None) -> float:
        """The number of independent rows that `n_samples` of them are worth."""
        check_count(n_samples)
        count = float(self.effective_n_samples or n_samples)
        return max(count * self.neighbours.row_worth, 2.0) if self.has_leftovers else count


def continuous_covariates(sample: Sample) -> np.ndarray:
    """The positions, among the covariates, of those that are not categories or codes."""
    if sample.covariates is None:
        return np.zeros(0, int)
    values, _ = sample.covariates.in_memory()
    most = min(MOST_CODES, max(len(values) / 4, 2))
    is_many = np.array([len(np.unique(column)) > most for column in values.T])
    return np.flatnonzero(is_many & ~sample.covariates.schema.is_categorical)


def check_count(n_samples: float) -> None:
    if n_samples < 2 - 1e-9:
        raise ValueError(
            f"At least 2 rows with values are needed; got n_samples = {n_samples:g}. If you gave "
            "sample_weight, note that weights are repeat counts and are not normalised."
        )
