"""Whether the factor likelihood's probabilities come true.

With CSV files: pairs' probabilities from half of the rows, against a fit of the other half. With an
``.npz`` file of runs, the same for halves of the subjects. Without files: in simulation, the
probability of the reported partition against how often it is the true one. For a table of
gene counts, add ``--signed --counts``.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from common import parser, print_table, read_csv

from skpartmi import MutualIndependenceClustering, Partition
from skpartmi.likelihoods import Factor

EDGES = [0, 0.05, 0.2, 0.4, 0.6, 0.8, 0.95, 1.01]
MOST_COLUMNS = 1500  # Whose pairs are looked up.


def fit(X, **params):
    model = MutualIndependenceClustering(
        likelihood=Factor(signed=args.signed), n_jobs=args.jobs, random_state=args.seed, **params
    )
    return model.fit(X)


def replicate(path, rng):
    """Each pair's probability in one half, and whether the other half joins it."""
    if path.suffix == ".npz":
        runs = [run.astype(float) for run in np.load(path).values()]
        halves = [[runs[k] for k in half] for half in np.array_split(rng.permutation(len(runs)), 2)]
        params = {"effective_n_samples": "auto"}
    else:
        table = read_csv(path)
        if args.counts:
            table = np.log1p(1e6 * table.div(table.sum(axis=1), axis=0))
        rows = rng.permutation(len(table))[: 2 * args.rows]
        halves = [table.iloc[half] for half in np.array_split(rows, 2)]
        params = {}
    posterior = fit(halves[0], **params).posterior_
    labels = fit(halves[1], sampler="greedy", **params).map_partition_.to_labels()
    chosen = np.sort(rng.permutation(len(labels))[:MOST_COLUMNS])
    pairs = np.triu_indices(len(chosen), 1)

    def joins(labels):
        return np.equal.outer(labels[chosen], labels[chosen])[pairs]

    claimed = sum(share * joins(draw.to_labels()) for draw, share in posterior.top(10_000))
    return pd.DataFrame({"claimed": claimed, "recurs": joins(labels)})


def report_replication(rng):
    splits = [replicate(path, rng) for path in args.files for _ in range(args.repeats)]
    pairs = pd.concat([split.assign(weight=1 / len(split)) for split in splits])
    bins = pairs.groupby(pd.cut(pairs.claimed, EDGES, right=False), observed=True)
    print_table(
        {"probability": str(span), "share of pairs": part.weight.sum() / len(splits)}
        | {name: np.average(part[name], weights=part.weight) for name in ("claimed", "recurs")}
        for span, part in bins
    )
    summaries = pd.DataFrame(
        {
            "sure pairs that recur": split.recurs[split.claimed >= 0.95].mean(),
            "joined pairs that are sure": (split.claimed >= 0.95).sum()
            / max((split.claimed >= 0.5).sum(), 1),
            "Brier score": np.mean((split.claimed - split.recurs) ** 2),
        }
        for split in splits
    )
    print_table([summaries.mean()])


def three_groups(rng, n_rows, cause):
    """Of four columns each, whose factors correlate at 0.5 or stand beside a market."""
    labels = np.arange(12) // 4
    loadings = rng.uniform(0.5, 0.8, 12) * rng.choice([-1, 1], 12)
    factors = rng.standard_normal((n_rows, 3))
    shared = rng.standard_normal((n_rows, 1))
    X = rng.normal(0, np.sqrt(1 - loadings**2), (n_rows, 12))
    if cause == "market":
        return X + factors[:, labels] * loadings + shared * rng.uniform(0.6, 1.2, 12), labels
    return X + ((factors + shared) / np.sqrt(2))[:, labels] * loadings, labels


def simulate(rng, cause, n_rows):
    outcomes = []
    for _ in range(args.tables):
        X, labels = three_groups(rng, n_rows, cause)
        partition, probability = fit(X).posterior_.top(1)[0]
        outcomes.append((probability, partition == Partition.from_labels(labels)))
    claimed, right = np.mean(outcomes, axis=0)
    return {"factors": cause, "rows": n_rows, "claimed": claimed, "right": right}


options = parser(__doc__)
options.add_argument("files", nargs="*", type=Path)
options.add_argument("--rows", type=int, default=500, help="the most rows in a half")
options.add_argument("--repeats", type=int, default=4, help="splits of each file")
options.add_argument("--signed", action="store_true")
options.add_argument("--counts", action="store_true", help="fit log counts per million")
options.add_argument("--tables", type=int, default=100, help="simulated tables of each kind")
args = options.parse_args()
generator = np.random.default_rng(args.seed)
if args.files:
    report_replication(generator)
else:
    print_table(
        simulate(generator, cause, n_rows)
        for cause in ("market", "correlated")
        for n_rows in (100, 200, 1000)
    )
