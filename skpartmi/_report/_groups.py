"""The groups, and the one order that they have in every report."""

import numpy as np
from scipy.sparse import csr_array

#: Reports build an array with an entry for each two columns only up to this many columns.
MOST_PAIRED = 2000


def averaging(labels: np.ndarray) -> csr_array:
    """The matrix that averages rows by their labels, which are not negative."""
    return csr_array((1 / np.bincount(labels)[labels], (labels, np.arange(len(labels)))))


def largest_first(labels: np.ndarray) -> np.ndarray:
    """The groups' labels, which are also their numbers in reports."""
    return np.argsort(-np.bincount(labels[labels >= 0]), kind="stable")
