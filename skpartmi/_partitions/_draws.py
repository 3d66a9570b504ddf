"""A distribution over partitions of the units, given by draws from it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.sparse import csr_array
from scipy.special import entr

from .._base import stored
from ._labels import coassignment, count_blocks

#: Past this many units, co-assignments are sparse.
_MOST_DENSE = 2000


@stored("draws")
@dataclass(frozen=True)
class Draws:
    """A `Distribution` given by its distinct partitions, best first. Every query reads `counts`."""

    labels: np.ndarray
    counts: np.ndarray

