"""The posterior predictive density: each block's own, averaged over partitions."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import logsumexp

from .._base import cached_property, few_threads
from .._data import Table, take_rows
from .._grouping import Strata
from .._partitions import distinct_blocks, first_members
from ..likelihoods._base import Model
from ..likelihoods._choice import as_likelihood
from ._islands import IslandBlocks

#: Rows are taken so many at a time that they have at most this many terms in all.
_MOST_TERMS = 10_000_000
#: Partitions less probable than this are left out of the average.
_NEGLIGIBLE = 1e-30

#: From new rows' modelled values and their covariates, to the log density of each.
Density = Callable[[np.ndarray, np.ndarray], np.ndarray]


def n_partitions(n_columns: int) -> int:
    """How many are averaged over: all of up to eight columns, and fewer as each costs more."""
    return int(np.clip(2e6 / n_columns**2, 50, 5000))


class Predictive:
    """Of one fit. What it works out for a fitted model is kept for the next rows."""

    def __init__(self, labels: np.ndarray, weights: np.ndarray) -> None:
        """Weighted partitions of the modelled columns."""
        self.labels = labels
        self.weights = weights
        self._known: dict[int, tuple[Model, Density]] = {}

    @cached_property
    def mixture(self) -> "Mixture":
        return Mixture(self.labels, self.weights)

    def log_density(
        self, strata: Strata, likelihood: Any, table: Table, lengths: list[int] | None
    ) -> np.ndarray:
        """`likelihood` is fitted to any stratum that is new."""
        blocks = strata.parts[0].blocks
        if isinstance(blocks, IslandBlocks):
            return self._by_batches(blocks, strata, table)
        fitted = {*map(id, strata.parts)}

        def density(model: Model, values: np.ndarray, covariates: np.ndarray) -> np.ndarray:
            found = self._density(model) if id(model) in fitted else self.mixture.density(model)
            return found(values, covariates)

        return strata.log_density(table, lengths, as_likelihood(likelihood)._fit, density)

    def _density(self, model: Model, columns: np.ndarray | None = None) -> Density:
        """Of a model of all the modelled columns, or of these."""
        if id(model) not in self._known:
            if columns is None:
                mixture = self.mixture
            else:
                mixture = Mixture(first_members(self.labels[:, columns]), self.weights)
            self._known[id(model)] = model, mixture.density(model)
        return self._known[id(model)][1]

    def _by_batches(self, blocks: IslandBlocks, strata: Strata, table: Table) -> np.ndarray:
        """Batches are independent. A block that spans several is predicted as its pieces."""
        result = np.zeros(table.n_rows)
        rows = np.arange(table.n_rows) if table.weights is None else np.flatnonzero(table.weights)
        table = take_rows(table, rows)
        modelled = strata.roles.modelled
        covariates = blocks.covariates(strata, table)
        with few_threads(table.n_rows, max(map(len, blocks.columns))):
            for model, columns in zip(blocks.batches, blocks.columns, strict=True):
                values = table.dense(modelled[columns])
                result[rows] += self._density(model, columns)(values, covariates)
        return result


class Mixture:
    """Weighted partitions, as their distinct blocks."""

    def __init__(self, labels: np.ndarray, weights: np.ndarray) -> None:
        matters = weights > _NEGLIGIBLE
        self.masks, self.holders = distinct_blocks(labels[matters])
        self.weights = weights[matters]

    def blocks(self, informative: np.ndarray) -> list[tuple[np.ndarray, float]]:
        """Those of the columns that vary, with their probabilities."""
        chances = self.weights @ self.holders
        blocks = map(np.flatnonzero, self.masks & informative)
        return [pair for pair in zip(blocks, chances.tolist(), strict=True) if len(pair[0])]

    def density(self, model: Model) -> Density:
        blocks = [block for block, _ in self.blocks(model.informative)]
        predict = model.blocks.predictor(blocks) if blocks else None
        holders = self.holders[:, np.flatnonzero((self.masks & model.informative).any(axis=1))]
        log_weights = np.log(self.weights)[:, None]
        length = max(_MOST_TERMS // max(holders.shape), 1)

        def log_density(values: np.ndarray, covariates: np.ndarray) -> np.ndarray:
            results = []
            for start in range(0, len(values), length):
                part = slice(start, start + length)
                rows, shared = model.prepare(values[part], covariates[part])
                by_block = predict(rows) if predict else np.zeros((0, len(shared)))
                results.append(shared + logsumexp(holders @ by_block + log_weights, axis=0))
            return np.concatenate(results)

        return log_density
