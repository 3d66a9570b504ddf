"""The table with a row for each column: its group, how sure that is, and where else it might go."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from .._fitting import Fitted
from .._partitions import PartitionPosterior, Positions
from .._pooling import Pooler
from ._groups import MOST_PAIRED, members_by_label

#: A wide table's probabilities come from as many draws as have this many labels in all.
_MOST_LABELS = 10_000_000
#: Below this probability of sharing a block, groups are ranked by their dependence instead.
_NEGLIGIBLE = 1e-3


def column_frame(estimator: Any, model: Fitted, pooler: Pooler) -> Any:
    try:
        import pandas as pd
    except ImportError as error:
        raise ImportError("to_frame needs pandas: pip install pandas") from error
    labels, columns = estimator.labels_, pooler.schema.columns
    inside = labels >= 0
    probability, runner_up = np.full(len(labels), np.nan), np.full(len(labels), -1)
    if len(labels) <= MOST_PAIRED:
        probability[inside], runner_up[inside] = _from_pairs(estimator.posterior_, model, labels)
    else:
        probability[inside], runner_up[inside] = _from_draws(estimator.posterior_, labels[inside])
    names = np.array([*estimator.groups_, None], object)
    loadings = _first_loadings(model, labels) if pooler.loadings is None else pooler.loadings
    table = {
        "group": names[labels],
        "probability": probability.clip(0, 1),
        "loading": loadings,
        "runner_up": names[runner_up],
    }
    return pd.DataFrame(
        table, pd.Index(list(columns.names or columns.aliases or range(len(labels))))
    )


def _from_pairs(
    posterior: PartitionPosterior, model: Fitted, labels: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For the columns that are in a group: the probability, and the runner-up's label or −1."""
    columns = np.flatnonzero(labels >= 0)
    own, rows = labels[columns], np.arange(len(columns))
    sizes = np.bincount(own)
    averaging = csr_array((1 / sizes[own], (own, columns)), (len(sizes), len(labels)))
    together = (averaging @ posterior.coassignment()).T[columns]
    probability = (sizes[own] * together[rows, own] - 1) / (sizes[own] - 1).clip(min=1)
    for row in np.flatnonzero(sizes[own] == 1):
        probability[row] = posterior.relevance(Positions([int(columns[row])]))
    if len(sizes) == 1:
        return probability, np.full(len(own), -1)
    closeness = (averaging @ np.square(model.dependence())).T[columns]
    merit = np.where(together > _NEGLIGIBLE, 1 + together, closeness)
    merit[:, averaging @ model.informative == 0] = merit[~model.informative[columns]] = -1
    merit[rows, own] = -1
    return probability, np.where(merit.max(axis=1) < 0, -1, merit.argmax(axis=1))


def _from_draws(posterior: PartitionPosterior, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `_from_pairs`, in linear memory. A column that no draw moves has no runner-up."""
    sizes = np.bincount(labels)
    probability, visits = np.zeros(len(labels)), []
    for blocks, weight in zip(*posterior._support(_MOST_LABELS // len(labels)), strict=True):
        # A piece is the part of one group that lies in one block of the draw.
        keys = blocks.astype(np.int64) * len(sizes) + labels
        pieces, piece_of, counts = np.unique(keys, return_inverse=True, return_counts=True)
        is_alone = np.bincount(blocks)[blocks] == 1
        kept = (counts[piece_of] - 1) / (sizes[labels] - 1).clip(min=1)
        probability += weight * np.where(sizes[labels] == 1, is_alone, kept)
        block, group = np.divmod(pieces, len(sizes))
        shares = counts / sizes[group]
        rivals = _best_other(block, shares)[piece_of]
        moved = np.flatnonzero(rivals >= 0)
        visits.append((weight * shares[rivals[moved]], moved, group[rivals[moved]]))
    weights, columns, groups = map(np.concatenate, zip(*visits, strict=True))
    together = csr_array((weights, (columns, groups)), (len(labels), len(sizes))).tocoo()
    order, runner_up = np.argsort(together.data, kind="stable"), np.full(len(labels), -1)
    rows, last = np.unique(together.row[order][::-1], return_index=True)
    runner_up[rows] = together.col[order][::-1][last]
    return probability, runner_up


def _best_other(block: np.ndarray, merit: np.ndarray) -> np.ndarray:
    """For each piece, the best other piece of its block, or −1. The blocks ascend."""
    result, shared = np.full(len(block), -1), np.flatnonzero(np.bincount(block)[block] > 1)
    ranked = shared[np.lexsort((-merit[shared], block[shared]))]
    first = np.searchsorted(block[ranked], block[ranked])
    result[ranked] = ranked[first + (first == np.arange(len(ranked)))]
    return result


def _first_loadings(model: Fitted, labels: np.ndarray) -> np.ndarray:
    """On each group's first principal component, for a pickle that has no loadings."""
    dependence, loadings = model.dependence(), np.zeros(len(labels))
    for own in members_by_label(labels):
        values, vectors = np.linalg.eigh(dependence[np.ix_(own, own)])
        leading = vectors[:, -1] * np.sqrt(values[-1])
        loadings[own] = leading * np.sign(leading[np.abs(leading).argmax()])
    return loadings.clip(-1, 1) * model.informative
