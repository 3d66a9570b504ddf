"""Recovery of planted blocks, as the adjusted Rand index, beside four other recipes.

Each peer is run at several settings and is credited, for each family, with the setting that does
best there. That choice looks at the truth, and so flatters the peers. "paper" is the paper's
criterion and prior, under our own sampler stopped at 1,000 steps.
"""

import numpy as np
from common import parser, print_table
from joblib import Parallel, delayed
from scipy import stats
from scipy.cluster.hierarchy import cut_tree, linkage
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import squareform
from sklearn.cluster import FeatureAgglomeration
from sklearn.metrics import adjusted_rand_score, silhouette_score

from skpartmi import MutualIndependenceClustering
from skpartmi.datasets import make_independent_blocks

VARIED = [12, 10, 10, 8, 8, 6, 6, 5, 4, 3, 2, 2, 1, 1, 1, 1, 1, 1]
# Block sizes, rows, and the correlation within blocks: a number, "chain" or None for random.
FAMILIES = {
    "noise": (82 * [1], 205, 0.0),
    "sparse": ([3, 3, 2, 2, *72 * [1]], 205, 0.45),
    "random": (VARIED, 205, None),
    "equal": (VARIED, 205, 0.4),
    "weak": (VARIED, 205, 0.2),
    "chain": (VARIED, 205, "chain"),
    "large blocks": (3 * [20], 205, 0.4),
    "wide": (10 * [10], 50, 0.6),
    "few rows, equal": (10 * [5], 30, 0.5),
    "few rows, random": (8 * [5], 30, None),
}


def draw(sizes, n_samples, correlation, rng):
    labels = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    strength = 0.0 if correlation == "chain" else correlation
    X, labels = make_independent_blocks(n_samples, labels, correlation=strength, random_state=rng)
    if correlation == "chain":
        for label in set(labels):
            members = np.flatnonzero(labels == label)
            for before, column in np.c_[members[:-1], members[1:]]:
                X[:, column] = rng.choice([-0.6, 0.6]) * X[:, before] + 0.8 * X[:, column]
    return X, labels


def distances(X):
    return squareform(squareform(1 - np.abs(np.corrcoef(X.T)), checks=False))


def ours(X, n_blocks, params):
    return MutualIndependenceClustering(random_state=0, **params).fit(X).labels_


def silhouette(X, n_blocks, method):
    apart = distances(X)
    cuts = cut_tree(linkage(squareform(apart), method)).T[1:-1]
    return max(cuts, key=lambda labels: silhouette_score(apart, labels, metric="precomputed"))


def bonferroni(X, n_blocks, level):
    n, d = X.shape
    t = stats.t.isf(level / (d * (d - 1)), n - 2)
    return connected_components(1 - distances(X) > t / np.sqrt(n - 2 + t**2))[1]


def agglomeration(X, n_blocks, method):
    if method == "ward":
        return FeatureAgglomeration(n_blocks).fit(stats.zscore(X)).labels_
    return (
        FeatureAgglomeration(n_blocks, metric="precomputed", linkage=method)
        .fit(distances(X))
        .labels_
    )


def graphical_lasso(X, n_blocks, penalty):
    # Its graph has the same components as the correlations that exceed the penalty in size.
    return connected_components(1 - distances(X) > penalty)[1]


METHODS = {
    "default": (ours, [{}]),
    "factor": (ours, [{"likelihood": "factor"}]),
    "paper": (ours, [{"criterion": "bayes_optim", "prior": "uniform", "max_iter": 1000}]),
    "silhouette": (silhouette, ["average", "complete", "single"]),
    "Bonferroni": (bonferroni, [0.01, 0.05, 0.5, 2.0]),
    "agglomeration": (agglomeration, ["ward", "average", "complete", "single"]),
    "glasso": (graphical_lasso, np.arange(0.1, 0.8, 0.02)),
}


def recovery(method, setting, tables):
    return np.mean([adjusted_rand_score(y, method(X, y.max() + 1, setting)) for X, y in tables])


def calibration_error(rng, n_tables=1000):
    """How far co-assignment probabilities are from the frequencies that they claim."""
    excess, pairs = np.zeros(10), np.triu_indices(8, 1)
    for _ in range(n_tables):
        X, y = make_independent_blocks(
            30, rng.integers(rng.integers(2, 12), size=8), random_state=rng
        )
        claimed = MutualIndependenceClustering().fit(X).posterior_.coassignment()[pairs]
        np.add.at(
            excess, (10 * claimed).astype(int).clip(max=9), claimed - (y[:, None] == y)[pairs]
        )
    return np.abs(excess).sum() / (n_tables * len(pairs[0]))


options = parser(__doc__)
options.add_argument("--tables", type=int, default=10, help="for each family")
args = options.parse_args()
rng, rows = np.random.default_rng(args.seed), []
for family, design in FAMILIES.items():
    tables = [draw(*design, rng) for _ in range(args.tables)]
    best = Parallel(args.jobs, prefer="threads")(
        delayed(lambda m, settings, t=tables: max(recovery(m, s, t) for s in settings))(*entry)
        for entry in METHODS.values()
    )
    rows.append({"family": family, **dict(zip(METHODS, np.round(best, 2), strict=True))})
print_table([*rows, {"family": "mean", **{m: np.mean([row[m] for row in rows]) for m in METHODS}}])
print(f"Expected calibration error: {calibration_error(rng):.3f}")
