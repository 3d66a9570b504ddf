"""Time and peak memory as columns, rows or subjects grow. Each case has a process of its own."""

import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from common import parser, planted, print_table, timed_fit
from sklearn.cluster import FeatureAgglomeration
from sklearn.metrics import adjusted_rand_score

from skpartmi.datasets import make_independent_blocks

LIKELIHOODS = ["gaussian", "copula", "mixed", "factor", "student", "multinomial"]
#: Rows, columns and parameters. None stands for FeatureAgglomeration, told the number of groups.
CASES = {
    "exact": [
        (205, d, {"likelihood": "gaussian", "sampler": "exact", "prior": prior})
        for d in (16, 20, 22)
        for prior in ("uniform", "crp")
    ],
    "columns": [
        (300, d, params)
        for d in (500, 2000, 5000, 20_000, 50_000)
        for params in ({}, {"likelihood": "factor"}, None)
        if params is not None or d <= 20_000  # Its distances alone would take 10 GB.
    ],
    "rows": [(n, 20, {"likelihood": name}) for name in LIKELIHOODS for n in (10**4, 10**5, 10**6)],
    "subjects": [(200 * k, 90, {}) for k in (3, 10, 30, 90)],
}


def peak_megabytes():
    scale = 1e6 if sys.platform == "darwin" else 1e3
    return round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / scale)


def write(path, axis, n_samples, n_features, params, seed):
    if axis == "columns":  # Half of the columns are in blocks of ten, and the rest are alone.
        labels = np.arange(n_features)
        labels[: n_features // 2] //= 10
        labels = np.random.default_rng(seed).permutation(labels)
        X, labels = make_independent_blocks(n_samples, labels, correlation=0.5, random_state=seed)
    elif axis == "rows":
        levels = 3 if params["likelihood"] in ("mixed", "multinomial") else None
        X, labels = planted(n_samples, n_features, seed, 4, 0.5, n_levels=levels)
    else:
        X, labels = planted(n_samples, n_features, seed)
    np.save(path, X.reshape(-1, 200, n_features) if axis == "subjects" else X)
    return labels


def seconds_of(method, X):
    start = time.perf_counter()
    method(X)
    return time.perf_counter() - start


def fit(path, axis, truth, params, settings):
    X = np.load(path)
    if params is None:
        model = FeatureAgglomeration(truth.max() + 1)
        row = {"method": "FeatureAgglomeration", "fit": seconds_of(model.fit, X)}
    else:
        model, seconds = timed_fit(X, **params, **settings)
        row = {"method": model.likelihood_, "sampler": model.sampler_, "prior": model.prior}
        row |= {"converged": model.converged_, "fit": seconds}
    row |= {"peak MB": peak_megabytes(), "table MB": round(X.nbytes / 1e6)}
    if axis == "rows":
        row |= {name: seconds_of(getattr(model, name), X) for name in ("score", "transform")}
    return row | {"ARI": adjusted_rand_score(truth, model.labels_)}


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("axis", choices=CASES)
    args, rows = options.parse_args(), []
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool,
    ):
        path, settings = Path(folder, "table.npy"), {"n_jobs": args.jobs, "random_state": args.seed}
        for n, d, params in CASES[args.axis]:
            truth = pool.submit(write, path, args.axis, n, d, params, args.seed).result()
            row = pool.submit(fit, path, args.axis, truth, params, settings).result()
            rows.append({"rows": n, "columns": d, **row})
    print_table(rows)
