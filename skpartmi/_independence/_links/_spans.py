"""Links from a group to a column that some combination of the group's columns explains."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array
from scipy.stats import beta

from ..._grouping import Links, Source
from ..._partitions import members
from ..._statistics import correlation_evidence
from ._graph import LinkGraph
from ._scan import CHANCE_LINKS, tile_side
from ._vectors import ColumnVectors

#: A direction with less variance than this, among unit vectors, is rounding.
_COLLINEAR = 1e-4


def span_links(graph: LinkGraph, is_group: np.ndarray, is_other: np.ndarray) -> Links:
    """Both are by component. A group takes part if it leaves half of the degrees of freedom."""
    stratum, *more = graph.views[0].strata
    labels = graph.components[stratum.owner]
    counts = np.bincount(labels)
    chosen = np.flatnonzero(is_group & (counts <= stratum.dof / 2))
    # With rare values or slow series, a few rows would pass for a combination.
    is_fit = (stratum.rarity < 1) & (stratum.inflation(stratum.owner, stratum.owner) == 1)
    others = np.flatnonzero(is_other[labels] & is_fit)
    if more or not len(chosen) or not len(others):
        return Links.join([])
    by_label = members(labels)
    groups = [by_label[label] for label in chosen]
    heads = stratum.owner[[group[0] for group in groups]]
    sizes = counts[chosen]
    least = beta.isf(CHANCE_LINKS / len(counts), sizes / 2, (stratum.dof - sizes) / 2)
    found = _explained_shares(stratum, groups, others, least)
    group, feature, share = map(np.concatenate, zip(*found, strict=True))
    chance = beta.sf(share, sizes[group] / 2, (stratum.dof - sizes[group]) / 2)
    # The simple correlation that would be as surprising.
    size = np.sqrt(beta.isf(chance.clip(min=1e-100), 0.5, (stratum.dof - 1) / 2))
    evidence = correlation_evidence(size, stratum.dof) - graph.views[0].cost
    return Links.of(heads[group], stratum.owner[feature], evidence, Source.GROUPS)


def _explained_shares(
    stratum: ColumnVectors, groups: list[np.ndarray], features: np.ndarray, least: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Groups, features and their squared multiple correlations, where above the group's `least`."""
    step = tile_side(stratum)
    sizes = np.array([*map(len, groups)])
    ends = np.flatnonzero(np.diff(np.cumsum(sizes) // step)) + 1
    for chunk in np.split(np.arange(len(groups)), ends):
        bases = np.vstack([_orthonormal(stratum.vectors(groups[index])) for index in chunk])
        places = np.repeat(chunk - chunk[0], sizes[chunk]), np.arange(len(bases))
        totals = csr_array((np.ones(len(bases), np.float32), places))
        for start in range(0, len(features), step):
            others = features[start : start + step]
            tile = bases @ stratum.vectors(others).T
            shares = totals @ np.square(tile, out=tile)
            a, b = np.nonzero(shares > least[chunk, None])
            yield chunk[a], others[b], shares[a, b]


def _orthonormal(vectors: np.ndarray) -> np.ndarray:
    """As many vectors with the same span. Those of collinear directions are zero."""
    values, axes = np.linalg.eigh((vectors @ vectors.T).astype(float))
    whitener = axes / np.sqrt(np.where(values > _COLLINEAR, values, np.inf))
    return whitener.T.astype(np.float32) @ vectors
