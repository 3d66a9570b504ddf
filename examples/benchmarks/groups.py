"""The factor likelihood against known groups, told their number or not, beside Ward's tree.

Each CSV file given needs a key beside it: ``name_labels.csv``, with a column's name and its group
in each row. Without files, the tables are simulated.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from common import parser, planted, print_table, read_csv, timed_fit
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import squareform
from sklearn.metrics import adjusted_rand_score


def keyed(path):
    key = read_csv(path.with_name(f"{path.name.split('.')[0]}_labels.csv"))
    return [(read_csv(path)[key.iloc[:, 0]], pd.factorize(key.iloc[:, 1])[0])]


def scales(rng, n_rows, n_common=0, mixing=0.0, cross_loading=0.0):
    """Six scales of 4 to 14 items, with loadings from 0.4 to 0.8 and of either sign."""
    labels = np.repeat(range(6), range(4, 16, 2))
    factors = rng.standard_normal((n_rows, 6)) @ rng.normal(np.eye(6), mixing)
    factors /= factors.std(axis=0)
    own = rng.uniform(0.4, 0.8, len(labels)) * rng.choice([-1, 1], len(labels))
    X = factors @ rng.normal(np.eye(6)[:, labels] * own, cross_loading)
    X += rng.standard_normal(X.shape) * np.sqrt(1 - own**2)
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


def measure(X, key):
    count = len(set(key))
    row = {"key": count, "Ward, told": adjusted_rand_score(key, ward(X, count))}
    for name, n_blocks in ("told", count), ("untold", None):
        model, seconds = timed_fit(
            X, likelihood="factor", n_blocks=n_blocks, n_jobs=args.jobs, random_state=args.seed
        )
        row[name] = adjusted_rand_score(key, model.labels_)
        row |= {f"{name}: seconds": seconds, f"{name}: converged": float(model.converged_)}
    return row | {"groups": model.n_blocks_}


options = parser(__doc__)
options.add_argument("csv", nargs="*", type=Path)
args = options.parse_args()
cases = {path.name.split(".")[0]: keyed(path) for path in args.csv} or simulated(args.seed)
rows = [
    {"table": name} | dict(pd.DataFrame([measure(*draw) for draw in draws]).mean())
    for name, draws in cases.items()
]
print_table([*rows, {"table": "mean"} | dict(pd.DataFrame(rows).mean(numeric_only=True))])
