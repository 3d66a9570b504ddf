"""The chain of links that leads from one column to another."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from .._grouping import Links
from .._statistics import LEAST_EVIDENCE

#: What a step costs beside its weakness, which lies between 0 and 1: more than any sum of those
#: along a short chain, so that strength only breaks ties.
_STEP = 100.0


def chain_between(links: Links, n_columns: int, start: int, end: int) -> Links:
    """The fewest steps that are all beyond doubt or, failing that, as strong as they can be.

    Each leads from its first column to its second. There are none if no links connect the two.
    """
    links = links.strongest_first()
    ends = np.sort([links.first, links.second], axis=0).astype(np.int64)
    links = links.where(np.sort(np.unique(ends[0] * n_columns + ends[1], return_index=True)[1]))
    is_sure = links.is_plain | (links.evidence > LEAST_EVIDENCE)
    links = links.where(np.argsort(~is_sure, kind="stable"))
    low = int(is_sure.sum())
    high = len(links)
    while low < high:  # The least number of the strongest links that connects them.
        middle = (low + high) // 2
        labels = links.where(np.arange(middle)).connect(np.arange(n_columns))
        low, high = (low, middle) if labels[start] == labels[end] else (middle + 1, high)
    links = links.where(np.arange(low))
    costs = _STEP + 1 / (1 + links.evidence.clip(min=0).astype(float))
    graph = csr_array((costs, (links.first, links.second)), (n_columns, n_columns))
    onward = dijkstra(graph, directed=False, indices=end, return_predecessors=True)[1]
    path = [start]
    while onward[path[-1]] >= 0:
        path.append(onward[path[-1]])
    first = np.array(path[:-1], int)
    second = np.array(path[1:], int)
    places = [
        np.argmax(np.isin(links.first, step) & np.isin(links.second, step))
        for step in np.c_[first, second]
    ]
    steps = links.where(np.array(places, int))
    return Links(first, second, steps.evidence, steps.source, steps.is_plain)
