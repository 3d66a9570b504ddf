"""Time and peak memory of a fit as columns and rows grow. Each case has a process of its own."""

import resource
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from common import parser, planted, print_table, timed_fit
from sklearn.metrics import adjusted_rand_score

CASES = [
    *[(205, d, {"sampler": "exact", "prior": "uniform"}) for d in (16, 20, 22)],
    *[(205, d, {"sampler": "exact"}) for d in (16, 20)],
    *[(500, d, {}) for d in (50, 200, 1000, 2000, 5000)],
    *[(n, 50, {}) for n in (50_000, 5_000_000)],
]


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )


def write(path, n_samples, n_features, seed):
    X, labels = planted(n_samples, n_features, seed)
    np.save(path, X)
    return labels


def fit(path, params):
    X = np.load(path, mmap_mode="r")
    model, seconds = timed_fit(X, **params)
    return model.labels_, {
        "sampler": model.sampler_,
        "prior": model.prior,
        "seconds": seconds,
        "peak MB": round(peak_megabytes()),
        "of which the mapped file": round(X.nbytes / 1e6),
        "converged": model.converged_,
    }


if __name__ == "__main__":
    args, rows = parser(__doc__).parse_args(), []
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, max_tasks_per_child=1) as pool,
    ):
        path = Path(folder, "table.npy")
        for n, d, params in CASES:
            truth = pool.submit(write, path, n, d, args.seed).result()
            settings = params | {"n_jobs": args.jobs, "random_state": args.seed}
            labels, row = pool.submit(fit, path, settings).result()
            rows.append({"rows": n, "columns": d, **row, "ARI": adjusted_rand_score(truth, labels)})
    print_table(rows)
