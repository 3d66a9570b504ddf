"""Every automatic choice, made once and before any engine runs.

In turn: the likelihood, from the parameters and from each column alone; how covariates are
conditioned on; the link graph, which may show that another likelihood is needed; the units that it
fuses; and the engine.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .. import _exact
from .._base import is_name, warn
from .._grouping import Links, Source, constrainer, resolve_prior, small_overlaps
from .._prepared import (
    Params,
    Prepared,
    Residuals,
)
from .._priors import ChineseRestaurant
from ..likelihoods import Gaussian, Mixed, Multinomial
from ..likelihoods._base import Likelihood
from ..likelihoods._choice import given_flat, shorthand
from ..likelihoods._needs import Need
from . import _engines as engines
from ._bridges import LEAST_ODDS, Bridges
from ._islands import MOST_COLUMNS
from ._links import LARGE_GROUP, LinkGraph, build_graph, find_islands, fuse_units, scored_columns
from ._needs import MAX_DENSE, Needs, needs_of, refusal
from ._task import Engine, Fits, IslandMap, Task

#: Past this many columns one dense model is slow, so islands are used wherever they can be.
_WIDE = 2000
#: Past so many units the chains take longer than islands do on thousands, so a table that falls
#: into islands is solved by them. Other priors than the default pair off independent columns,
#: which islands cannot show, so there the chains run for as long as they may converge.
_MANY_UNITS, _MANY_UNITS_UNDER_OTHER_PRIORS = 50, 500
#: Strata that the default makes for itself are also fitted apart if their matrices hold at most so
#: many numbers in all, which is 400 MB.
_MOST_APART = 2 * MAX_DENSE**2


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
    unexamined: list[str]  # Sentences on what a bound kept a search from.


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
    unexamined = []
    if apart and len(prepared.strata) == 1 and not _is_affordable(apart):
        unexamined.append("Correlations that differ between strata were not looked for.")
        apart = None
    fits = Fits.of(likelihood, view, apart)
    task = Task(fits, resolve_prior(params["prior"]), params, constrainer(prepared, params))
    graph = None
    is_fused = False
    if likelihood._fuses or (reason and isinstance(likelihood, Gaussian)):
        graph = build_graph(task, is_thorough=True)
        unexamined += dict.fromkeys(graph.unexamined)
        if may_hand_over and (params["n_blocks"] or 0) > graph.n_components:
            return Unfit("n_blocks asks for more groups than are independent")
        if graph.curved and isinstance(likelihood, Gaussian):
            reason = f"{prepared.modelled.describe(graph.curved[0])} depend beyond correlation"
            task = replace(task, fits=Fits.of(shorthand(Mixed, params), view, apart))
        task, is_fused = _with_links(task, graph, view)
    engine, task, graph = _choose_engine(task, graph, needs)
    return Plan(prepared, view, apart, task, engine, graph, reason, is_fused, unexamined)


def _choose_engine(
    task: Task, graph: LinkGraph | None, needs: Needs
) -> tuple[Engine, Task, LinkGraph | None]:
    """Islands need a graph, and add their map to the task."""
    sampler = task.params["sampler"]
    able = [
        own for own in _candidates(sampler) if not refusal(needs, task.likelihood, own, sampler)
    ]
    is_optional = len(able) > 1 and not _needs_islands(task)
    if Need.ISLANDS in able[-1].needs and (not is_optional or _may_suit_islands(task)):
        graph = graph or build_graph(task, is_thorough=False)
        island_map = _map_islands(task, graph)
        if not is_optional or _suits_islands(task, island_map):
            return able[-1], replace(task, island_map=island_map), graph
    return _whole_engine(task, able[0]), task, graph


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
    return prepared.views(crosses)


def _is_affordable(apart: Prepared) -> bool:
    return max(len(apart.strata), 2) * apart.modelled.count**2 <= _MOST_APART


def _with_links(task: Task, graph: LinkGraph, view: Prepared) -> tuple[Task, bool]:
    """Clear links fuse columns; also whether any did. A stated prior weighs the weak ones alone."""
    is_stated = _states_prior(task.params)
    least_size = LARGE_GROUP if is_stated and isinstance(task.likelihood, Gaussian) else 2
    n_free = task.units.layout.n_free
    task = replace(task, fused=fuse_units(graph.links, task, least_size))
    units = task.units
    if not is_stated and units.layout.n_free > 1:
        is_scored = scored_columns(graph.links, task)
        bridges = _bridges(graph, view, units.layout.n_free, int(is_scored.sum()))
        task = replace(task, is_scored=None if is_scored.all() else is_scored, bridges=bridges)
    return task, units.layout.n_free < n_free


def _bridges(graph: LinkGraph, view: Prepared, n_units: int, n_scored: int) -> Bridges | None:
    links = graph.weak_links(LEAST_ODDS)
    if graph.n_components == graph.n_columns:  # The block score is left to weigh correlations.
        links = links.where(links.source != Source.CORRELATION)
    first, second, counts = small_overlaps(view.samples, graph.components)
    if not len(links) and not len(counts):
        return None
    # A block's cost grows with the logarithm of the rows.
    shares = np.log1p(counts) / np.log1p(sum(stratum.n_samples for stratum in view.strata))
    by_count = ChineseRestaurant().log_weights(n_scored)[1]
    return Bridges(links, Links.of(first, second, shares), by_count, n_units)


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
    units = task.constraints(joint.informative) if task.fits.is_wide else task.units
    target = task.target(units, joint.blocks)
    is_free = is_name(task.params["sampler"], "auto")
    is_exact = _exact.is_quick(target) if is_free else len(target.units) < 2
    return engines.EXACT if is_exact else engine


def _is_batched(task: Task) -> bool:
    fits = task.fits
    is_single = len(fits.samples) == 1 and not fits.apart
    return fits.is_wide and is_single and Need.BATCHES in task.likelihood._supports


def _needs_islands(task: Task) -> bool:
    return _is_batched(task) and task.samples[0].columns.count > _WIDE


def _may_suit_islands(task: Task) -> bool:
    """From the units alone, before any graph is built for it."""
    if not is_name(task.params["max_iter"], "auto"):
        return False
    constraints = task.units
    if _is_batched(task):
        return bool(constraints.sizes.max() <= MOST_COLUMNS)  # Or it would be predicted in pieces.
    prior = task.prior
    is_sparing = isinstance(prior, ChineseRestaurant) and is_name(prior.concentration, "auto")
    many = _MANY_UNITS if is_sparing else _MANY_UNITS_UNDER_OTHER_PRIORS
    return constraints.layout.n_free > many


def _map_islands(task: Task, graph: LinkGraph) -> IslandMap:
    is_scored = np.ones(graph.n_columns, bool) if task.is_scored is None else task.is_scored
    bridges = Links.join([task.bridges.links, task.bridges.unseen] if task.bridges else [])
    islands, is_cut = find_islands(graph, task.units, is_scored, bridges)
    is_batched = _is_batched(task)
    is_kept = is_batched and len(islands) <= MAX_DENSE
    vectors = graph.views[0].strata[0].by_column() if is_kept else None
    return IslandMap(islands, graph.components, is_cut, is_batched, vectors)


def _suits_islands(task: Task, island_map: IslandMap) -> bool:
    layout = task.units.layout
    heads = np.unique(layout.unit_of, return_index=True)[1]
    largest = np.bincount(island_map.islands[heads]).max()
    return not island_map.is_cut.any() and largest <= layout.n_free / 2
