"""Columns as standardised features: a number, a code, or an indicator for each level."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._base import stored
from .._data import Table
from .._statistics import Moments

#: The "level" of a feature that is a numeric column, or a category's code. NaN is that of gaps.
NUMERIC, CODE = -2.0, -3.0
_MOST_LEVELS = 50
_CHUNK_CELLS = 1 << 19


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
    def firsts(self) -> np.ndarray:
        """The first feature of each column."""
        return np.flatnonzero(np.diff(self.columns, prepend=-1))

    @cached_property
    def which(self) -> np.ndarray:
        """Which of the `firsts` each feature belongs with."""
        return np.cumsum(np.diff(self.columns, prepend=-1) != 0) - 1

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
        expanded = values.T[self.columns]
        if (coded := np.flatnonzero(self.levels == CODE)).size:
            expanded[coded] = np.where(expanded[coded] < 0, np.nan, expanded[coded])
        ends = np.append(self.firsts[1:], len(self.columns))
        for k in np.flatnonzero(self.is_indicator[self.firsts]):
            own, codes = slice(self.firsts[k], ends[k]), values[:, self.columns[self.firsts[k]]]
            gaps, is_gap_level = np.isnan(codes), np.isnan(self.levels[own])
            expanded[own] = (expanded[own] == self.levels[own, None]) | (
                gaps & is_gap_level[:, None]
            )
            expanded[own, (codes < 0) | (gaps & ~is_gap_level.any())] = np.nan
        expanded -= self.mean[:, None]
        expanded /= self.spread[:, None]
        return expanded

    def chunks(self, table: Table) -> Iterator[tuple[np.ndarray, np.ndarray | None]]:
        """The standardised features of a few rows at a time, and the rows' weights."""
        needed, positions = np.unique(self.columns, return_inverse=True)
        local = Features(positions, self.levels, self.mean, self.spread)
        length = max(_CHUNK_CELLS // len(positions), 256)
        for chunk, weights in table.chunks(needed):
            for start in range(0, len(chunk), length):
                rows = slice(start, start + length)
                yield local.standardise(chunk[rows]), None if weights is None else weights[rows]

    def restore(self, standardised: np.ndarray, out: np.ndarray) -> None:
        """Write the columns in `out`: numbers, and the likeliest level of each category."""
        raw = standardised * self.spread[:, None] + self.mean[:, None]
        out[:, self.columns[~self.is_indicator]] = raw[~self.is_indicator].T
        for column in np.unique(self.columns[self.is_indicator]):
            own = self.columns == column
            out[:, column] = self.levels[own][raw[own].argmax(axis=0)]


class Quality(NamedTuple):
    """What is known of each feature besides its mean and spread."""

    informative: np.ndarray
    observed: np.ndarray  # The share of the rows, by weight, in which it has a value.
    span: np.ndarray  # The range, in standard deviations.


def fit_features(
    table: Table, columns: np.ndarray, as_codes: np.ndarray, known: Moments | None
) -> tuple[Features, Quality]:
    """The features of these columns, in this order. `as_codes` marks categories to take whole."""
    is_categorical = table.schema.is_categorical
    if known is None:
        numeric = _describe_numbers(table)
    else:
        observed = known.counts / (known.n_samples or 1.0)
        numeric = np.array([known.mean, known.spread, known.informative, observed, known.span])
    described = np.vstack([np.where(is_categorical, CODE, NUMERIC), numeric])
    counts, indicators = np.ones(len(columns), int), []
    is_expanded = (is_categorical & ~as_codes)[columns]
    for k in np.flatnonzero(is_expanded):
        indicators.append(_describe_levels(table.values[:, columns[k]], table.weights))
        counts[k] = indicators[-1].shape[1]
    described = described[:, np.repeat(columns, counts)]
    if indicators:
        described[:, np.repeat(is_expanded, counts)] = np.hstack(indicators)
    levels, mean, spread, informative, observed, span = described
    features = Features(np.repeat(columns, counts), levels, mean, spread)
    return features, Quality(informative > 0, observed, span)


def _describe_numbers(table: Table) -> np.ndarray:
    """Rows of the mean, the spread and `Quality`, by sums that neither overflow nor cancel."""
    weights = np.ones(table.n_rows) if table.weights is None else table.weights
    rows = slice(None) if weights.all() else weights > 0
    weights, parts = weights[rows], []
    for _, chunk in table.column_chunks():
        values = np.array(chunk[rows].T, order="C")
        gaps, low, high = np.isnan(values), np.fmin.reduce(values, 1), np.fmax.reduce(values, 1)
        reach = high / 2 - low / 2
        informative = reach > 2e-16 * np.fmax(abs(high), abs(low))
        origin, unit = np.nan_to_num(low + reach), np.where(informative, reach, 1.0)
        counts = ~gaps @ weights if gaps.any() else np.full(len(values), weights.sum())
        divisor = np.where(counts > 0, counts, 1.0)
        values -= origin[:, None]
        values /= unit[:, None]
        values[gaps] = 0.0
        mean = values @ weights / divisor
        values -= mean[:, None]
        values[gaps] = 0.0
        root = np.where(informative, np.sqrt(np.square(values) @ weights / divisor), 1.0)
        observed, span = counts / weights.sum(), 2 * informative / root
        parts.append([origin + unit * mean, unit * root, informative, observed, span])
    return np.hstack(parts)


def _describe_levels(codes: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
    """Rows of the level, the mean, the spread and `Quality`, for the commonest levels."""
    gap = int(np.fmax.reduce(codes, initial=0)) + 1
    counts = np.bincount(np.where(np.isnan(codes), gap, codes).astype(np.intp), weights)
    levels = np.argsort(-counts, kind="stable")[: min(np.count_nonzero(counts), _MOST_LEVELS)]
    shares, informative = counts[levels] / counts.sum(), np.full(len(levels), len(levels) > 1)
    spread = np.where(informative, np.sqrt(shares * (1 - shares)), 1.0)
    named, observed = np.where(levels == gap, np.nan, levels), np.ones(len(levels))
    return np.array([named, shares, spread, informative, observed, informative / spread])
