"""Cronbach's alpha of each block, in the columns' own units."""

import numpy as np

from .._data import Table
from .._statistics import Standard
from ._components import Components


def cronbach_alphas(components: Components, loadings: np.ndarray) -> np.ndarray:
    """By block, with the columns of negative loading reversed and constant ones left out.

    It is NaN for a lone column, and for a block with an unordered category, which has no sum.
    """
    if not len(components.columns):
        return np.zeros(0, np.float32)
    features = components.features
    quality = components.quality
    signs = np.where(loadings[components.columns] < 0, -1.0, 1.0)
    spreads = features.spread * quality.informative
    spreads /= np.maximum.reduceat(spreads, features.firsts[components.starts]).clip(min=1e-300)[
        components.owners
    ]
    counts = np.bincount(components.block_of, quality.informative[features.firsts])
    variances = np.bincount(components.owners, spreads**2)
    covariances = components.variances(signs[features.which] * spreads) - variances
    has_sum = np.minimum.reduceat(features.by_column(components.is_signed), components.starts) > 0
    has_sum &= counts > 1
    needs_rows = np.bincount(components.owners, features.is_indicator | (quality.observed < 1)) > 0
    if components.scores.table.n_rows and len(blocks := np.flatnonzero(needs_rows & has_sum)):
        is_read = np.isin(components.block_of, blocks) & quality.informative[features.firsts]
        variances[blocks], covariances[blocks] = _from_rows(
            components.scores.table.take(components.columns[is_read]),
            signs[is_read],
            counts[blocks].astype(int),
        )
    with np.errstate(divide="ignore", invalid="ignore"):
        alphas = counts / (counts - 1) * covariances / (variances + covariances)
    return np.where(has_sum, alphas.clip(max=1), np.nan).astype(np.float32)


def _from_rows(table: Table, signs: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, ...]:
    """By block, the sum of its variances and that of its covariances, from the pairs observed.

    A column counts the more the rarer it is, so that gaps favour no pair.
    """
    standard = Standard.of(table)
    starts = np.cumsum(counts) - counts
    spreads = standard.spread / np.repeat(np.maximum.reduceat(standard.spread, starts), counts)
    sums = np.zeros((2, len(counts)))
    for values, weights in table.chunks():
        presence = ~np.isnan(values) / standard.observed
        items = np.nan_to_num(standard.apply(values)) * presence * (signs * spreads)
        for total, part in zip(sums, (items, presence), strict=True):
            pairs = np.add.reduceat(part, starts, 1) ** 2 - np.add.reduceat(part**2, starts, 1)
            total += pairs.sum(axis=0) if weights is None else weights @ pairs
    mean = sums[0] / np.where(sums[1] > 1e-9, sums[1], np.nan)
    return np.add.reduceat(spreads**2, starts), mean * counts * (counts - 1)
