"""Moves. Each is a function of a `Walker` that leaves the walker's target invariant.

It returns how much changed, from 0 to 1, and adds to ``walker.space.work`` the effort that the
functions it calls do not count themselves.
"""

from ._exchange import exchange
from ._gibbs import gibbs
from ._hierarchical import hierarchical
from ._hop import hop
from ._seam import seam
from ._split_merge import reallocate, split_merge
from ._transfer import transfer

#: The moves whose changes show whether a temperature is high enough to melt the partition.
GAUGES = (gibbs, exchange)

__all__ = [
    "GAUGES",
    "exchange",
    "gibbs",
    "hierarchical",
    "hop",
    "reallocate",
    "seam",
    "split_merge",
    "transfer",
]
