"""The exact posterior over partitions of the units."""

import heapq
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.special import logsumexp, softmax

from .._base import cached_property, stored
from .._partitions import at_least, first_members, log_stirling_numbers
from ._programme import Tables, block_probabilities, counts_matter, tabulate
from ._scaled import scaled_block_probabilities, tabulate_scaled

#: Scaled tables serve if what they may leave out is this many nats below the total, even with a
#: Bell number of partitions, e^36. They are then wrong by less than 1e-27.
_MARGIN = 100.0

#: Given a mass and the probability of each choice, the choices to follow and their masses.
Divide = Callable[[float, np.ndarray], tuple[np.ndarray, np.ndarray]]


@stored("exact")
@dataclass(frozen=True)
class ExactDistribution:
    """A `Distribution` given by the log weight of every subset. The rest is derived on demand."""

    weights: np.ndarray
    count_weights: np.ndarray

    @property
    def _n_units(self) -> int:
        return len(self.weights).bit_length() - 1

    @property
    def _most_blocks(self) -> int:
        return int(np.flatnonzero(self.count_weights > -np.inf).max(initial=0))

    def prepare(self, stop: np.ndarray) -> None:
        """Fill the tables now, and count their terms in `stop`."""
        vars(self)["_tables"] = self._tabulate(stop)

    @cached_property
    def _tables(self) -> Tables:
        return self._tabulate(None)

    def _tabulate(self, stop: np.ndarray | None) -> Tables:
        if not counts_matter(self.count_weights):
            return tabulate(self.weights, None, stop)
        tables = tabulate_scaled(self.weights, self._most_blocks, stop)
        log_total = logsumexp(tables.totals[-1] + self.count_weights[: self._most_blocks + 1])
        return tables if log_total > self._floor(tables) + _MARGIN else self._whole_tables

    @cached_property
    def _whole_tables(self) -> Tables:
        return tabulate(self.weights, self._most_blocks)

    def _floor(self, tables: Tables) -> float:
        """The tables hold every partition whose log weight, with its count's, is above this."""
        return tables.floor + self.count_weights[1:].max(initial=-np.inf)

    @cached_property
    def _layer_weights(self) -> np.ndarray:
        tables = self._tables
        return self.count_weights[: tables.totals.shape[1]] if tables.step else np.zeros(1)

    @cached_property
    def log_total(self) -> float:
        return float(logsumexp(self._tables.totals[-1] + self._layer_weights))

    @cached_property
    def _layers(self) -> np.ndarray:
        return softmax(self._tables.totals[-1] + self._layer_weights)

    @cached_property
    def _blocks(self) -> np.ndarray:
        find = scaled_block_probabilities if self._tables.floor > -np.inf else block_probabilities
        return find(self.weights, self._tables, self._layers)

    def _choices(self, remaining: int, layer: int, table: np.ndarray) -> tuple[np.ndarray, ...]:
        """The blocks that can hold a set's highest unit, and their weights with their rests'."""
        rests = np.zeros(1, np.int64)
        for unit in range(remaining.bit_length() - 1):
            if remaining >> unit & 1:
                rests = np.concatenate([rests, rests + (1 << unit)])
        blocks = remaining - rests
        return blocks, self.weights[blocks] + table[rests, layer - self._tables.step]

    def _to_labels(self, partitions: list[tuple[int, ...]]) -> np.ndarray:
        labels = np.zeros((len(partitions), self._n_units), np.int16)
        rows = np.repeat(np.arange(len(partitions)), [len(p) for p in partitions])
        blocks = np.array([block for partition in partitions for block in partition], np.int64)
        for unit in range(self._n_units):
            holding = blocks[blocks >> unit & 1 == 1]
            labels[rows[blocks >> unit & 1 == 1], unit] = np.log2(holding & -holding)
        return first_members(labels)

    def top(self, k: int) -> tuple[np.ndarray, np.ndarray]:
        found, scores = self._search(k, self._tables)
        floor = self._floor(self._tables)
        if floor > -np.inf and (len(found) < k or scores[-1] <= floor):
            found, scores = self._search(k, self._whole_tables)
        return self._to_labels(found), np.exp(np.array(scores) - self.log_total)

    def _search(self, k: int, tables: Tables) -> tuple[list[tuple[int, ...]], list[float]]:
        # Best-first search, whose bound on a partial partition is exact. Rounding lets ties go
        # to the partition with less left to place, so that they are not all explored.
        found: list[tuple[int, ...]] = []
        scores: list[float] = []
        queue: list[tuple[float, int, int, tuple[int, ...], float]] = [
            (round(-float(bound), 9), len(self.weights) - 1, layer, (), self._layer_weights[layer])
            for layer, bound in enumerate(tables.best[-1] + self._layer_weights)
            if bound > -np.inf
        ]
        heapq.heapify(queue)
        while queue and len(found) < k:
            key, remaining, layer, chosen, score = heapq.heappop(queue)
            if not remaining:
                found.append(chosen)
                scores.append(score)
                continue
            blocks, bounds = self._choices(remaining, layer, tables.best)
            losses = np.round(bounds.max() - bounds, 9)
            for i in np.argsort(losses, kind="stable")[: k - len(found)]:
                if losses[i] < np.inf:
                    block = int(blocks[i])
                    state = (remaining - block, layer - tables.step, (*chosen, block))
                    heapq.heappush(queue, (key + losses[i], *state, score + self.weights[block]))
        return found, scores

    def _descend(self, mass: float, divide: Divide) -> tuple[np.ndarray, np.ndarray]:
        """Divide a mass among partitions, one block at a time."""
        tables, done, masses = self._tables, [], []
        waiting: dict[tuple[int, int], list[tuple[tuple[int, ...], float]]] = defaultdict(list)
        for layer, part in zip(*divide(mass, self._layers), strict=True):
            waiting[len(self.weights) - 1, layer].append(((), part))
        while waiting:
            current, waiting = waiting, defaultdict(list)
            for (remaining, layer), paths in current.items():
                if not remaining:
                    done += [chosen for chosen, _ in paths]
                    masses += [part for _, part in paths]
                    continue
                blocks, logs = self._choices(remaining, layer, tables.totals)
                shares = softmax(logs)
                for chosen, mass in paths:
                    picked, parts = divide(mass, shares)
                    for block, part in zip(blocks[picked].tolist(), parts, strict=True):
                        state = remaining - block, layer - tables.step
                        waiting[state].append(((*chosen, block), part))
        return self._to_labels(done), np.array(masses)

    def sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        def divide(count: float, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return np.unique(rng.choice(len(shares), int(count), p=shares), return_counts=True)

        labels, counts = self._descend(n, divide)
        return rng.permutation(np.repeat(labels, counts, axis=0))

    def support(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        # Branches heavier than the threshold keep their mass. The others are resampled
        # systematically, which leaves every mean unbiased.
        everything = logsumexp(log_stirling_numbers(self._n_units)) <= np.log(size)
        threshold, rng = 0.0 if everything else 1 / size, np.random.default_rng(0)

        def divide(mass: float, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            masses = mass * shares
            light = np.cumsum(np.where(masses <= threshold, masses, 0.0))
            masses[masses <= threshold] = 0.0
            if light[-1] > 0:
                n_draws = int(np.ceil(light[-1] / threshold))
                points = (np.arange(n_draws) + 1 - rng.random()) / n_draws * light[-1]
                np.add.at(masses, np.searchsorted(light, points), light[-1] / n_draws)
            picked = np.flatnonzero(masses)
            return picked, masses[picked]

        return self._descend(1.0, divide)

    def probability(self, labels: np.ndarray) -> float:
        blocks = [_mask(np.flatnonzero(labels == label)) for label in np.unique(labels)]
        layer_weight = self.count_weights[len(blocks)] if self._tables.step else 0.0
        return float(np.exp(self.weights[blocks].sum() + layer_weight - self.log_total))

    def relevance(self, units: np.ndarray) -> float:
        return float(self._blocks[_mask(units)])

    def together(self, units: np.ndarray) -> float:
        by_bit = self._blocks.reshape((2,) * self._n_units).T
        return float(
            by_bit[tuple(1 if u in units else slice(None) for u in range(by_bit.ndim))].sum()
        )

    def independent(self, first: np.ndarray, second: np.ndarray) -> float:
        subsets = np.arange(len(self.weights))
        meets_both = (subsets & _mask(first) > 0) & (subsets & _mask(second) > 0)
        apart = ExactDistribution(np.where(meets_both, -np.inf, self.weights), self.count_weights)
        return float(np.exp(apart.log_total - self.log_total))

    def coassignment(self, units: np.ndarray | None = None) -> np.ndarray:
        # Sums over supersets, one unit at a time.
        within, bits = self._blocks.copy(), 1 << np.arange(self._n_units)
        for bit in bits:
            halves = within.reshape(-1, 2, bit)
            halves[:, 0] += halves[:, 1]
        bits = bits if units is None else bits[units]
        return within[bits | bits[:, None]]

    def sparse_coassignment(self, threshold: float) -> csr_array:
        return at_least(self.coassignment(), threshold)

    def n_blocks_distribution(self) -> np.ndarray:
        if self._tables.step:
            return np.pad(self._layers, (0, self._n_units + 1 - len(self._layers)))
        return self._counts_under_a_flat_prior

    @cached_property
    def _counts_under_a_flat_prior(self) -> np.ndarray:
        return softmax(tabulate_scaled(self.weights, self._n_units).totals[-1])

    def entropy(self) -> float:
        blocks, layers = self._blocks > 0, self._layers > 0
        expected = self._blocks[blocks] @ self.weights[blocks]
        expected += self._layers[layers] @ self._layer_weights[layers]
        return max(self.log_total - float(expected), 0.0)


def _mask(units: np.ndarray) -> int:
    return sum(1 << int(unit) for unit in units)
