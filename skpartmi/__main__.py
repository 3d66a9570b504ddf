"""``python -m skpartmi``: the paper's analysis of the HIV study, as a check of the installation."""

from . import MutualIndependenceClustering
from ._partitions import Partition
from .datasets import load_hiv

if __name__ == "__main__":
    hiv = load_hiv()
    model = MutualIndependenceClustering(criterion="bayes_optim", prior="uniform", mean=0)
    model.fit_covariance(hiv.covariance, hiv.n_samples)
    print("Probability  Mutually independent groups of blood measures")
    for partition, probability in model.posterior_.top(4):
        print(f"{probability:11.3g}  {Partition(partition, hiv.feature_names)}")
