"""What compiled code is built from. Nothing outside this package imports numba."""

from ._interrupt import new_stop_flag, run_interruptibly
from ._jit import ZERO, address_of, inline, jit
from ._math import exp, log
from ._memory import Allocator, Recycler
from ._struct import (
    Floats,
    Floats2D,
    Floats3D,
    Ints,
    Ints2D,
    Labels2D,
    SmallInts,
    SmallInts2D,
    Struct,
    call,
    struct_at,
)

__all__ = [
    "ZERO",
    "Allocator",
    "Floats",
    "Floats2D",
    "Floats3D",
    "Ints",
    "Ints2D",
    "Labels2D",
    "Recycler",
    "SmallInts",
    "SmallInts2D",
    "Struct",
    "address_of",
    "call",
    "exp",
    "inline",
    "jit",
    "log",
    "new_stop_flag",
    "run_interruptibly",
    "struct_at",
]
