"""Ward's dendrogram of the columns, made to pass through the fitted groups."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.cluster.hierarchy import DisjointSet, linkage
from scipy.spatial.distance import squareform

from .._partitions import members
from ._groups import averaging

#: No merge is this close to height 1, where the cut gives the groups.
_MARGIN = 0.05
#: Added to each height for each merge below it, so that no two are equal and any count can be cut.
_STEP = 1e-9
#: A group with this share of the columns is as good as the whole table.
_GIANT_SHARE = 0.8


def linkage_through(
    dependence: np.ndarray,
    labels: np.ndarray,
    levels: Sequence[np.ndarray] = (),
    folds_strays: bool = False,
) -> np.ndarray:
    """Columns are points at distance √(1 − |dependence|). `levels` are nested, coarse to fine.

    Merges within groups lie below height 1, and those of groups from above 1 up to 2. Columns with
    the label −1 join one another at once, so that they take one branch of a cut, and the rest last.
    """
    if len(labels) < 2:
        raise ValueError("A linkage needs at least 2 columns; this fit had 1.")
    squares = 1 - np.abs(dependence).clip(max=1)
    np.fill_diagonal(squares, 0.0)
    labels = _without_strays(squares, labels) if folds_strays else labels
    inside, left_out = np.flatnonzero(labels >= 0), np.flatnonzero(labels < 0)
    others = [
        np.unique(level[inside], return_inverse=True)[1]
        for level in levels[::-1]
        if len(levels) > 1
    ]
    finer = [np.arange(len(inside)), *(level for level in others if level.max() > labels.max())]
    coarser = [
        *(level for level in others if level.max() < labels.max()),
        np.zeros(len(inside), int),
    ]
    merges = [np.column_stack([left_out[:-1], left_out[1:], np.zeros(len(left_out[1:]))])]
    for stages, low, high in [
        ([*finer, labels[inside]], 0, 1 - _MARGIN),
        ([labels[inside], *coarser], 1 + _MARGIN, 2 - _MARGIN * bool(len(left_out))),
    ]:
        bounds = pairwise(np.linspace(low, high, len(stages)))
        for (fine, coarse), span in zip(pairwise(stages), bounds, strict=True):
            found = [_joining(squares, inside[group], fine[group]) for group in members(coarse)]
            merges.append(_scaled(np.vstack(found), *span))
    merges.append(np.array([[column, inside[0], 2] for column in left_out[:1]]).reshape(-1, 3))
    return _as_linkage(np.vstack(merges))


def _without_strays(squares: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Put tiny groups in one that holds nearly all columns, if its own parts lie further apart.

    Otherwise the first cuts of the tree would be spent on them.
    """
    sizes = np.bincount(labels[labels >= 0])
    giant, everything = np.flatnonzero(labels == sizes.argmax()), np.flatnonzero(labels >= 0)
    if not _GIANT_SHARE * len(everything) <= len(giant) < len(everything):
        return labels
    within = _joining(squares, giant, giant)[:, 2].max()
    if within <= _joining(squares, everything, labels[everything])[:, 2].max():
        return labels
    return np.minimum(labels, 0)


def _ward(squares: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Ward's merges, each as one column from either side and the height."""
    if len(columns) < 2:
        return np.zeros((0, 3))
    tree = linkage(np.sqrt(squareform(squares, checks=False)), "ward")
    leaves = columns.tolist()
    pairs = tree[:, :2].astype(int)
    for first, _ in pairs:
        leaves.append(leaves[first])
    return np.column_stack([np.array(leaves)[pairs], tree[:, 2]])


def _joining(squares: np.ndarray, columns: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """With every column moved to its group's centre, Ward's last merges are those of the groups."""
    labels, squares = np.unique(labels, return_inverse=True)[1], squares[np.ix_(columns, columns)]
    if labels.max() == len(labels) - 1:
        return _ward(squares, columns)
    if labels.max() == 0:
        return np.zeros((0, 3))
    means = averaging(labels) @ (averaging(labels) @ squares).T
    centres = (means - means.diagonal() / 2 - means.diagonal()[:, None] / 2).clip(min=_STEP)
    np.fill_diagonal(centres, 0.0)
    return _ward(centres[np.ix_(labels, labels)], columns)[-labels.max() :]


def _scaled(merges: np.ndarray, low: float, high: float) -> np.ndarray:
    merges = merges[np.argsort(merges[:, 2], kind="stable")]
    merges[:, 2] = low + (high - low) * merges[:, 2] / (merges[:, 2].max(initial=0) or 1.0)
    return merges


def _as_linkage(merges: np.ndarray) -> np.ndarray:
    n_columns = len(merges) + 1
    clusters = DisjointSet(range(n_columns))
    nodes = [*range(n_columns)]
    rows = []
    for step, (first, second) in enumerate(merges[:, :2].astype(int).tolist()):
        pair = sorted([nodes[clusters[first]], nodes[clusters[second]]])
        clusters.merge(first, second)
        nodes[clusters[first]] = n_columns + step
        rows.append([*pair, merges[step, 2] + step * _STEP, clusters.subset_size(first)])
    return np.array(rows)
