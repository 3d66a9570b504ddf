"""Checks of the estimator's parameters that need no data, and what their names stand for."""

from collections.abc import Callable, Collection
from numbers import Integral, Real
from typing import Any

import numpy as np

from .._base import is_name, resolve_seed
from .._mcmc import PAPER_FAMILIES, PaperSampler, Settings
from .._priors import NAMED_PRIORS

_Rule = tuple[Collection[str | None], Callable[[Any], bool], str]


def _integer(least: int) -> Callable[[Any], bool]:
    return lambda v: isinstance(v, Integral) and not isinstance(v, bool) and int(v) >= least


def _number(test: Callable[[float], bool]) -> Callable[[Any], bool]:
    return lambda v: isinstance(v, Real) and not isinstance(v, bool) and test(float(v))


def _has(*methods: str) -> Callable[[Any], bool]:
    return lambda v: not isinstance(v, type) and all(hasattr(v, method) for method in methods)


def _anything(value: Any) -> bool:
    return True


def _nothing(value: Any) -> bool:
    return False


#: For each parameter: the names it takes, a test of any other value, and words for that test.
_RULES: dict[str, _Rule] = {
    "likelihood": (
        ["auto", "gaussian", "copula", "multinomial"],
        _has("score_block"),
        "an object with a score_block method",
    ),
    "criterion": (["bayes", "bayes_optim", "bayes_corr", "bic"], _nothing, ""),
    "nu": (["auto"], _number(lambda v: 0 < v <= 1e9), "a number above D - 1, at most 1e9"),
    "scale_matrix": (["auto"], _anything, "a positive number, vector or matrix"),
    "mean": ([None], _anything, "a number or vector"),
    "mean_precision": ([], _number(lambda v: v > 0), "a positive number or infinity"),
    "pseudocounts": (
        ["auto", "jeffreys", "laplace"],
        _number(lambda v: 0 < v <= 1e9),
        "a positive number, at most 1e9",
    ),
    "n_bins": ([], _integer(2), "an integer of at least 2"),
    "missing": (["keep", "drop", "raise"], _nothing, ""),
    "effective_n_samples": (
        [None, "auto"],
        _number(lambda v: 2 <= v < np.inf),
        "a number of at least 2",
    ),
    "prior": (NAMED_PRIORS, _has("log_weights"), "a ChineseRestaurant or ProductPartition"),
    "max_block_size": ([None], _integer(1), "a positive integer"),
    "n_blocks": ([None], _integer(1), "a positive integer"),
    "sampler": (
        ["auto", "exact", "mcmc", *PAPER_FAMILIES],
        lambda v: isinstance(v, PaperSampler),
        "a PaperSampler",
    ),
    "n_chains": ([], _integer(1), "a positive integer"),
    "max_iter": (["auto"], _integer(1), "a positive integer"),
    "tol": ([None], _number(lambda v: 1e-6 <= v < 1), "a number from 1e-6 to below 1"),
    "n_jobs": ([None], lambda v: isinstance(v, Integral) and v != 0, "an integer other than 0"),
    "random_state": (
        [None],
        lambda v: (
            isinstance(v, np.random.RandomState | np.random.Generator)
            or (_integer(0)(v) and v < 2**32)
        ),
        "an integer from 0 to 2**32 - 1, a RandomState or a Generator",
    ),
    "verbose": ([], lambda v: isinstance(v, Integral) and int(v) >= 0, "a non-negative integer"),
    "pooling": (
        ["auto", "pca", "mean", "representative"],
        _has("fit", "transform"),
        "a transformer",
    ),
}


def check_parameters(params: dict[str, Any]) -> None:
    for name, (options, test, description) in _RULES.items():
        value = params[name]
        if not (value in options if value is None or isinstance(value, str) else test(value)):
            allowed = " or ".join(filter(None, [", ".join(map(repr, options)), description]))
            raise ValueError(f"The {name!r} parameter must be {allowed}; got {value!r}.")
    if params["mean"] is None and params["mean_precision"] < np.inf:
        raise ValueError(f"mean_precision={params['mean_precision']} needs a centre. Set mean too.")
    if isinstance(params["sampler"], PaperSampler):
        params["sampler"]._scheme()


def resolve_prior(prior: Any) -> Any:
    return NAMED_PRIORS[prior]() if isinstance(prior, str) else prior


def mcmc_settings(params: dict[str, Any]) -> Settings:
    sampler = params["sampler"]
    if is_name(sampler, *PAPER_FAMILIES):
        levels, swap, gibbs = PAPER_FAMILIES[sampler]
        sampler = PaperSampler(temperatures=levels, swap_probability=swap, gibbs_probability=gibbs)
    return Settings(
        sampler=None if isinstance(sampler, str) else sampler,
        n_chains=int(params["n_chains"]),
        max_iter=None if params["max_iter"] == "auto" else int(params["max_iter"]),
        tol=params["tol"],
        n_jobs=params["n_jobs"],
        seed=resolve_seed(params["random_state"]),
        verbose=params["verbose"],
    )
