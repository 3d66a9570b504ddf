"""Join a fitted likelihood to the prior and the constraints, and run an engine."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .. import _exact, _mcmc
from .._base import is_name, warn
from .._data import Roles
from .._islands import unsettled_units
from .._partitions import Columns, Distribution, Layout, components
from .._priors import Constraints
from .._target import Target
from ..likelihoods._base import Model
from ._choice import Params
from ._parameters import mcmc_settings, resolve_prior

FUSED_NOTE = "Columns whose dependence is beyond doubt were kept together from the start."
#: The diagnostics of an answer that took no chains, although its columns are many enough for
#: users to expect some: more than the exact engine always takes.
NO_CHAINS = {"coassignment_error": 0.0, "coassignment_gap": 0.0, "heterogeneity": 0.0, "rhat": 1.0}
NO_CHAINS |= {"ess": np.inf, "n_draws": 0}
_ALWAYS_EXACT = 8


@dataclass(frozen=True)
class Inference:
    distribution: Distribution
    layout: Layout
    sampler: Any = "exact"
    n_iter: int = 1
    diagnostics: dict[str, Any] = field(default_factory=dict)
    doubt: str | None = None  # Why it is not to be trusted.
    notes: list[str] = field(default_factory=list)

    @property
    def is_fused(self) -> bool:
        return FUSED_NOTE in self.notes


def infer(
    model: Model,
    roles: Roles,
    columns: Columns,
    own: Columns,
    params: Params,
    links: np.ndarray | None,
) -> Inference:
    """`columns` are those of X, and `own` the modelled ones."""
    prior = resolve_prior(params["prior"])
    constrain = partial(constrainer(roles, columns, own, params), model.informative)
    constraints, notes = constrain(n_blocks=params["n_blocks"]), []
    n_units = constraints.layout.n_free
    warn_of_flat_columns(constraints.layout, own, len(roles.given) > 0)
    if links is not None and (fused := _allowed_links(links, constraints, prior)) is not None:
        constraints = constrain(fused=fused)
        if constraints.layout.n_free < n_units:
            notes.append(FUSED_NOTE)
            if constraints.layout.n_free == 1 and not is_name(params["sampler"], "auto", "exact"):
                # Chains were asked for, and need two units, although the answer is certain.
                fused[model.informative.argmax()] = len(fused)
                constraints = constrain(n_blocks=constraints.layout.n_fixed + 1, fused=fused)
    layout = replace(constraints.layout, left_out=roles.left_out.tolist())
    found = _run_engine(constraints.target(model.blocks, prior), layout, params)
    if notes and n_units > _ALWAYS_EXACT and is_name(params["sampler"], "auto"):
        found = replace(found, diagnostics=found.diagnostics or dict(NO_CHAINS))
    return replace(found, notes=notes)


def constrainer(
    roles: Roles, columns: Columns, own: Columns, params: Params
) -> Callable[..., Constraints]:
    """`Constraints` on the modelled columns, awaiting `informative`, `n_blocks` and `fused`."""
    return partial(
        Constraints,
        own,
        must_link=roles.renumber(columns, params["must_link"], "must_link"),
        cannot_link=roles.renumber(columns, params["cannot_link"], "cannot_link"),
        max_block_size=params["max_block_size"],
    )


def _allowed_links(links: np.ndarray, constraints: Constraints, prior: Any) -> np.ndarray | None:
    """Labels that fuse the linked sets which no constraint may need to part, or None."""
    unit_of, n_columns = constraints.layout.unit_of, len(links)
    weights = prior.log_weights(max(int(constraints.informative.sum()), 1))
    if constraints.n_blocks is not None or any(np.isneginf(own[1:]).any() for own in weights):
        return None
    sets = components(2 * n_columns, unit_of, n_columns + links)
    labels, rivals = sets[unit_of], sets[constraints.conflicts]
    is_parted = np.bincount(labels) > (constraints.max_block_size or n_columns)
    is_parted[rivals[rivals[:, 0] == rivals[:, 1], 0]] = True
    return np.where(is_parted[labels], -1 - np.arange(n_columns), labels)


def warn_of_flat_columns(layout: Layout, columns: Columns, has_covariates: bool) -> None:
    if len(flat := np.flatnonzero(layout.unit_of >= layout.n_free)):
        or_else = ", or determined by the covariates," * has_covariates
        warn(
            f"X is constant or empty{or_else} in {columns.describe(flat)}, kept apart from the "
            "rest."
        )


def _run_engine(target: Target, layout: Layout, params: Params) -> Inference:
    sampler = params["sampler"]
    if is_name(sampler, "auto"):
        sampler = "exact" if _exact.is_quick(target) else "mcmc"
    if is_name(sampler, "exact") or len(target.units) < 2:
        return Inference(_exact.solve(target, params["verbose"] > 0), layout)
    outcome = _mcmc.sample(target, mcmc_settings(params))
    errors = layout.spread(outcome.unit_errors)
    unsettled = np.flatnonzero(layout.spread(unsettled_units(outcome, params["tol"])))
    diagnostics = outcome.diagnostics | {"column_errors": errors, "unsettled": unsettled}
    if outcome.doubt:
        remedy = "set max_block_size" if is_name(sampler, "mcmc") else "use sampler='mcmc'"
        warn(
            f"The chains did not converge in {outcome.n_iter:,} steps: {outcome.doubt}. Raise "
            f"{'n_chains' if params['n_chains'] < 2 else 'max_iter or tol'}, or {remedy}.",
            ConvergenceWarning,
        )
    return Inference(
        outcome.distribution, layout, sampler, outcome.n_iter, diagnostics, outcome.doubt
    )
