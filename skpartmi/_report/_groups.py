"""The groups and their columns, in the one order that they have in every report."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array

#: Reports pair up so many columns at most. In a plot, each is then about a pixel wide.
MOST_PAIRED = 1000
#: A group is shown by at least so many columns, or not at all: fewer would not look like one.
_LEAST_SHOWN = 3


def averaging(labels: np.ndarray) -> csr_array:
    """The matrix that averages rows by their labels, which are not negative."""
    return csr_array((1 / np.bincount(labels)[labels], (labels, np.arange(len(labels)))))


def largest_first(labels: np.ndarray) -> np.ndarray:
    """The groups' labels, which are also their numbers in reports."""
    return np.argsort(-np.bincount(labels[labels >= 0]), kind="stable")


def by_group(labels: np.ndarray, order: np.ndarray) -> np.ndarray:
    """These columns, the largest group's first. Those that are in no group are dropped."""
    order = order[labels[order] >= 0]
    return order[np.argsort(np.argsort(largest_first(labels))[labels[order]], kind="stable")]


def column_loadings(estimator: Any) -> np.ndarray:
    """As `to_frame` gives them."""
    return estimator._step.loadings[: len(estimator.labels_)]


def feature_labels(estimator: Any) -> np.ndarray:
    """By column: labels of what `transform` pools, which are the groups or parts of them."""
    labels = np.full(len(estimator.labels_), -1)
    for label, block in enumerate(estimator._step.blocks):
        labels[block] = label
    return labels


def by_strength(estimator: Any, strengths: np.ndarray) -> np.ndarray:
    """The columns by group, then by feature, and then the strongest first."""
    order = np.argsort(-np.nan_to_num(strengths).round(6), kind="stable")
    return by_group(estimator.labels_, by_group(feature_labels(estimator), order))


def hubs_first(estimator: Any) -> np.ndarray:
    return by_strength(estimator, np.abs(column_loadings(estimator)))


def leading_columns(estimator: Any) -> np.ndarray:
    """All that are in groups or, if they are too many, the same share of each feature's hubs."""
    order = hubs_first(estimator)
    _, starts, features, sizes = np.unique(feature_labels(estimator)[order], True, True, True)
    ranks = 1 + np.arange(len(order)) - starts[features]
    shares = ranks.clip(min=_LEAST_SHOWN) / sizes[features]
    return np.sort(order[np.argsort(shares, kind="stable")[:MOST_PAIRED]])
