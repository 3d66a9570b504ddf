"""Columns as standardised features: a number, a code, or an indicator for each level."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._base import cached_property, stored
from .._data import CHUNK_CELLS, Table
from .._statistics import Standard

#: The "level" of a feature that is a numeric column, or a category's code. NaN is that of gaps.
NUMERIC, CODE = -2.0, -3.0
#: Stands for the level of gaps where it must compare equal to itself.
_GAP = -4.0
#: A category has an indicator for this many of its commonest levels.
_MOST_LEVELS = 50
#: A level is rare below this share of the rows, the usual bound in correspondence analysis, or
#: below this many rows.
_RARE_SHARE, _RARE_ROWS = 0.05, 10
#: A chunk has at least this many rows.
_CHUNK_ROWS = 256


@stored("features")
@dataclass(frozen=True)
class Features:
    """The features of a column stand side by side, and so do the columns of a block."""

    columns: np.ndarray  # The table's column behind each feature.
    levels: np.ndarray
    mean: np.ndarray
    spread: np.ndarray

    @cached_property
    def is_indicator(self) -> np.ndarray:
        return (self.levels != NUMERIC) & (self.levels != CODE)

    @cached_property
    def _is_first(self) -> np.ndarray:
        return self.columns != np.concatenate([[-1], self.columns[:-1]])

    @cached_property
    def firsts(self) -> np.ndarray:
        """The first feature of each column."""
        return np.flatnonzero(self._is_first)

    @cached_property
    def which(self) -> np.ndarray:
        """Which of the `firsts` each feature belongs with."""
        return np.cumsum(self._is_first) - 1

    @cached_property
    def importance(self) -> np.ndarray:
        """Weights that make indicators count as in multiple correspondence analysis."""
        return np.sqrt(np.where(self.is_indicator, 1 - self.mean.clip(0, 1), 1.0))

    def by_column(self, values: np.ndarray) -> np.ndarray:
        """Sums over the features of each column."""
        return np.add.reduceat(np.asarray(values, float), self.firsts)

    def take(self, features: np.ndarray) -> "Features":
        return Features(
            *(part[features] for part in (self.columns, self.levels, self.mean, self.spread))
        )

    def standardise(self, values: np.ndarray) -> np.ndarray:
        """A row for each feature. NaN is a gap, or a value that `fit` did not see."""
        rows = values.T[self.columns[self.firsts]]
        if (is_coded := self.levels[self.firsts] != NUMERIC).any():
            codes = rows[is_coded]
            has_gap_level = self.by_column(np.isnan(self.levels))[is_coded, None] > 0
            is_new = codes < 0
            codes[np.isnan(codes) & has_gap_level] = _GAP
            codes[is_new] = np.nan
            rows[is_coded] = codes
        if self.is_indicator.any():
            rows = self._expand(rows)
        rows -= self.mean[:, None]
        rows /= self.spread[:, None]
        return rows

    def _expand(self, by_column: np.ndarray) -> np.ndarray:
        rows = by_column[self.which]
        rows[...] = rows == np.where(np.isnan(self.levels), _GAP, self.levels)[:, None]
        rows[~self.is_indicator] = by_column[self.which[~self.is_indicator]]
        if (is_unknown := np.isnan(by_column)).any():
            rows[is_unknown[self.which]] = np.nan
        return rows

    def chunks(self, table: Table) -> Iterator[tuple[np.ndarray, np.ndarray | None]]:
        """The standardised features of a few rows at a time, and the rows' weights."""
        needed, positions = np.unique(self.columns, return_inverse=True)
        local = Features(positions, self.levels, self.mean, self.spread)
        length = max(CHUNK_CELLS // max(len(positions), 1), _CHUNK_ROWS)
        for chunk, weights in table.chunks(needed):
            for start in range(0, len(chunk), length):
                rows = slice(start, start + length)
                yield local.standardise(chunk[rows]), None if weights is None else weights[rows]

    def restore(self, standardised: np.ndarray, out: np.ndarray) -> None:
        """Write the columns in `out`: numbers, and the likeliest level of each category."""
        raw = standardised * self.spread[:, None] + self.mean[:, None]
        out[:, self.columns[~self.is_indicator]] = raw[~self.is_indicator].T
        for column in np.unique(self.columns[self.is_indicator]):
            is_level = self.columns == column
            out[:, column] = self.levels[is_level][raw[is_level].argmax(axis=0)]


class Quality(NamedTuple):
    """What is known of each feature besides its mean and spread."""

    informative: np.ndarray
    observed: np.ndarray  # The share of the rows, by weight, in which it has a value.
    span: np.ndarray  # The range, in standard deviations.
    say: np.ndarray  # From 0 to 1: how far it may steer its block's component.

    def take(self, features: np.ndarray) -> "Quality":
        return Quality(*(field[features] for field in self))


def fit_features(table: Table, standard: Standard) -> tuple[Features, Quality]:
    """The features of all columns, in their order. An ordered category is taken as its codes."""
    is_categorical = table.schema.is_categorical
    columns = np.arange(len(is_categorical))
    kinds = np.where(is_categorical, CODE, NUMERIC)
    described = np.array([columns, kinds, *standard, np.ones(len(columns))])
    is_nominal = is_categorical.copy()
    is_nominal[[*table.schema.ordered]] = False
    if is_nominal.any():
        indicators = _describe_levels(table, np.flatnonzero(is_nominal))
        described = np.hstack([described[:, ~is_nominal], indicators])
        described = described[:, np.argsort(described[0], kind="stable")]
    columns, levels, mean, spread, informative, observed, span, say = described
    features = Features(columns.astype(np.intp), levels, mean, spread)
    return features, Quality(informative > 0, observed, span, say)


def _describe_levels(table: Table, columns: np.ndarray) -> np.ndarray:
    """Rows of the fields of `Features` and `Quality`, for each column's commonest levels."""
    # Each column has a cell for each level, and then one for its gaps.
    n_levels = np.array([len(table.schema.levels[j] or ()) for j in columns])
    starts = np.cumsum(n_levels + 1) - n_levels - 1
    which = np.repeat(np.arange(len(columns)), n_levels + 1)
    counts = np.zeros(len(which))
    for codes, weights in table.chunks(columns):
        cells = np.fmin(codes.T, n_levels[:, None]).astype(np.intp) + starts[:, None]
        tiled = None if weights is None else np.tile(weights, len(columns))
        counts += np.bincount(cells.ravel(), tiled, len(counts))
    order = np.lexsort((-counts, which))
    kept = order[(np.arange(len(order)) - starts[which] < _MOST_LEVELS) & (counts[order] > 0)]
    n_samples = counts.sum() / len(columns)
    which = which[kept]
    levels = kept - starts[which]
    is_gap = levels == n_levels[which]
    shares = counts[kept] / n_samples
    n_kept = np.bincount(which)[which]
    informative = n_kept > 1
    spread = np.sqrt(np.where(informative, shares * (1 - shares), 1.0))
    # Rare levels and gaps that meet in a few rows agree perfectly, and would take the component.
    # No level is rare beside others as small, and two levels make one contrast, as a number does.
    typical = np.bincount(which, shares**2)[which]
    common = np.minimum(max(_RARE_SHARE, _RARE_ROWS / n_samples), typical)
    say = np.where(n_kept > 2, ~is_gap * np.minimum(shares / common, 1) ** 2, 1.0)
    features = [columns[which], np.where(is_gap, np.nan, levels), shares, spread]
    return np.array([*features, informative, np.ones(len(kept)), informative / spread, say])
