"""A NumPy generator, as compiled code draws from it."""

import ctypes

import numpy as np

from .._compiled import Struct, call, inline


class Random(Struct):
    function: int
    state: int
    _generator: np.random.Generator | None = None

    @classmethod
    def around(cls, generator: np.random.Generator) -> "Random":
        """No other thread may use the generator meanwhile."""
        source = generator.bit_generator.ctypes
        function = ctypes.cast(source.next_double, ctypes.c_void_p).value or 0
        random = cls(function=function, state=source.state_address)
        random._generator = generator  # It owns the state.
        return random


@inline
def uniform(random: Random) -> float:
    return call(random.function, random.state)


@inline
def random_below(random: Random, n: int) -> int:
    return int(uniform(random) * n)
