"""One error for all the columns that cannot be fitted as they are."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from .._partitions import Columns
from .._tables import ColumnError

#: Levels are identifiers if there are more than this many, with under two rows each;
_MANY_LEVELS = 20
#: or if this many rows are all different.
_ALL_DIFFERENT = 10
#: Keeps the message readable when a whole wide table was read as text.
_MOST_LISTED = 100


def identifier_error(codes: np.ndarray, weights: np.ndarray | None) -> ColumnError | None:
    seen = ~np.isnan(codes)
    counts = np.bincount(codes[seen].astype(int), None if weights is None else weights[seen])
    n_levels = np.count_nonzero(counts)
    n_rows = max(counts.sum(), n_levels)
    if n_levels > max(_MANY_LEVELS, n_rows / 2) or _ALL_DIFFERENT <= n_levels == n_rows:
        return ColumnError(
            "identifiers or free text",
            f"with {n_levels} different values in {n_rows:g} rows",
            "Drop them, make them the index, or merge their rare levels.",
        )
    return None


def refuse(errors: Mapping[int, ColumnError], columns: Columns) -> None:
    """Raise one error, with a line for each kind of fault, if there is any."""
    if not errors:
        return
    by_kind = defaultdict(list)
    for j in sorted(errors):
        by_kind[errors[j].holds, errors[j].remedy].append(j)
    lines = [
        errors[alike[0]].sentence(columns.describe(alike, _MOST_LISTED))
        for alike in by_kind.values()
    ]
    if len(lines) > 1 and len(errors) <= _MOST_LISTED and columns.names:
        lines.append(f"To leave them all out, drop the columns {columns.keys(sorted(errors))}.")
    raise UnusableColumnsError("\n".join(lines))


class UnusableColumnsError(ValueError, TypeError):
    """Some faults are of a column's type and some of its values, and one table may have both."""
