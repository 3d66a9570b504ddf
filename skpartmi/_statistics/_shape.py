"""How far a table's numbers are from normal."""

from dataclasses import dataclass

import numpy as np
from scipy.stats import beta, chi2, norm

from .._data import Table
from .._partitions import Columns
from ._standard import standardise, varies

#: The chance that a normal table shows any one kind of fault.
_FALSE_ALARM = 1e-3
#: Skewness and excess kurtosis that the Gaussian score tolerates, beyond their sampling error.
_SKEW, _KURTOSIS = 0.8, 2.0
#: With this excess kurtosis in two columns, one row can fake a link between them.
_GRAVE_KURTOSIS = 10.0
#: A column with this few values is a category, and one with this share at one value is lopsided.
_FEW_VALUES, _LOPSIDED = 4, 0.9
#: A wild row holds at least this share of the scatter along its own direction.
_WILD_LEVERAGE = 0.1
#: Wild rows are looked for in tables up to this size. In taller ones they show as kurtosis.
_MOST_ROWS, _MOST_COLUMNS = 20_000, 500


@dataclass(frozen=True)
class Shape:
    counts: np.ndarray
    skewness: np.ndarray
    kurtosis: np.ndarray  # In excess of the normal's.
    is_coarse: np.ndarray
    is_lopsided: np.ndarray
    wild_row: int | None = None

    @classmethod
    def normal(cls, n_columns: int, n_samples: float) -> "Shape":
        zeros = np.zeros(n_columns)
        return cls(zeros + n_samples, zeros, zeros, zeros > 0, zeros > 0)

    @classmethod
    def of(cls, table: Table, original: Table | None = None) -> "Shape":
        """If the table holds residuals, repeated values are read from the `original`."""
        counts, skewness, kurtosis = _standardised_moments(table)
        is_coarse, is_lopsided = _repeats(original or table)
        informative = ~np.isnan(kurtosis)
        return cls(
            counts,
            np.nan_to_num(skewness),
            np.nan_to_num(kurtosis),
            is_coarse & informative & (counts > 3 * _FEW_VALUES),
            is_lopsided & informative,
            _wild_row(table, informative),
        )

    def fault(self, columns: Columns, grave: bool = False, n_samples: int = 1) -> str | None:
        """Words for what is not normal, or None. A `grave` fault can by itself fake a link.

        `n_samples` is the number of samples, such as strata, that are searched for a fault.
        """
        chance = _FALSE_ALARM / len(self.counts) / n_samples
        error = norm.isf(chance) * np.sqrt(6 / self.counts.clip(min=1))
        # Kurtosis has twice the standard error of skewness, and a much longer tail.
        is_heavy = self.kurtosis > (_GRAVE_KURTOSIS if grave else _KURTOSIS) + 3 * error
        if grave:
            faults = {"heavy tails, outliers or rare values": is_heavy & (is_heavy.sum() > 1)}
        else:
            faults = {
                "few distinct values": self.is_coarse,
                "heavy tails or outliers": is_heavy,
                "skew": np.abs(self.skewness) > _SKEW + error,
            }
        for words, where in faults.items():
            if where.any():
                return f"{words} in {columns.describe(np.flatnonzero(where))}"
        if self.wild_row is None or grave:
            return None
        return f"a row far from all the others, at position {self.wild_row}"


def _standardised_moments(table: Table) -> tuple[np.ndarray, ...]:
    """Counts, skewness and kurtosis. The last two are NaN for a column that does not vary."""
    parts = np.array([_of_chunk(*chunk) for chunk in table.chunks() if len(chunk[0])])
    counts, means, spreads, cubes, fourths = parts.transpose(1, 0, 2)
    shares = counts / counts.sum(axis=0).clip(min=1e-300)
    seen = np.where(counts > 0, means, np.nan)
    differ = varies(np.fmin.reduce(seen), np.fmax.reduce(seen))
    offsets = (means - (shares * means).sum(axis=0)) * (differ & (counts > 0))
    unit = np.maximum(np.abs(offsets), spreads).max(axis=0)
    unit[unit == 0] = np.nan
    # In a chunk, a value is its offset + its spread × its score.
    a = offsets / unit
    b = spreads / unit
    second = (shares * (a**2 + b**2)).sum(axis=0)
    third = (shares * (a**3 + 3 * a * b**2 + b**3 * cubes)).sum(axis=0)
    fourth = (shares * (a**4 + 6 * (a * b) ** 2 + 4 * a * b**3 * cubes + b**4 * fourths)).sum(0)
    return counts.sum(axis=0), third / second**1.5, fourth / second**2 - 3


def _of_chunk(values: np.ndarray, weights: np.ndarray | None) -> list[np.ndarray]:
    """Counts, means, spreads, and the mean third and fourth powers of the scores."""
    weights = np.ones(len(values)) if weights is None else weights
    standard, scores = standardise(values, weights)
    counts = standard.observed * weights.sum()
    cubes = scores * scores * scores
    powers = np.array([weights @ cubes, weights @ (cubes * scores)]) / counts.clip(min=1e-300)
    return [counts, standard.mean, standard.spread * standard.informative, *powers]


def _repeats(table: Table) -> tuple[np.ndarray, np.ndarray]:
    """Which columns have few values, and which are nearly all one value, chunk by chunk."""
    width = table.values.shape[1]
    is_coarse = np.ones(width, bool)
    at_median, seen = np.zeros((2, width))
    suspects = np.arange(width)
    for chunk, weights in table.chunks():
        if not len(chunk) or not len(suspects):
            continue
        part = chunk[:, suspects]
        ordered = np.sort(part, axis=0)
        present = ~np.isnan(part)
        is_coarse[suspects] &= (ordered[1:] > ordered[:-1]).sum(axis=0) < _FEW_VALUES
        median = ordered[present.sum(axis=0) // 2 * present.any(axis=0), np.arange(len(suspects))]
        weights = np.ones(len(chunk)) if weights is None else weights
        at_median[suspects] += weights @ (part == median)
        seen[suspects] += weights @ present
        suspects = np.flatnonzero(is_coarse | (at_median >= seen / 2))
    return is_coarse, at_median > _LOPSIDED * seen


def _wild_row(table: Table, informative: np.ndarray) -> int | None:
    """A row that is ordinary in each column, perhaps, but far out in all of them together."""
    if table.values.shape[0] > _MOST_ROWS or not 1 < informative.sum() <= _MOST_COLUMNS:
        return None
    values, weights = table.take(np.flatnonzero(informative)).in_memory()
    n_samples = weights.sum()
    n_columns = values.shape[1]
    if n_samples <= 2 * n_columns:
        return None
    seen = ~np.isnan(values)
    values = standardise(values, weights)[1]
    values /= np.sqrt(weights @ values**2)
    # The ridge keeps rounding in collinear columns from counting as distance.
    scatter = values.T @ (values * weights[:, None]) + 1e-3 * np.eye(n_columns)
    leverage = (np.linalg.solve(scatter, values.T).T * values).sum(axis=1) * seen.all(axis=1)
    usual = 2 * chi2.isf(_FALSE_ALARM / n_samples, n_columns) / n_samples
    chance = beta.isf(_FALSE_ALARM / n_samples, n_columns / 2, (n_samples - n_columns - 1) / 2)
    least = max(
        usual / (1 + usual), chance * (1 - 1 / n_samples), n_columns / n_samples + _WILD_LEVERAGE
    )
    if leverage.max() < least:
        return None
    rows = np.arange(len(weights)) if table.weights is None else np.flatnonzero(table.weights)
    return int(rows[leverage.argmax()])
