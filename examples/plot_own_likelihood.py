"""
A likelihood of your own
========================

Any object that scores a block of columns runs on both engines. This one is a multivariate Student
model scored by BIC. Columns that are calm and wild at the same times are dependent although
uncorrelated, which it sees. The Gaussian likelihood notices only the correlations that outliers
leave by chance.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

from skpartmi import MutualIndependenceClustering
from skpartmi.datasets import make_independent_blocks
from skpartmi.plot import plot_coassignment


class Student:
    def __init__(self, df=3):
        self.df = df

    def fit(self, X):
        self.centred_ = X - np.median(X, axis=0)

    def score_block(self, block):
        values = self.centred_[:, block]
        (n, d), weights = values.shape, np.ones(len(values))
        for _ in range(20):  # Expectation-maximisation of the shape matrix.
            shape = values.T @ (values * weights[:, None]) / n
            distances = (values @ np.linalg.inv(shape) * values).sum(axis=1)
            weights = (self.df + d) / (self.df + distances)
        fit = stats.multivariate_t(shape=shape, df=self.df).logpdf(values).sum()
        return fit - d * (d + 1) / 4 * np.log(n)


X, _ = make_independent_blocks(400, [0, 0, 0, 1, 1, 2], correlation=0, df=3, random_state=0)

_, axes = plt.subplots(1, 2, figsize=(9.5, 4), layout="constrained")
for ax, (name, likelihood) in zip(
    axes, [("Gaussian", "gaussian"), ("Student", Student())], strict=True
):
    model = MutualIndependenceClustering(likelihood=likelihood).fit(X)
    print(f"{name:9}", model.map_partition_)
    plot_coassignment(model, ax=ax).set_title(name)
plt.show()
