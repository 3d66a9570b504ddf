"""Which columns a plot shows, and in what order: the largest group first, as in the summary."""

import numpy as np
from scipy.cluster.hierarchy import leaves_list, linkage
from scipy.spatial.distance import squareform
from sklearn.utils.validation import check_is_fitted

from .._estimator import MutualIndependenceClustering
from .._report import largest_first, linkage_through

#: Past this, a matrix of the columns takes gigabytes to draw, and a column is under a pixel wide.
_MOST_COLUMNS = 5000


def check_width(model: MutualIndependenceClustering, name: str) -> None:
    check_is_fitted(model)
    if not model.n_blocks_:
        raise ValueError(f"{name} has no groups to draw. Lower min_block_size.")
    if model.n_features_in_ > _MOST_COLUMNS:
        raise ValueError(
            f"{name} draws at most {_MOST_COLUMNS:,} columns, and this fit has "
            f"{model.n_features_in_:,}. Read to_frame(), or fit the columns of a few groups in "
            "groups_ and plot that."
        )


def by_coassignment(model: MutualIndependenceClustering, together: np.ndarray) -> np.ndarray:
    """Within a group, columns that are often together stand side by side."""
    if len(together) < 3:
        return by_group(model.labels_, np.arange(len(together)))
    tree = linkage(squareform(1 - together.clip(max=1), checks=False), "average")
    return by_group(model.labels_, leaves_list(tree))


def by_dependence(model: MutualIndependenceClustering, dependence: np.ndarray) -> np.ndarray:
    """Within a group, columns have the order of `linkage`."""
    if len(dependence) < 3:
        return by_group(model.labels_, np.arange(len(dependence)))
    return by_group(model.labels_, leaves_list(linkage_through(dependence, model.labels_)))


def by_group(labels: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Columns that are in no group are dropped."""
    order, ranks = order[labels[order] >= 0], np.argsort(largest_first(labels))
    return order[np.argsort(ranks[labels[order]], kind="stable")]
