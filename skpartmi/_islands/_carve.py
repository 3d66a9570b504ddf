"""Cut the columns into islands: sets with no edge between them that chance would not give."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.cluster.hierarchy import DisjointSet
from scipy.stats import beta

from .._partitions import components, members
from .._statistics import correlation_at, correlation_evidence, link_threshold
from ._graph import Edges, edges_between, edges_to_spans, leading_component, neighbours
from ._scores import Scores

#: An island has at most this many columns, as it is solved with dense matrices.
MOST_COLUMNS = 400
#: Chance gives a column or a group this many edges on average. From 1 on, they would connect all.
_CHANCE_EDGES = 0.5
#: How often groups are replaced by their principal components, and compared again.
_N_PASSES = 3
#: The most features of a core whose every combination is compared with the lone columns.
_MOST_SPANNED = 30


@dataclass(frozen=True)
class Carving:
    cores: np.ndarray  # Equal for columns that plain links connect.
    islands: np.ndarray  # A label for each column. One with too many columns is a single core.
    is_cut: np.ndarray  # Whether the limit on size parted a column from a likely partner.


def carve(
    scores: Scores,
    dof: float,
    ties: np.ndarray,
    fuses: bool,
    by_spans: bool,
    report: Callable[[float], None],
) -> Carving:
    """Columns with equal `ties` stay together. So do whole cores, however large, if `fuses`.

    With `by_spans`, a lone column is also compared with every combination of a small core's
    columns.
    """
    n_columns = len(ties)
    plain = correlation_at(link_threshold(n_columns), dof)
    pairs, linked = neighbours(scores, min(float(_chance(n_columns, dof)), plain), plain, report)
    pairs, cores = pairs.renamed(scores.owner), _merge(ties, scores.owner, linked)
    for _ in range(_N_PASSES):
        edges = _group_edges(scores, cores, dof, np.bincount(cores) > 1)
        links = edges.where(edges.size > plain)
        if not len(links.size):
            break
        cores = components(n_columns, cores[links.first], cores[links.second])[cores]
    # An edge into a core was one of many tried, and two cores have much to pay for a merger.
    sizes = np.bincount(cores)[cores]
    is_lone = np.minimum(sizes[edges.first], sizes[edges.second]) == 1
    others = Edges.join([edges.where(~is_lone), pairs])
    least = _chance(n_columns * sizes[others.first] * sizes[others.second], dof)
    edges = Edges.join([edges.where(is_lone), others.where(others.size > least)])
    edges = Edges.join([edges, _span_edges(scores, cores, dof)]) if by_spans else edges
    # Weak blocks have no core, but their edges make a group whose component finds the rest.
    loose = components(n_columns, cores[edges.first], cores[edges.second])[cores]
    edges = Edges.join([edges, _group_edges(scores, loose, dof, _is_weak_block(loose, sizes))])
    pieces, is_cut = (
        (cores, np.zeros(n_columns, bool)) if fuses else _split_large(scores, cores, ties)
    )
    islands = _join_while_small(pieces, edges)
    likely = edges.where(correlation_evidence(edges.size.astype(float), dof) > np.log(n_columns))
    is_giant = (np.bincount(pieces) > MOST_COLUMNS)[pieces]
    for end in likely.where(islands[likely.first] != islands[likely.second])[:2]:
        is_cut |= np.isin(pieces, pieces[end]) & ~is_giant
    return Carving(cores, islands, is_cut)


def _chance(n_partners: np.ndarray | int, dof: float) -> np.ndarray:
    """The size of correlation that `_CHANCE_EDGES` of so many independent partners exceed."""
    distinct, which = np.unique(n_partners, return_inverse=True)
    share = _CHANCE_EDGES / distinct.clip(min=1)
    return np.sqrt(beta.isf(share, 0.5, max(dof - 1, 0.1) / 2))[which].reshape(np.shape(n_partners))


def _merge(ties: np.ndarray, owner: np.ndarray, linked: np.ndarray) -> np.ndarray:
    """Labels of the columns, equal if they are tied or have linked features."""
    joined = components(len(ties) + len(linked), ties[owner], len(ties) + linked)[ties]
    return np.unique(joined, return_inverse=True)[1]


def _group_edges(scores: Scores, labels: np.ndarray, dof: float, is_chosen: np.ndarray) -> Edges:
    """From the principal components of the chosen groups, to each other and to other features."""
    groups = [own for own, on in zip(members(labels[scores.owner]), is_chosen, strict=True) if on]
    if not groups:
        return Edges.join([])
    leaders = scores.with_vectors(np.array([leading_component(scores, own) for own in groups]))
    heads = scores.owner[[own[0] for own in groups]]
    others = np.flatnonzero(~is_chosen[labels[scores.owner]])
    least = float(_chance(len(groups) + len(others), dof))
    among = edges_between(leaders, leaders, np.arange(len(groups)), least).renamed(heads)
    return Edges.join(
        [among, edges_between(leaders, scores, others, least).renamed(heads, scores.owner)]
    )


def _span_edges(scores: Scores, cores: np.ndarray, dof: float) -> Edges:
    """Their sizes are those of the simple correlations that would be as surprising."""
    counts = np.bincount(cores[scores.owner])
    is_small = (np.bincount(cores) > 1) & (counts <= min(_MOST_SPANNED, dof / 4))
    groups = [own for own, on in zip(members(cores[scores.owner]), is_small, strict=True) if on]
    # With rare values, a few coinciding rows would pass for a combination.
    lone = np.flatnonzero((np.bincount(cores) == 1)[cores[scores.owner]] & (scores.rarity < 1))
    if not groups:
        return Edges.join([])
    sizes = counts[is_small]
    least = np.sqrt(beta.isf(_CHANCE_EDGES / len(counts), sizes / 2, (dof - sizes) / 2))
    edges = edges_to_spans(scores, groups, lone, least)
    own = sizes[edges.first]
    chances = beta.sf(np.square(edges.size), own / 2, (dof - own) / 2).clip(min=1e-100)
    edges = edges._replace(size=np.sqrt(beta.isf(chances, 0.5, (dof - 1) / 2)))
    return edges.renamed(scores.owner[[group[0] for group in groups]], scores.owner)


def _is_weak_block(labels: np.ndarray, core_sizes: np.ndarray) -> np.ndarray:
    """Whether each group has several columns, and no core that holds half of them."""
    largest = np.zeros(labels.max() + 1, int)
    np.maximum.at(largest, labels, core_sizes)
    return np.bincount(labels) > np.maximum(2 * largest, 3)


def _split_large(
    scores: Scores, cores: np.ndarray, ties: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Halve each core that is too large until its pieces fit. Also marks their columns."""
    pieces, is_large = cores.copy(), np.bincount(cores) > MOST_COLUMNS
    firsts = np.searchsorted(scores.owner, np.unique(ties, return_index=True)[1])
    waiting = [np.flatnonzero(cores == core) for core in np.flatnonzero(is_large)]
    while waiting:
        columns = waiting.pop()
        units, which = np.unique(ties[columns], return_inverse=True)
        if len(columns) <= MOST_COLUMNS or len(units) == 1:
            pieces[columns] = pieces.max() + 1
        else:
            goes_left = _halve(scores, firsts[units])[which]
            waiting += [columns[goes_left], columns[~goes_left]]
    return np.unique(pieces, return_inverse=True)[1], is_large[cores]


def _halve(scores: Scores, features: np.ndarray, n_steps: int = 5) -> np.ndarray:
    """Two-means for lines through the origin: each feature goes with the component it is nearer."""

    def closeness(chosen: np.ndarray) -> np.ndarray:
        leader = leading_component(scores, features[chosen], 3)
        parts = np.array_split(features, 1 + len(features) // MOST_COLUMNS)
        return np.abs(np.concatenate([scores.vectors(part) @ leader for part in parts]))

    ranks = np.argsort(np.argsort(closeness(np.ones(len(features), bool))))
    goes_left = ranks < len(features) // 2
    for _ in range(n_steps):
        wanted = closeness(goes_left) > closeness(~goes_left)
        if not 0.02 < wanted.mean() < 0.98:
            break
        goes_left = wanted
    return goes_left


def _join_while_small(pieces: np.ndarray, edges: Edges) -> np.ndarray:
    """Follow the edges, strongest first, unless an island would grow too large."""
    edges, sizes = edges.renamed(pieces), np.bincount(pieces)
    whole = components(len(sizes), edges.first, edges.second)
    is_large = np.bincount(whole, sizes)[whole] > MOST_COLUMNS
    edges, sets = edges.where(is_large[edges.first]), DisjointSet(np.flatnonzero(is_large).tolist())
    edges = edges.where(np.argsort(-edges.size, kind="stable"))
    for first, second in zip(edges.first.tolist(), edges.second.tolist(), strict=True):
        a, b = sets[first], sets[second]
        if a != b and (total := sizes[a] + sizes[b]) <= MOST_COLUMNS:
            sets.merge(a, b)
            sizes[sets[a]] = total
    whole[is_large] = len(sizes) + np.array([sets[piece] for piece in sets], int)
    return np.unique(whole, return_inverse=True)[1][pieces]
