"""Near copies of one column, which are to count as that column and not as a scale."""

import numpy as np

from .._partitions import components, members

#: Copies correlate at least this much, and leave this share of what any other column leaves.
_LEAST_LIKENESS, _MOST_LEFT = 0.85, 1 / 3
#: More columns than this are a scale, however alike.
_MOST_COPIES = 3


def originals(correlation: np.ndarray, is_signed: bool) -> np.ndarray:
    """For each column, the most central of its copies, which is itself if it has none."""
    result = np.arange(len(correlation))
    likeness = correlation if is_signed else np.abs(correlation)
    sets = components(len(result), *np.nonzero(likeness > _LEAST_LIKENESS))
    for copies in members(sets) if sets.max() + 1 < len(sets) else ():
        if 1 < len(copies) <= _MOST_COPIES:
            inside = likeness[np.ix_(copies, copies)][~np.eye(len(copies), dtype=bool)]
            outside = np.delete(likeness[copies], copies, axis=1)
            if 1 - inside.min() < _MOST_LEFT * (1 - outside.max(initial=0)):
                result[copies] = copies[np.square(outside).sum(axis=1).round(4).argmax()]
    return result
