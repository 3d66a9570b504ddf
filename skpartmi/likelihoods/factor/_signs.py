"""Reverse the columns that a stratum keys the other way, so that pooling does not cancel them."""

from collections.abc import Callable

import numpy as np
from scipy.sparse.csgraph import breadth_first_order, connected_components, minimum_spanning_tree

from ._path import least_link


def align(
    correlation_of: Callable[[int], np.ndarray], dofs: np.ndarray, n_columns: int
) -> np.ndarray:
    """A sign for each stratum and column. Each stratum is compared with all the larger ones."""
    signs = np.ones((len(dofs), n_columns), np.int8)
    if len(dofs) == 1:
        return signs
    n_tries = len(dofs) * n_columns**2
    total = np.zeros((n_columns, n_columns))
    seen = 0.0
    for k in np.argsort(-dofs, kind="stable"):
        correlation = correlation_of(k)
        dof = max(dofs[k], 1.0)
        if seen and (least := least_link(dof, n_tries)) < 0.9:
            is_clear = (correlation**2 > least) & ((total / seen) ** 2 > least_link(seen, n_tries))
            agreement = correlation * total * is_clear
            np.fill_diagonal(agreement, 0.0)
            signs[k] = _best_signs(agreement)
        total += dof * correlation * np.outer(signs[k], signs[k])
        seen += dof
    return signs


def _best_signs(agreement: np.ndarray) -> np.ndarray:
    """Follow the strongest agreements, and keep the result only where it raises their sum."""
    signs = np.ones(len(agreement))
    if agreement.min(initial=0) >= 0:
        return signs
    tree = minimum_spanning_tree(-np.abs(agreement))
    parts = connected_components(tree, directed=False)[1]
    for part in np.flatnonzero(np.bincount(parts) > 1):
        order, parents = breadth_first_order(tree, int(np.argmax(parts == part)), directed=False)
        for column in order[1:]:
            signs[column] = signs[parents[column]] * np.sign(agreement[column, parents[column]])
        within = agreement[np.ix_(order, order)]
        if signs[order] @ within @ signs[order] <= within.sum():
            signs[order] = 1.0
        signs[order] *= -1 if signs[order].sum() < 0 else 1
    return signs
