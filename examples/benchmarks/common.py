"""What the benchmarks share: data, the unit of time, and timed fits."""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

from skpartmi import MutualIndependenceClustering
from skpartmi.datasets import make_independent_blocks

warnings.simplefilter("ignore")


def parser(description):
    options = argparse.ArgumentParser(description=description)
    options.add_argument("--seed", type=int, default=0)
    options.add_argument("--jobs", type=int, default=2)
    return options


def read_csv(path):
    """Only an empty cell is a gap, so that a level named "None" stays one."""
    return pd.read_csv(path, keep_default_na=False, na_values=[""])


def planted(n_samples, n_features, seed, size=10, correlation=0.4, **options):
    labels = np.random.default_rng(seed).permutation(np.arange(n_features) // size)
    return make_independent_blocks(
        n_samples, labels, correlation=correlation, random_state=seed, **options
    )


def overlapping_factors(seed, n_samples=205, n_features=82):
    """Columns that each load on two of many factors: no partition is right, and modes abound."""
    rng, n_factors = np.random.default_rng(seed), n_features // 5
    factors = rng.standard_normal((n_samples, n_factors))
    first, second = rng.integers(n_factors, size=(2, n_features))
    return (
        factors[:, first] + 0.8 * factors[:, second] + rng.standard_normal((n_samples, n_features))
    )


def timed_fit(X, **params):
    """A fitted model and its seconds, not counting the loading of compiled code."""
    small = X.iloc[:1000, :6] if hasattr(X, "iloc") else X[..., :1000, :6]
    counted = {"n_blocks": 2} if params.get("n_blocks") else {}
    for sampler in ("exact", "mcmc", params.get("sampler", "auto")):
        MutualIndependenceClustering(**params | counted | {"sampler": sampler, "max_iter": 20}).fit(
            small
        )
    start = time.perf_counter()
    model = MutualIndependenceClustering(**params).fit(X)
    return model, time.perf_counter() - start


class NumpyGibbs:
    """The baseline: the paper's Gibbs sampler under BIC, written directly in NumPy."""

    def __init__(self, X, seed):
        self.dof, self.correlation = len(X) - 1, np.corrcoef(X, rowvar=False)
        self.rng = np.random.default_rng(seed)
        self.labels = self.rng.integers(X.shape[1] // 3, size=X.shape[1])

    def score(self, block):
        logdet = np.linalg.slogdet(self.correlation[np.ix_(block, block)])[1]
        return -self.dof / 2 * logdet - len(block) * (len(block) + 1) / 4 * np.log(self.dof)

    def sweep(self):
        for column in range(len(self.labels)):
            self.labels[column] = -1
            places = [*np.unique(self.labels[self.labels >= 0]), self.labels.max() + 1]
            blocks = [np.flatnonzero(self.labels == place) for place in places]
            gains = np.array([self.score([*block, column]) - self.score(block) for block in blocks])
            self.labels[column] = places[
                np.argmax(gains - np.log(self.rng.exponential(size=len(gains))))
            ]
        return self.labels


def print_table(rows):
    print(pd.DataFrame(rows).to_string(index=False, float_format="{:.3g}".format), flush=True)


def read_keyed(path):
    """A table, and its keys from ``name_labels.csv``: a column's name, then its groups.

    An empty label is −1. A third column, if there is one, holds broader groups.
    """
    key = pd.read_csv(
        path.with_name(f"{path.name.split('.')[0]}_labels.csv"),
        dtype=str,
        keep_default_na=False,
        na_values=[""],
    )
    return read_csv(path)[key.iloc[:, 0]], [pd.factorize(key[name])[0] for name in key.columns[1:3]]


def agreement(key, labels):
    """The adjusted Rand index, over the columns that the key places."""
    return adjusted_rand_score(key[key >= 0], labels[key >= 0])
