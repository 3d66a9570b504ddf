"""The factor likelihood against known groups, told their number or not, beside two peers.

The peers are told: Ward's tree, and each column's largest loading in a varimax factor analysis.

Each CSV file given needs a key beside it: ``name_labels.csv``, with a column's name and its group
in each row. Without files, the tables are simulated.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from common import agreement, parser, planted, print_table, read_keyed, timed_fit
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import squareform
from sklearn.decomposition import FactorAnalysis


def scales(rng, n_rows, n_common=0, mixing=0.0, cross_loading=0.0):
    """Six scales of 4 to 14 items, with loadings from 0.4 to 0.8 and of either sign."""
    labels = np.repeat(range(6), range(4, 16, 2))
    factors = rng.standard_normal((n_rows, 6)) @ rng.normal(np.eye(6), mixing)
    factors /= factors.std(axis=0)
    loadings = rng.uniform(0.4, 0.8, len(labels)) * rng.choice([-1, 1], len(labels))
    X = factors @ rng.normal(np.eye(6)[:, labels] * loadings, cross_loading)
    X += rng.standard_normal(X.shape) * np.sqrt(1 - loadings**2)
    common = rng.normal(0, 0.5, (n_common, len(labels)))
    common[:1] = rng.uniform(0.6, 1.4, len(labels))
    return X + rng.standard_normal((n_rows, n_common)) @ common, labels


def simulated(seed):
    rng, draws = np.random.default_rng(seed), range(10)
    return {
        "30 rows of 50": [planted(30, 50, seed + i, 5, 0.5) for i in draws],
        "a market": [scales(rng, 500, n_common=1) for _ in draws],
        "two common factors": [scales(rng, 500, n_common=2) for _ in draws],
        "cross-loadings": [scales(rng, 1000, mixing=0.2, cross_loading=0.08) for _ in draws],
    }


def ward(X, n_blocks):
    distance = np.sqrt(1 - pd.DataFrame(X).corr("spearman").abs().to_numpy().clip(max=1))
    return fcluster(linkage(squareform(distance, checks=False), "ward"), n_blocks, "maxclust")


def factor_analysis(X, n_blocks):
    frame = pd.DataFrame(X)
    standard = ((frame - frame.mean()) / frame.std()).fillna(0)
    fitted = FactorAnalysis(n_blocks, rotation="varimax", random_state=0).fit(standard)
    return np.abs(fitted.components_).argmax(axis=0)


def measure(X, keys):
    keys = keys if isinstance(keys, list) else [keys]
    count = len(set(keys[0]))
    params = {"likelihood": "factor", "n_jobs": args.jobs, "random_state": args.seed}
    told = timed_fit(X, n_blocks=count, **params)[0]
    model, seconds = timed_fit(X, **params)
    return {
        "columns": X.shape[1],
        "key": count,
        "groups": model.n_blocks_,
        "default": max(agreement(key, model.labels_) for key in keys),
        "best level": max(agreement(key, z.to_labels()) for key in keys for z in model.levels_),
        "told": agreement(keys[0], told.labels_),
        "Ward": agreement(keys[0], ward(X, count)),
        "varimax": agreement(keys[0], factor_analysis(X, count)),
        "seconds": seconds,
    }


options = parser(__doc__)
options.add_argument("csv", nargs="*", type=Path)
args = options.parse_args()
cases = {path.name.split(".")[0]: [read_keyed(path)] for path in args.csv} or simulated(args.seed)
rows = [
    {"table": name} | dict(pd.DataFrame([measure(*draw) for draw in draws]).mean())
    for name, draws in cases.items()
]
print_table([*rows, {"table": "mean"} | dict(pd.DataFrame(rows).mean(numeric_only=True))])
