"""A block as standardised features: its numeric columns, and an indicator for each level."""

from dataclasses import dataclass

import numpy as np

from .._base import stored
from .._tables import Moments, Table

#: The level of a feature that is a numeric column. NaN is the level of gaps.
NUMERIC = -2.0
_MOST_LEVELS = 50


@stored("features")
@dataclass(frozen=True)
class Features:
    columns: np.ndarray  # The table's column behind each feature.
    levels: np.ndarray
    mean: np.ndarray
    spread: np.ndarray

    @classmethod
    def fit(
        cls, table: Table, block: np.ndarray, known: Moments | None
    ) -> tuple["Features", Moments]:
        """`known` are the moments of the whole table, if they have been computed."""
        is_categorical = [table.schema.levels[j] is not None for j in block]
        if known is not None and not any(is_categorical):
            columns, levels, moments = block, np.full(len(block), NUMERIC), known.take(block)
        else:
            by_column = [
                _commonest_levels(table, j) if categorical else np.array([NUMERIC])
                for j, categorical in zip(block, is_categorical, strict=True)
            ]
            columns, levels = np.repeat(block, [*map(len, by_column)]), np.concatenate(by_column)
            expanded = (
                (_expand(chunk, columns, levels), weights) for chunk, weights in table.chunks()
            )
            moments = Moments.of(expanded, len(columns))
        return cls(columns, levels, moments.mean, moments.spread), moments

    @property
    def importance(self) -> np.ndarray:
        """Weights that make indicators count as in multiple correspondence analysis."""
        return np.sqrt(np.where(self.levels == NUMERIC, 1.0, 1 - self.mean.clip(0, 1)))

    def standardise(self, values: np.ndarray) -> np.ndarray:
        return (_expand(values, self.columns, self.levels) - self.mean) / self.spread

    def restore(self, standardised: np.ndarray, out: np.ndarray) -> None:
        """Write the block's columns in `out`: numbers, and the likeliest level of each category."""
        raw = standardised * self.spread + self.mean
        for column in np.unique(self.columns):
            own = np.flatnonzero(self.columns == column)
            is_numeric = self.levels[own[0]] == NUMERIC
            out[:, column] = (
                raw[:, own[0]] if is_numeric else self.levels[own][raw[:, own].argmax(axis=1)]
            )


def _commonest_levels(table: Table, column: int) -> np.ndarray:
    levels, which = np.unique(table.values[:, column], return_inverse=True)
    counts = np.bincount(which, table.weights)
    order = np.argsort(-counts, kind="stable")[:_MOST_LEVELS]
    return levels[order[counts[order] > 0]]


def _expand(values: np.ndarray, columns: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """An indicator is NaN where its column has a value that `fit` did not see."""
    expanded = values[:, columns]
    for column in np.unique(columns[levels != NUMERIC]):
        own, codes = columns == column, values[:, column, None]
        indicators = (codes == levels[own]) | (np.isnan(codes) & np.isnan(levels[own]))
        is_new = (codes < 0) | (np.isnan(codes) & ~np.isnan(levels[own]).any())
        expanded[:, own] = np.where(is_new, np.nan, indicators)
    return expanded
