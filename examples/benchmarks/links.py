"""Dependence that no correlation shows, beside more and more columns of noise.

For each kind and width, the share of tables in which the two columns share a block at over 0.9.
"""

import numpy as np
import pandas as pd
from common import parser, print_table

from skpartmi import MutualIndependenceClustering


def pairs(rng, n):
    x, noise, other = rng.standard_normal((3, n))
    angle = rng.uniform(0, 2 * np.pi, n)
    level = rng.integers(3, size=n)
    is_kept = rng.permutation(n) >= n // 20
    return {
        "category": (np.array(["none", "low", "high"])[level], level % 2 + noise),
        "parabola": (x, x**2 + noise),
        "ring": (np.cos(angle) + 0.2 * noise, np.sin(angle) + 0.2 * other),
        "wave": (angle, np.cos(5 * angle) + 0.5 * noise),
        "shared zeros": (x * is_kept, other * is_kept),
    }


options = parser(__doc__)
options.add_argument("--tables", type=int, default=5, help="for each width")
options.add_argument("--rows", type=int, default=500)
options.add_argument("--widths", type=int, nargs="+", default=[10, 1000, 6000])
args = options.parse_args()
rng, rows = np.random.default_rng(args.seed), []
for width in args.widths:
    found = []
    for _ in range(args.tables):
        kinds = {kind: pairs(rng, args.rows)[kind] for kind in pairs(rng, 1)}
        columns = [column for pair in kinds.values() for column in pair]
        columns += [*rng.standard_normal((width - len(columns), args.rows))]
        model = MutualIndependenceClustering(sampler="islands", n_jobs=args.jobs, random_state=0)
        posterior = model.fit(pd.DataFrame(dict(enumerate(columns)))).posterior_
        found.append([posterior.together([2 * k, 2 * k + 1]) > 0.9 for k in range(len(kinds))])
    rows.append({"columns": width} | dict(zip(kinds, np.mean(found, axis=0), strict=True)))
print_table(rows)
