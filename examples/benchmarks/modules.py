"""Signed gene modules beside Ward's tree, k-means and, if it is installed, PyWGCNA.

With CSV files of samples by genes: agreement with ``name_labels.csv``, where there is one, and
times. Without files: the time and memory of a simulated transcriptome, each in its own process.
"""

import contextlib
import importlib.util
import io
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
from common import agreement, parser, print_table, read_csv, read_keyed
from scipy.cluster.hierarchy import fcluster, linkage
from sklearn.cluster import KMeans

from skpartmi import MutualIndependenceClustering
from skpartmi.likelihoods import Factor

N_MODULES = 40


def standardised(X):
    frame = pd.DataFrame(X)
    return ((frame - frame.mean()) / frame.std()).fillna(0)


def ours(X, **params):
    model = MutualIndependenceClustering(
        likelihood=Factor(signed=True), n_jobs=2, random_state=0, **params
    )
    return model.fit(X)


def ward(X, count):
    return fcluster(linkage(standardised(X).T, "ward"), count, "maxclust")


def k_means(X, count):
    return KMeans(count, n_init=10, random_state=0).fit_predict(standardised(X).T)


def wgcna(X):
    """Its defaults for a signed network, with modules of five genes or more."""
    from PyWGCNA import WGCNA

    with contextlib.redirect_stdout(io.StringIO()):
        study = WGCNA(geneExp=standardised(X), networkType="signed", minModuleSize=5, save=False)
        study.findModules()
    return pd.factorize(study.datExpr.var["moduleColors"])[0]


def timed(function, *args, **params):
    start = time.perf_counter()
    return function(*args, **params), time.perf_counter() - start


def compare(path):
    has_key = path.with_name(f"{path.name.split('.')[0]}_labels.csv").exists()
    X, (key,) = read_keyed(path) if has_key else (read_csv(path), [None])
    count = key.max() + 1 if has_key else 20
    ours(X.iloc[:, :50], tol=0.2)
    model, seconds = timed(ours, X)
    found = {
        "default": (model.labels_, seconds),
        "greedy": timed(lambda: ours(X, sampler="greedy").labels_),
        "told": timed(lambda: ours(X, n_blocks=count, sampler="greedy").labels_),
        "Ward": timed(ward, X, count),
        "k-means": timed(k_means, X, count),
    }
    if importlib.util.find_spec("PyWGCNA"):
        found["PyWGCNA"] = timed(wgcna, X)
    name = {"table": path.name.split(".")[0]}
    times = name | {method: seconds for method, (_, seconds) in found.items()}
    if not has_key:
        return None, times
    scores = {method: agreement(key, labels) for method, (labels, _) in found.items()}
    best = max(agreement(key, level.to_labels()) for level in model.levels_)
    return name | {"key": count, "groups": model.n_blocks_, "best level": best} | scores, times


def transcriptome(n_rows, n_genes):
    """Correlated modules of very unequal sizes, and a fifth of the genes in none."""
    rng = np.random.default_rng(0)
    shares = 1 / np.arange(3, 3 + N_MODULES)
    labels = rng.choice(N_MODULES, n_genes, p=shares / shares.sum())
    factors = rng.standard_normal((n_rows, N_MODULES))
    factors += rng.standard_normal((n_rows, 4)) @ rng.normal(0, 0.4, (4, N_MODULES))
    loadings = rng.uniform(0.4, 0.9, n_genes) * (rng.random(n_genes) > 0.2)
    X = rng.normal(0, np.sqrt(1 - loadings**2), (n_rows, n_genes))
    return X + (factors / factors.std(axis=0))[:, labels] * loadings, np.where(loadings, labels, -1)


def at_scale(method, n_rows, n_genes):
    X, key = transcriptome(n_rows, n_genes)
    ours(X[:, :1300], tol=0.5)
    methods = {
        "default": lambda: ours(X).labels_,
        "told": lambda: ours(X, n_blocks=N_MODULES).labels_,
        "strata": lambda: ours(np.c_[X, np.arange(n_rows) % 4], strata=n_genes).labels_[:-1],
        "greedy": lambda: ours(X, sampler="greedy").labels_,
        "Ward": lambda: ward(X, N_MODULES),
        "k-means": lambda: k_means(X, N_MODULES),
    }
    labels, seconds = timed(methods[method])
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    return {
        "rows": n_rows,
        "method": method,
        "ARI": agreement(key, labels),
        "seconds": seconds,
        "GB": gigabytes,
    }


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("csv", nargs="*", type=Path)
    options.add_argument("--genes", type=int, default=20_000)
    options.add_argument(
        "--methods", nargs="+", default=["default", "told", "strata", "greedy", "Ward", "k-means"]
    )
    args = options.parse_args()
    if args.csv:
        scores, times = zip(*map(compare, args.csv), strict=True)
        print_table(filter(None, scores))
        print_table(times)
    else:
        with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
            jobs = [
                pool.submit(at_scale, method, n_rows, args.genes)
                for n_rows in (100, 500)
                for method in args.methods
            ]
            print_table(job.result() for job in jobs)
