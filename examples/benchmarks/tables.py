"""The default fit of whole tables: any CSV files given, or else synthetic ones of each kind."""

from pathlib import Path

import numpy as np
import pandas as pd
from common import overlapping_factors, parser, planted, print_table, read_csv, timed_fit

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
    model, seconds = timed_fit(X, n_jobs=args.jobs, random_state=args.seed)
    rows.append(
        {"table": name, "rows": len(X), "columns": X.shape[1], "likelihood": model.likelihood_}
        | {"seconds": seconds, "converged": model.converged_, "groups": model.n_blocks_}
        | {"largest": np.bincount(model.labels_).max()}
    )
print_table(rows)
