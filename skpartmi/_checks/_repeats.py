"""Rows that count for more than they were observed: by survey weights, or as duplicates."""

import numpy as np

from .._base import warn
from .._data import Table
from ._excerpt import spaced

#: Fractional weights are let pass while their sum is within these multiples of their worth.
_FAIR_TOTAL = (0.25, 1.5)
#: Whole weights are counts if they average less than this, or if this share of them are 1.
_FEW_REPEATS, _SINGLES = 5, 0.05
#: A table of counts has this share of the combinations of values, and this share of distinct rows.
_LEAST_FILLED, _DISTINCT = 1e-3, 0.9
#: Duplicates are reported from this share of the rows, in tables with this many different rows.
_MANY_DUPLICATES, _LEAST_ROWS = 0.15, 30
#: Near twins differ in one of this many parts of the columns.
_MOST_PARTS = 40
#: Enough columns to tell most rows of ratings or counts apart.
_SKIMMED_COLUMNS = 24


def warn_of_survey_weights(table: Table, weights: np.ndarray) -> None:
    rows, weights = np.flatnonzero(weights), weights[weights > 0]
    total, worth = weights.sum(), 1 / np.square(weights / weights.sum()).sum()  # Kish's formula.
    if len(rows) < _LEAST_ROWS or _FAIR_TOTAL[0] <= total / worth <= _FAIR_TOTAL[1] or total < 2:
        return
    if np.allclose(weights, weights.round(), rtol=0, atol=1e-6):
        is_modest = weights.mean() < _FEW_REPEATS or (weights == 1).mean() > _SINGLES
        if is_modest:
            return
        if _has_few_cells(table, rows) and len(np.unique(_hashes(table))) > _DISTINCT * len(rows):
            return
    warn(
        f"sample_weight counts repeats, so these {len(rows):,} rows are taken for {total:,.0f}. If "
        f"they are survey or importance weights, set effective_n_samples={worth:.0f}, which is "
        "what the weighted rows are worth."
    )


def _has_few_cells(table: Table, rows: np.ndarray) -> bool:
    """Whether these rows could fill a contingency table. A recoded column adds no cells to it."""
    n_cells, seen = 1, set()
    for _, chunk in table.column_chunks():
        for column in chunk[rows].T:
            _, first, which = np.unique(column, return_index=True, return_inverse=True)
            pattern = first[which].tobytes()
            # Measurements that never repeat all have one pattern, and are no recodings.
            if pattern not in seen or len(first) > len(rows) / 2:
                seen.add(pattern)
                n_cells *= len(first)
            if len(rows) < _LEAST_FILLED * n_cells:
                return False
    return True


def warn_of_duplicates(table: Table) -> bool:
    """Rows that repeat by chance have near twins too. Copies do not, so only those are counted."""
    n_rows = table.n_rows if table.weights is None else np.count_nonzero(table.weights)
    least, width = _MANY_DUPLICATES * n_rows, table.values.shape[1]
    if width < 3 or _count_ties(table.values[:, 0]) < least or _count_ties(_mixture(table)) < least:
        return False
    whole, first, counts = np.unique(_hashes(table), return_index=True, return_counts=True)
    # Rows of nothing but zeros and gaps are common in any table.
    is_filled = np.concatenate([(np.abs(chunk) > 0).any(axis=1) for chunk, _ in table.chunks()])
    is_alone = is_filled[first]
    n_repeats = (counts[is_alone] - 1).sum()

    def are_many() -> bool:
        return is_alone.sum() >= _LEAST_ROWS and (counts[is_alone] - 1).sum() >= least

    for part in np.array_split(np.arange(width), min(width, _MOST_PARTS)):
        if not are_many():
            return False
        rest = whole - _hashes(table, part)[first]
        _, which, sizes = np.unique(rest, return_inverse=True, return_counts=True)
        is_alone &= sizes[which] == 1
    rows = first if table.weights is None else np.flatnonzero(table.weights)[first]
    if not are_many() or _has_few_cells(table, rows):
        return False
    warn(
        f"{n_repeats:,} of the {n_rows:,} rows of X are duplicates of others. Each counts as a "
        "new observation, which overstates the evidence of dependence. If they are copies, "
        f"drop them, as with drop_duplicates(), or set effective_n_samples={len(whole)}."
    )
    return True


def _mixture(table: Table) -> np.ndarray:
    """A sum of a few columns, which is the same for rows that are, and seldom for others."""
    columns = spaced(table.values.shape[1], _SKIMMED_COLUMNS)
    total = np.zeros(table.n_rows)
    with np.errstate(all="ignore"):
        for k, j in enumerate(columns):
            total += table.values[:, j] * np.sqrt(k + np.pi)
    return total


def _count_ties(column: np.ndarray) -> int:
    ordered = np.sort(column)
    return int(np.count_nonzero(~(ordered[1:] > ordered[:-1])))


def _hashes(table: Table, columns: np.ndarray | None = None) -> np.ndarray:
    """Of each row that has weight. Those of parts of the columns add up to that of all."""
    keys = np.random.default_rng(0).integers(0, 2**63, table.values.shape[1], np.uint64)
    keys, result = (keys if columns is None else keys[columns]) | np.uint64(1), []
    for chunk, _ in table.chunks(columns):
        bits = np.where(np.isnan(chunk), np.nan, chunk + 0.0).view(np.uint64)  # One NaN, one zero.
        for _ in range(2):
            bits ^= bits >> np.uint64(32)
            bits *= keys
        result.append(bits.sum(axis=1))
    return np.concatenate(result)
