"""
The paper's simulation study
============================

Six variables fall into one to six blocks, drawn uniformly, with random correlations. As rows are
added, how does the posterior treat the true partition? The paper ran 500 tables for each setting;
raise ``N_TABLES`` to match it.
"""

import warnings
from itertools import product

import matplotlib.pyplot as plt
import numpy as np

from skpartmi import MutualIndependenceClustering, Partition
from skpartmi.datasets import make_independent_blocks

N_TABLES, N_PARTITIONS = 15, 203
ROWS, BLOCKS = [20, 75, 300], range(1, 7)
DATA = {"Gaussian": None, "Student-t, 3 degrees of freedom": 3}
METHODS = {
    "bayes_optim": {"criterion": "bayes_optim", "prior": "uniform"},
    "bayes_corr": {"criterion": "bayes_corr", "prior": "uniform"},
    "bic": {"criterion": "bic", "prior": "uniform"},
    "default": {},
    "student": {"likelihood": "student"},
}
MEASURES = ["Probability of the truth", "Its ratio to the MAP's", "Its rank", "Entropy, base 203"]
warnings.filterwarnings("ignore", "The most probable partition is one block")
warnings.filterwarnings("ignore", "The Gaussian likelihood may join")  # That is the experiment.


def measure(X, labels, params):
    posterior = MutualIndependenceClustering(**params).fit(X).posterior_
    truth = posterior.probability(Partition.from_labels(labels))
    best = posterior.top(1)[0][1]
    ranked = [best] if truth >= best * (1 - 1e-9) else [p for _, p in posterior.top(N_PARTITIONS)]
    rank = 1 + np.sum(np.array(ranked) > truth * (1 + 1e-9))
    return truth, truth / best, rank, posterior.entropy() / np.log(N_PARTITIONS)


def study(df):
    """Medians over tables, by method, number of blocks, number of rows and measure."""
    results = np.empty((N_TABLES, len(METHODS), len(BLOCKS), len(ROWS), len(MEASURES)))
    for table, k in product(range(N_TABLES), BLOCKS):
        X, labels = make_independent_blocks(
            max(ROWS), n_blocks=k, df=df, random_state=6 * table + k
        )
        for m, params in enumerate(METHODS.values()):
            results[table, m, k - 1] = [measure(X[:n], labels, params) for n in ROWS]
    return np.median(results, axis=0)


# %%
# Under the paper's uniform prior, the more blocks there are, the more rows it takes to be sure of
# them. The default prior learns how many blocks to expect, which helps most at the extremes. With
# heavy tails the Gaussian criteria are misled by outliers, the default turns to ranks, and the
# Student likelihood also uses the scale that a block's columns share.
for title, df in DATA.items():
    medians = study(df)
    print(f"{title}: the probability of the truth at {ROWS} rows, averaged over block counts")
    for method, own in zip(METHODS, medians[..., 0].mean(axis=1), strict=True):
        print(f"  {method:12}{own.round(2)}")
    figure, axes = plt.subplots(
        4, 5, figsize=(12, 8), sharex=True, sharey="row", layout="constrained"
    )
    for (row, name), (column, method) in product(enumerate(MEASURES), enumerate(METHODS)):
        ax = axes[row, column]
        ax.semilogx(ROWS, medians[column, :, :, row].T, "o-", label=[f"{k}" for k in BLOCKS])
        ax.set(title=method * (row == 0), ylabel=name * (column == 0), xlabel="Rows" * (row == 3))
        ax.set_xticks(ROWS, ROWS)
        ax.minorticks_off()
    figure.legend(*ax.get_legend_handles_labels(), title="Blocks", loc="outside right")
    figure.suptitle(title)
plt.show()
