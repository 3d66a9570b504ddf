"""The posterior predictive density: each block's own, averaged over partitions."""

import numpy as np
from scipy.special import logsumexp

from .._fitting._model import Model
from .._partitions import PartitionPosterior, distinct_blocks
from .._tables import Table

_MOST_TERMS = 10_000_000


def log_predictive(model: Model, posterior: PartitionPosterior, table: Table) -> np.ndarray:
    """By row. Columns that were constant or empty in `fit` have no density, and are left out."""
    n_columns = table.values.shape[1]
    labels, weights = posterior._support(int(np.clip(2e6 / n_columns**2, 50, 5000)))
    masks, holders = distinct_blocks(labels)
    blocks = [np.flatnonzero(mask & model.informative) for mask in masks]
    length, results = _MOST_TERMS // max(holders.shape), []
    for chunk, _ in table.chunks():
        for start in range(0, len(chunk), length):
            rows = chunk[start : start + length]
            rows = model.encoder.encode(rows) if model.encoder else rows
            by_block = np.zeros((len(blocks), len(rows)))
            for index, block in enumerate(blocks):
                if len(block):
                    by_block[index] = model.likelihood.log_predictive(rows, block)
            mixed = logsumexp(holders @ by_block + np.log(weights)[:, None], axis=0)
            if model.encoder:
                mixed += model.encoder.log_jacobian(np.where(model.informative, rows, np.nan))
            results.append(mixed)
    return np.concatenate(results)
