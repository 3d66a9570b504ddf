"""The one graph of dependent pairs of columns. Fused units and islands are views of it.

Memory grows with the columns times the neighbours kept, so a wide table needs no D × D array.
"""

from ._graph import LARGE_GROUP, LinkGraph
from ._islands import find_islands
from ._sources import build_graph
from ._units import fuse_units, scored_columns

__all__ = [
    "LARGE_GROUP",
    "LinkGraph",
    "build_graph",
    "find_islands",
    "fuse_units",
    "scored_columns",
]
