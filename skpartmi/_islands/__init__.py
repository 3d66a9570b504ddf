"""Very wide tables: cut the columns into islands with no evident link between them, and solve each.

Memory grows with the columns times the neighbours kept, and no D × D array is built.
"""

from ._batches import IslandBlocks, fit_batches
from ._carve import Carving, carve
from ._scores import Scores
from ._solve import solve_islands, unsettled_units

__all__ = [
    "Carving",
    "IslandBlocks",
    "Scores",
    "carve",
    "fit_batches",
    "solve_islands",
    "unsettled_units",
]
