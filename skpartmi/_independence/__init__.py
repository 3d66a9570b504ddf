"""The paper's model: blocks that are mutually independent. `make_plan`, and then `solve`."""

from ._islands import IslandBlocks
from ._plan import Unfit, make_plan
from ._result import IndependenceResult
from ._solve import ASSUMED, BY_ISLANDS, FUSED, solve_plan

__all__ = [
    "ASSUMED",
    "BY_ISLANDS",
    "FUSED",
    "IndependenceResult",
    "IslandBlocks",
    "Unfit",
    "make_plan",
    "solve_plan",
]
