"""Co-assignment error against time: "mcmc", the paper's six families and the NumPy baseline.

All sample the BIC posterior under the uniform prior, as in the paper's experiment. The error is the
largest difference from a long run of "mcmc" with another seed.
"""

import time

import numpy as np
from common import NumpyGibbs, overlapping_factors, parser, print_table, read_csv, timed_fit

FAMILIES = ["gibbs", "2wshc", "gibbs+2wshc", "gibbs+pt", "2wshc+pt", "gibbs+2wshc+pt"]

options = parser(__doc__)
options.add_argument("csv", nargs="?", help="numeric columns; synthetic data if left out")
options.add_argument("--rows", type=int, help="keep this many rows")
options.add_argument("--columns", type=int, help="keep this many columns")
options.add_argument("--seconds", type=float, default=4, help="stop lengthening runs past this")
args = options.parse_args()
X = read_csv(args.csv).to_numpy() if args.csv else overlapping_factors(args.seed)
X = X[: args.rows, : args.columns]
shared = {"criterion": "bic", "prior": "uniform", "sampler": "mcmc", "n_jobs": args.jobs}

reference, _ = timed_fit(X, **shared, tol=0.004, random_state=args.seed + 1)
truth, rows = reference.posterior_.coassignment(), []
print(f"The reference's own error is {reference.diagnostics_['coassignment_error']:.3f}.")


def record(name, steps, seconds, together, heterogeneity=np.nan, converged=False):
    error = np.abs(together - truth).max()
    rows.append(
        {"sampler": name, "steps": steps, "seconds": seconds, "error": error}
        | {"heterogeneity": heterogeneity, "converged": converged}
    )


def run(name, **params):
    model, seconds = timed_fit(X, **shared | params, random_state=args.seed)
    together, spread = model.posterior_.coassignment(), model.diagnostics_["heterogeneity"]
    record(name, model.n_iter_, seconds, together, spread, model.converged_)
    return seconds


run("mcmc, defaults")
for sampler in ["mcmc", *FAMILIES]:
    for steps in [1_000, 10_000, 100_000]:  # The last is the paper's J.
        if run(sampler, sampler=sampler, max_iter=steps, tol=None) > args.seconds:
            break

chain, draws, start = NumpyGibbs(X, args.seed), [], time.perf_counter()
while time.perf_counter() - start < args.seconds:
    draws.append(np.equal.outer(chain.sweep(), chain.labels))
record(
    "NumPy Gibbs",
    len(draws),
    time.perf_counter() - start,
    np.mean(draws[len(draws) // 2 :], axis=0),
)
print_table(rows)
