"""Sets of three or four columns of few values that are tied by their parity, or a like sum.

No smaller set shows such a link, so nothing would lead a sampler to it.
"""

import math
from collections.abc import Callable

import numpy as np

from .._data import Table
from ._bins import Bins
from ._evidence import FALSE_LINK
from ._standard import standardise
from ._thinning import thin_columns, thin_rows

#: So many rows show a parity that holds in 60% of them.
PARITY_ROWS = 1000
#: The search of one size takes at most so many sets times rows, which is about half a second.
_MOST_WORK = 5e9
#: A column is cut in two, and takes part if each side has this share of the rows. Skewed ones show
#: parity in their pairs.
_LEAST_SHARE = 0.2
#: Up to so many values, a sum that wraps around still shows once each column is cut in two.
MOST_PARITY_LEVELS = 4


def most_parity_columns(size: int, n_rows: int, share: float = 1.0) -> int:
    """Among how many columns all sets of this size can be tried."""
    n_sets = share * _MOST_WORK / np.clip(n_rows, PARITY_ROWS / 4, PARITY_ROWS)
    return int((math.factorial(size) * n_sets) ** (1 / size))


def parity_sets(
    table: Table,
    columns: np.ndarray,
    row_worth: float | np.ndarray,
    groups: np.ndarray | None = None,
    n_few: int | None = None,
    share: float = 1.0,
    free: Callable[[np.ndarray], np.ndarray] | None = None,
) -> list[np.ndarray]:
    """Those among the first `columns` whose centred product has a mean beyond chance.

    That mean is zero if any one of them is independent of the rest. So if the table's columns are
    in `groups` already, a set must have a member that is alone in its group. `row_worth` may be by
    column. Only the first `n_few` have few values: a set of three holds one, and of four only such.
    This search has a `share` of the work and of the risk, and `free` removes covariates.
    """
    columns = columns[: most_parity_columns(3, table.n_rows, share)]
    if len(columns) < 3:
        return []
    signs, weights = _halves((table if free else thin_rows(table, PARITY_ROWS)).take(columns))
    if free:  # In all the rows, as fewer might not carry the regression.
        rows = thin_columns(len(weights), PARITY_ROWS)
        signs, weights = free(signs)[rows], weights[rows]
    signs = standardise(signs, weights)[1].T.astype(np.float32)
    n_few = int(signs[:n_few].any(axis=1).sum())
    columns = columns[signs.any(axis=1)]
    signs = signs[signs.any(axis=1)]
    labels = columns if groups is None else groups[columns]
    n_rows = np.broadcast_to(row_worth, table.values.shape[1])[columns] * weights.sum()
    shares = (weights / weights.sum()).astype(np.float32)
    found = []
    counts = {3: len(columns), 4: min(n_few, most_parity_columns(4, table.n_rows, share))}
    for size, count in counts.items() if len(set(labels)) > 1 else ():
        least = 2 * np.log(4 * max(math.comb(count, size), 1) / (share * FALSE_LINK))
        sets = _large_products(signs[:count], n_few, shares, size, np.sqrt(least / n_rows.max()))
        is_alone = (labels[sets][:, :, None] == labels[sets][:, None]).sum(axis=2) == 1
        for members in sets[is_alone.any(axis=1)]:
            product = signs[members].prod(axis=0)  # Related members widen its spread.
            if (shares @ product) ** 2 * n_rows[members].max() > least * (shares @ product**2):
                found.append(np.sort(columns[members]))
    return found


def _large_products(
    signs: np.ndarray, n_few: int, shares: np.ndarray, size: int, least: float
) -> np.ndarray:
    """The sets whose product has a larger mean. Each is met once, as a < middle < the rest."""
    count = len(signs)
    rests = np.column_stack(np.triu_indices(count, 1) if size == 4 else [np.arange(count)])
    products = signs[rests].prod(axis=1)
    found = [np.zeros((0, size), int)]
    for middle in range(1, count):
        start = np.searchsorted(rests[:, 0], middle + 1)
        means = (signs[: min(middle, n_few)] * (signs[middle] * shares)) @ products[start:].T
        a, b = np.nonzero(np.abs(means) > least)
        found.append(np.column_stack([a, np.full(len(a), middle), rests[start + b]]))
    return np.vstack(found)


def _halves(table: Table) -> tuple[np.ndarray, np.ndarray]:
    """Each column cut in two as evenly as its bins' order allows; and the weights."""
    bins = Bins.fit(table)
    values, weights = table.in_memory()
    codes = bins.encode(values)
    shares = [np.cumsum(np.append(counts, 0)) / (counts.sum() or 1.0) for counts in bins.counts]
    cuts = [np.abs(share - 0.5).argmin() for share in shares]
    imbalance = np.array([abs(s[cut] - 0.5) for s, cut in zip(shares, cuts, strict=True)])
    halves = np.where(codes < 0, np.nan, codes > cuts)
    return halves * (imbalance < 0.5 - _LEAST_SHARE), weights
