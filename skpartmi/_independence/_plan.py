"""Every automatic choice, made once and before any engine runs.

In turn: the likelihood, from the parameters and from each column alone; how covariates are
conditioned on; the link graph, which may show that another likelihood is needed; the units that it
fuses; and the engine.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .. import _exact
from .._base import is_name, warn
from .._grouping import constrainer, resolve_prior
from .._prepared import (
    Params,
    Prepared,
    Residuals,
)
from .._priors import ChineseRestaurant, Constraints
from ..likelihoods import Gaussian, Mixed, Multinomial
from ..likelihoods._base import Likelihood
from ..likelihoods._choice import given_flat, shorthand
from ..likelihoods._needs import Need
from . import _engines as engines
from ._islands import MOST_COLUMNS
from ._links import (
    LARGE_GROUP,
    LEAST_ODDS,
    MOST_FITTED_WHOLE,
    LinkGraph,
    build_graph,
    find_islands,
    fuse_units,
    with_bridges,
)
from ._needs import MAX_DENSE, Needs, needs_of, refusal
from ._task import Carving, Engine, Fits, Task

#: Past this many columns one dense model is slow, so islands are used wherever they can be.
_WIDE = 2000
#: Past so many units the chains take longer than islands do on thousands, so a table that falls
#: into islands is solved by them. Other priors than the default pair off independent columns,
#: which islands cannot show, so there the chains run for as long as they may converge.
_MANY_UNITS, _MANY_UNITS_UNDER_OTHER_PRIORS = 50, 500
#: A larger island is as hard for the chains as the whole table.
_SMALL_ISLAND = 100


@dataclass(frozen=True)
class Plan:
    prepared: Prepared
    view: Prepared  # As the likelihood reads its strata,
    apart: Prepared | None  # and the other view of them, if both are weighed.
    task: Task
    engine: Engine
    graph: LinkGraph | None
    reason: str | None  # Why the data chose the likelihood, if the user did not.
    is_fused: bool


class Unfit(NamedTuple):
    """The default's reason to hand the table to the factor model."""

    reason: str


def make_plan(prepared: Prepared, params: Params, stated: Likelihood | None) -> Plan | Unfit:
    likelihood, reason = (stated, None) if stated else _choose_likelihood(prepared, params)
    needs = needs_of(prepared, params)
    may_hand_over = bool(reason) and not _states_prior(params)
    if words := _refusal(needs, likelihood, params["sampler"]):
        asked = [name for name in ("n_blocks", "min_explained_variance") if params[name]]
        if may_hand_over and asked:
            return Unfit(f"no other takes {asked[0]} here")
        raise ValueError(words)
    if not reason and (misfit := next(filter(None, map(likelihood._misfit, prepared.samples)), "")):
        warn(misfit)
    view, apart = _views(prepared, likelihood, params)
    fits = Fits.of(likelihood, view, apart)
    task = Task(fits, resolve_prior(params["prior"]), params, constrainer(prepared, params))
    graph = None
    is_fused = False
    if likelihood._fuses or (reason and isinstance(likelihood, Gaussian)):
        graph = build_graph(task, is_thorough=True)
        if may_hand_over and (params["n_blocks"] or 0) > graph.n_cores:
            return Unfit("n_blocks asks for more groups than are independent")
        if graph.curved and isinstance(likelihood, Gaussian):
            reason = f"{prepared.modelled.describe(graph.curved[0])} depend beyond correlation"
            task = replace(task, fits=Fits.of(shorthand(Mixed, params), view, apart))
        task, is_fused = _fused(task, graph)
    able = [
        engine
        for engine in _candidates(params["sampler"])
        if not refusal(needs, task.likelihood, engine, params["sampler"])
    ]
    is_optional = len(able) > 1 and not _needs_islands(task)
    if Need.ISLANDS in able[-1].needs and (not is_optional or _may_suit_islands(task)):
        graph = graph or build_graph(task, is_thorough=False)
        carving = _carve(task, graph)
        if not is_optional or _suits_islands(task, carving):
            return Plan(
                prepared,
                view,
                apart,
                replace(task, carving=carving),
                able[-1],
                graph,
                reason,
                is_fused,
            )
    return Plan(prepared, view, apart, task, _whole_engine(task, able[0]), graph, reason, is_fused)


def _choose_likelihood(prepared: Prepared, params: Params) -> tuple[Likelihood, str | None]:
    """Also why the data chose it, unless the parameters did."""
    samples = prepared.samples
    categorical = np.flatnonzero(samples[0].table.schema.is_categorical if samples else [])
    if set(given_flat(params)) - {"n_bins", "nu", "scale_matrix"}:  # These name a model.
        kind: type[Likelihood] = Multinomial if len(categorical) else Gaussian
        return shorthand(kind, params), None
    if len(categorical):
        fault: str | None = f"categories in {prepared.modelled.describe(categorical)}"
    else:
        fault = _fault(prepared)
    if fault:
        return shorthand(Mixed, params), f"X has {fault}"
    reason = "the numbers look normal" if samples else "X is a matrix of covariances"
    return shorthand(Gaussian, params), reason


def _fault(prepared: Prepared) -> Any:
    """Words for how the numbers are not normal, or None."""
    columns = prepared.modelled
    for sample in prepared.samples:
        if fault := sample.shape.fault(columns, n_samples=len(prepared.samples)):
            return fault
    for sample in prepared.samples if prepared.has_covariates else ():
        # What a straight line leaves of a covariate's effect would join these columns.
        residuals = Residuals(sample, "linear", ranks=False)
        if len(curved := np.union1d(*map(residuals.curved, ["flexible", "fine"]))) > 1:
            return f"a covariate with a curved effect on {columns.describe(curved)}"
        if len(uneven := residuals.uneven()):
            return f"a covariate that changes the spread of {columns.describe(uneven)}"
    return None


def _states_prior(params: Params) -> bool:
    return bool({"nu", "scale_matrix"} & set(given_flat(params)))


def _views(
    prepared: Prepared, likelihood: Likelihood, params: Params
) -> tuple[Prepared, Prepared | None]:
    """A stated model multiplies the evidence of its strata. Any other may also pool it."""
    rows = prepared.unpooled or prepared.samples
    crosses = any(sample.covariates and likelihood._stratifies(sample) for sample in rows[:1])
    if Need.MEASUREMENTS not in likelihood._supports:  # It has no regression.
        return prepared.cross() if crosses else prepared, None
    if not prepared.reading.adapts or _states_prior(params | vars(likelihood)):
        return prepared, None
    return prepared.views(crosses and prepared.modelled.count <= MOST_FITTED_WHOLE)


def _fused(task: Task, graph: LinkGraph) -> tuple[Task, bool]:
    """Also whether any columns were. A stated Gaussian prior weighs the links that it can see."""
    is_stated = _states_prior(task.params)
    free = _constraints(task)
    least_size = LARGE_GROUP if is_stated and isinstance(task.likelihood, Gaussian) else 2
    task = replace(task, fused=fuse_units(graph.links, task, free, least_size))
    is_fused = _constraints(task).layout.n_free < free.layout.n_free
    links, log_odds = graph.weak_links(LEAST_ODDS)
    if len(links) and graph.n_columns <= MOST_FITTED_WHOLE and is_fused and not is_stated:
        task = replace(task, bridge=partial(with_bridges, links=links, log_odds=log_odds))
    return task, is_fused


def _constraints(task: Task) -> Constraints:
    """A wide table is not fitted yet, so its constant columns are not known."""
    count = task.samples[0].columns.count
    is_wide = count > MOST_FITTED_WHOLE
    return task.constraints(np.ones(count, bool) if is_wide else task.fits.joint.informative)


def _candidates(sampler: Any) -> list[Engine]:
    """The engines that the `sampler` parameter allows, the most general last."""
    by_name = {
        "auto": [engines.CHAINS, engines.ISLANDS],
        "greedy": [engines.GREEDY, engines.GREEDY_ISLANDS],
        "islands": [engines.ISLANDS],
        "exact": [engines.EXACT],
    }
    return by_name.get(sampler if isinstance(sampler, str) else "", [engines.CHAINS])


def _refusal(needs: Needs, likelihood: Likelihood, sampler: Any) -> str | None:
    """None if any candidate can serve; otherwise why the one for this width cannot."""
    found = [refusal(needs, likelihood, engine, sampler) for engine in _candidates(sampler)]
    return found[-1 if Need.WIDTH in needs else 0] if all(found) else None


def _whole_engine(task: Task, engine: Engine) -> Engine:
    """Chains give way to the exact engine where that is quick, or there is nothing to sample."""
    if engine is not engines.CHAINS:
        return engine
    joint = task.fits.joint
    target = task.constraints(joint.informative).target(joint.blocks, task.prior)
    is_free = is_name(task.params["sampler"], "auto")
    is_exact = _exact.is_quick(target) if is_free else len(target.units) < 2
    return engines.EXACT if is_exact else engine


def _is_batched(task: Task) -> bool:
    is_wide = task.samples[0].columns.count > MOST_FITTED_WHOLE
    return (
        is_wide
        and len(task.samples) == 1
        and not task.fits.apart
        and Need.BATCHES in task.likelihood._supports
    )


def _needs_islands(task: Task) -> bool:
    return _is_batched(task) and task.samples[0].columns.count > _WIDE


def _may_suit_islands(task: Task) -> bool:
    """From the units alone, before any graph is built for it."""
    if not is_name(task.params["max_iter"], "auto"):
        return False
    constraints = _constraints(task)
    if _is_batched(task):
        return bool(constraints.sizes.max() <= MOST_COLUMNS)  # Or it would be predicted in pieces.
    prior = task.prior
    is_sparing = isinstance(prior, ChineseRestaurant) and is_name(prior.concentration, "auto")
    many = _MANY_UNITS if is_sparing else _MANY_UNITS_UNDER_OTHER_PRIORS
    return constraints.layout.n_free > many


def _carve(task: Task, graph: LinkGraph) -> Carving:
    islands, is_cut = find_islands(graph, _constraints(task))
    is_batched = _is_batched(task)
    vectors = graph.strata[0].by_column() if is_batched and len(islands) <= MAX_DENSE else None
    return Carving(islands, graph.cores, is_cut, is_batched, vectors)


def _suits_islands(task: Task, carving: Carving) -> bool:
    layout = _constraints(task).layout
    heads = np.unique(layout.unit_of, return_index=True)[1]
    largest = np.bincount(carving.islands[heads]).max()
    return not carving.is_cut.any() and largest <= min(_SMALL_ISLAND, layout.n_free / 2)
