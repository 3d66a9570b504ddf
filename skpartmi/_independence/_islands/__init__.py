"""The islands engine: sets of units with no evident link between them are solved one by one."""

from ._batches import MOST_COLUMNS, IslandBlocks, fit_batches
from ._solve import Islands, narrowed

__all__ = ["MOST_COLUMNS", "IslandBlocks", "Islands", "fit_batches", "narrowed"]
