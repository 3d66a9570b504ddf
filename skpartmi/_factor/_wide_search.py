"""The search of a wide table: over bundles first, and then unit by unit."""

from dataclasses import replace

import numpy as np

from .._base import cached_property
from .._compiled import jit
from ._bundles import Bundles, combine
from ._lone import member_evidence
from ._path import Items
from ._rules import Rules
from ._search import Search, Settings, Standing


class WideSearch:
    """It answers as a `Search` does, with labels of the units."""

    def __init__(
        self, units: np.ndarray, bundles: Bundles, dof: float, rules: Rules, settings: Settings
    ) -> None:
        self.units = units
        self.bundles = bundles
        self.dof = dof
        self.rules = rules
        self.settings = settings
        self._open = np.flatnonzero(bundles.is_open)
        self._vectors = bundles.open_vectors(units)
        self._sizes = np.bincount(bundles.bundle_of, rules.sizes).astype(int)

    @cached_property
    def _inner(self) -> Search:
        """Of the open bundles."""
        rules = self.rules
        settings = self.settings
        n_closed = len(self._sizes) - len(self._open)
        pairs = self.bundles.bundle_of[rules.conflicts]
        pairs = np.searchsorted(self._open, pairs[self.bundles.is_open[pairs].all(axis=1)])
        sizes = self._sizes[self._open]
        vectors = self._vectors
        rules = replace(rules, sizes=sizes, conflicts=pairs, by_count=rules.by_count[n_closed:])
        dof = max(self.dof / settings.inflation, 2.0)
        items = Items(
            vectors @ vectors.T, sizes, dof, settings.is_signed, rules.cap, pairs, vectors
        )
        return Search(items, rules, settings, lambda: Standing(sizes > 0, np.arange(len(sizes))))

    def _by_bundle(self, inner: np.ndarray) -> np.ndarray:
        labels = len(inner) + np.arange(len(self._sizes))
        labels[self._open] = inner
        return labels

    @cached_property
    def _main(self) -> tuple[np.ndarray, np.ndarray]:
        """The open bundles' labels, and the bundle whose group each unit takes."""
        inner = self._inner.main if len(self._open) else self._open
        return inner, self._hosts(inner, True)

    @property
    def main(self) -> np.ndarray:
        return self._spread(*self._main)

    def levels(self, pivot: np.ndarray) -> list[np.ndarray]:
        inner, hosts = self._main
        if not len(inner) or not np.array_equal(pivot, self.main):
            return [pivot]
        levels = {
            labels.max(): labels
            for labels in (self._spread(level, hosts) for level in self._inner.levels(inner))
        }
        return [*(levels | {pivot.max(): pivot}).values()]

    def keeping_variance(self, n_groups: int) -> np.ndarray:
        inner = np.arange(len(self._open))
        if len(inner) > n_groups:
            inner = self._inner.keeping_variance(n_groups)
        return self._spread(inner, self._hosts(inner, False))

    def leaving_lone(self, n_groups: int) -> np.ndarray:
        """The largest groups count. Any others that would are left as lone units."""
        n_tried = n_groups
        n_bundles = len(self._open)
        while True:
            inner = (
                self._inner.keeping_variance(n_tried)
                if n_tried < n_bundles
                else np.arange(n_bundles)
            )
            labels = self._spread(inner, self._hosts(inner, True))
            if (n_missing := n_groups - self.rules.count(labels)) <= 0:
                break
            if n_tried >= n_bundles:
                raise self.rules.refusal()
            n_tried += max(n_missing, (n_tried - n_groups) // 2)
        sizes = np.bincount(labels, self.rules.sizes)
        is_spare = sizes >= self.rules.least_size
        is_spare[np.argsort(-sizes, kind="stable")[:n_groups]] = False
        labels = np.where(is_spare[labels], len(sizes) + np.arange(len(labels)), labels)
        return np.unique(labels, return_inverse=True)[1]

    def _spread(self, inner: np.ndarray, hosts: np.ndarray) -> np.ndarray:
        labels = self._by_bundle(inner)
        labels = np.where(hosts < 0, labels.max() + 1 + np.arange(len(hosts)), labels[hosts])
        return np.unique(labels, return_inverse=True)[1]

    def _hosts(self, inner: np.ndarray, drops_lone: bool) -> np.ndarray:
        """For each unit, a bundle of the group that predicts it best; or −1 to stand alone."""
        bundles = self.bundles
        rules = self.rules
        if np.isneginf(rules.by_size[1:]).any() or np.isneginf(rules.by_count[1:]).any():
            return bundles.bundle_of  # Moving all units at once could break these rules.
        group_of = np.unique(self._by_bundle(inner), return_inverse=True)[1]
        options = np.column_stack([bundles.bundle_of, bundles.nearest])
        groups = group_of[options]
        links, gains = self._links(inner, groups)
        gains[rules.conflicts.ravel(), 1:] = -np.inf
        if drops_lone:
            odds = self._odds(links, groups)
            gains[(odds <= 0) | ~self._is_real(odds, groups)[groups]] = -np.inf
        else:  # Each group keeps its best unit, so that none empties.
            order = np.lexsort((-links[:, 0], groups[:, 0]))
            gains[order[np.diff(groups[order, 0], prepend=-1) > 0], 1:] = -np.inf
        hosts = options[np.arange(len(options)), gains.argmax(axis=1)]
        return np.where(np.isneginf(gains.max(axis=1)), -1, hosts)

    def _links(self, inner: np.ndarray, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By unit and option, its correlation with the group's factor, and what that would gain."""
        bundles = self.bundles
        is_signed = self.settings.is_signed
        labels = groups[:, 0]
        by_bundle = np.ones(len(self._sizes))
        if len(inner):
            by_bundle[self._open] = component_weights(self._vectors, inner, is_signed)
        weights = bundles.weights * by_bundle[bundles.bundle_of]
        factors = combine(labels, weights, self.units)
        variances = np.einsum("ij,ij->i", factors, factors)
        links = np.empty(groups.shape)
        _correlate(self.units, factors, variances, weights, groups, links)
        links = links.clip(min=0) if is_signed else np.abs(links)
        half = (variances[groups] - 1) / 2
        return links, np.sqrt(half**2 + links**2 * variances[groups]) - half

    def _odds(self, links: np.ndarray, groups: np.ndarray) -> np.ndarray:
        """By unit and option, the log odds that it is in that group and not alone."""
        sizes = self.rules.sizes[:, None]
        counts = np.bincount(groups[:, 0], self.rules.sizes).astype(int)
        others = counts[groups] - sizes * (groups == groups[:, :1])
        if not (is_joined := others[:, 0] > 0).any():
            return np.full(links.shape, -np.inf)
        odds = member_evidence(links, links[is_joined, 0], self.dof, self.settings.is_signed)
        n_groups = len(counts) + int((is_joined & (odds.max(axis=1) < 0)).sum())
        odds += self.rules.joining_odds(others, sizes, n_groups)
        return np.where(others > 0, odds, -np.inf)

    def _is_real(self, odds: np.ndarray, groups: np.ndarray) -> np.ndarray:
        """By group, whether it does more for its units than larger groups or solitude would.

        Among so many columns, some are alike by chance. Each of n units is predicted by the rest,
        which counts one of them too many.
        """
        labels = groups[:, 0]
        counts = np.bincount(labels)
        elsewhere = odds.max(axis=1, where=counts[groups] > counts[labels, None], initial=0.0)
        together = np.bincount(labels, odds[:, 0].clip(min=0)) * (1 - 1 / counts)
        return together > np.bincount(labels, elsewhere)


def component_weights(vectors: np.ndarray, labels: np.ndarray, is_signed: bool) -> np.ndarray:
    """Of each vector in its group's first component, by power iteration from the longest."""
    order = np.lexsort((-np.einsum("ij,ij->i", vectors, vectors), labels))
    factors = vectors[order[np.searchsorted(labels[order], np.arange(labels.max() + 1))]]
    for _ in range(3):
        weights = np.einsum("ij,ij->i", vectors, factors[labels])
        weights = weights.clip(min=1e-5) if is_signed else weights
        weights /= np.sqrt(np.bincount(labels, weights**2)).clip(min=1e-20)[labels]
        factors = combine(labels, weights, vectors)
    return weights


@jit
def _correlate(
    units: np.ndarray,
    factors: np.ndarray,
    variances: np.ndarray,
    weights: np.ndarray,
    options: np.ndarray,
    links: np.ndarray,
) -> None:
    """Each unit with the factors of its options. The first is its own, which it is left out of."""
    for i in range(len(units)):
        mass = np.float32(1e-20)
        for row in range(units.shape[1]):
            mass += units[i, row] * units[i, row]
        for k in range(options.shape[1]):
            group = options[i, k]
            if k and group == options[i, 0]:
                links[i, k] = links[i, 0]
                continue
            cross = np.float32(0.0)
            for row in range(units.shape[1]):
                cross += units[i, row] * factors[group, row]
            weight = 0.0 if k else weights[i]
            variance = variances[group] - weight * (2 * cross - weight * mass)
            links[i, k] = (
                (cross - weight * mass) / np.sqrt(variance * mass) if variance > 1e-4 else 0.0
            )
