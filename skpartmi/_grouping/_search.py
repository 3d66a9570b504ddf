"""What either model is asked, and what its search hands back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from .._base import cached_property, warn
from .._partitions import Distribution, Layout
from .._prepared import Params, Prepared
from .._priors import NAMED_PRIORS, Constraints


@dataclass(frozen=True)
class Found:
    """Partitions, as labels of the layout's free units."""

    layout: Layout
    best: np.ndarray
    distribution: Distribution | None = None  # None from a search that gives no probabilities.
    n_iter: int = 1
    measured: dict[str, Any] = field(default_factory=dict)  # Some of the diagnostics.
    doubt: str | None = None  # Why it is not to be trusted.
    levels: Sequence[np.ndarray] = ()  # From coarse to fine, `best` among them; or none.

    @cached_property
    def labels(self) -> np.ndarray:
        """Of the modelled columns, in the best partition."""
        return self.layout.to_columns(self.best[None])[0]

    @property
    def diagnostics(self) -> dict[str, Any]:
        n_columns = len(self.layout.unit_of) + len(self.layout.left_out)
        return unmeasured(n_columns, self.distribution is not None) | self.measured


def unmeasured(n_columns: int, has_probabilities: bool) -> dict[str, Any]:
    """Every key of ``diagnostics_``. Probabilities that were not sampled have no error."""
    error = 0.0 if has_probabilities else np.nan
    return {
        "coassignment_error": error,
        "column_errors": np.full(n_columns, error),
        "unsettled": np.zeros(0, int),
        "work": 0.0,
        **dict.fromkeys(["n_draws", "n_islands", "n_sampled_islands"], 0),
        **dict.fromkeys(["coassignment_gap", "heterogeneity", "rhat", "ess"], np.nan),
        **{key: np.zeros((0, 0)) for key in ["log_posterior_trace", "n_blocks_trace"]},
        **{key: [] for key in ["temperatures", "swap_rates"]},
        **{key: np.zeros(0, int) for key in ["round_trips", "search_cycles", "search_returns"]},
    }


def constrainer(prepared: Prepared, params: Params) -> Callable[..., Constraints]:
    """The user's constraints on the modelled columns, once it is known which of them vary."""
    renumber = partial(prepared.roles.renumber, prepared.columns)
    return partial(
        Constraints,
        prepared.modelled,
        must_link=renumber(params["must_link"], "must_link"),
        cannot_link=renumber(params["cannot_link"], "cannot_link"),
        n_blocks=params["n_blocks"],
        max_block_size=params["max_block_size"],
        left_out=prepared.roles.shown_left_out.tolist(),
    )


def resolve_prior(prior: Any) -> Any:
    return NAMED_PRIORS[prior]() if isinstance(prior, str) else prior


def warn_of_flat_columns(constraints: Constraints, params: dict[str, Any]) -> None:
    layout = constraints.layout
    if len(flat := np.flatnonzero(layout.unit_of >= layout.n_free)):
        or_else = ", or determined by the covariates," * (params["given"] is not None)
        warn(
            f"X is constant or empty{or_else} in {constraints.columns.describe(flat)}, kept apart "
            "from the rest."
        )
