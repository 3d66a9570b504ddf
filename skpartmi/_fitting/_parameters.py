"""Checks of the estimator's parameters that need no data, and what their names stand for."""

from collections.abc import Iterator
from numbers import Integral
from os import PathLike
from typing import Any

import numpy as np

from .._base import Rule, check_rules, has_methods, integer, is_name, number, resolve_seed, warn
from .._mcmc import DEFAULT_TOL, PAPER_FAMILIES, PaperSampler, Settings
from .._priors import NAMED_PRIORS
from ..likelihoods._base import NAMED_LIKELIHOODS, Likelihood
from ._choice import check_flat

#: The most columns, since time grows with their square.
MAX_COLUMNS = 100_000


class _AnyText(list[Any]):
    """A rule's names, if any text will do."""

    def __contains__(self, value: object) -> bool:
        return True


def _is_memory(value: Any) -> bool:
    return isinstance(value, PathLike) or has_methods("cache")(value)


_COUNT = Rule([None], integer(1), "a positive integer")
_RULES = {
    "missing": Rule(["keep", "drop", "raise"]),
    "effective_n_samples": Rule(
        [None, "auto"], number(lambda v: 2 <= v < np.inf), "a number of at least 2"
    ),
    "prior": Rule(
        NAMED_PRIORS, has_methods("log_weights"), "a ChineseRestaurant or ProductPartition"
    ),
    "max_block_size": _COUNT,
    "n_blocks": _COUNT,
    "min_block_size": _COUNT,
    "min_explained_variance": Rule(
        [None], number(lambda v: 0 < v <= 1), "a number above 0 and at most 1"
    ),
    "memory": Rule(_AnyText([None]), _is_memory, "a path or a joblib.Memory"),
    "sampler": Rule(
        ["auto", "exact", "mcmc", "islands", "greedy", *PAPER_FAMILIES],
        lambda v: isinstance(v, PaperSampler),
        "a PaperSampler",
    ),
    "n_chains": _COUNT._replace(names=[]),
    "max_iter": _COUNT._replace(names=["auto"]),
    "tol": Rule(["auto", None], number(lambda v: 1e-6 <= v < 1), "a number from 1e-6 to below 1"),
    "n_jobs": Rule([None], lambda v: isinstance(v, Integral) and v != 0, "an integer other than 0"),
    "random_state": Rule(
        [None],
        lambda v: (
            isinstance(v, np.random.RandomState | np.random.Generator)
            or (integer(0)(v) and v < 2**32)
        ),
        "an integer from 0 to 2**32 - 1, a RandomState or a Generator",
    ),
    "verbose": Rule(
        [], lambda v: isinstance(v, Integral) and int(v) >= 0, "a non-negative integer"
    ),
    "pooling": Rule(
        ["auto", "pca", "mean", "representative", "supervised"],
        has_methods("fit", "transform"),
        "a transformer",
    ),
}


def check_parameters(params: dict[str, Any]) -> None:
    likelihood = Rule(
        ["auto", *NAMED_LIKELIHOODS],
        lambda v: isinstance(v, Likelihood) or has_methods("score_block")(v),
        "an object from skpartmi.likelihoods or one with a score_block method",
    )
    check_rules({"likelihood": likelihood} | _RULES, params)
    check_flat(params)
    if isinstance(params["sampler"], PaperSampler):
        params["sampler"]._scheme()
    if params["n_blocks"] is not None and params["min_explained_variance"] is not None:
        raise ValueError(
            "n_blocks and min_explained_variance each set the number of groups. Drop one of them."
        )
    if (params["min_block_size"] or 1) > (params["max_block_size"] or np.inf):
        raise ValueError("min_block_size is above max_block_size, so no block could be a group.")


def check_width(n_columns: int) -> None:
    if n_columns > MAX_COLUMNS:
        raise ValueError(
            f"X has {n_columns:,} columns, and the limit is {MAX_COLUMNS:,}: time grows with their "
            "square. Select fewer first or, if the variables are the rows, transpose X."
        )


def listed(value: Any) -> Any:
    """With every iterator in it as a list, which can be read twice. The value itself if none is."""
    if isinstance(value, Iterator):
        if not (entries := [*map(listed, value)]):
            warn(
                f"The iterator {value!r} is empty, so that parameter has no effect. If something "
                "else has read it already, pass a list instead."
            )
        return entries
    if type(value) in (list, tuple):
        entries = [*map(listed, value)]
        if any(new is not old for new, old in zip(entries, value, strict=True)):
            return type(value)(entries)
    return value


def resolve_prior(prior: Any) -> Any:
    return NAMED_PRIORS[prior]() if isinstance(prior, str) else prior


def chain_tolerance(params: dict[str, Any]) -> float | None:
    return DEFAULT_TOL if is_name(params["tol"], "auto") else params["tol"]


def mcmc_settings(params: dict[str, Any]) -> Settings:
    sampler = params["sampler"]
    if is_name(sampler, *PAPER_FAMILIES):
        levels, swap, gibbs = PAPER_FAMILIES[sampler]
        sampler = PaperSampler(temperatures=levels, swap_probability=swap, gibbs_probability=gibbs)
    return Settings(
        sampler=None if isinstance(sampler, str) else sampler,
        n_chains=int(params["n_chains"]),
        max_iter=None if params["max_iter"] == "auto" else int(params["max_iter"]),
        tol=chain_tolerance(params),
        n_jobs=params["n_jobs"],
        seed=resolve_seed(params["random_state"]),
        verbose=params["verbose"],
    )
