"""The density of new rows' ranks and levels: in a block, each column given those before it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky

from ..._base import cached_property, stored
from ..._compiled import jit
from ..._prepared import Encoding
from ..._statistics import Regression
from .._gaussian import GaussianBlocks

#: The entries of Cholesky factors that one compiled call passes over, in about a tenth of a second.
_MOST_WORK = 10**7


class EncodedRows(NamedTuple):
    scores: np.ndarray  # The features, about their means and in units of their spreads.
    effects: np.ndarray  # What the covariates add to those.
    bins: np.ndarray
    cells: np.ndarray  # The codes of the tables, with −1 for a gap or a new level.


@stored("small_table")
@dataclass(frozen=True)
class SmallTable:
    """A block as a contingency table."""

    columns: np.ndarray
    probabilities: np.ndarray  # Of a new row, with an axis for each column.
    log_odds: float  # That the block's dependence is this table's, and not its correlations.

    def blend(self, linear: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """Average the table in, by row."""
        tabular = self._log_ratios[tuple(cells[:, self.columns].T)]
        return np.logaddexp(linear, tabular + self.log_odds) - np.logaddexp(0, self.log_odds)

    @cached_property
    def _log_ratios(self) -> np.ndarray:
        """Of the probabilities to the product of their margins. Each axis ends with a gap."""
        joint = self.probabilities
        for axis in range(joint.ndim):
            joint = np.concatenate([joint, joint.sum(axis, keepdims=True)], axis)
        result = np.log(joint)
        for axis in range(joint.ndim):
            margin = [slice(None if other == axis else -1, None) for other in range(joint.ndim)]
            result = result - np.log(joint[tuple(margin)])
        return result


class LinearPredictor:
    """Some blocks' Cholesky factors, each at the strength whose position `layers` gives."""

    def __init__(
        self,
        features: Encoding,
        linear: GaussianBlocks,
        regression: Regression | None,
        blocks: Sequence[np.ndarray],
        layers: Sequence[int],
    ) -> None:
        self.features = features
        self.spread = linear.spread
        self.centre = linear.centre + (regression.intercepts if regression else 0.0)
        self.layers = np.array(layers, int)
        self.dofs = linear.dof + linear.strengths
        is_discrete = features.bins.is_discrete
        blocks = [block[np.argsort(is_discrete[block], kind="stable")] for block in blocks]
        self.columns = np.concatenate(blocks)
        self.bounds = np.cumsum([0, *map(len, blocks)])
        triangles = []
        for block, layer in zip(blocks, layers, strict=True):
            shape = linear.updated(
                np.concatenate([*map(features.of, block)]), linear.strengths[layer]
            )
            factor = cholesky(shape / self.dofs[layer], lower=True)
            triangles.append(factor[np.tri(len(factor), dtype=bool)])
        self.factors = np.concatenate(triangles)

        sizes = np.where(is_discrete, [*map(len, features.bins.counts)], 0)
        self.first_levels = np.append(0, np.cumsum(sizes))
        self.levels = np.zeros((sizes.sum(), features.widths.max()))
        self.counts = np.zeros(sizes.sum())
        self.tilts = np.zeros((len(self.dofs), sizes.sum()))
        for column in np.flatnonzero(sizes).tolist():
            self._add_levels(column, linear, regression)

    def _add_levels(
        self, column: int, linear: GaussianBlocks, regression: Regression | None
    ) -> None:
        """Their features, and their shares over the normal density that the features would have."""
        own = self.features.of(column)
        here = slice(*self.first_levels[column : column + 2])
        levels = (self.features.of_bins(column) - self.centre[own]) / self.spread[own]
        self.levels[here, : len(own)] = levels
        self.counts[here] = self.features.bins.counts[column]
        explained = np.zeros((len(own), len(own)))
        if regression:
            slopes = regression.slopes[:, own] / self.spread[own]
            explained = slopes.T @ slopes / regression.n_samples
        for tilts, strength, dof in zip(self.tilts, linear.strengths, self.dofs, strict=True):
            overall = linear.updated(own, strength) / dof + explained
            tilts[here] = (levels * np.linalg.solve(overall, levels.T).T).sum(axis=1) / 2

    def __call__(self, rows: EncodedRows) -> np.ndarray:
        """By block and row. For a level it is the probability over the share."""
        firsts = self.features.starts[:-1]
        normal = (rows.scores * self.spread + self.centre)[:, firsts]
        jacobians = (normal**2 + np.log(2 * np.pi)) / 2 - np.log(self.spread[firsts])
        result = np.zeros((len(self.layers), len(normal)))
        by_row = (
            np.nan_to_num(rows.scores),
            ~np.isnan(rows.scores),
            np.broadcast_to(rows.effects, rows.scores.shape),
            np.nan_to_num(rows.bins, nan=-1).astype(int),
            np.nan_to_num(jacobians),
        )
        model = (
            (self.columns, self.bounds, self.layers, self.factors, self.dofs),
            (self.features.starts, self.first_levels, self.levels, self.counts, self.tilts),
        )
        scratch = tuple(np.zeros((5, max(len(self.spread), len(self.counts)))))
        # A few rows at a time, so that an interrupt is heard.
        for start in range(0, len(normal), step := max(_MOST_WORK // len(self.factors), 1)):
            part = tuple(np.array(values[start : start + step], order="C") for values in by_row)
            found = np.zeros((len(result), len(part[0])))
            _predict(*model, part, scratch, found)
            result[:, start : start + step] = found
        return result


@jit
def _whiten(factor: np.ndarray, start: int, width: int, errors: np.ndarray) -> float:
    """Solve, in place, by one column's corner of a packed factor. Returns the squared length."""
    total = 0.0
    for i in range(width):
        line = (start + i) * (start + i + 1) // 2 + start
        for k in range(i):
            errors[i] -= factor[line + k] * errors[k]
        errors[i] /= factor[line + i]
        total += errors[i] * errors[i]
    return total


@jit
def _level_ratio(logs: np.ndarray, counts: np.ndarray, level: int) -> float:
    """Tilt the levels' shares as linear discriminant analysis does, and renormalise.

    One row in N + 1 may defy a rule that held in all N.
    """
    top = logs[0]
    for k in range(len(counts)):
        top = max(top, logs[k])
    n_rows, total = 0.0, 0.0
    for k in range(len(counts)):
        n_rows += counts[k]
        total += counts[k] * math.exp(logs[k] - top)
    return math.log((n_rows * n_rows * math.exp(logs[level] - top) / total + 1) / (n_rows + 1))


@jit
def _log_student(error: float, shape: float, dof: float) -> float:
    """The Student log density whose squared scale is ``shape / dof``."""
    constant = math.lgamma((dof + 1) / 2) - math.lgamma(dof / 2) - math.log(math.pi * shape) / 2
    return constant - (dof + 1) / 2 * math.log1p(error * error / shape)


@jit
def _predict(
    by_block: tuple, by_column: tuple, by_row: tuple, scratch: tuple, result: np.ndarray
) -> None:
    """A gap takes its expected value, and its variance goes to the numbers after it."""
    columns, bounds, layers, factor, dofs = by_block
    starts, first_levels, levels, counts, tilts = by_column
    scores, is_seen, effects, bins, jacobians = by_row
    surprises, unseen, expected, errors, logs = scratch
    for block in range(len(layers)):
        dof = dofs[layers[block]]
        start = 0
        for row in range(len(scores)):
            start, distance = 0, 0.0
            for column in columns[bounds[block] : bounds[block + 1]]:
                first = starts[column]
                width = starts[column + 1] - first
                variance = 0.0
                for i in range(width):
                    line = factor[(start + i) * (start + i + 1) // 2 :]
                    mean = effects[row, first + i]
                    variance = line[start + i] ** 2
                    for k in range(start):
                        mean += line[k] * surprises[k]
                        variance += line[k] * line[k] * unseen[k]
                    expected[i] = mean
                    surprises[start + i] = (scores[row, first + i] - mean) * is_seen[row, first + i]
                    unseen[start + i] = bins[row, column] < 0
                low, high = first_levels[column], first_levels[column + 1]
                if bins[row, column] >= 0 and low == high:
                    density = _log_student(
                        surprises[start], variance * (dof + distance), dof + start
                    )
                    result[block, row] += density + jacobians[row, column]
                elif bins[row, column] >= 0:
                    for level in range(low, high):
                        for i in range(width):
                            errors[i] = levels[level, i] - expected[i]
                        miss = _whiten(factor, start, width, errors)
                        logs[level - low] = tilts[layers[block], level] - miss / 2
                    result[block, row] += _level_ratio(logs, counts[low:high], bins[row, column])
                distance += _whiten(factor, start, width, surprises[start:])
                start += width
        factor = factor[start * (start + 1) // 2 :]
