"""The default fit of whole tables: any CSV files given, or else synthetic ones of each kind.

"cut" counts the pairs of columns in different groups that a chi-square test links at 1e-12, after
allowing for the number of pairs. "seeds" is the largest gap in co-assignment from a second seed.
"""

from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
from common import overlapping_factors, parser, planted, print_table, read_csv, timed_fit
from scipy.stats import chi2


def coarse_codes(column):
    """Quartiles or levels. Gaps and levels of under 5% of the rows are −1."""
    if pd.api.types.is_numeric_dtype(column) and column.nunique() > 8:
        column = pd.qcut(column.rank(), 4, duplicates="drop")
    codes = pd.factorize(column)[0]
    return np.where(np.bincount(codes + 1)[codes + 1] >= len(codes) / 20, codes, -1)


def count_cut_links(X, labels):
    codes = [coarse_codes(column) for _, column in pd.DataFrame(X).items()]
    found = []
    for a, b in combinations(range(len(codes)), 2):
        if labels[a] != labels[b]:
            cells = np.zeros((codes[a].max() + 2, codes[b].max() + 2))
            np.add.at(cells, (codes[a], codes[b]), 1)
            cells = cells[:-1, :-1][
                np.ix_(cells[:-1, :-1].any(axis=1), cells[:-1, :-1].any(axis=0))
            ]
            expected = np.outer(cells.sum(axis=1), cells.sum(axis=0)) / max(cells.sum(), 1)
            dof = (len(cells) - 1) * (cells.shape[1] - 1)
            found.append([(np.square(cells - expected) / expected).sum(), max(dof, 1)])
    n_pairs = len(codes) * (len(codes) - 1) / 2
    return int((chi2.sf(*np.reshape(found, (-1, 2)).T) < 1e-12 / n_pairs).sum())


options = parser(__doc__)
options.add_argument("csv", nargs="*", type=Path)
args = options.parse_args()
tables = {path.name.split(".")[0]: read_csv(path) for path in args.csv} or {
    "planted": planted(205, 82, args.seed)[0],
    "overlapping": overlapping_factors(args.seed),
    "categorical": pd.DataFrame(planted(20_000, 37, args.seed, 4, n_levels=3)[0]).astype(
        "category"
    ),
}
rows = []
for name, X in tables.items():
    (model, seconds), (again, _) = (
        timed_fit(X, n_jobs=args.jobs, random_state=args.seed + k) for k in (0, 1)
    )
    gap = np.abs(model.posterior_.coassignment() - again.posterior_.coassignment()).max()
    rows.append(
        {"table": name, "rows": len(X), "columns": X.shape[1], "likelihood": model.likelihood_}
        | {"seconds": seconds, "converged": model.converged_, "groups": model.n_blocks_}
        | {"largest": np.bincount(model.labels_).max(), "cut": count_cut_links(X, model.labels_)}
        | {"seeds": gap, "unsettled": len(model.diagnostics_.get("unsettled", ()))}
    )
print_table(rows)
