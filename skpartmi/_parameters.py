"""Checks of the estimator's parameters that need no data, and what their names stand for."""

from collections.abc import Iterator
from numbers import Integral
from os import PathLike
from typing import Any

import numpy as np

from ._base import Rule, check_rules, has_methods, integer, is_name, number, warn
from ._mcmc import PAPER_FAMILIES, PaperSampler
from ._prepared import Params
from ._priors import NAMED_PRIORS
from .likelihoods._base import NAMED_LIKELIHOODS, Choice
from .likelihoods._choice import check_flat, idle_flat
from .likelihoods._factor import Factor

#: The most columns, since time grows with their square.
MAX_COLUMNS = 100_000
#: The default of `n_chains`.
N_CHAINS = 4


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
        lambda v: isinstance(v, Choice) or has_methods("score_block")(v),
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


def warn_of_idle(params: Params, choice: Choice) -> None:
    """One warning for all that the user set and that cannot act on the model which was chosen."""
    sampler = params["sampler"]
    is_factor = isinstance(choice, Factor)
    draws_nothing = is_name(sampler, "greedy", *["exact"] * (not is_factor))
    is_chosen = is_name(params["likelihood"], "auto")
    idle = {
        "sampler": is_factor and not is_name(sampler, "auto", "greedy"),
        "n_chains": (is_factor or draws_nothing) and params["n_chains"] != N_CHAINS,
        "max_iter": draws_nothing and not is_name(params["max_iter"], "auto"),
        "tol": draws_nothing and not is_name(params["tol"], "auto"),
        "memory": not (is_factor or is_chosen) and params["memory"] is not None,
    }
    # The default counts tables in search of links, whichever likelihood it then takes.
    names = [n for n in idle_flat(choice, params) if n != "n_bins" or is_factor or not is_chosen]
    if names := names + [name for name, is_idle in idle.items() if is_idle]:
        criterion = getattr(choice, "criterion", params["criterion"])
        settings = [f"criterion={criterion!r}"] * (
            criterion != "bayes" and "criterion" not in names
        )
        settings += [f"sampler={sampler!r}"] * draws_nothing
        beside = f" with {' and '.join(settings)}" * bool(settings)
        warn(f"{', '.join(names)}: no effect on the {choice._name} likelihood{beside}.")
