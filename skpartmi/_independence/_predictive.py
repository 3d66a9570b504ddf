"""The posterior predictive density: each block's own, averaged over partitions."""

from typing import Any

import numpy as np
from scipy.special import logsumexp

from .._base import few_threads
from .._data import Table, take_rows
from .._grouping import Strata, Support
from .._partitions import distinct_blocks, first_members
from ..likelihoods._base import Model
from ..likelihoods._choice import as_likelihood
from ._islands import IslandBlocks

#: Rows are taken so many at a time that they have at most this many terms in all.
_MOST_TERMS = 10_000_000
#: Partitions less probable than this are left out of the average.
_NEGLIGIBLE = 1e-30


def log_predictive(
    strata: Strata, likelihood: Any, support: Support, table: Table, lengths: list[int] | None
) -> np.ndarray:
    """`likelihood` is fitted to any stratum that is new."""
    labels, weights = support(int(np.clip(2e6 / len(strata.varies) ** 2, 50, 5000)))
    blocks = strata.parts[0].blocks
    if not isinstance(blocks, IslandBlocks):
        refit = as_likelihood(likelihood)._fit
        return strata.log_density(table, lengths, refit, Mixture(labels, weights).log_density)
    result = np.zeros(table.n_rows)
    rows = np.arange(table.n_rows) if table.weights is None else np.flatnonzero(table.weights)
    result[rows] = _by_batches(blocks, strata, labels, weights, take_rows(table, rows))
    return result


def _by_batches(
    blocks: IslandBlocks, strata: Strata, labels: np.ndarray, weights: np.ndarray, table: Table
) -> np.ndarray:
    """Batches are independent. A block that spans several is predicted as its pieces."""
    modelled = strata.roles.modelled
    covariates = blocks.covariates(strata, table)
    result = np.zeros(table.n_rows)
    with few_threads(table.n_rows, max(map(len, blocks.columns))):
        for model, columns in zip(blocks.batches, blocks.columns, strict=True):
            mixture = Mixture(first_members(labels[:, columns]), weights)
            result += mixture.log_density(model, table.dense(modelled[columns]), covariates)
    return result


class Mixture:
    """Weighted partitions, as their distinct blocks."""

    def __init__(self, labels: np.ndarray, weights: np.ndarray) -> None:
        matters = weights > _NEGLIGIBLE
        self.masks, self.holders = distinct_blocks(labels[matters])
        self.log_weights = np.log(weights[matters])[:, None]

    def log_density(self, model: Model, values: np.ndarray, covariates: np.ndarray) -> np.ndarray:
        blocks = [np.flatnonzero(mask & model.informative) for mask in self.masks]
        scored = [index for index, block in enumerate(blocks) if len(block)]
        length = max(_MOST_TERMS // max(self.holders.shape), 1)
        results = []
        for start in range(0, len(values), length):
            part = slice(start, start + length)
            rows, shared = model.prepare(values[part], covariates[part])
            by_block = np.zeros((len(blocks), len(shared)))
            if scored:
                by_block[scored] = model.blocks.log_predictives(rows, [blocks[k] for k in scored])
            results.append(shared + logsumexp(self.holders @ by_block + self.log_weights, axis=0))
        return np.concatenate(results)
