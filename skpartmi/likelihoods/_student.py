"""The Student likelihood: a multivariate t for each block, fitted by EM and scored by BIC."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, ClassVar, cast

import numpy as np

from .._base import Rule, integer, number, public, stored, warn
from .._compiled import Allocator, Floats, Floats2D, address_of, jit, log, run_interruptibly
from .._data import Table, gap_patterns
from .._partitions import Columns
from .._prepared import Sample
from .._statistics import Moments, standardise
from .._target import Scorer, Target, block_score
from ._base import Blocks, Likelihood, Model, Predictor, Wanted
from ._gaussian import GaussianBlocks, log_student
from ._needs import Need
from ._robust import Spreads, is_determined, median_and_spread, remove_covariates

#: The reciprocal of learned degrees of freedom starts here, and stays between the next two.
_FIRST_TAIL, _LIGHTEST_TAIL, _HEAVIEST_TAIL = 0.2, 0.002, 2.0
#: EM stops when an iteration changes the log likelihood by less than this, or after so many.
_TOLERANCE, _MOST_ITERATIONS = 1e-3, 200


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
        regression, spreads, values = remove_covariates(sample, values, weights)
        standard = standardise(values, weights)[0]
        effective = row_worth * weights.sum()
        dof = effective - row_worth * (regression.rank if regression else 0)
        if regression and standard.informative.any():
            is_free = ~is_determined(values, standard.spread)
            values, weights = values[is_free], weights[is_free]
        centre, spread = median_and_spread(values, weights)
        rows, which = np.unique(
            np.nan_to_num((values - centre) / spread), axis=0, return_inverse=True
        )
        blocks = StudentBlocks(
            np.ascontiguousarray(rows.T),
            np.bincount(which.ravel(), weights) * (dof / weights.sum()),
            centre,
            spread,
            0.0 if self.df == "auto" else 1 / self.df,
            sample.table.n_rows if sample.table.n_rows < table.n_rows else None,
            spreads,
        )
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


@stored("student_fit")
@dataclass(frozen=True)
class StudentFit:
    columns: np.ndarray
    mean: np.ndarray
    root: np.ndarray  # The Cholesky factor of the scale matrix.
    df: float

    def log_density(self, values: np.ndarray) -> np.ndarray:
        """Gaps are integrated out."""
        values, result = values[:, self.columns] - self.mean, np.zeros(len(values))
        for chosen, seen in gap_patterns(np.isnan(values)):
            shape = self.df * self.root[seen] @ self.root[seen].T
            result[chosen] = log_student(values[np.ix_(chosen, seen)], shape, self.df)
        return result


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
    spreads: Spreads | None = None
    #: What is stored in place of the rows: the wanted blocks' fits, and a Gaussian's moments.
    fits: list[StudentFit] = field(default_factory=list)
    linear: GaussianBlocks | None = None

    def scorer(self, empty: Allocator) -> Scorer:
        if self.linear:
            return self.linear.scorer(empty)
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
        if self.linear:
            return self.linear.correlation
        return Moments.of([(np.arcsinh(self.values.T), self.weights)], len(self.values)).correlation

    def describe(self, columns: Columns) -> list[str]:
        df = f"has {1 / self.tail:g} degrees of freedom" if self.tail else "learns its own tails"
        rows = f"Only {self.n_chosen or 0:,} rows, chosen at random, were used; see max_rows."
        return [f"Each group {df}, and shares its large values.", *[rows] * bool(self.n_chosen)]

    def without_rows(self, wanted: Wanted) -> "StudentBlocks":
        count = float(self.weights.sum())
        linear = GaussianBlocks(
            self.dependence(), count, self.centre, self.spread, count, np.ones(1), None, False
        )
        fits = self._fit([block for block, _ in wanted()])
        values = np.zeros((len(self.values), 0))
        return replace(self, values=values, weights=np.zeros(0), fits=fits, linear=linear)

    def _fit(self, blocks: Sequence[np.ndarray]) -> list[StudentFit]:
        if self.linear:
            known = {tuple(fit.columns): fit for fit in self.fits}
            return [known[tuple(block)] for block in blocks]
        weigher = Target.unweighted(self, np.arange(len(self.values))).weigher()
        fits = []
        for block in blocks:
            run_interruptibly(partial(block_score, weigher, block), weigher.stop)
            weigher.raise_failure()
            last, size = cast(_StudentScorer, weigher.scorer), len(block)
            root = np.tril(last.factor[:size, :size])
            fits.append(StudentFit(block, last.mean[:size].copy(), root, 1 / last.tail))
        return fits

    def prepare(self, rows: np.ndarray, covariates: np.ndarray | None) -> tuple[Any, float]:
        """Also the logarithm of each value's unit, which the blocks that hold it are charged."""
        spreads: Any = 1.0
        if self.spreads and covariates is not None:
            spreads = self.spreads.predict(covariates)
        log_units = np.where(np.isnan(rows), 0.0, np.log(spreads * self.spread))
        return ((rows / spreads - self.centre) / self.spread, log_units), 0.0

    def predictor(self, blocks: Sequence[np.ndarray]) -> Predictor:
        """The fitted densities."""
        fits = self._fit(blocks)
        return lambda rows: np.array(
            [fit.log_density(rows[0]) - rows[1][:, fit.columns].sum(axis=1) for fit in fits]
        )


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
