"""The exact engine: a dynamic programme over the subsets of the units."""

from ._distribution import ExactDistribution
from ._solve import MAX_UNITS, is_quick, solve

__all__ = ["MAX_UNITS", "ExactDistribution", "is_quick", "solve"]
