"""Plain links: pairs of columns, or of groups, whose dependence is beyond doubt.

A block's score pays for every parameter, so past some size it would rather cut such a link than
grow. Columns that plain links connect are therefore fused into one unit before the search.
"""

from collections.abc import Sequence

import numpy as np
from scipy.cluster.hierarchy import DisjointSet
from scipy.linalg import eigh
from scipy.sparse import csr_array
from scipy.sparse.linalg import eigsh

from .._partitions import components
from .._statistics import FALSE_LINK, LEAST_EVIDENCE, PairTables, correlation_evidence
from ..likelihoods._base import LinearView

#: The block score is all but blind to one link into a group of this size.
_LARGE = 10
#: A link is worth a mention if its Bayes factor is this many times the number of pairs.
_LIKELY = 3.0
#: A table's Bayes factor is computed if its excess reaches this share of the threshold.
_SCREEN = 0.6
#: And this much more for each further stratum, which is about the least that its table pays.
_STRATUM_COST = 1.0
_MOST_PASSES = 6
#: From this size on, iteration finds a leading eigenvector sooner than a full reduction.
_ITERATE = 100


class Links:
    """Labels that are equal for columns which plain links connect, found pass by pass."""

    def __init__(self, views: Sequence[LinearView], labels: np.ndarray) -> None:
        """`labels` are equal for the columns that are known to be linked already."""
        self.views, self.labels, apart = views, labels, np.arange(len(labels))
        self.pairs = sum((_group_evidence(view, apart) for view in views), np.zeros(1))
        self.curved: list[tuple[int, int]] = []  # Pairs that a table links, and no correlation.
        self._join_by_correlation()

    @property
    def _n_pairs_apart(self) -> float:
        return max((len(self.labels) ** 2 - np.square(np.bincount(self.labels)).sum()) / 2, 1)

    def _thresholds(self, is_large: np.ndarray) -> np.ndarray:
        """For each two items, given which of them belong to a large group."""
        shared = np.log(self._n_pairs_apart / FALSE_LINK)
        return np.where(is_large | is_large[:, None], shared, max(shared, LEAST_EVIDENCE))

    def _join_by_correlation(self) -> None:
        """Of columns, and of groups' first principal components, summing over the strata.

        Components show links too diffuse for any one pair. Choosing one looks inside its group
        only, which leaves the test valid.
        """
        for _ in range(_MOST_PASSES):
            labels, is_large = self.labels, np.bincount(self.labels) >= _LARGE
            if len(is_large) == 1:
                return
            edges = labels[np.array(np.nonzero(self.pairs > self._thresholds(is_large[labels])))]
            if len(is_large) < len(labels):
                evidence = sum(_group_evidence(view, labels) for view in self.views)
                edges = np.hstack([edges, np.nonzero(evidence > self._thresholds(is_large))])
            self.labels = components(len(is_large), *edges)[labels]
            if self.labels.max() == labels.max():
                return

    def join_by_tables(self, tables: Sequence[PairTables]) -> None:
        labels, excess = self.labels, sum((own.excess() for own in tables), np.zeros(1))
        thresholds = self._thresholds((np.bincount(labels) >= _LARGE)[labels])
        least = _SCREEN * thresholds + _STRATUM_COST * (len(tables) - 1)
        first, second = np.nonzero((excess > least) & (labels[:, None] < labels))
        groups = DisjointSet(range(labels.max() + 1))
        for k in np.argsort(-excess[first, second], kind="stable"):
            a, b = int(first[k]), int(second[k])
            if groups.connected(labels[a], labels[b]):
                continue
            evidence = sum(own.evidence(a, b) for own in tables)
            if evidence > thresholds[a, b]:
                groups.merge(labels[a], labels[b])
                self.curved += [(a, b)] * bool(evidence > self.pairs[a, b] + LEAST_EVIDENCE / 2)
            self.pairs[a, b] = self.pairs[b, a] = max(self.pairs[a, b], evidence)
        roots = np.array([groups[label] for label in range(labels.max() + 1)])
        self.labels = np.unique(roots, return_inverse=True)[1][labels]
        if groups.n_subsets < len(roots):
            self._join_by_correlation()

    @property
    def lone_columns(self) -> np.ndarray:
        return np.flatnonzero(np.bincount(self.labels)[self.labels] == 1)

    def join(self, sets: Sequence[np.ndarray]) -> None:
        edges = np.array([(own[0], other) for own in sets for other in own], int).reshape(-1, 2)
        self.labels = components(self.labels.max() + 1, *self.labels[edges].T)[self.labels]

    def likely_link(self, blocks: np.ndarray) -> tuple[int, int, float] | None:
        """A pair in different blocks whose evidence, short of plain, is more than chance gives."""
        is_apart = (blocks[:, None] < blocks) & (self.labels[:, None] != self.labels)
        evidence = np.where(is_apart, self.pairs, -np.inf)
        a, b = np.unravel_index(evidence.argmax(), evidence.shape)
        if evidence[a, b] < np.log(_LIKELY * max(is_apart.sum(), 1)):
            return None
        return int(a), int(b), float(evidence[a, b])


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
