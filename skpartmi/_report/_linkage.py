"""A dendrogram through the fitted groups, built by merging on Bayes factors."""

import heapq

import numpy as np

from .._compiled import run_interruptibly
from .._fitting import Fitted as Model
from .._target import Target, block_score

#: After a merge, Bayes factors are computed with this many clusters: those closest pair by pair.
_N_CANDIDATES = 12


def linkage_through(model: Model, labels: np.ndarray) -> np.ndarray:
    """Merges within groups rise to heights below 1, and merges of groups from above 1 to 2."""
    n_columns, n_groups = len(labels), labels.max() + 1
    if n_columns < 2:
        raise ValueError("A linkage needs at least 2 columns; this fit had 1.")
    forest = _Forest(model)
    run_interruptibly(lambda: forest.grow(labels), forest.weigher.stop)
    within = np.arange(1, n_columns - n_groups + 1) / (n_columns - n_groups + 1)
    heights = np.append(within, np.linspace(1, 2, n_groups)[1:])
    return np.insert(np.array(forest.merges, float), 2, heights, axis=1)


class _Forest:
    """Clusters, each known by its first column, whose row of `closeness` it keeps."""

    def __init__(self, model: Model) -> None:
        likelihood, n_columns = model.joint.blocks, len(model.informative)
        self.informative, scored = model.informative, np.flatnonzero(model.informative)
        self.weigher = Target.unweighted(likelihood, np.arange(n_columns)).weigher()
        self.closeness = np.full((n_columns, n_columns), -1e300)
        if len(scored):
            evidence = Target.unweighted(likelihood, scored).pair_evidence()
            self.closeness[np.ix_(scored, scored)] = evidence.clip(min=-1e300)
        self.members = {column: np.array([column]) for column in range(n_columns)}
        self.nodes = list(range(n_columns))
        self.scores: dict[int, float] = {}
        self.merges: list[tuple[int, int, int]] = []

    def grow(self, labels: np.ndarray) -> None:
        self.scores = {first: self._score(members) for first, members in self.members.items()}
        self._merge_within(labels)
        self._merge_within(np.zeros_like(labels))

    def _score(self, members: np.ndarray) -> float:
        scored = members[self.informative[members]]
        score = block_score(self.weigher, scored) if len(scored) else 0.0
        self.weigher.raise_failure()
        return score

    def _merge_within(self, groups: np.ndarray) -> None:
        """Merge the clusters of each group into one, highest Bayes factor first."""
        groups = np.where(np.isin(np.arange(len(groups)), [*self.members]), groups, -1)
        queue: list[tuple[float, int, int, int, int, float]] = []

        def offer(a: int) -> None:
            others = np.flatnonzero(groups == groups[a])
            others = others[others != a]
            for b in others[np.argsort(-self.closeness[a, others], kind="stable")[:_N_CANDIDATES]]:
                score = self._score(np.append(self.members[a], self.members[b]))
                gain = score - self.scores[a] - self.scores[b]
                if not all(self.informative[self.members[c]].any() for c in (a, b)):
                    gain = -np.inf
                heapq.heappush(queue, (-gain, self.nodes[a], self.nodes[b], a, b, score))

        for first in self.members:
            offer(first)
        while queue and not self.weigher.stop[0]:
            _, node_a, node_b, a, b, score = heapq.heappop(queue)
            if (self.nodes[a], self.nodes[b]) == (node_a, node_b):
                self._merge(min(a, b), max(a, b), score)
                groups[max(a, b)] = -1
                offer(min(a, b))

    def _merge(self, a: int, b: int, score: float) -> None:
        parts = sorted([self.members[a], self.members.pop(b)], key=len, reverse=True)
        self.members[a], self.scores[a] = np.concatenate(parts), score
        self.closeness[a] = self.closeness[:, a] = self.closeness[[a, b]].max(axis=0)
        low, high = sorted((self.nodes[a], self.nodes[b]))
        self.nodes[a], self.nodes[b] = len(self.nodes) + len(self.merges), -1
        self.merges.append((low, high, len(self.members[a])))
