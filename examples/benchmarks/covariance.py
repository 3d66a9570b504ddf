"""`covariance_` beside scikit-learn's estimators: the gain in held-out log likelihood per column.

Give CSV tables, or none for those that ship with scikit-learn. A table is fitted on twice as many
rows as it has columns, between 60 and 200. The gains are over Ledoit and Wolf's estimate.
"""

import time
from pathlib import Path

import numpy as np
import pandas as pd
from common import parser, print_table, read_csv
from sklearn import datasets
from sklearn.covariance import OAS, GraphicalLassoCV, LedoitWolf, log_likelihood
from sklearn.preprocessing import StandardScaler

from skpartmi import MutualIndependenceClustering


def split(frame, seed):
    frame = frame.select_dtypes("number").sample(frac=1, random_state=seed)
    X = frame.fillna(frame.mean()).to_numpy(float)
    n = min(int(0.7 * len(X)), max(2 * X.shape[1], 60), 200)
    X = X[: n + 1000, X[:n].std(axis=0) > 0]
    return np.split(StandardScaler().fit(X[:n]).transform(X), [n])


def measure(estimator, train, test):
    start = time.process_time()
    try:
        precision = estimator.fit(train).precision_
    except FloatingPointError:  # The lasso's solver fails on nearly collinear columns.
        return np.nan, np.nan
    seconds = time.process_time() - start
    errors = test - estimator.location_
    return log_likelihood(errors.T @ errors / len(test), precision) / test.shape[1], seconds


def compare(name, frame, seeds, most_lasso):
    estimators = {
        "Ledoit-Wolf": LedoitWolf(),
        "ours": MutualIndependenceClustering(random_state=0),
        "OAS": OAS(),
    }
    if frame.shape[1] <= most_lasso:
        estimators["lasso"] = GraphicalLassoCV(cv=3, n_refinements=2, max_iter=30)
    splits = [split(frame, seed) for seed in seeds]
    found = {
        label: np.mean([measure(estimator, *rows) for rows in splits], axis=0)
        for label, estimator in estimators.items()
    }
    base = found.pop("Ledoit-Wolf")[0]
    row = {"table": name, "rows": len(splits[0][0]), "columns": splits[0][0].shape[1]}
    row |= {label: score - base for label, (score, _) in found.items()}
    return row | {f"{label}, s": found[label][1] for label in ("ours", "lasso") if label in found}


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("tables", nargs="*", type=Path)
    options.add_argument("--splits", type=int, default=3)
    options.add_argument("--most-lasso", type=int, default=60, help="its widest table")
    args = options.parse_args()
    tables = {path.name.split(".")[0]: read_csv(path) for path in args.tables} or {
        name: pd.DataFrame(getattr(datasets, f"load_{name}")().data)
        for name in ("wine", "diabetes", "breast_cancer", "digits")
    }
    seeds = range(args.seed, args.seed + args.splits)
    print_table([compare(*table, seeds, args.most_lasso) for table in tables.items()])
