"""The engines for a posterior that is a product over blocks, each with what it supports."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .. import _exact, _mcmc
from .._base import NotConvergedWarning, is_name, resolve_seed, warn
from .._grouping import Found, warn_of_flat_columns
from .._mcmc import DEFAULT_TOL, PAPER_FAMILIES, PaperSampler
from .._partitions import Columns, Layout
from .._target import Target
from ..likelihoods._base import Model
from ..likelihoods._needs import Need
from ._bridges import Bridges
from ._islands import MOST_COLUMNS, Islands, fit_batches, narrowed
from ._task import Engine, Task

#: Up to so many units, the greedy engine's search would score as many blocks as the exact one.
_FEW_UNITS = 8
#: How the sampled islands' diagnostics are made one: the worst of them, or the total.
_OVER_ISLANDS: dict[str, Callable[..., float]] = {
    "coassignment_gap": max,
    "heterogeneity": max,
    "rhat": max,
    "ess": min,
    "n_draws": min,
    "work": sum,
}


def _target(task: Task, joint: Model) -> tuple[Target, Layout, Bridges | None]:
    constraints = task.constraints(joint.informative)
    layout = constraints.layout
    warn_of_flat_columns(constraints, task.params)
    names = np.where(layout.unit_of < layout.n_free, layout.unit_of, -1)
    bridges = task.bridges and task.bridges.renamed(names)
    return task.target(constraints, joint.blocks), layout, bridges


def _whole_target(task: Task) -> tuple[Target, Layout]:
    target, layout, bridges = _target(task, task.fits.joint)
    target = target if task.is_scored is None else narrowed(target)
    return bridges.added_to(target) if bridges else target, layout


def _solve_exactly(task: Task) -> tuple[list[Model], Found]:
    target, layout = _whole_target(task)
    distribution = _exact.solve(target, task.params["verbose"] > 0)
    return task.models, Found(layout, distribution.top(1)[0][0], distribution)


def _run_chains(task: Task) -> tuple[list[Model], Found]:
    params = task.params
    target, layout = _whole_target(task)
    outcome = _mcmc.sample(target, mcmc_settings(params))
    diagnostics = outcome.diagnostics | {
        "column_errors": layout.spread(outcome.unit_errors),
        "unsettled": np.flatnonzero(layout.spread(_unsettled_units(outcome, params))),
    }
    if outcome.doubt:
        is_default = is_name(params["sampler"], "auto", "mcmc")
        warn(
            f"The chains did not converge in {outcome.n_iter:,} steps: {outcome.doubt}. Raise "
            f"{'n_chains' if params['n_chains'] < 2 else 'max_iter or tol'}, or "
            f"{'set max_block_size' if is_default else 'use sampler=' + repr('mcmc')}.",
            NotConvergedWarning,
        )
    distribution = outcome.distribution
    best = distribution.top(1)[0][0]
    return task.models, Found(
        layout, best, distribution, outcome.n_iter, diagnostics, outcome.doubt
    )


def _climb(task: Task) -> tuple[list[Model], Found]:
    target, layout = _whole_target(task)
    if len(target.units) <= _FEW_UNITS:
        return task.models, Found(layout, _exact.solve(target).top(1)[0][0])
    return task.models, Found(layout, _mcmc.climb(target, mcmc_settings(task.params).seed))


def _islands(task: Task) -> tuple[Islands, list[Model], Layout]:
    known = task.island_map
    assert known
    if known.is_batched:
        models = [
            fit_batches(task.likelihood, task.samples[0], _fitted_together(task), known.vectors)
        ]
    else:
        models = task.models
    target, layout, bridges = _target(task, models[0] if known.is_batched else task.fits.joint)
    return Islands(target, known.islands, known.components, bridges), models, layout


def _fitted_together(task: Task) -> np.ndarray:
    """The islands; except that one which is too large for a batch sheds its unscored columns."""
    assert task.island_map
    islands = task.island_map.islands
    if task.is_scored is None or task.fused is None:
        return islands
    is_shed = ~task.is_scored & (np.bincount(islands)[islands] > MOST_COLUMNS)
    return np.unique(np.where(is_shed, -1 - task.fused, islands), return_inverse=True)[1]


def _climb_islands(task: Task) -> tuple[list[Model], Found]:
    islands, models, layout = _islands(task)
    return models, Found(layout, islands.climb(mcmc_settings(task.params)))


def _sample_islands(task: Task) -> tuple[list[Model], Found]:
    assert task.island_map
    islands, models, layout = _islands(task)
    solved = islands.sample(mcmc_settings(task.params))
    errors = np.zeros(layout.n_free)
    is_slow = np.zeros(layout.n_free, bool)
    for units, outcome in zip(solved.sampled, solved.outcomes, strict=True):
        errors[units] = outcome.unit_errors
        is_slow[units] = _unsettled_units(outcome, task.params)
    is_slow = layout.spread(is_slow)[layout.positions]
    is_cut = task.island_map.is_cut & (not islands.is_whole)
    column_errors = layout.spread(errors)
    diagnostics: dict[str, Any] = {
        "coassignment_error": float(column_errors.max()),
        "column_errors": column_errors,
        "unsettled": layout.positions[is_slow | is_cut],
        "n_islands": 1 if islands.is_whole else int(task.island_map.islands.max()) + 1,
        "n_sampled_islands": len(solved.sampled),
    }
    for key, gather in _OVER_ISLANDS.items() if solved.outcomes else ():
        diagnostics[key] = gather(outcome.diagnostics[key] for outcome in solved.outcomes)
    n_iter = max((outcome.n_iter for outcome in solved.outcomes), default=1)
    doubt = _doubt_of_islands(is_slow, is_cut, task.samples[0].columns)
    best = solved.distribution.top(1)[0][0]
    return models, Found(layout, best, solved.distribution, n_iter, diagnostics, doubt)


def _unsettled_units(outcome: _mcmc.Outcome, params: dict[str, Any]) -> np.ndarray:
    """Those whose own error is too large; or all, if chains are doubted for another reason."""
    is_slow = outcome.unit_errors > (chain_tolerance(params) or _mcmc.DEFAULT_TOL)
    return is_slow if is_slow.any() else np.full(len(is_slow), outcome.doubt is not None)


def _doubt_of_islands(is_slow: np.ndarray, is_cut: np.ndarray, columns: Columns) -> str | None:
    causes = {
        "the chains of their islands did not converge": is_slow,
        "their islands grew too large to hold all their likely partners": is_cut,
    }
    doubt = "; and ".join(
        f"{where.sum():,} columns are unsettled, as {cause} "
        f"({columns.describe(np.flatnonzero(where))})"
        for cause, where in causes.items()
        if where.any()
    )
    if doubt:
        warn(
            f"The chains did not converge everywhere: {doubt}. diagnostics_['unsettled'] lists "
            "them, and the answers for the other columns stand. Fit them on their own, or name "
            "what joins them in given.",
            NotConvergedWarning,
        )
    return doubt or None


def chain_tolerance(params: dict[str, Any]) -> float | None:
    return DEFAULT_TOL if is_name(params["tol"], "auto") else params["tol"]


def mcmc_settings(params: dict[str, Any]) -> _mcmc.Settings:
    sampler = params["sampler"]
    if is_name(sampler, *PAPER_FAMILIES):
        levels, swap, gibbs = PAPER_FAMILIES[sampler]
        sampler = PaperSampler(temperatures=levels, swap_probability=swap, gibbs_probability=gibbs)
    return _mcmc.Settings(
        sampler=None if isinstance(sampler, str) else sampler,
        n_chains=int(params["n_chains"]),
        max_iter=None if params["max_iter"] == "auto" else int(params["max_iter"]),
        tol=chain_tolerance(params),
        n_jobs=params["n_jobs"],
        seed=resolve_seed(params["random_state"]),
        verbose=params["verbose"],
    )


_WHOLE = Need.N_BLOCKS | Need.ANY_PRIOR
EXACT = Engine("exact", _solve_exactly, _WHOLE)
CHAINS = Engine("mcmc", _run_chains, _WHOLE)
GREEDY = Engine("greedy", _climb, _WHOLE)
ISLANDS = Engine("islands", _sample_islands, Need.WIDTH, Need.ISLANDS)
GREEDY_ISLANDS = Engine("greedy", _climb_islands, Need.WIDTH, Need.ISLANDS)
