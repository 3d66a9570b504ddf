"""Islands: sets of units with no link between them that chance would not give."""

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from ..._grouping import Links, Source
from ..._partitions import members
from ..._priors import Constraints
from .._islands import MOST_COLUMNS
from ._graph import LinkGraph
from ._scan import chance_evidence
from ._spans import span_links
from ._units import MOST_SCORED


def find_islands(
    graph: LinkGraph, constraints: Constraints, is_scored: np.ndarray, bridges: Links
) -> tuple[np.ndarray, np.ndarray]:
    """Each column's island, and whether the limit on size parted it from a likely partner.

    Only scored columns count toward that limit. An island with more is a single unit.
    """
    units = constraints.layout.unit_of
    sizes = np.bincount(units, is_scored).astype(int)
    links = _links_beyond_chance(graph)
    # Most columns have some link into a giant unit. Only those that bridge to it have any odds.
    is_giant = constraints.sizes[units] > MOST_COLUMNS
    is_idle = (sizes[units] < constraints.sizes[units]) & is_giant
    links = Links.join([bridges, links.where(~is_idle[links.first] & ~is_idle[links.second])])
    islands = _join_while_small(links.renamed(units), sizes)[units]
    is_likely = links.is_plain | (links.evidence > np.log(graph.n_columns))
    cut = links.where(is_likely & links.crosses(islands)).renamed(units)
    ends = {tuple(pair) for pair in np.sort(np.c_[cut.first, cut.second]).tolist()}
    ends -= {tuple(pair) for pair in constraints.conflicts.tolist()}
    is_cut = np.isin(units, [*ends]) & ~is_giant
    # A component that is cut may have been cut in the wrong place.
    labels = graph.components
    broken = labels[links.first[links.crosses(islands) & ~links.crosses(labels)]]
    return islands, is_cut | (np.isin(labels, broken) & np.isin(islands, islands[is_cut]))


def _links_beyond_chance(graph: LinkGraph) -> Links:
    links = graph.links
    counts = np.bincount(graph.components)
    sizes = counts[graph.components]
    ends = np.array([sizes[links.first], sizes[links.second]])
    # A link into a group was one of many tried, and two groups have much to pay for a merger.
    is_kept = links.evidence > chance_evidence(graph.n_columns * ends.prod(axis=0), graph.dof)
    is_kept |= links.is_plain | ((links.source == Source.GROUPS) & (ends.min(axis=0) == 1))
    is_small = (counts > 1) & (counts <= MOST_SCORED)
    found = [links.where(is_kept), span_links(graph, is_small, counts == 1)]
    # Weak blocks have no clear link, but their links make a group whose component finds the rest.
    loose = members(Links.join(found).connect(graph.components))
    if weak := [group for group in loose if len(group) > 3 and len(group) > 2 * sizes[group].max()]:
        found.append(graph.group_links(weak, np.ones(len(weak), bool)))
    return Links.join(found)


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
