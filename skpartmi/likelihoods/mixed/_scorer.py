"""The compiled score of `Mixed`, from one Gaussian scorer for each strength and one of tables."""

import math
from typing import Any

import numpy as np

from ..._compiled import (
    Addresses,
    Floats,
    Floats2D,
    Ints,
    address_of,
    call,
    compact,
    exp,
    jit,
    log,
    struct_at,
)
from ..._target import Scorer

#: The prior probability that a small block's dependence is a table's, and the largest such block.
TABLE_WEIGHT, MOST_TABULATED = 0.2, 6
#: No column. As a plain integer, numba would compile each function again for this very value.
_NONE: Any = np.int64(-1)


class MixedScorer(Scorer):
    example: Scorer
    layers: Addresses
    log_weights: Floats
    alone: Floats2D  # By layer and column.
    starts: Ints  # Each column's first feature.
    tables: Scorer
    n_levels: Floats
    most_cells: float  # Zero if there are no tables.
    terms: Floats2D  # By layer and column, and last for the block itself.

    def enable_neighbours(self) -> None:
        for layer in self.held("layers"):
            layer.enable_neighbours()
        self.score_neighbours = address_of(_score_neighbours)


def mixed_scorer(
    layers: list[Scorer],
    log_weights: np.ndarray,
    alone: np.ndarray,
    starts: np.ndarray,
    tables: Scorer | None,
    n_levels: np.ndarray,
    most_cells: float,
) -> MixedScorer:
    n_columns = len(n_levels)
    return MixedScorer(
        score=address_of(_score),
        columns=np.zeros(n_columns, int),
        toggled=np.zeros(n_columns),
        example=layers[0],
        layers=layers,
        log_weights=log_weights,
        alone=alone,
        starts=starts,
        tables=tables or layers[0],
        n_levels=n_levels.astype(float),
        most_cells=most_cells,
        terms=np.zeros((len(layers), n_columns + 1)),
    )


@jit
@compact
def _load(scorer: MixedScorer, index: int, toggled: int) -> tuple[Scorer, float]:
    """A layer that holds the block with one column toggled, and what to add to its score."""
    layer, offset = struct_at(scorer.layers[index], scorer.example), scorer.log_weights[index]
    scorer.work += layer.work + 5 + 2 * scorer.size
    layer.size, layer.work, is_member = 0, 0.0, False
    for position in range(scorer.size + (toggled >= 0)):
        column = scorer.columns[position] if position < scorer.size else toggled
        is_member |= position < scorer.size and column == toggled
        if column != toggled or not is_member:
            offset -= scorer.alone[index, column]
            for feature in range(scorer.starts[column], scorer.starts[column + 1]):
                layer.columns[layer.size] = feature
                layer.size += 1
    return layer, offset


@jit
@compact
def _mix_layers(scorer: MixedScorer, place: int) -> float:
    if len(scorer.layers) == 1:
        return scorer.terms[0, place]
    top, total = -math.inf, 0.0
    for index in range(len(scorer.layers)):
        top = max(top, scorer.terms[index, place])
    for index in range(len(scorer.layers)):
        total += exp(scorer.terms[index, place] - top)
    return top + log(total)


@jit
def _linear(scorer: MixedScorer, toggled: int) -> float:
    place = toggled if toggled >= 0 else len(scorer.toggled)
    for index in range(len(scorer.layers)):
        layer, offset = _load(scorer, index, toggled)
        scorer.terms[index, place] = offset + (call(layer.score, layer) if layer.size else 0.0)
    return _mix_layers(scorer, place)


@jit
@compact
def _with_table(scorer: MixedScorer, toggled: int, linear: float) -> float:
    """Average in the score as a table, of the block with one column toggled, if it is small."""
    if scorer.size > MOST_TABULATED + 1:
        return linear
    tables, size, n_cells, is_member = scorer.tables, 0, 1.0, False
    for position in range(scorer.size + (toggled >= 0)):
        column = scorer.columns[position] if position < scorer.size else toggled
        is_member |= position < scorer.size and column == toggled
        if column != toggled or not is_member:
            tables.columns[size], n_cells = column, n_cells * scorer.n_levels[column]
            size += 1
    if not 1 < size <= MOST_TABULATED or n_cells > scorer.most_cells:
        return linear
    tables.size, tables.work = size, 0.0
    tabular = call(tables.score, tables)
    scorer.work += tables.work
    top = max(linear, tabular)
    return top + log((1 - TABLE_WEIGHT) * exp(linear - top) + TABLE_WEIGHT * exp(tabular - top))


def _score(scorer: MixedScorer) -> float:
    return _with_table(scorer, _NONE, _linear(scorer, _NONE)) if scorer.size > 1 else 0.0


def _score_neighbours(scorer: MixedScorer) -> float:
    n_columns = len(scorer.toggled)
    for index in range(len(scorer.layers)):
        layer, offset = _load(scorer, index, _NONE)
        scorer.terms[index, n_columns] = offset + call(layer.score_neighbours, layer)
        for column in range(n_columns):
            scorer.terms[index, column] = offset + layer.toggled[scorer.starts[column]]
    whole = _mix_layers(scorer, n_columns)
    for column in range(n_columns):
        is_single = scorer.starts[column + 1] - scorer.starts[column] == 1
        linear = _mix_layers(scorer, column) if is_single else _linear(scorer, column)
        scorer.toggled[column] = _with_table(scorer, column, linear)
    scorer.work += (2 + 4 * len(scorer.layers)) * n_columns
    return _with_table(scorer, _NONE, whole)
