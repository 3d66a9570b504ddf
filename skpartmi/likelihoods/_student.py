"""The Student likelihood: a multivariate t for each block, fitted by EM and scored by BIC."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from .._base import Rule, integer, number, public, stored, warn
from .._compiled import Allocator, Floats, Floats2D, address_of, jit, log, run_interruptibly
from .._data import Table, gap_patterns
from .._partitions import Columns
from .._prepared import Sample
from .._statistics import Moments, mid_ranks, standardise
from .._target import Scorer, Target, block_score
from ._base import Blocks, Likelihood, Model
from ._gaussian import log_student
from ._needs import Need

#: The reciprocal of learned degrees of freedom starts here, and stays between the next two.
_FIRST_TAIL, _LIGHTEST_TAIL, _HEAVIEST_TAIL = 0.2, 0.002, 2.0
#: EM stops when an iteration changes the log likelihood by less than this, or after so many.
_TOLERANCE, _MOST_ITERATIONS = 1e-3, 200
#: A normal column's standard deviation over its median absolute deviation.
_MAD_TO_SPREAD = 1.4826


@public("skpartmi.likelihoods")
class Student(Likelihood):
    """A block is a multivariate t, whose columns share a random scale in each row.

    It joins columns that are uncorrelated but have their large values together, as asset returns
    do. Blocks are compared by BIC, and rows with gaps are left out. The shorthand is ``"student"``.

    Parameters
    ----------
    df : float or "auto", default="auto"
        The degrees of freedom of every block. ``"auto"`` learns each block's, from 0.5 to 500.
    max_rows : int or None, default=20_000
        Fit a fixed random choice of this many rows if there are more, since every block that is
        tried takes several passes over them. ``summary()`` says when it does. None uses them all.
    """

    _name = "student"
    _criterion = "bic"
    _supports = Need.MEASUREMENTS | Need.RECOUNT
    _rules: ClassVar[dict[str, Rule]] = {
        "df": Rule(["auto"], number(lambda v: 0.5 <= v <= 1e6), "a number from 0.5 to 1e6"),
        "max_rows": Rule([None], integer(100), "an integer of at least 100"),
    }

    def __init__(self, *, df: Any = "auto", max_rows: int | None = 20_000) -> None:
        self.df = df
        self.max_rows = max_rows

    def _fit(self, sample: Sample) -> Model:
        table = _complete_rows(sample.table)
        n_samples = table.n_rows if table.weights is None else float(table.weights.sum())
        row_worth = sample.effective_count(n_samples) / n_samples
        sample = sample.with_weights(table.weights).thinned(self.max_rows or table.n_rows)
        values, weights = sample.table.in_memory()
        regression, values = sample.regress(values, weights)
        standard = standardise(values, weights)[0]
        centre = np.array([_median(column, weights) for column in values.T])
        spread = _MAD_TO_SPREAD * np.array([_median(abs(c), weights) for c in (values - centre).T])
        spread = np.where(spread > 1e-12 * standard.spread, spread, standard.spread)
        left = 1 - (regression.rank if regression else 0) / weights.sum()
        rows, which = np.unique(
            np.nan_to_num((values - centre) / spread), axis=0, return_inverse=True
        )
        blocks = StudentBlocks(
            np.ascontiguousarray(rows.T),
            np.bincount(which.ravel(), weights) * row_worth * left,
            centre,
            spread,
            0.0 if self.df == "auto" else 1 / self.df,
            sample.table.n_rows if sample.table.n_rows < table.n_rows else None,
        )
        effective = row_worth * weights.sum()
        return Model(
            self._name, blocks, standard.informative, n_samples, effective, None, regression
        )

    def _misfit(self, sample: Sample) -> str | None:
        if not len(tied := np.flatnonzero(sample.shape.is_coarse | sample.shape.is_lopsided)):
            return None
        return (
            f"X has mostly repeated values in {sample.columns.describe(tied)}, which a Student "
            "density takes for a sharp peak, so the groups may be wrong. Use likelihood='mixed'."
        )


def _complete_rows(table: Table) -> Table:
    """Give weight zero to the rows that have a gap in a column which is not empty."""
    weights = np.ones(table.n_rows) if table.weights is None else table.weights
    is_complete = weights > 0
    is_empty = weights >= 0
    gappy = []
    for positions, values in table.column_chunks():
        gaps = np.isnan(values)
        is_empty &= gaps.all(axis=1)
        gaps &= ~gaps[weights > 0].all(axis=0)
        is_complete &= ~gaps.any(axis=1)
        gappy += positions[gaps[weights > 0].any(axis=0)].tolist()
    if not gappy:
        return table
    where = table.schema.columns.describe(gappy)
    kept = weights * is_complete
    if kept.sum() < weights[~is_empty].sum() / 2:
        raise ValueError(
            f"likelihood='student' needs complete rows, but most have gaps (NaN) in {where}. Fill "
            "them, or use missing='drop' to fit the rest, or likelihood='mixed'."
        )
    if n_lost := np.count_nonzero(weights[~is_empty & ~is_complete]):
        warn(
            f"likelihood='student' leaves out the {n_lost} rows with gaps in {where}. Set "
            "missing='drop' to accept that, or use likelihood='mixed'."
        )
    return Table(table.schema, table.values, kept)


def _median(column: np.ndarray, weights: np.ndarray) -> float:
    distinct, _, ranks = mid_ranks(column, weights)
    return float(np.interp(0.5, ranks, distinct)) if len(distinct) else 0.0


@stored("student")
@dataclass(frozen=True)
class StudentBlocks(Blocks):
    #: By column and distinct row, about the median and in robust standard deviations.
    values: np.ndarray
    weights: np.ndarray
    centre: np.ndarray
    spread: np.ndarray
    tail: float  # The reciprocal of the given degrees of freedom, or zero to learn them.
    n_chosen: int | None  # The number of rows that were used, if that was not all.

    def scorer(self, empty: Allocator) -> Scorer:
        n_columns, n_rows = self.values.shape
        return _StudentScorer(
            score=address_of(_score),
            columns=np.zeros(n_columns, int),
            toggled=np.zeros(0),
            values=self.values,
            weights=self.weights,
            n_samples=self.weights.sum(),
            given_tail=self.tail,
            mean=np.zeros(n_columns),
            factor=empty((n_columns, n_columns)),
            residuals=empty((n_columns, n_rows)),
            distances=np.zeros(n_rows),
            trust=np.zeros(n_rows),
        )

    def dependence(self) -> np.ndarray:
        """The correlations of the values, with outliers drawn in."""
        return Moments.of([(np.arcsinh(self.values.T), self.weights)], len(self.values)).correlation

    def describe(self, columns: Columns) -> list[str]:
        df = f"has {1 / self.tail:g} degrees of freedom" if self.tail else "learns its own tails"
        rows = f"Only {self.n_chosen or 0:,} rows, chosen at random, were used; see max_rows."
        return [f"Each group {df}, and shares its large values.", *[rows] * bool(self.n_chosen)]

    def prepare(self, rows: np.ndarray, covariates: np.ndarray | None) -> tuple[Any, float]:
        weigher = Target.unweighted(self, np.arange(len(self.values))).weigher()
        return ((rows - self.centre) / self.spread, weigher), 0.0

    def log_predictive(self, rows: Any, block: np.ndarray) -> np.ndarray:
        """The fitted density. Gaps are integrated out."""
        values, weigher = rows
        run_interruptibly(lambda: block_score(weigher, block), weigher.stop)
        weigher.raise_failure()
        fit = weigher.scorer
        size = len(block)
        root = np.tril(fit.factor[:size, :size])
        df = 1 / fit.tail
        values, result = values[:, block] - fit.mean[:size], np.zeros(len(values))
        for chosen, seen in gap_patterns(np.isnan(values)):
            density = log_student(values[np.ix_(chosen, seen)], df * root[seen] @ root[seen].T, df)
            result[chosen] = density - np.log(self.spread[block[seen]]).sum()
        return result


class _StudentScorer(Scorer):
    values: Floats2D
    weights: Floats
    n_samples: float
    given_tail: float
    # The fit of the last block, by position in it.
    tail: float = 0.0
    mean: Floats
    factor: Floats2D  # The Cholesky factor of its scale matrix.
    residuals: Floats2D
    distances: Floats  # Squared, of each row.
    trust: Floats  # Each row's weight, times its expected precision.


@jit
def _centre(scorer: _StudentScorer) -> float:
    """Reweigh the rows and centre the columns. Returns the total weight."""
    trust = scorer.trust
    total = 0.0
    for row in range(len(trust)):
        precision = (1 + scorer.tail * scorer.size) / (1 + scorer.tail * scorer.distances[row])
        trust[row] = scorer.weights[row] * precision
        total += trust[row]
    for i in range(scorer.size):
        values = scorer.values[scorer.columns[i]]
        residuals = scorer.residuals[i]
        mean = 0.0
        for row in range(len(trust)):
            mean += trust[row] * values[row]
        mean = scorer.mean[i] = mean / total
        for row in range(len(trust)):
            residuals[row] = values[row] - mean
    return total


@jit
def _factorise(scorer: _StudentScorer, total: float) -> float:
    """Returns the log determinant. One row's worth of identity keeps the matrix regular."""
    factor = scorer.factor
    trust = scorer.trust
    logdet = 0.0
    for i in range(scorer.size):
        for j in range(i + 1):
            first = scorer.residuals[i]
            second = scorer.residuals[j]
            value = 1.0 * (i == j)
            for row in range(len(trust)):
                value += trust[row] * first[row] * second[row]
            value /= total
            for k in range(j):
                value -= factor[i, k] * factor[j, k]
            factor[i, j] = value / factor[j, j] if j < i else math.sqrt(max(value, 1 / total))
        logdet += 2 * log(factor[i, i])
    return logdet


@jit
def _measure(scorer: _StudentScorer) -> None:
    """Whiten the residuals in place, and add up their squares."""
    distances = scorer.distances
    for row in range(len(distances)):
        distances[row] = 0.0
    for i in range(scorer.size):
        latest = scorer.residuals[i]
        scale = 1 / scorer.factor[i, i]
        for k in range(i):
            earlier = scorer.residuals[k]
            slope = scorer.factor[i, k]
            for row in range(len(latest)):
                latest[row] -= slope * earlier[row]
        for row in range(len(latest)):
            latest[row] *= scale
            distances[row] += latest[row] * latest[row]


@jit
def _radial(scorer: _StudentScorer, tail: float) -> float:
    """The part of the log likelihood that depends on the distances and the tails."""
    total = 0.0
    power = (1 / tail + scorer.size) / 2
    for row in range(len(scorer.distances)):
        total += scorer.weights[row] * log(1.0 + tail * scorer.distances[row])
    constant = math.lgamma(power) - math.lgamma(0.5 / tail) + scorer.size / 2 * log(tail)
    return scorer.n_samples * constant - power * total


@jit
def _improve_tail(scorer: _StudentScorer, here: float) -> None:
    """A bounded Newton step."""
    tail = scorer.tail
    step = 0.02 * scorer.tail
    above = _radial(scorer, tail + step)
    below = _radial(scorer, tail - step)
    curvature = max(2 * here - above - below, 1e-12)
    wanted = tail + step * (above - below) / (2 * curvature)
    scorer.tail = min(max(wanted, tail / 8, _LIGHTEST_TAIL), 2 * tail + 0.05, _HEAVIEST_TAIL)


def _score(scorer: _StudentScorer) -> float:
    size = scorer.size
    distances = scorer.distances
    scorer.tail = scorer.given_tail if scorer.given_tail else _FIRST_TAIL
    for row in range(len(distances)):
        distances[row] = 0.0
    for i in range(size):
        values = scorer.values[scorer.columns[i]]
        for row in range(len(distances)):
            distances[row] += values[row] * values[row]
    fit = -math.inf
    for _ in range(_MOST_ITERATIONS):
        logdet = _factorise(scorer, _centre(scorer))
        _measure(scorer)
        radial = _radial(scorer, scorer.tail)
        before = fit
        fit = radial - scorer.n_samples * logdet / 2
        scorer.work += 200 + len(distances) * (3 + size * (0.5 + 0.12 * size))
        if abs(fit - before) < _TOLERANCE:
            break
        if not scorer.given_tail:
            _improve_tail(scorer, radial)
    # The degrees of freedom are charged to each column, which leaves partitions' odds alone.
    # Charged to each block, they would pay for the correlation that joins two normal columns.
    return fit - size * (size - 1) / 4 * log(scorer.n_samples)
