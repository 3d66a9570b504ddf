"""False joins among independent columns that are far from normal.

For each kind, the tables in which some two columns share a block with probability above 0.99.
"""

import numpy as np
import pandas as pd
from common import parser, print_table
from joblib import Parallel, delayed

from skpartmi import MutualIndependenceClustering

SHAPE = (300, 20)


def with_gaps(values, rng):
    values[rng.random(len(values)) < 0.7, ::2] = np.nan
    return values


def mixed(rng):
    levels = pd.DataFrame(rng.zipf(1.5, SHAPE).clip(max=np.arange(2, 42, 2))).astype("category")
    return pd.concat(
        [levels.iloc[:, ::2], pd.DataFrame(rng.gamma(0.5, size=SHAPE)).iloc[:, 1::2]], axis=1
    )


KINDS = {
    "normal": lambda rng: rng.standard_normal(SHAPE),
    "rare flags": lambda rng: rng.random(SHAPE) < 0.01,
    "sparse counts": lambda rng: rng.negative_binomial(0.04, 0.4, SHAPE),
    "mostly zero": lambda rng: (rng.random(SHAPE) < 0.05) * rng.standard_normal(SHAPE),
    "lognormal": lambda rng: rng.lognormal(0, 2, SHAPE),
    "Cauchy": lambda rng: rng.standard_cauchy(SHAPE),
    "skewed, shared gaps": lambda rng: with_gaps(rng.lognormal(0, 1.5, SHAPE), rng),
    "numbers and levels": mixed,
}


def is_fooled(X, likelihood):
    model = MutualIndependenceClustering(likelihood=likelihood, random_state=0).fit(X)
    return np.triu(model.posterior_.coassignment(), 1).max() > 0.99


options = parser(__doc__)
options.add_argument("--tables", type=int, default=40, help="for each kind")
args = options.parse_args()
rng, rows = np.random.default_rng(args.seed), []
for kind, draw in KINDS.items():
    tables, row = [draw(rng) for _ in range(args.tables)], {"kind": kind}
    for likelihood in ["auto", "multinomial" if draw is mixed else "gaussian"]:
        fooled = Parallel(args.jobs, prefer="threads")(
            delayed(is_fooled)(X, likelihood) for X in tables
        )
        row["default" if likelihood == "auto" else "the paper's likelihood"] = sum(fooled)
    rows.append(row)
print_table(rows)
