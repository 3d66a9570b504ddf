"""Cross-validated linear models on k features: pooled by us, by Ward's tree, or selected.

The tables are scikit-learn's four, or any CSV files given, whose last column is the target.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from common import parser, print_table, read_csv
from feature_engine.selection import SmartCorrelatedSelection
from sklearn import datasets
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.cluster import FeatureAgglomeration
from sklearn.feature_selection import VarianceThreshold
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, KFold, RepeatedKFold, cross_val_score
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from skpartmi import MutualIndependenceClustering


class CorrelatedSelection(TransformerMixin, BaseEstimator):
    """feature-engine's selection, at the highest threshold that keeps at most `k` columns."""

    def __init__(self, k=1):
        self.k = k

    def fit(self, X, y=None):
        frame, low, high = pd.DataFrame(X).add_prefix("x"), 0.0, 1.0
        self.kept_ = [0]
        for _ in range(7):
            middle = (low + high) / 2
            selection = SmartCorrelatedSelection(threshold=middle, selection_method="variance")
            kept = np.flatnonzero(selection.fit(frame).get_support())
            if len(kept) <= self.k:
                low, self.kept_ = middle, kept
            else:
                high = middle
        return self

    def transform(self, X):
        return X[:, self.kept_]


def pipeline(step, y):
    """Constant columns go first, since each would take one of our k blocks."""
    is_class = y.nunique() <= 10
    return Pipeline(
        [
            ("vary", VarianceThreshold()),
            ("scale", StandardScaler()),
            ("reduce", step),
            ("rescale", StandardScaler()),
            ("predict", LogisticRegression(max_iter=1000) if is_class else Ridge()),
        ]
    )


def factor(k):
    # A pipeline uses the best partition alone, which needs far fewer steps than probabilities do.
    return MutualIndependenceClustering(
        likelihood="factor", n_blocks=k, max_iter=100, random_state=args.seed
    )


options = parser(__doc__)
options.add_argument("csv", nargs="*", type=Path)
options.add_argument("--repeats", type=int, default=2)
args = options.parse_args()
tables = {path.name.split(".")[0]: read_csv(path) for path in args.csv} or {
    name: getattr(datasets, f"load_{name}")(as_frame=True).frame
    for name in ("breast_cancer", "wine", "digits", "diabetes")
}
methods = {
    "factor": factor,
    "agglomeration": FeatureAgglomeration,
    "selection": CorrelatedSelection,
}
folds = RepeatedKFold(n_splits=5, n_repeats=args.repeats, random_state=args.seed)
rows, searches = [], []
for name, table in tables.items():
    X, y = table.iloc[:, :-1].to_numpy(float), table.iloc[:, -1]
    counts = sorted({max(round(X.shape[1] / share), 2) for share in (6, 3, 2)})
    for k in counts:
        scores = {
            label: cross_val_score(pipeline(make(k), y), X, y, cv=folds, error_score="raise")
            for label, make in methods.items()
        }
        gains = scores["factor"] - scores["agglomeration"]
        rows.append({"table": name, "k": k} | {m: s.mean() for m, s in scores.items()})
        rows[-1] |= {"gain": round(gains.mean(), 3), "sd over folds": round(gains.std(), 3)}
    inner = KFold(3, shuffle=True, random_state=args.seed)
    piped = GridSearchCV(pipeline(factor(2), y), {"reduce__n_blocks": counts}, cv=inner).fit(X, y)
    alone = GridSearchCV(factor(2), {"n_blocks": [1, *counts]}, cv=inner).fit(X[:, X.std(0) > 0])
    searches.append(
        {"table": name, "k by prediction": piped.best_params_["reduce__n_blocks"]}
        | {"k by score": alone.best_params_["n_blocks"]}
    )
print_table(rows)
print(f"Mean gain on FeatureAgglomeration: {np.mean([row['gain'] for row in rows]):.3f}")
print_table(searches)
