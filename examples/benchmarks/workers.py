"""Seconds on one worker and on two, under the paper's settings, averaged over seeds."""

import time

import numpy as np
from common import NumpyGibbs, overlapping_factors, parser, print_table, read_csv, timed_fit


def sweep_seconds(X):
    baseline, seconds = NumpyGibbs(X, 0), []
    for _ in range(5):
        start = time.perf_counter()
        baseline.sweep()
        seconds.append(time.perf_counter() - start)
    return np.median(seconds)


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("file", nargs="?", help="a scan; 205 rows and 82 columns are read")
    options.add_argument("--first-row", type=int, default=0)
    options.add_argument("--criterion", default="bayes_optim")
    options.add_argument("--seeds", type=int, default=10)
    args = options.parse_args()
    X = read_csv(args.file).to_numpy() if args.file else overlapping_factors(args.seed)
    X, runs = X[args.first_row :][:205, :82], []
    for seed in range(args.seed, args.seed + args.seeds):
        params = {"criterion": args.criterion, "prior": "uniform", "random_state": seed}
        (_, one), (model, many) = (timed_fit(X, n_jobs=n, **params) for n in (1, args.jobs))
        runs.append((model.converged_, one, many, many / sweep_seconds(X)))
    converged, one, many, sweeps = np.transpose(runs)
    row = {"converged": int(converged.sum()), "one worker": one.mean(), "several": many.mean()}
    print_table([row | {"gain": one.sum() / many.sum(), "median NumPy sweeps": np.median(sweeps)}])
