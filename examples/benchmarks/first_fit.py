"""The first fit on a machine, which compiles, and the first of a later process, which does not."""

import os
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from common import parser, planted, print_table

from skpartmi import MutualIndependenceClustering

CASES = [("exact", "gaussian"), *(("mcmc", name) for name in ("gaussian", "mixed", "factor"))]


def first_fit(sampler, likelihood, seed):
    X, _ = planted(200, 12, seed)
    model = MutualIndependenceClustering(likelihood=likelihood, sampler=sampler, random_state=seed)
    start = time.perf_counter()
    model.fit(X)
    return time.perf_counter() - start


if __name__ == "__main__":
    args, rows = parser(__doc__).parse_args(), []
    for sampler, likelihood in CASES:
        rows.append({"sampler": sampler, "likelihood": likelihood})
        with tempfile.TemporaryDirectory() as folder:
            os.environ["NUMBA_CACHE_DIR"] = folder
            for process in ("first", "later"):
                with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                    seconds = pool.submit(first_fit, sampler, likelihood, args.seed).result()
                rows[-1][process] = seconds
    print_table(rows)
