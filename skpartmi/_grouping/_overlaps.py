"""Groups that are seldom observed in the same rows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from .._prepared import Prepared, Sample
from .._statistics import thin_rows

#: Fewer common rows than this miss even a correlation of 0.5 more often than not.
_LEAST_OVERLAP = 20
#: They count as few only if gaps cause it: if they are below this share of either group's rows.
_OVERLAP_SHARE = 0.5
#: Overlaps are counted in at most so many rows, and for so many of the groups with most gaps.
_MOST_ROWS, _MOST_GROUPS = 100_000, 1000


class Overlaps(NamedTuple):
    """Pairs of groups, each named by its first column, that are observed in different rows."""

    first: np.ndarray
    second: np.ndarray
    counts: np.ndarray  # Of the rows in which both are.


def small_overlaps(samples: Sequence[Sample], labels: np.ndarray) -> Overlaps:
    """The smallest come first."""
    if not samples or any(map(_starts_complete, samples)):
        return Overlaps(*np.zeros((3, 0), int))
    _, heads, groups = np.unique(labels, return_index=True, return_inverse=True)
    tables = [_presence(sample, groups) for sample in samples]
    present = np.vstack([present for present, _ in tables])
    weights = np.concatenate([weights for _, weights in tables])
    counts = weights @ present
    gappy = np.flatnonzero((counts > 1) & ~present.all(axis=0))
    gappy = gappy[np.argsort(counts[gappy], kind="stable")[:_MOST_GROUPS]]
    overlaps = present[:, gappy].T @ (present[:, gappy] * weights[:, None])
    least = _OVERLAP_SHARE * np.minimum.outer(counts[gappy], counts[gappy])
    a, b = np.nonzero(np.triu(overlaps < least.clip(max=_LEAST_OVERLAP)))
    order = np.argsort(overlaps[a, b], kind="stable")
    return Overlaps(heads[gappy[a[order]]], heads[gappy[b[order]]], overlaps[a, b][order])


def of_overlaps(prepared: Prepared, labels: np.ndarray) -> str | None:
    """`labels_` must put such groups apart or together, though nothing says which."""
    first, second, counts = small_overlaps(prepared.samples, labels)
    if not len(counts):
        return None
    one, other = (
        prepared.modelled.describe(np.flatnonzero(labels == labels[ends[0]]))
        for ends in (first, second)
    )
    return (
        f"X has {counts[0]:g} rows in common between {one} and {other}: too little overlap to "
        "compare them, so they are listed apart with no evidence that they are independent"
        + (f", as are {len(counts) - 1} more pairs of groups" if len(counts) > 1 else "")
        + ". Add rows in which both are observed, or use must_link."
    )


def _starts_complete(sample: Sample) -> bool:
    """A quick way to see that most tables have enough overlap."""
    table = sample.table
    if table.is_sparse:
        return not np.isnan(table.values.data).any()
    first = table.values[:_LEAST_OVERLAP]
    is_counted = table.weights is None or (table.weights[:_LEAST_OVERLAP] > 0).all()
    return bool(is_counted and len(first) == _LEAST_OVERLAP and not np.isnan(first).any())


def _presence(sample: Sample, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By row and group, whether any of its columns has a value; and the rows' weights."""
    table = thin_rows(sample.table, _MOST_ROWS)
    holders = csr_array((np.ones(len(groups), np.float32), (np.arange(len(groups)), groups)))
    is_level = table.schema.is_categorical  # Where a gap is a level.
    is_level[list(table.schema.ordered)] = False
    present = np.vstack(
        [(~np.isnan(chunk) | is_level) @ holders > 0 for chunk, _ in table.chunks()]
    )
    weights = np.ones(len(present)) if table.weights is None else table.weights[table.weights > 0]
    return present, weights * (sample.n_samples / weights.sum())
