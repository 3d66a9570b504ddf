"""Islands: sets of units with no link between them that chance would not give."""

from collections.abc import Iterator

import numpy as np
from scipy.cluster.hierarchy import DisjointSet
from scipy.sparse import csr_array
from scipy.stats import beta

from ..._grouping import Links, Source
from ..._partitions import members
from ..._priors import Constraints
from ..._statistics import correlation_evidence
from .._islands import MOST_COLUMNS
from ._graph import LinkGraph
from ._scan import CHANCE_LINKS, chance_evidence, tile_side
from ._scores import Scores

#: The most features of a core whose every combination is compared with the lone columns.
_MOST_SPANNED = 30
#: A direction with less variance than this, among unit vectors, is rounding.
_COLLINEAR = 1e-4


def find_islands(graph: LinkGraph, constraints: Constraints) -> tuple[np.ndarray, np.ndarray]:
    """Each column's island, and whether the limit on size parted it from a likely partner.

    An island with too many columns is a single unit.
    """
    units = constraints.layout.unit_of
    links = _links_beyond_chance(graph)
    islands = _join_while_small(links.renamed(units), constraints.sizes)[units]
    is_likely = links.is_plain | (links.evidence > np.log(graph.n_columns))
    cut = links.where(is_likely & links.crosses(islands)).renamed(units)
    ends = {tuple(pair) for pair in np.sort(np.c_[cut.first, cut.second]).tolist()}
    ends -= {tuple(pair) for pair in constraints.conflicts.tolist()}
    is_cut = np.isin(units, [*ends]) & (constraints.sizes[units] <= MOST_COLUMNS)
    # A core that is cut may have been cut in the wrong place.
    broken = graph.cores[links.first[links.crosses(islands) & ~links.crosses(graph.cores)]]
    return islands, is_cut | (np.isin(graph.cores, broken) & np.isin(islands, islands[is_cut]))


def _links_beyond_chance(graph: LinkGraph) -> Links:
    links = graph.links
    sizes = np.bincount(graph.cores)[graph.cores]
    ends = np.array([sizes[links.first], sizes[links.second]])
    # A link into a core was one of many tried, and two cores have much to pay for a merger.
    is_kept = links.evidence > chance_evidence(graph.n_columns * ends.prod(axis=0), graph.dof)
    is_kept |= links.is_plain | ((links.source == Source.GROUPS) & (ends.min(axis=0) == 1))
    found = [links.where(is_kept)]
    if len(graph.strata) == 1:
        found.extend(_links_to_spans(graph.strata[0], graph.cores))
    # Weak blocks have no core, but their links make a group whose component finds the rest.
    loose = members(Links.join(found).connect(graph.cores))
    if weak := [group for group in loose if len(group) > 3 and len(group) > 2 * sizes[group].max()]:
        found.append(graph.group_links(weak, np.ones(len(weak), bool)))
    return Links.join(found)


def _links_to_spans(scores: Scores, cores: np.ndarray) -> Iterator[Links]:
    """From small cores to the lone columns that some combination of their columns explains."""
    counts = np.bincount(cores[scores.owner])
    is_small = (np.bincount(cores) > 1) & (counts <= min(_MOST_SPANNED, scores.dof / 4))
    if not is_small.any():
        return
    by_core = members(cores[scores.owner])
    groups = [by_core[core] for core in np.flatnonzero(is_small)]
    heads = scores.owner[[group[0] for group in groups]]
    sizes = counts[is_small]
    # With rare values, a few coinciding rows would pass for a combination.
    lone = np.flatnonzero((np.bincount(cores) == 1)[cores[scores.owner]] & (scores.rarity < 1))
    least = beta.isf(CHANCE_LINKS / len(counts), sizes / 2, (scores.dof - sizes) / 2)
    found = [*_explained_shares(scores, groups, lone, least)]
    if found:
        group, feature, share = map(np.concatenate, zip(*found, strict=True))
        chance = beta.sf(share, sizes[group] / 2, (scores.dof - sizes[group]) / 2)
        # The simple correlation that would be as surprising.
        size = np.sqrt(beta.isf(chance.clip(min=1e-100), 0.5, (scores.dof - 1) / 2))
        evidence = correlation_evidence(size, scores.dof)
        yield Links.of(heads[group], scores.owner[feature], evidence, Source.GROUPS)


def _explained_shares(
    scores: Scores, groups: list[np.ndarray], features: np.ndarray, least: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Groups, features and their squared multiple correlations, where above the group's `least`."""
    step = tile_side(scores)
    sizes = np.array([*map(len, groups)])
    ends = np.flatnonzero(np.diff(np.cumsum(sizes) // step)) + 1
    for chunk in np.split(np.arange(len(groups)), ends):
        bases = np.vstack([_orthonormal(scores.vectors(groups[index])) for index in chunk])
        places = np.repeat(chunk - chunk[0], sizes[chunk]), np.arange(len(bases))
        totals = csr_array((np.ones(len(bases), np.float32), places))
        for start in range(0, len(features), step):
            others = features[start : start + step]
            tile = bases @ scores.vectors(others).T
            shares = totals @ np.square(tile, out=tile)
            a, b = np.nonzero(shares > least[chunk, None])
            yield chunk[a], others[b], shares[a, b]


def _orthonormal(vectors: np.ndarray) -> np.ndarray:
    """As many vectors with the same span. Those of collinear directions are zero."""
    values, axes = np.linalg.eigh((vectors @ vectors.T).astype(float))
    whitener = axes / np.sqrt(np.where(values > _COLLINEAR, values, np.inf))
    return whitener.T.astype(np.float32) @ vectors


def _join_while_small(links: Links, sizes: np.ndarray) -> np.ndarray:
    """Follow the links between units, strongest first, unless an island would grow too large."""
    sizes = sizes.copy()
    islands = links.connect(np.arange(len(sizes)))
    is_large = np.bincount(islands, sizes)[islands] > MOST_COLUMNS
    links = links.where(is_large[links.first]).strongest_first()
    sets = DisjointSet(np.flatnonzero(is_large).tolist())
    for first, second in zip(links.first.tolist(), links.second.tolist(), strict=True):
        total = sizes[sets[first]] + sizes[sets[second]]
        if total <= MOST_COLUMNS and sets.merge(first, second):
            sizes[sets[first]] = total
    islands[is_large] = len(sizes) + np.array([sets[unit] for unit in sets], int)
    return np.unique(islands, return_inverse=True)[1]
