"""What compiled code is built from. Nothing outside this package imports numba."""

from ._interrupt import new_stop_flag, run_interruptibly
from ._jit import address_of, compact, inline, jit
from ._lanes import LANES, solve_lanes, sum_and_max_lanes
from ._math import exp, log
from ._memory import Allocator, Recycler
from ._struct import (
    Addresses,
    Bytes2D,
    Floats,
    Floats2D,
    Floats3D,
    Ints,
    Ints2D,
    Labels,
    Labels2D,
    Shared,
    SmallInts,
    SmallInts2D,
    Struct,
    call,
    struct_at,
)

__all__ = [
    "LANES",
    "Addresses",
    "Allocator",
    "Bytes2D",
    "Floats",
    "Floats2D",
    "Floats3D",
    "Ints",
    "Ints2D",
    "Labels",
    "Labels2D",
    "Recycler",
    "Shared",
    "SmallInts",
    "SmallInts2D",
    "Struct",
    "address_of",
    "call",
    "compact",
    "exp",
    "inline",
    "jit",
    "log",
    "new_stop_flag",
    "run_interruptibly",
    "solve_lanes",
    "struct_at",
    "sum_and_max_lanes",
]
