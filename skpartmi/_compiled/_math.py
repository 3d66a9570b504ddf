"""`exp` and `log` written so that loops over them vectorise, which libm's calls prevent."""

import math

import numpy as np

from ._jit import inline

_LN2 = math.log(2.0)
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))


@inline
def exp(x: float) -> float:
    """e to the x, to a relative 1e-13. Zero below -700 and for NaN; saturates above 700."""
    clipped = x if x > -700.0 else -700.0
    clipped = clipped if clipped < 700.0 else 700.0
    twos = np.floor(clipped * (1 / _LN2) + 0.5)
    r = clipped - twos * _LN2
    series = 1 / 362880 + r * (1 / 3628800 + r * (1 / 39916800))
    series = 1 / 120 + r * (1 / 720 + r * (1 / 5040 + r * (1 / 40320 + r * series)))
    series = 1.0 + r * (1.0 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * series))))
    scale = np.int64((np.int64(np.int32(twos)) + 1023) << 52).view(np.float64)
    return series * scale if x > -700.0 else 0.0


@inline
def log(x: float) -> float:
    """The natural logarithm of a positive, finite, normal x, to a relative 1e-15."""
    bits = np.float64(x).view(np.int64)
    twos = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = np.int64(bits - (twos << 52)).view(np.float64)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    z = s * s
    series = 1 / 11 + z * (1 / 13 + z * (1 / 15 + z * (1 / 17 + z * (1 / 19))))
    series = 1.0 + z * (1 / 3 + z * (1 / 5 + z * (1 / 7 + z * (1 / 9 + z * series))))
    return 2.0 * s * series + np.int32(twos) * _LN2
