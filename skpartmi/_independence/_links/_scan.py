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
from ..._statistics import correlation_at, correlation_evidence, thin_columns
from ._vectors import MOST_NUMBERS, ColumnVectors

#: A tile has at most this many columns a side, which keeps it in the processor's cache.
_SIDE = 1024
#: Chance gives a column or a group this many links on average. From 1 on, they would connect all.
CHANCE_LINKS = 0.5
#: Sifting keeps what has so many standard errors, which is one pair in a thousand by chance. If it
#: keeps more than this share, the whole product is quicker.
_SIFTED_ERRORS, _MOST_SIFTED = 3.3, 0.01


class Side(NamedTuple):
    """Some ascending columns, in every stratum."""

    strata: Sequence[ColumnVectors]
    columns: np.ndarray
    #: Whether products are first taken over a third of the rows. That misses one in twenty at
    #: 8 standard errors, and none at 11.
    is_sifted: bool = False


def chance_evidence(n_partners: np.ndarray | int, dof: float) -> np.ndarray:
    """The evidence that `CHANCE_LINKS` of so many independent partners exceed."""
    distinct, which = np.unique(n_partners, return_inverse=True)
    squares = betainccinv(0.5, max(dof - 1, 0.1) / 2, CHANCE_LINKS / distinct.clip(min=1))
    return correlation_evidence(np.sqrt(squares), dof)[which].reshape(np.shape(n_partners))


def tile_side(stratum: ColumnVectors) -> int:
    return min(_SIDE, max(4 * MOST_NUMBERS // stratum.length, 64))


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
    sizes = _sizes(ours, left.columns, theirs, right.columns, least_size, left.is_sifted)
    a, b = np.divmod(np.flatnonzero(sizes > least_size), len(right.columns))
    evidence = correlation_evidence(sizes[a, b].astype(float), ours.dof)
    evidence -= np.log(ours.widths[left.columns[a]] * theirs.widths[right.columns[b]])
    return Links.of(left.columns[a], right.columns[b], evidence).where(evidence > least)


def _sizes(
    left: ColumnVectors,
    rows: np.ndarray,
    right: ColumnVectors,
    columns: np.ndarray,
    least: float,
    is_sifted: bool = False,
) -> np.ndarray:
    """Of the strongest correlation of each two columns. Those below `least` may be overstated."""
    first = left.features(rows)
    second = right.features(columns)
    ours = left.read(first)
    theirs = right.read(second)
    sizes = (_sifted_products if is_sifted else _products)(ours.vectors, theirs.vectors)
    if ours.variances is not None and theirs.variances is not None:
        sizes /= np.sqrt((ours.variances @ theirs.variances.T).clip(min=1e-12))
    if np.ndim(left.inflation(rows[:0], rows[:0])) or left.rarity[first].any():
        a, b = np.divmod(np.flatnonzero(sizes > least), len(second))
        rarity = left.rarity[first[a]] * right.rarity[second[b]]
        inflation = left.inflation(left.names(first[a]), right.names(second[b]))
        sizes[a, b] = discount(sizes[a, b].astype(float), rarity) / np.sqrt(inflation)
    for axis, widths in enumerate([left.widths[rows], right.widths[columns]]):
        if len(widths) < sizes.shape[axis]:
            sizes = np.maximum.reduceat(sizes, np.cumsum(widths) - widths, axis)
    return sizes


def _products(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    sizes = left @ right.T
    return np.abs(sizes, out=sizes)


def _sifted_products(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Those that were not kept are understated."""
    length = left.shape[1]
    rows = thin_columns(length, length // 3)
    sizes = _products(left.take(rows, axis=1), right.take(rows, axis=1))
    kept = np.flatnonzero(sizes > _SIFTED_ERRORS * len(rows) ** 0.5 / length)
    if len(kept) > _MOST_SIFTED * sizes.size:
        return _products(left, right)
    a, b = np.divmod(kept, len(right))
    sizes[a, b] = np.abs(np.einsum("ij,ij->i", left[a], right[b]))
    return sizes
