"""Plain links: pairs of columns, or of groups, whose dependence is beyond doubt.

A block's score pays for every parameter, so past some size it would rather cut such a link than
grow. Columns that plain links connect are therefore fused into one unit before the search.
"""

from collections.abc import Sequence

import numpy as np
from scipy.cluster.hierarchy import DisjointSet
from scipy.linalg import eigh
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import eigsh
from scipy.special import gammaln

from .._tables import PairTables
from ..likelihoods._base import LinearView

#: By Markov's inequality, the chance of any false link in one pass over all pairs is below this.
_FALSE_LINK = 0.01
#: A log Bayes factor below this is not beyond doubt, however few the pairs.
_LEAST_EVIDENCE = 10.0
#: The inverse-Wishart strength under which a correlation is uniform.
_STRENGTH = 2.0
#: A table's Bayes factor is computed if its excess reaches this share of the threshold.
_SCREEN = 0.7
_MOST_PASSES = 6
#: From this size on, iteration finds a leading eigenvector sooner than a full reduction.
_ITERATE = 100


def link_threshold(n_columns: int) -> float:
    """The log Bayes factor of a plain link."""
    return max(np.log(max(n_columns * (n_columns - 1) / 2, 1) / _FALSE_LINK), _LEAST_EVIDENCE)


def _pair_terms(dof: float) -> tuple[float, float, float]:
    """The log Bayes factor at zero correlation, its power, and the correlation's shrinkage."""
    total = dof + _STRENGTH
    constant = gammaln((total + 1) / 2) - gammaln(total / 2) + np.log(_STRENGTH / total)
    constant += gammaln(_STRENGTH / 2) - gammaln((_STRENGTH + 1) / 2)
    return constant, (total + 1) / 2, dof / total


def correlation_evidence(correlation: np.ndarray, dof: float) -> np.ndarray:
    constant, power, shrinkage = _pair_terms(dof)
    return constant - power * np.log1p(-np.square(shrinkage * correlation.clip(-1, 1)))


def correlation_at(evidence: float, dof: float) -> float:
    """The size of correlation that has this log Bayes factor. Above 1 if none has."""
    constant, power, shrinkage = _pair_terms(dof)
    return float(np.sqrt(-np.expm1((constant - evidence) / power)) / shrinkage)


def components(n_items: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    graph = coo_array((np.ones(len(first), bool), (first, second)), (n_items, n_items))
    return connected_components(graph, directed=False)[1]


def linear_links(views: Sequence[LinearView], labels: np.ndarray) -> np.ndarray:
    """Join groups of columns by their correlations, summing the evidence of the strata.

    A group stands as its first principal component, so later passes see links too diffuse for any
    one pair. Choosing it looks inside the group only, which leaves the test valid.
    """
    threshold = link_threshold(len(labels))
    for _ in range(_MOST_PASSES):
        n_groups = labels.max() + 1
        evidence = sum(_group_evidence(view, labels) for view in views)
        labels = components(n_groups, *np.nonzero(evidence > threshold))[labels]
        if labels.max() + 1 in (1, n_groups):
            break
    return labels


def _group_evidence(view: LinearView, labels: np.ndarray) -> np.ndarray:
    """A lone column keeps all its features, and pays for the choice among them."""
    group_of, sizes = labels[view.owner], np.bincount(labels)
    order = np.argsort(group_of, kind="stable")
    is_first = np.diff(group_of[order], prepend=-1) > 0
    is_kept = is_first | (sizes[group_of[order]] == 1)
    weights, ends = np.ones(len(order)), np.append(np.flatnonzero(is_first), len(order))
    for group in np.flatnonzero(sizes > 1):
        own = slice(ends[group], ends[group + 1])
        weights[own] = _leading_component(view.correlation[np.ix_(order[own], order[own])])
    projection = csr_array((weights, (np.cumsum(is_kept) - 1, order)))
    evidence = correlation_evidence(projection @ (projection @ view.correlation).T, view.dof)
    if len(evidence) == len(sizes):
        return evidence
    starts = np.flatnonzero(is_first[is_kept])
    choices = np.log(np.diff(starts, append=len(evidence)))
    best = np.maximum.reduceat(np.maximum.reduceat(evidence, starts), starts, axis=1)
    return best - choices - choices[:, None]


def _leading_component(correlation: np.ndarray) -> np.ndarray:
    """The weights of the first principal component, scaled to give it unit variance."""
    size = len(correlation)
    if size < _ITERATE:
        value, vector = eigh(correlation, subset_by_index=(size - 1, size - 1), check_finite=False)
    else:
        start = np.random.default_rng(0).standard_normal(size)
        value, vector = eigsh(correlation, 1, v0=start, tol=1e-6)
    return vector[:, 0] / np.sqrt(value[0])


def table_links(
    tables: Sequence[PairTables], labels: np.ndarray
) -> tuple[np.ndarray, list[tuple[int, int]]]:
    """Join groups by their columns' contingency tables. Also returns the pairs that did so."""
    threshold = link_threshold(len(labels))
    excess = sum((own.excess() for own in tables), np.zeros(1))
    first, second = np.nonzero((excess > _SCREEN * threshold) & (labels[:, None] < labels))
    groups, pairs = DisjointSet(range(labels.max() + 1)), []
    for k in np.argsort(-excess[first, second], kind="stable"):
        a, b = int(first[k]), int(second[k])
        if groups.connected(labels[a], labels[b]):
            continue
        if sum(own.evidence(a, b) for own in tables) > threshold:
            groups.merge(labels[a], labels[b])
            pairs.append((a, b))
    roots = np.array([groups[label] for label in range(labels.max() + 1)])
    return np.unique(roots, return_inverse=True)[1][labels], pairs
