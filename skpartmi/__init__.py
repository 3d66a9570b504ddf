"""Find which groups of a table's columns are mutually independent, and how sure that is."""

from . import datasets
from ._estimator import MutualIndependenceClustering
from ._mcmc import PaperSampler
from ._partition import Partition
from ._posterior import PartitionPosterior
from ._priors import ChineseRestaurant, ProductPartition

__version__ = "0.1.0"

__all__ = [
    "ChineseRestaurant",
    "MutualIndependenceClustering",
    "PaperSampler",
    "Partition",
    "PartitionPosterior",
    "ProductPartition",
    "datasets",
]
