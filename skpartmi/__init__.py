"""Find which groups of a table's columns are mutually independent, and how sure that is."""

from . import datasets, inspection, likelihoods
from ._base import SkpartmiWarning
from ._estimator import MutualIndependenceClustering
from ._mcmc import PaperSampler
from ._partitions import Partition, PartitionPosterior
from ._priors import ChineseRestaurant, ProductPartition

__version__ = "0.4.0"

__all__ = [
    "ChineseRestaurant",
    "MutualIndependenceClustering",
    "PaperSampler",
    "Partition",
    "PartitionPosterior",
    "ProductPartition",
    "SkpartmiWarning",
    "datasets",
    "inspection",
    "likelihoods",
]
