"""Priors on partitions, and the constraints that condition them."""

from ._cohesions import NAMED_PRIORS, ChineseRestaurant, ProductPartition
from ._constraints import Constraints

__all__ = ["NAMED_PRIORS", "ChineseRestaurant", "Constraints", "ProductPartition"]
