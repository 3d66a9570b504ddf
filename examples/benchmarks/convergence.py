"""How often `converged_` is false, on hard targets whose posterior the exact engine knows.

A fit is falsely converged if it says so while a co-assignment probability is off by more than four
times `tol`. With --ablate, parts of the sampler are switched off in turn, under a third of the
usual budget. A CSV file adds a real target, whose reference is a long run with another seed.
"""

import time
import warnings
from contextlib import contextmanager, nullcontext
from functools import cache
from pathlib import Path
from unittest.mock import patch

import numpy as np
from common import parser, print_table, read_csv
from joblib import Parallel, delayed
from scipy.linalg import block_diag

from skpartmi import MutualIndependenceClustering as Model
from skpartmi.datasets import make_independent_blocks

N_TABLES, WRONG = 5, 0.06
PARTS = [
    "nothing",
    "scout",
    "tempering",
    "jump",
    "hop",
    "transfer",
    "split_merge",
    "reallocate",
]
PAPER = {"criterion": "bic", "prior": "uniform"}


def factors(table, n_samples):
    """Each column loads on two of six factors, so no partition is right and many are rivals."""
    rng = np.random.default_rng(table)
    signals = rng.standard_normal((n_samples, 6))[:, rng.integers(6, size=(2, 18))].sum(axis=1)
    return np.corrcoef(signals + rng.standard_normal((n_samples, 18)), rowvar=False)


def grid(table):
    """Columns on a grid go with their row and their column alike: dozens of modes, far apart."""
    rows, columns = np.kron(np.eye(4), np.ones((4, 4))), np.kron(np.ones((4, 4)), np.eye(4))
    noise = np.random.default_rng(table).normal(0, 4e-4, (16, 16)) * (1 - np.eye(16))
    return 0.4 * (rows + columns) + 0.2 * np.eye(16) + noise + noise.T


def faint(table):
    """One block that is barely worth its cost: a narrow peak against a broad slope."""
    X, _ = make_independent_blocks(60, [0] * 18, correlation=0.16, random_state=table)
    return np.corrcoef(X, rowvar=False)


#: For each family: the correlation matrix of one part, rows, parts, and the model.
FAMILIES = {
    "factors": (lambda table: factors(table, 80), 80, 1, PAPER),
    "capped factors": (lambda table: factors(table, 600), 600, 1, PAPER | {"max_block_size": 5}),
    "grid": (grid, 400, 1, PAPER | {"max_block_size": 4}),
    "faint block": (faint, 60, 1, {"likelihood": "gaussian"}),
    "4 capped factors": (lambda table: factors(table, 600), 600, 4, PAPER | {"max_block_size": 5}),
    "2 grids": (grid, 400, 2, PAPER | {"max_block_size": 4}),
}


@cache
def part(family, table):
    make, n_samples, _, params = FAMILIES[family]
    model = Model(sampler="exact", **params).fit_covariance(make(table), n_samples)
    return make(table), model.posterior_.coassignment()


def target(family, table):
    """Uncorrelated parts side by side.

    Under the uniform prior their posteriors multiply, but for blocks that span two parts. Those
    pay for correlations that are exactly zero, and an error here would count against the sampler.
    """
    parts = [part(family, (table + shift) % (2 * N_TABLES)) for shift in range(FAMILIES[family][2])]
    return [block_diag(*matrices) for matrices in zip(*parts, strict=True)]


@contextmanager
def without(name):
    """Switch off one part of the sampler, by way of its private settings."""
    from skpartmi._mcmc import _schedule, _tempering, _tuning

    shares = {move: share for move, share in _tuning.SHARES.items() if move != name}
    no_cycles = {"wants_a_cycle": lambda *_: False, "is_enough": True}
    with (
        patch.object(_tuning, "BUDGET", _tuning.BUDGET / 3),
        {
            "scout": patch.multiple(_schedule.SearchLog, **no_cycles),
            "tempering": patch.object(_tuning, "MOST_LEVELS", 1),
            "jump": patch.object(_tempering, "leave_a_poor_mode", lambda chain: None),
        }.get(name, patch.object(_tuning, "SHARES", shares)),
    ):
        yield


def fit(correlation, truth, n_samples, params, off):
    with without(off) if off else nullcontext(), warnings.catch_warnings(action="ignore"):
        Model(**params | {"max_iter": 10}).fit_covariance(correlation[:6, :6], n_samples)
        start = time.process_time()
        model = Model(**params).fit_covariance(correlation, n_samples)
        seconds = time.process_time() - start
    error = np.abs(model.posterior_.coassignment() - truth).max()
    return model.converged_, error, seconds, model.diagnostics_.get("work", np.nan)


def real_target(path):
    """The first 205 rows and 82 columns, as in the paper's experiment."""
    correlation = np.corrcoef(read_csv(path).to_numpy()[:205, :82], rowvar=False)
    model = Model(tol=0.005, random_state=2**31, **PAPER).fit_covariance(correlation, 205)
    return correlation, model.posterior_.coassignment()


def measure(name, targets, n_samples, params, args, off):
    results = Parallel(args.jobs)(
        delayed(fit)(
            *targets[seed % len(targets)],
            n_samples,
            params | {"sampler": "mcmc", "random_state": seed},
            off,
        )
        for seed in range(args.seed, args.seed + args.seeds)
    )
    converged, error, seconds, work = np.array(results).T
    return {
        "target": name,
        "converged": int(converged.sum()),
        "falsely": int((converged * error > WRONG).sum()),
        "worst error if converged": (converged * error).max(),
        "work / 1e9": work.mean() / 1e9,
        "CPU seconds": seconds.mean(),
        "ns per unit of work": 1e9 * seconds.sum() / work.sum(),
    }


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("csv", nargs="?", help="numeric columns")
    options.add_argument("--seeds", type=int, default=50)
    options.add_argument("--families", nargs="*", default=[*FAMILIES], choices=[*FAMILIES])
    options.add_argument("--ablate", nargs="+", default=[], choices=PARTS)
    args = options.parse_args()
    cases = [
        (name, [target(name, table) for table in range(N_TABLES)], *FAMILIES[name][1::2])
        for name in args.families
    ]
    cases += [(Path(args.csv).name, [real_target(args.csv)], 205, PAPER)] if args.csv else []
    for off in args.ablate or [None]:
        print(f"{args.seeds} seeds" + f", without {off}" * bool(off))
        print_table([measure(*case, args, off) for case in cases])
