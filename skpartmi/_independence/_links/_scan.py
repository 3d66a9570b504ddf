"""The evidence in the correlations of very many columns, read one tile of the matrix at a time.

Evidence adds over strata. A column of several features has that of its best one, and pays for the
choice.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import betainccinv

from ..._grouping import Links
from ..._prepared import discount
from ..._statistics import correlation_at, correlation_evidence
from ._scores import MOST_NUMBERS, Scores

#: A tile has at most this many columns a side, which keeps it in the processor's cache.
_SIDE = 1024
#: Chance gives a column or a group this many links on average. From 1 on, they would connect all.
CHANCE_LINKS = 0.5


class Side(NamedTuple):
    """Some ascending columns, in every stratum."""

    strata: Sequence[Scores]
    columns: np.ndarray


def chance_evidence(n_partners: np.ndarray | int, dof: float) -> np.ndarray:
    """The evidence that `CHANCE_LINKS` of so many independent partners exceed."""
    distinct, which = np.unique(n_partners, return_inverse=True)
    squares = betainccinv(0.5, max(dof - 1, 0.1) / 2, CHANCE_LINKS / distinct.clip(min=1))
    return correlation_evidence(np.sqrt(squares), dof)[which].reshape(np.shape(n_partners))


def tile_side(scores: Scores) -> int:
    return min(_SIDE, max(MOST_NUMBERS // scores.length, 64))


def scan(left: Side, right: Side, least: float) -> Iterator[tuple[Links, float]]:
    """Each tile's links above `least`, and the share done. A side meets itself in one triangle."""
    step = min(map(tile_side, left.strata))
    for start in range(0, len(left.columns), step):
        rows = left._replace(columns=left.columns[start : start + step])
        for other in range(0, start + 1 if left is right else len(right.columns), step):
            links = _tile(rows, right._replace(columns=right.columns[other : other + step]), least)
            if left is right and other == start:
                links = links.where(links.first > links.second)
            yield links, ((start + len(rows.columns)) / len(left.columns)) ** 2


def all_evidence(left: Side, right: Side) -> np.ndarray:
    """For each column of one side and each of the other."""
    total = np.zeros((len(left.columns), len(right.columns)))
    for ours, theirs in zip(left.strata, right.strata, strict=True):
        sizes = _sizes(ours, left.columns, theirs, right.columns, 0.0)
        total += correlation_evidence(sizes.astype(float), ours.dof)
        total -= np.log(ours.widths[left.columns, None]) + np.log(theirs.widths[right.columns])
    return total


def _tile(left: Side, right: Side, least: float) -> Links:
    if len(left.strata) > 1:
        total = all_evidence(left, right)
        a, b = np.nonzero(total > least)
        return Links.of(left.columns[a], right.columns[b], total[a, b])
    # In one stratum the size of a correlation says which few logarithms are worth taking.
    ours = left.strata[0]
    theirs = right.strata[0]
    least_size = correlation_at(least, ours.dof)
    sizes = _sizes(ours, left.columns, theirs, right.columns, least_size)
    a, b = np.divmod(np.flatnonzero(sizes > least_size), len(right.columns))
    evidence = correlation_evidence(sizes[a, b].astype(float), ours.dof)
    evidence -= np.log(ours.widths[left.columns[a]] * theirs.widths[right.columns[b]])
    return Links.of(left.columns[a], right.columns[b], evidence).where(evidence > least)


def _sizes(
    left: Scores, rows: np.ndarray, right: Scores, columns: np.ndarray, least: float
) -> np.ndarray:
    """Of the strongest correlation of each two columns. Those below `least` may be overstated."""
    first = left.features(rows)
    second = right.features(columns)
    sizes = left.vectors(first) @ right.vectors(second).T
    np.abs(sizes, out=sizes)
    if left.rarity[first].any() and right.rarity[second].any():
        a, b = np.divmod(np.flatnonzero(sizes > least), len(second))
        rarity = left.rarity[first[a]] * right.rarity[second[b]]
        sizes[a, b] = discount(sizes[a, b].astype(float), rarity)
    for axis, widths in enumerate([left.widths[rows], right.widths[columns]]):
        if len(widths) < sizes.shape[axis]:
            sizes = np.maximum.reduceat(sizes, np.cumsum(widths) - widths, axis)
    return sizes
