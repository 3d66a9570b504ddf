"""Which columns a plot shows, and in what order: the largest group first, as in the summary."""

import numpy as np
from scipy.cluster.hierarchy import leaves_list, linkage
from scipy.spatial.distance import squareform
from sklearn.utils.validation import check_is_fitted

from .._estimator import MutualIndependenceClustering
from .._report import leading_columns, linkage_through


def shown_columns(model: MutualIndependenceClustering) -> np.ndarray:
    check_is_fitted(model)
    if not model.n_blocks_:
        raise ValueError("This fit has no groups to draw. Lower min_block_size.")
    return leading_columns(model)


def by_coassignment(together: np.ndarray) -> np.ndarray:
    """Columns that are often together stand side by side."""
    if len(together) < 3:
        return np.arange(len(together))
    return leaves_list(linkage(squareform(1 - together, checks=False), "average"))


def by_dependence(dependence: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """As in `linkage`."""
    if len(dependence) < 3:
        return np.arange(len(dependence))
    return leaves_list(linkage_through(dependence, np.unique(labels, return_inverse=True)[1]))
