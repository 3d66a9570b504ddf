"""Sets of three or four columns of few values that are tied by their parity, or a like sum.

No smaller set shows such a link, so nothing would lead a sampler to it.
"""

import numpy as np
from scipy.special import comb

from .._data import Table
from ._bins import Bins
from ._contingency import thin_rows
from ._evidence import FALSE_LINK
from ._standard import standardise

#: The search takes the fourth power of the columns, so is limited to so many, and so many rows.
_MOST_COLUMNS, _MOST_ROWS = 100, 1000
#: A column is cut in two, and takes part if each side has this share of the rows. Skewed ones show
#: parity in their pairs.
_LEAST_SHARE = 0.2
#: Up to so many values, a sum that wraps around still shows once each column is cut in two.
MOST_PARITY_LEVELS = 4


def parity_sets(
    table: Table,
    columns: np.ndarray,
    row_worth: float,
    groups: np.ndarray | None = None,
    most: int = 4,
) -> list[np.ndarray]:
    """Those among `columns` whose centred product has a mean beyond chance.

    That mean is zero if any one of them is independent of the rest. So if the table's columns are
    in `groups` already, a set must have a member that is alone in its group. `most` is 3 or 4
    members.
    """
    groups = np.arange(table.values.shape[1]) if groups is None else groups
    if len(columns) > _MOST_COLUMNS:
        columns = columns[np.bincount(groups)[groups[columns]] == 1]
    if len(columns) < 3:
        return []
    signs, weights = _halves(thin_rows(table, _MOST_ROWS).take(columns))
    columns = columns[signs.any(axis=0)]
    if not 3 <= (count := len(columns)) <= _MOST_COLUMNS or not np.ptp(groups[columns]):
        return []
    # With a column of ones, the products of two include each column alone.
    signs = np.column_stack([signs[:, signs.any(axis=0)], np.ones(len(signs), np.float32)])
    labels = np.append(groups[columns], -1)
    first, second = np.triu_indices(count + 1, 1)
    products = signs[:, first] * signs[:, second]
    shares = weights / weights.sum()
    least = np.sqrt(2 * np.log(2 * comb(count + 1, 4) / FALSE_LINK) / (row_worth * weights.sum()))
    found: list[np.ndarray] = []
    weighted = products * shares[:, None].astype(np.float32)
    for middle in range(1, count):  # Each set once, as a < b = middle < c < d.
        left = np.flatnonzero(second == middle)
        right = np.flatnonzero((first > middle) & ((second == count) | (most > 3)))
        a, b = np.nonzero(np.abs(weighted[:, left].T @ products[:, right]) > least)
        sets = np.column_stack([first[left[a]], second[left[a]], first[right[b]], second[right[b]]])
        is_alone = (labels[sets][:, :, None] == labels[sets][:, None]).sum(axis=2) == 1
        for members in sets[(is_alone & (sets < count)).any(axis=1)]:
            product = signs[:, members].prod(axis=1)  # Related members widen its spread.
            if abs(shares @ product) > least * np.sqrt(shares @ product**2):
                found.append(columns[members[members < count]])
    return found


def _halves(table: Table) -> tuple[np.ndarray, np.ndarray]:
    """Each column cut in two as evenly as its bins' order allows, standardised; and the weights."""
    bins = Bins.fit(table)
    values, weights = table.in_memory()
    codes = bins.encode(values)
    shares = [np.cumsum(np.append(counts, 0)) / (counts.sum() or 1.0) for counts in bins.counts]
    cuts = [np.abs(share - 0.5).argmin() for share in shares]
    imbalance = np.array([abs(s[cut] - 0.5) for s, cut in zip(shares, cuts, strict=True)])
    halves = np.where(codes < 0, np.nan, codes > cuts)
    signs = standardise(halves, weights)[1] * (imbalance < 0.5 - _LEAST_SHARE)
    return signs.astype(np.float32), weights
