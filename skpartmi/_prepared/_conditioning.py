"""What the covariates' effects look like, and what a likelihood's regression leaves of them."""

from dataclasses import replace

import numpy as np

from .._base import cached_property
from .._partitions import components, distinct_rows
from .._statistics import (
    FALSE_LINK,
    Design,
    NormalScores,
    correlation_evidence,
    explained_columns,
    standardise,
    thin_columns,
    unexplained,
    variance_inflation,
)
from ._encoding import Encoding
from ._sample import MOST_CODES, Sample

#: Residuals are read in at most so many rows, and as many columns as make so many cells, within
#: these bounds.
_MOST_ROWS, _MOST_CELLS, _COLUMNS = 20_000, 1_000_000, (20, 300)
#: Below this factor on its variance, a chance correlation seldom passes for a link.
_HARMFUL_INFLATION = 1.25
#: A correlation that a finer regression shrinks below this share is mostly the covariates'.
_KEPT_SHARE = 0.7
#: A number may be a code if its values have so many different rows each, on average.
_LEAST_REPLICATES = 1.5


class Residuals:
    """Of some of a sample's columns, after a regression on their values or on their ranks."""

    def __init__(self, sample: Sample, form: str, ranks: bool) -> None:
        sample = sample.thinned(_MOST_ROWS)
        most = int(np.clip(_MOST_CELLS // sample.table.n_rows, *_COLUMNS))
        chosen = thin_columns(sample.columns.count, most)
        table = sample.table.take(chosen)
        assert sample.covariates
        self.sample = sample
        self.covariates = sample.covariates
        self.known = sample.covariates.in_memory()[0]
        values, self.weights = table.in_memory()
        self.owner = chosen  # The column behind each column of `values`.
        if ranks:
            features = Encoding.fit(table)
            values = features.encode(values)
            self.owner = chosen[features.owner]
        regression, self._with_gaps = sample.regress(values, self.weights, form)
        assert regression
        self.rank = regression.rank
        self.values = standardise(self._with_gaps, self.weights)[1]
        self.dof = self.weights.sum() - 1 - self.rank

    def explained_by(self, design: Design) -> tuple[np.ndarray, np.ndarray]:
        """Which columns this richer design plainly explains, and what it leaves."""
        left = unexplained(design, self.known, self.values, self.weights)
        n_terms = design.rank - self.rank
        return explained_columns(self.values, left, self.weights, n_terms, self.dof - n_terms), left

    def has_replicates(self, position: int) -> bool:
        """Whether a covariate's values recur in different rows, and not just in copies of one."""
        codes = self.known[:, position]
        rows = np.column_stack([codes, self.values[:, : _COLUMNS[0]]]).astype(np.float32)
        return len(distinct_rows(rows)[0]) >= _LEAST_REPLICATES * len(np.unique(codes))

    def curved(self, form: str) -> np.ndarray:
        """The columns whose means follow the covariates, by a design of this form."""
        return np.unique(self.owner[self.explained_by(Design.fit(self.covariates, form))[0]])

    @cached_property
    def inflation(self) -> np.ndarray:
        """As `variance_inflation`, but 1 unless both spreads plainly follow the covariates."""
        design = Design.fit(self.covariates, "flexible")
        sizes = np.abs(self.values)
        left = unexplained(design, self.known, sizes, self.weights)
        is_uneven = explained_columns(
            sizes, left, self.weights, design.rank, self.dof - design.rank
        )
        factors = np.ones((len(is_uneven),) * 2)
        if is_uneven.sum() > 1:
            factors[np.ix_(is_uneven, is_uneven)] = variance_inflation(
                design, self.known, self._with_gaps[:, is_uneven], self.weights
            )
        return np.where(self.owner[:, None] != self.owner, factors, 1.0)

    def uneven(self) -> np.ndarray:
        """The columns that are wide in the same rows as another."""
        return np.unique(self.owner[(self.inflation > _HARMFUL_INFLATION).any(axis=0)])

    def doubtful(self, labels: np.ndarray, allows_for_spread: bool) -> tuple[np.ndarray, ...]:
        """Columns of one block that only leftovers link: in their means, and in their spreads."""
        is_curved, left = self.explained_by(Design.fit(self.covariates, "fine"))
        is_shared = np.outer(is_curved, is_curved)
        inflation = np.ones(is_shared.shape) if allows_for_spread else self.inflation
        apparent = self._correlation(self.values)
        real = np.where(is_shared, self._correlation(left), apparent)
        is_biased = np.abs(real) < _KEPT_SHARE * np.abs(apparent)
        evidence = correlation_evidence(real / np.sqrt(inflation), self.dof * self.sample.row_worth)
        blocks = labels[self.owner]
        is_joined = blocks[:, None] == blocks
        is_real = is_joined & ~is_biased & (evidence > np.log(is_joined.sum() / FALSE_LINK))
        cores = components(len(blocks), *np.nonzero(is_real | (self.owner[:, None] == self.owner)))
        is_open = is_joined & (cores[:, None] != cores)
        is_open &= correlation_evidence(apparent, self.dof * self.sample.row_worth) > 0
        return tuple(
            np.unique(self.owner[(is_open & is_cause).any(axis=0)])
            for is_cause in (is_biased, inflation > _HARMFUL_INFLATION)
        )

    def _correlation(self, values: np.ndarray) -> np.ndarray:
        scores = standardise(values, self.weights)[1]
        return scores.T @ (scores * self.weights[:, None]) / self.weights.sum()


def coded_covariates(sample: Sample) -> list[int]:
    """The numeric covariates whose values plainly act as names, as a site's number does.

    A few values are compared with a straight line, and more with a smooth curve.
    """
    assert sample.covariates
    values, weights = sample.covariates.in_memory()
    found: list[int] = []
    for position in np.flatnonzero(~sample.covariates.schema.is_categorical).tolist():
        if 2 < (count := len(np.unique(values[:, position]))) <= len(weights) / _LEAST_REPLICATES:
            form = "linear" if count <= MOST_CODES else "flexible"
            covariates = sample.covariates.with_codes(found)
            residuals = Residuals(replace(sample, covariates=covariates), form, sample.needs_ranks)
            design = Design.fit(residuals.covariates.with_codes([position]), form)
            if residuals.has_replicates(position) and residuals.explained_by(design)[0].any():
                found.append(position)
    return found


def form_of_curves(sample: Sample) -> str:
    """The flexible design, unless the fine one plainly explains more."""
    assert sample.covariates
    if sample.covariates.schema.is_categorical.tolist() == [True]:
        return "flexible"
    return "fine" if len(Residuals(sample, "flexible", True).curved("fine")) > 1 else "flexible"


def form_of_values(sample: Sample) -> str:
    """The simplest design that leaves no column's values plainly curved."""
    assert sample.covariates
    if sample.covariates.schema.is_categorical.tolist() == [True]:
        return "linear"
    residuals = Residuals(sample, "linear", False)
    if not any(len(residuals.curved(form)) for form in ("flexible", "fine")):
        return "linear"
    return "fine" if len(Residuals(sample, "flexible", False).curved("fine")) else "flexible"


def has_leftovers(sample: Sample) -> bool:
    """It reads all the rows, since those are what would show a leftover as a link."""
    if not len(sample.design(sample.curves).numeric):
        return False
    most = max(_MOST_CELLS // sample.table.n_rows, _COLUMNS[0])
    table = sample.table.take(thin_columns(sample.columns.count, most))
    scores = NormalScores.fit(table).encode(table.in_memory()[0])
    residuals = sample.regress(scores, sample.weights, sample.curves)[1]
    return sample.neighbours.show_leftovers(residuals, sample.weights)
