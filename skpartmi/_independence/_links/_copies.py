"""Columns whose rare values all lie in the same rows.

No two need be surprising where many together are. The block score sees that too, but the chains
cannot carry hundreds of such columns, as molecular fingerprints have, one at a time.
"""

from collections import Counter, defaultdict

import numpy as np
from scipy.special import betaln

from ..._grouping import Links, Source
from ..._prepared import Sample
from ..._statistics import FALSE_LINK

#: With rare values in a larger share of the rows, a pair's correlation is evidence enough.
_RARE = 0.1


def copy_links(sample: Sample) -> Links:
    table = sample.table
    copies = defaultdict(list)
    n_alike: Counter[float] = Counter()
    for positions, values in table.column_chunks():
        values = values if table.weights is None else values[table.weights > 0]
        is_rare = values != np.median(values, axis=0)
        counts = sample.weights @ is_rare
        for j in np.flatnonzero((counts > 0) & (counts < _RARE * sample.n_samples)).tolist():
            copies[counts[j], np.flatnonzero(is_rare[:, j]).tobytes()].append(positions[j])
            n_alike[counts[j]] += 1
    found = []
    for (count, _), columns in copies.items():
        each = sample.row_worth * _log_choices(sample.n_samples, count)
        least = _log_choices(n_alike[count], len(columns)) + np.log(len(n_alike) / FALSE_LINK)
        if len(columns) > 2 and (len(columns) - 1) * each > least:
            first, second = np.array([columns[:-1], columns[1:]])
            found.append(Links.of(first, second, np.full(len(first), each), Source.TABLE, True))
    return Links.join(found)


def _log_choices(total: float, count: float) -> float:
    return float(-np.log1p(total) - betaln(total - count + 1, count + 1))
