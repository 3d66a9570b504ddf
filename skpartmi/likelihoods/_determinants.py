"""Compiled Gaussian block scores, from determinants of correlation matrices.

A *layer* is a correlation matrix shrunk toward the identity. Component g of the prior on ν gives a
block of d columns the score

    constant[g, d] + power[g, d] · logdet(layer g) + last_power[g, d] · logdet(last layer)
        + (d − 1) · sum of column_terms,

and the block's score is the log of the sum of their exponentials.
"""

import math

import numpy as np

from .._compiled import (
    LANES,
    Allocator,
    Floats,
    Floats2D,
    Floats3D,
    Ints,
    Ints2D,
    address_of,
    call,
    compact,
    exp,
    inline,
    jit,
    log,
    solve_lanes,
)
from .._target import Scorer

#: Up to this size a block is swept from scratch; larger ones are kept and updated.
_SMALL = 10
#: Rank-one updates that a kept block may take, beyond its size, before rounding is cleared.
_REFRESH = 500
#: A residual variance below this makes a block singular, unless shrinkage keeps it positive.
SINGULAR = 1e-9


class DeterminantScorer(Scorer):
    matrices: Floats3D
    layer_matrix: Ints
    shrinkage: Floats  # Off-diagonal entries are multiplied by this.
    least_pivot: Floats  # A bound that holds but for rounding.
    constant: Floats2D
    power: Floats2D
    last_power: Floats2D
    column_terms: Floats
    singular: int = 0

    # The last block scored, by position, as L D Lᵀ. L is held in strips, as `solve_lanes` reads it.
    strips: Floats3D
    reciprocals: Floats2D  # Of D.
    gathered: Floats
    solved: Floats2D
    factored: Ints
    n_factored: int = 0
    n_cleared: int = 0  # The positions whose strips are in use.
    prefix_logdets: Floats2D

    # Swept blocks, which are disjoint. A member's row holds its block's inverse in the members'
    # columns and regression coefficients elsewhere. Slot 0 is scratch, with rows of its own.
    tableau: Floats3D
    residuals: Floats3D
    slot_logdets: Floats2D
    slot_members: Ints2D
    slot_sizes: Ints
    slot_ages: Ints
    slot_of: Ints
    overlaps: Ints
    in_block: Ints

    logdets: Floats2D
    terms: Floats2D
    totals: Floats

    def enable_neighbours(self) -> None:
        self.score_neighbours = address_of(_score_neighbours)


def determinant_scorer(
    matrices: np.ndarray,
    layer_matrix: np.ndarray,
    shrinkage: np.ndarray,
    least_pivot: np.ndarray,
    coefficients: np.ndarray,
    column_terms: np.ndarray,
    kind: type[DeterminantScorer],
    empty: Allocator,
) -> DeterminantScorer:
    """Allocate a scorer. Its large arrays take memory only as far as large blocks touch them."""
    n_columns, n_layers = len(column_terms), len(shrinkage)
    n_slots, padded = n_columns // _SMALL + 2, (n_columns // LANES + 1) * LANES
    constant, power, last_power = coefficients
    return kind(
        score=address_of(_score),
        columns=np.zeros(n_columns, int),
        toggled=np.zeros(n_columns),
        matrices=matrices,
        layer_matrix=layer_matrix,
        shrinkage=shrinkage,
        least_pivot=least_pivot,
        constant=constant,
        power=power,
        last_power=last_power,
        column_terms=column_terms,
        strips=empty((n_layers, padded // LANES, padded * LANES)),
        reciprocals=np.zeros((n_layers, n_columns)),
        gathered=np.zeros(padded),
        solved=np.zeros((n_layers, padded)),
        factored=np.zeros(n_columns, int),
        prefix_logdets=np.zeros((n_columns + 1, n_layers)),
        tableau=empty((n_layers, n_columns + _SMALL, n_columns)),
        residuals=empty((n_slots, n_layers, n_columns)),
        slot_logdets=np.zeros((n_slots, n_layers)),
        slot_members=np.empty((n_slots, n_columns), np.int64),
        slot_sizes=np.zeros(n_slots, int),
        slot_ages=np.zeros(n_slots, int),
        slot_of=np.zeros(n_columns, int),
        overlaps=np.zeros(n_slots, int),
        in_block=np.zeros(n_columns, int),
        logdets=np.zeros((n_layers, n_columns)),
        terms=np.zeros((len(constant), n_columns)),
        totals=np.zeros(n_columns),
    )


# Counted work, in about nanoseconds. An entry costs more once the arrays leave the fast caches.


@inline
def _extension_work(n_layers: int, depth: int) -> float:
    per_entry = 0.06 if depth < 100 else 0.12
    return 15 + 5 * depth + n_layers * (8 + depth * (4 + depth * per_entry))


@inline
def _update_work(n_rows: int, length: int) -> float:
    n_entries = n_rows * length
    per_entry = 0.09 if n_entries < 20_000 else 0.13 if n_entries < 200_000 else 0.3
    return 5 * n_rows + per_entry * n_entries


@inline
def _mixing_work(n_components: int, size: int) -> float:
    return 15.0 + 2 * size + 6 * n_components


@inline
def _neighbours_work(n_layers: int, size: int, n_columns: int) -> float:
    return 60 + n_layers * (40 + 1.5 * n_columns + 4 * size)


@inline
def _checked_pivot(scorer: DeterminantScorer, layer: int, pivot: float) -> float:
    least = scorer.least_pivot[layer]
    if pivot < SINGULAR and least == 0.0:
        scorer.singular = 1
        return SINGULAR
    return pivot if pivot > least else least


@jit
@compact
def _column_total(scorer: DeterminantScorer) -> float:
    total = 0.0
    for position in range(scorer.size):
        total += scorer.column_terms[scorer.columns[position]]
    return total


@jit
@compact
def _mix(scorer: DeterminantScorer, logdets: np.ndarray) -> float:
    """The score of the current block, given its log determinant in each layer."""
    size, last = scorer.size, logdets[len(logdets) - 1]
    terms, top = scorer.terms, -math.inf
    for g in range(len(terms)):
        terms[g, 0] = scorer.constant[g, size] + scorer.power[g, size] * logdets[g]
        terms[g, 0] += scorer.last_power[g, size] * last
        top = max(top, terms[g, 0])
    if len(terms) > 1:
        total = 0.0
        for g in range(len(terms)):
            total += exp(terms[g, 0] - top)
        top += log(total)
    return math.nan if scorer.singular else top + (size - 1) * _column_total(scorer)


@jit
@compact
def _extend_factor(scorer: DeterminantScorer, depth: int) -> None:
    column = scorer.factored[depth] = scorer.columns[depth]
    gathered, n_layers, lane = scorer.gathered, len(scorer.shrinkage), depth % LANES
    for layer in range(n_layers):
        matrix, solved = scorer.layer_matrix[layer], scorer.solved[layer]
        if layer == 0 or matrix != scorer.layer_matrix[layer - 1]:
            for i in range(depth):
                gathered[i] = scorer.matrices[matrix, column, scorer.columns[i]]
        for start in range(0, depth, LANES):
            strip = scorer.strips[layer, start // LANES]
            solve_lanes(strip, start, scorer.shrinkage[layer], gathered, solved)
    for layer in range(n_layers):
        strip, solved, pivot = scorer.strips[layer, depth // LANES], scorer.solved[layer], 1.0
        for i in range((depth + LANES) * LANES if depth == scorer.n_cleared else 0):
            strip[i] = 0.0
        for k in range(depth):
            strip[k * LANES + lane] = entry = solved[k] * scorer.reciprocals[layer, k]
            pivot -= entry * solved[k]
        pivot = _checked_pivot(scorer, layer, pivot)
        scorer.reciprocals[layer, depth] = 1.0 / pivot
        scorer.prefix_logdets[depth + 1, layer] = scorer.prefix_logdets[depth, layer] + log(pivot)
    scorer.n_cleared += LANES * (depth == scorer.n_cleared)
    scorer.work += _extension_work(n_layers, depth)


@inline
def _nearest_slot(scorer: DeterminantScorer) -> tuple[int, int]:
    """The slot whose block is the fewest updates from the current one, and that number."""
    overlaps, sizes, nearest = scorer.overlaps, scorer.slot_sizes, 1
    for slot in range(len(sizes)):
        overlaps[slot] = 0
    for position in range(scorer.size):
        overlaps[scorer.slot_of[scorer.columns[position]]] += 1
    for slot in range(2, len(sizes)):
        if 2 * overlaps[slot] - sizes[slot] > 2 * overlaps[nearest] - sizes[nearest]:
            nearest = slot
    return nearest, scorer.size + sizes[nearest] - 2 * overlaps[nearest]


@inline
def _is_near_a_slot(scorer: DeterminantScorer, shared: int) -> bool:
    """Whether updating a kept block, and perhaps back again, beats extending the factor."""
    size = scorer.size
    updating = (_nearest_slot(scorer)[1] + 1) * size * (15 + 0.3 * len(scorer.slot_of))
    return updating < (size - shared) * size * (3 + 0.04 * size)


def _score(scorer: DeterminantScorer) -> float:
    shared, limit = 0, min(scorer.size, scorer.n_factored)
    while shared < limit and scorer.factored[shared] == scorer.columns[shared]:
        shared += 1
    if scorer.size > 2 * _SMALL and scorer.score_neighbours and _is_near_a_slot(scorer, shared):
        return call(scorer.score_neighbours, scorer)
    for depth in range(shared, scorer.size):
        _extend_factor(scorer, depth)
    scorer.n_factored = scorer.size
    scorer.work += _mixing_work(len(scorer.terms), scorer.size)
    return _mix(scorer, scorer.prefix_logdets[scorer.size])


@inline
def _row(scorer: DeterminantScorer, slot: int, position: int) -> int:
    return scorer.slot_members[slot, position] if slot else len(scorer.slot_of) + position


@inline
def _subtract(target: np.ndarray, factor: float, source: np.ndarray) -> None:
    for j in range(len(target)):
        target[j] -= factor * source[j]


@jit
def _count_update(scorer: DeterminantScorer, slot: int, n_passes: int) -> None:
    n_rows = len(scorer.shrinkage) * (scorer.slot_sizes[slot] + 1)
    scorer.work += n_passes * _update_work(n_rows, len(scorer.slot_of))
    scorer.slot_ages[slot] += 1


@jit
def _sweep_in(scorer: DeterminantScorer, slot: int, column: int) -> None:
    """Add a column to a swept block: a rank-one update."""
    size, members = scorer.slot_sizes[slot], scorer.slot_members[slot]
    members[size] = column
    for layer in range(len(scorer.shrinkage)):
        tableau, residuals = scorer.tableau[layer], scorer.residuals[slot, layer]
        source, shrinkage = scorer.matrices[scorer.layer_matrix[layer], column], scorer.shrinkage
        new, factor = tableau[_row(scorer, slot, size)], shrinkage[layer]
        for j in range(len(new)):
            new[j] = factor * source[j]
        for i in range(size):
            _subtract(new, factor * source[members[i]], tableau[_row(scorer, slot, i)])
        for i in range(size):
            new[members[i]] = -tableau[_row(scorer, slot, i), column]
        new[column] = 1.0
        pivot = _checked_pivot(scorer, layer, residuals[column])
        reciprocal = 1.0 / pivot
        for j in range(len(new)):
            residuals[j] -= new[j] * new[j] * reciprocal
            new[j] *= reciprocal
        for i in range(size):
            row = tableau[_row(scorer, slot, i)]
            coefficient = row[column]
            _subtract(row, coefficient, new)
            row[column] = -coefficient * reciprocal
        scorer.slot_logdets[slot, layer] += log(pivot)
    scorer.slot_sizes[slot] += 1
    if slot:
        scorer.slot_of[column] = slot
    _count_update(scorer, slot, 2)


@jit
def _sweep_out(scorer: DeterminantScorer, column: int) -> None:
    """Remove a column from the kept block that holds it: a rank-one update."""
    slot = scorer.slot_of[column]
    members, size = scorer.slot_members[slot], scorer.slot_sizes[slot] - 1
    for i in range(size):
        if members[i] == column:
            members[i] = members[size]
    for layer in range(len(scorer.shrinkage)):
        tableau, residuals = scorer.tableau[layer], scorer.residuals[slot, layer]
        old = tableau[column]
        variance = 1.0 / old[column]
        for i in range(size):
            row = tableau[members[i]]
            coefficient = row[column] * variance
            _subtract(row, coefficient, old)
            row[column] = -coefficient
        for j in range(len(old)):
            residuals[j] += old[j] * old[j] * variance
        residuals[column] = variance
        scorer.slot_logdets[slot, layer] -= log(variance)
    scorer.slot_sizes[slot], scorer.slot_of[column] = size, 0
    _count_update(scorer, slot, 1)


@jit
def _clear(scorer: DeterminantScorer, slot: int) -> None:
    if slot:
        for i in range(scorer.slot_sizes[slot]):
            scorer.slot_of[scorer.slot_members[slot, i]] = 0
    scorer.slot_sizes[slot] = scorer.slot_ages[slot] = 0
    for layer in range(len(scorer.shrinkage)):
        scorer.slot_logdets[slot, layer] = 0.0
        for j in range(len(scorer.slot_of)):
            scorer.residuals[slot, layer, j] = 1.0


@jit
@compact
def _choose_slot(scorer: DeterminantScorer) -> int:
    """The nearest kept block's slot, cleared if it is stale; or the smallest one's, cleared."""
    sizes, (slot, distance) = scorer.slot_sizes, _nearest_slot(scorer)
    if distance >= scorer.size:
        for other in range(1, len(sizes)):
            slot = other if sizes[other] < sizes[slot] else slot
    elif scorer.slot_ages[slot] < _REFRESH + 4 * sizes[slot]:
        return slot
    _clear(scorer, slot)
    return slot


@jit
def _sweep_block(scorer: DeterminantScorer) -> int:
    """Bring some slot to hold the current block, and return it."""
    block, slot = scorer.columns[: scorer.size], 0
    if len(block) <= _SMALL:
        _clear(scorer, slot)
        for position in range(len(block)):
            _sweep_in(scorer, slot, block[position])
        return slot
    slot = _choose_slot(scorer)
    for position in range(len(block)):
        scorer.in_block[block[position]] = 1
    for i in range(scorer.slot_sizes[slot] - 1, -1, -1):
        if not scorer.in_block[scorer.slot_members[slot, i]]:
            _sweep_out(scorer, scorer.slot_members[slot, i])
    for position in range(len(block)):
        column = block[position]
        scorer.in_block[column] = 0
        if scorer.slot_of[column] != slot:
            if scorer.slot_of[column]:
                _sweep_out(scorer, column)
            _sweep_in(scorer, slot, column)
    return slot


@jit
def _toggled_logdets(scorer: DeterminantScorer, slot: int) -> None:
    for layer in range(len(scorer.shrinkage)):
        logdets, residuals = scorer.logdets[layer], scorer.residuals[slot, layer]
        least = scorer.least_pivot[layer] if scorer.least_pivot[layer] else SINGULAR
        for j in range(len(logdets)):
            logdets[j] = residuals[j] if residuals[j] > least else least
        for i in range(scorer.size):
            member = scorer.slot_members[slot, i]
            logdets[member] = scorer.tableau[layer, _row(scorer, slot, i), member]
        logdet = scorer.slot_logdets[slot, layer]
        for j in range(len(logdets)):
            logdets[j] = logdet + log(logdets[j])


@jit
def _mix_toggled(scorer: DeterminantScorer) -> None:
    """`_mix` for all neighbours at once, without the column terms."""
    terms, top, totals = scorer.terms, scorer.toggled, scorer.totals
    last, larger, smaller = scorer.logdets[-1], scorer.size + 1, scorer.size - 1
    for j in range(len(top)):
        top[j], totals[j] = -math.inf, 0.0
    for g in range(len(terms)):
        row, logdets = terms[g], scorer.logdets[g]
        constant, power, last_power = scorer.constant[g], scorer.power[g], scorer.last_power[g]
        a, b, c = constant[larger], power[larger], last_power[larger]
        for j in range(len(top)):
            row[j] = a + b * logdets[j] + c * last[j]
        for position in range(scorer.size):
            j = scorer.columns[position]
            row[j] = constant[smaller] + power[smaller] * logdets[j] + last_power[smaller] * last[j]
        for j in range(len(top)):
            top[j] = row[j] if row[j] > top[j] else top[j]
    if len(terms) > 1:
        for g in range(len(terms)):
            for j in range(len(top)):
                totals[j] += exp(terms[g, j] - top[j])
        for j in range(len(top)):
            top[j] += log(totals[j])


def _score_neighbours(scorer: DeterminantScorer) -> float:
    slot = _sweep_block(scorer)
    _toggled_logdets(scorer, slot)
    _mix_toggled(scorer)
    size, total, column_terms = scorer.size, _column_total(scorer), scorer.column_terms
    for j in range(len(column_terms)):
        scorer.toggled[j] += size * (total + column_terms[j])
    for position in range(size):
        j = scorer.columns[position]
        scorer.toggled[j] -= 2 * total + (2 * size - 2) * column_terms[j]
    scorer.work += _neighbours_work(len(scorer.shrinkage), size, len(column_terms))
    return _mix(scorer, scorer.slot_logdets[slot])
