"""The one graph of dependent pairs of columns. Fused units and islands are views of it.

Memory grows with the columns times the neighbours kept, so a wide table needs no D × D array.
"""

from ._bridges import LEAST_ODDS, with_bridges
from ._graph import LARGE_GROUP, LinkGraph
from ._islands import find_islands
from ._sources import MOST_FITTED_WHOLE, build_graph
from ._units import fuse_units

__all__ = [
    "LARGE_GROUP",
    "LEAST_ODDS",
    "MOST_FITTED_WHOLE",
    "LinkGraph",
    "build_graph",
    "find_islands",
    "fuse_units",
    "with_bridges",
]
