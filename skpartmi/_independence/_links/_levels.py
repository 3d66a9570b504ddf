"""Links of a category that has more levels than features, read from all its levels."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array
from scipy.special import logsumexp

from ..._data import Table
from ..._prepared import discount
from ..._statistics import correlation_evidence
from ._scan import tile_side
from ._scores import Scores

#: The variances of the levels' means that are averaged over, as multiples of what chance gives.
_EFFECT_VARIANCES = 4.0 ** np.arange(-1, 5)


def unseen_categories(table: Table, scores: Scores) -> list[int]:
    """The unordered categories in which several levels have no feature of their own."""
    schema = table.schema
    return [
        column
        for column in np.setdiff1d(np.flatnonzero(schema.is_categorical), schema.ordered).tolist()
        if len(schema.levels[column] or ()) > scores.widths[column] + 2
    ]


def level_evidence(tables: Sequence[Table], strata: Sequence[Scores], column: int) -> np.ndarray:
    """The log Bayes factor of its link to each column. Evidence adds over strata."""
    total = np.zeros(len(strata[0].widths))
    for table, scores in zip(tables, strata, strict=True):
        codes = np.nan_to_num(table.take(np.array([column])).in_memory()[0][:, 0], nan=-1)
        levels = np.unique(codes, return_inverse=True)[1]
        if not levels.any():
            continue
        n_features = len(scores.owner)
        tiles = np.array_split(np.arange(n_features), 1 + n_features // tile_side(scores))
        by_feature = np.concatenate([_evidence(levels, scores, tile) for tile in tiles])
        starts = np.cumsum(scores.widths) - scores.widths
        total += np.maximum.reduceat(by_feature, starts) - np.log(scores.widths)
    return total


def _evidence(levels: np.ndarray, scores: Scores, features: np.ndarray) -> np.ndarray:
    """As likely as not, one level differs from the rest, or each has a mean of its own."""
    weights = scores.roots**2
    counts = np.bincount(levels, weights)[:, None]
    shares = counts / counts.sum()
    places = levels, np.arange(len(levels))
    vectors = scores.vectors(features).T.astype(float)
    sums = csr_array((scores.roots, places)) @ vectors
    # A level in which a feature is unusually wide, as covariates can make it, counts for less.
    scatter = csr_array((np.ones(len(levels)), places)) @ vectors**2 - sums**2 / counts
    variances = np.maximum(scatter / shares, 1.0)
    sizes = sums / np.sqrt(counts * (1 - shares) * variances)
    rarity = np.abs(1 - 2 * shares) / np.sqrt(shares * (1 - shares))
    sizes = discount(sizes, rarity * scores.rarity[features])
    one = logsumexp(correlation_evidence(sizes, scores.dof), axis=0) - np.log(len(counts))
    explained = (np.square(sizes) * (1 - shares)).sum(axis=0).clip(max=1)
    variance = _EFFECT_VARIANCES[:, None]
    terms = -scores.dof / 2 * np.log1p(-explained * variance / (1 + variance))
    terms -= (len(counts) - 1) / 2 * np.log1p(variance)
    return np.logaddexp(one, logsumexp(terms, axis=0) - np.log(len(variance))) - np.log(2)
