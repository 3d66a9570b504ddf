"""Sets of three or four two-valued columns that are tied by their parity.

No smaller set shows such a link, so nothing would lead a sampler to it.
"""

import numpy as np
from scipy.special import comb

from .._data import Table
from ._bins import Bins
from ._contingency import thin_rows
from ._evidence import FALSE_LINK

#: The search takes the fourth power of the columns, so is limited to so many, and so many rows.
_MOST_COLUMNS, _MOST_ROWS = 100, 1000
#: A column, as ±1, takes part if its mean is within this. Skewed ones show parity in their pairs.
_BALANCE = 0.5


def parity_sets(table: Table, columns: np.ndarray, row_worth: float) -> list[np.ndarray]:
    """Those among `columns` whose product's mean is beyond Hoeffding's bound for chance."""
    if len(columns) < 3:
        return []
    part = thin_rows(table, _MOST_ROWS).take(columns)
    bins = Bins.fit(part)
    values, weights = part.in_memory()
    codes = bins.encode(values)
    shares = weights / weights.sum()
    signs = (codes == 0).astype(np.float32) - (codes == 1)
    is_kept = (bins.sizes == 2) & (np.abs(shares @ signs) < _BALANCE)
    if not 3 <= (count := int(is_kept.sum())) <= _MOST_COLUMNS:
        return []
    # With a column of ones, the products of two include each column alone.
    signs = np.column_stack([signs[:, is_kept], np.ones(len(signs), np.float32)])
    first, second = np.triu_indices(count + 1, 1)
    products = signs[:, first] * signs[:, second]
    means = shares @ signs
    expected = (means[first] * means[second]).astype(np.float32)
    least = np.sqrt(2 * np.log(2 * comb(count + 1, 4) / FALSE_LINK) / (row_worth * weights.sum()))
    found = []
    weighted = products * shares[:, None].astype(np.float32)
    for middle in range(1, count):  # Each set once, as a < b = middle < c < d.
        left = np.flatnonzero(second == middle)
        right = np.flatnonzero(first > middle)
        excess = weighted[:, left].T @ products[:, right] - np.outer(
            expected[left], expected[right]
        )
        for a, b in np.argwhere(np.abs(excess) > least):
            members = np.array([first[left[a]], middle, first[right[b]], second[right[b]]])
            found.append(columns[is_kept][members[members < count]])
    # A set of three drags in any fourth column whose mean is not zero.
    triples = {tuple(tied) for tied in found if len(tied) == 3}
    return [
        tied
        for tied in found
        if len(tied) == 3 or not any(tuple(np.delete(tied, k)) in triples for k in range(4))
    ]
