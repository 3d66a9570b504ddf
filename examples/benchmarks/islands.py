"""What solving by islands changes, at a width where the full sampler converges too."""

import numpy as np
from common import parser, print_table, timed_fit
from sklearn.metrics import adjusted_rand_score

from skpartmi.datasets import make_independent_blocks

options = parser(__doc__)
options.add_argument("--columns", type=int, default=400)
args = options.parse_args()
labels = np.arange(args.columns)
labels[: args.columns // 2] //= 10
rows = []
for correlation in (0.5, 0.3, 0.2):
    X, truth = make_independent_blocks(300, labels, correlation=correlation, random_state=args.seed)
    islands, full = (
        timed_fit(X, sampler=sampler, n_jobs=args.jobs, random_state=args.seed)[0]
        for sampler in ("islands", "mcmc")
    )
    gaps = np.abs(islands.posterior_.coassignment() - full.posterior_.coassignment()).max(axis=1)
    rows.append(
        {"correlation": correlation, "converged": (islands.converged_, full.converged_)}
        | {"ARI, islands": adjusted_rand_score(truth, islands.labels_)}
        | {"ARI, full": adjusted_rand_score(truth, full.labels_)}
        | {"median gap": np.median(gaps), "largest gap": gaps.max()}
    )
print_table(rows)
