"""Find which groups of a table's columns are mutually independent, and how sure that is."""

from . import datasets, inspection, likelihoods
from ._base import keep_importable
from ._estimator import MutualIndependenceClustering
from ._mcmc import PaperSampler
from ._partitions import Partition, PartitionPosterior
from ._priors import ChineseRestaurant, ProductPartition

__version__ = "0.3.0"

# Format 1 names these classes by modules that may no longer hold them.
keep_importable("skpartmi._partition", Partition)
keep_importable("skpartmi._posterior", PartitionPosterior)

__all__ = [
    "ChineseRestaurant",
    "MutualIndependenceClustering",
    "PaperSampler",
    "Partition",
    "PartitionPosterior",
    "ProductPartition",
    "datasets",
    "inspection",
    "likelihoods",
]
