"""Compiled multinomial block scores, from the occupied cells of a contingency table.

A table with fewer cells than rows is counted directly. For a larger one, every level has a random
64-bit key, and a row's cell is the sum of its levels' keys. Adding or removing a column is then one
pass over the rows, and counting the cells is another, however many cells the full table has.
"""

import math

import numpy as np

from ..._compiled import (
    Bytes2D,
    Floats,
    Ints,
    SmallInts,
    SmallInts2D,
    address_of,
    compact,
    inline,
    jit,
    log,
)
from ..._target import Scorer

#: How the Dirichlet prior's mass is spread: a total in proportion to the product of the margins,
#: a total evenly, or an amount for each cell. BIC has no prior.
MARGINS, EVENLY, PER_CELL, BIC = range(4)
#: A table is counted directly if no column has more levels than a byte holds, so many rows at once.
_MOST_LEVELS, _CHUNK = 256, 2048


class CellScorer(Scorer):
    form: int
    levels: SmallInts2D  # By column and row. Levels are numbered across all columns.
    codes: Bytes2D  # The same, numbered within each column.
    first_levels: Ints
    weights: Floats
    n_samples: float
    n_levels: Floats
    level_keys: Ints
    level_log_shares: Floats
    log_masses: Floats  # One for each component of the prior.
    log_mass_weights: Floats
    column_terms: Floats  # Subtracted for each column and component, flattened.

    # Each row's cell and its log share, under the columns marked as included.
    included: Ints
    wanted: Ints
    row_keys: Ints
    row_log_shares: Floats
    n_updates: int = 0

    table: SmallInts  # Open addressing, from a key to its cell's number plus one.
    cell_places: SmallInts
    cell_keys: Ints
    cell_counts: Floats
    cell_log_shares: Floats
    terms: Floats


def cell_scorer(
    form: int,
    levels: np.ndarray,
    codes: np.ndarray,
    weights: np.ndarray,
    n_levels: np.ndarray,
    level_log_shares: np.ndarray,
    log_masses: np.ndarray,
    log_mass_weights: np.ndarray,
    column_terms: np.ndarray,
) -> CellScorer:
    n_columns, n_rows = levels.shape
    return CellScorer(
        score=address_of(_score),
        columns=np.zeros(n_columns, int),
        toggled=np.zeros(0),
        form=form,
        levels=levels,
        codes=codes,
        first_levels=np.cumsum(n_levels) - n_levels,
        weights=weights,
        n_samples=weights.sum(),
        n_levels=n_levels,
        level_keys=level_keys(len(level_log_shares)),
        level_log_shares=level_log_shares,
        log_masses=log_masses,
        log_mass_weights=log_mass_weights,
        column_terms=column_terms.ravel(),
        included=np.zeros(n_columns, int),
        wanted=np.zeros(n_columns, int),
        row_keys=np.zeros(n_rows, int),
        row_log_shares=np.zeros(n_rows),
        table=np.zeros(4 << n_rows.bit_length(), np.int32),
        cell_places=np.zeros(n_rows, np.int32),
        cell_keys=np.zeros(n_rows, int),
        cell_counts=np.zeros(n_rows),
        cell_log_shares=np.zeros(n_rows),
        terms=np.zeros(len(log_masses)),
    )


def level_keys(n_levels: int) -> np.ndarray:
    """Fixed random keys. Two given cells are confused with probability 2^-64."""
    return np.random.default_rng(0).integers(-(2**63), 2**63, n_levels)


@jit
def _toggle(scorer: CellScorer, column: int) -> None:
    sign = 1 - 2 * scorer.included[column]
    scorer.included[column] += sign
    levels, keys, shares = scorer.levels[column], scorer.row_keys, scorer.row_log_shares
    for row in range(len(levels)):
        level = np.uint32(levels[row])
        keys[row] += sign * scorer.level_keys[level]
        shares[row] += sign * scorer.level_log_shares[level]
    scorer.n_updates += 1
    scorer.work += 10 + 0.55 * len(levels)


@jit
def _include_block(scorer: CellScorer) -> None:
    included, wanted = scorer.included, scorer.wanted
    for position in range(scorer.size):
        wanted[scorer.columns[position]] = 1
    n_changes = 0
    for column in range(len(wanted)):
        n_changes += wanted[column] != included[column]
    if n_changes > scorer.size or scorer.n_updates > 1000 + scorer.size:
        for row in range(len(scorer.row_keys)):
            scorer.row_keys[row], scorer.row_log_shares[row] = 0, 0.0
        for column in range(len(wanted)):
            included[column] = 0
        scorer.n_updates = 0
    for column in range(len(wanted)):
        if wanted[column] != included[column]:
            _toggle(scorer, column)
        wanted[column] = 0


@jit
def _count_cells(scorer: CellScorer) -> int:
    table, mask, n_cells = scorer.table, len(scorer.table) - 1, 0
    for row in range(len(scorer.row_keys)):
        key = scorer.row_keys[row]
        place = (key >> 24) & mask
        while table[place] and scorer.cell_keys[table[place] - 1] != key:
            place = (place + 1) & mask
        if table[place]:
            scorer.cell_counts[table[place] - 1] += scorer.weights[row]
        else:
            scorer.cell_places[n_cells], scorer.cell_keys[n_cells] = place, key
            scorer.cell_counts[n_cells] = scorer.weights[row]
            scorer.cell_log_shares[n_cells] = scorer.row_log_shares[row]
            n_cells += 1
            table[place] = n_cells
    for cell in range(n_cells):
        table[scorer.cell_places[cell]] = 0
    scorer.work += 60 + 1.5 * len(scorer.row_keys) + 6 * n_cells
    return n_cells


@jit
@compact
def _direct_size(scorer: CellScorer) -> int:
    """The number of cells in the block's table, or zero if it is too large to count directly."""
    n_possible = 1
    for position in range(scorer.size):
        n_levels = int(scorer.n_levels[scorer.columns[position]])
        n_possible *= n_levels
        if n_levels > _MOST_LEVELS or n_possible > len(scorer.weights):
            return 0
    return n_possible


@jit
def _tally_chunk(scorer: CellScorer, start: int) -> None:
    weights = scorer.weights[start : start + _CHUNK]
    cells = scorer.cell_places[: len(weights)]
    for row in range(len(cells)):
        cells[row] = 0
    for position in range(scorer.size):
        column = scorer.columns[position]
        codes, n_levels = scorer.codes[column, start:], np.int32(scorer.n_levels[column])
        for row in range(len(cells)):
            cells[row] = cells[row] * n_levels + codes[row]
    for row in range(len(cells)):
        scorer.cell_counts[np.uint32(cells[row])] += weights[row]


@jit
@compact
def _count_directly(scorer: CellScorer, n_possible: int) -> int:
    counts, shares, n_rows = scorer.cell_counts, scorer.cell_log_shares, len(scorer.weights)
    for cell in range(n_possible):
        counts[cell] = 0.0
    for start in range(0, n_rows, _CHUNK):
        _tally_chunk(scorer, start)
    shares[0], n_shared = 0.0, 1
    for position in range(scorer.size - 1, -1, -1):  # The last column varies fastest.
        column = scorer.columns[position]
        for level in range(int(scorer.n_levels[column]) - 1, -1, -1):
            share = scorer.level_log_shares[scorer.first_levels[column] + level]
            for cell in range(n_shared):
                shares[level * n_shared + cell] = shares[cell] + share
        n_shared *= int(scorer.n_levels[column])
    n_cells = 0
    for cell in range(n_possible):
        counts[n_cells], shares[n_cells] = counts[cell], shares[cell]
        n_cells += counts[cell] > 0.0
    scorer.work += 60 + (0.6 + 0.06 * scorer.size) * n_rows + 2 * n_possible
    return n_cells


@inline
def _stirling_tail(x: float) -> float:
    r = 1.0 / x
    z = r * r
    return r * (1 / 12 - z * (1 / 360 - z * (1 / 1260 - z * (1 / 1680 - z * (1 / 1188)))))


@inline
def _seven_rising(x: float) -> float:
    return (x + 1) * (x + 2) * (x + 3) * (x + 4) * (x + 5) * (x + 6) * (x + 7)


@inline
def _log_rising_past_first(mass: float, count: float) -> float:
    """log Γ(mass + count) − log Γ(mass + 1), by Stirling's series, so that it vectorises."""
    x, y = mass + 8.0, mass + count + 8.0
    shift = (mass + count) * _seven_rising(mass + count) / _seven_rising(mass)
    leading = (x - 0.5) * log(y / x) + count * (log(y) - 1.0) - log(shift)
    return leading + _stirling_tail(y) - _stirling_tail(x)


@jit
def _log_rising(log_mass: float, count: float) -> float:
    """log Γ(mass + count) − log Γ(mass), for a mass that may overflow."""
    if log_mass > 600.0:
        return count * log_mass
    mass = math.exp(log_mass)
    if mass < 1e5:
        return math.lgamma(mass + count) - math.lgamma(mass)
    leading = (mass - 0.5) * math.log1p(count / mass) + count * (math.log(mass + count) - 1.0)
    return leading + (1.0 / (mass + count) - 1.0 / mass) / 12.0


@jit
def _bic(scorer: CellScorer, n_cells: int) -> float:
    fit, n_possible = 0.0, 1.0
    for cell in range(n_cells):
        fit += scorer.cell_counts[cell] * log(scorer.cell_counts[cell] / scorer.n_samples)
    for position in range(scorer.size):
        n_possible = min(n_possible * scorer.n_levels[scorer.columns[position]], 1e100)
    return fit - (n_possible - 1.0) / 2.0 * math.log(scorer.n_samples)


@jit
def _dirichlet(scorer: CellScorer, n_cells: int) -> float:
    counts, shares, terms = scorer.cell_counts, scorer.cell_log_shares, scorer.terms
    log_share_total, n_repeated = 0.0, 0
    for cell in range(n_cells):  # Cells seen once need no gamma function: move the others up.
        log_share_total += shares[cell]
        if counts[cell] != 1.0:
            counts[n_repeated], shares[n_repeated] = counts[cell], math.exp(shares[cell])
            n_repeated += 1
    log_n_possible = 0.0
    if scorer.form == PER_CELL:
        for position in range(scorer.size):
            log_n_possible += math.log(scorer.n_levels[scorer.columns[position]])
    top = -math.inf
    for g in range(len(terms)):
        log_mass = scorer.log_masses[g]
        mass, term = math.exp(log_mass), n_cells * log_mass + log_share_total
        for cell in range(n_repeated):
            term += _log_rising_past_first(mass * shares[cell], counts[cell])
        term -= _log_rising(log_mass + log_n_possible, scorer.n_samples)
        for position in range(scorer.size):
            term -= scorer.column_terms[scorer.columns[position] * len(terms) + g]
        terms[g] = term + scorer.log_mass_weights[g]
        top = max(top, terms[g])
    total = 0.0
    for g in range(len(terms)):
        total += math.exp(terms[g] - top)
    scorer.work += len(terms) * (90 + 3 * n_repeated) + 5 * n_repeated
    return top + math.log(total)


def _score(scorer: CellScorer) -> float:
    n_possible = _direct_size(scorer)
    if n_possible:
        n_cells = _count_directly(scorer, n_possible)
    else:
        _include_block(scorer)
        n_cells = _count_cells(scorer)
    return _bic(scorer, n_cells) if scorer.form == BIC else _dirichlet(scorer, n_cells)
