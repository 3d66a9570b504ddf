"""Carry out a plan."""

import numpy as np

from .._base import warn
from .._grouping import Found, Result, Strata
from .._partitions import Columns
from ..likelihoods._custom import Custom
from ._caveats import caveats
from ._links import LinkGraph
from ._plan import Plan
from ._result import IndependenceResult

FUSED = "Columns whose dependence is beyond doubt were kept together from the start."
BY_ISLANDS = "The table was solved by islands: sets of columns with no evident link between them."
#: What the probabilities then assume.
ASSUMED = {FUSED: "the links that were fixed from the start", BY_ISLANDS: "the split into islands"}


def solve_plan(plan: Plan) -> tuple[Result, Found]:
    task = plan.task
    graph = plan.graph
    models, found = plan.engine.solve(task)
    doubts = caveats(plan.view if plan.view.crossed else plan.prepared, task, found.labels)
    for doubt in doubts:
        warn(doubt)
    holds = {
        f"The {task.likelihood._name} likelihood was chosen as {plan.reason}.": plan.reason,
        FUSED: plan.is_fused,
        BY_ISLANDS: task.island_map,
    }
    choices = [sentence for sentence, is_so in holds.items() if is_so]
    likelihood = task.likelihood.given if isinstance(task.likelihood, Custom) else task.likelihood
    apart = plan.apart and task.fits.apart and Strata.of(plan.apart, task.fits.apart.models)
    result = IndependenceResult(
        strata=Strata.of(plan.view, models),
        sampler=plan.engine.name,
        notes=choices
        + plan.unexamined
        + doubts
        + _likely_links(graph, found.labels, plan.prepared.modelled),
        approximations=[ASSUMED[sentence] for sentence in choices if sentence in ASSUMED],
        likelihood=likelihood if apart or plan.view.is_stratified else None,
        apart=apart or None,
        inner_links=graph.links.where(~graph.links.crosses(found.labels)) if graph else None,
    )
    return result, found


def _likely_links(graph: LinkGraph | None, labels: np.ndarray, columns: Columns) -> list[str]:
    if graph is None or not (link := graph.likely_link(labels)):
        return []
    *pair, evidence = link
    return [
        f"Taken as a pair, {columns.describe(sorted(map(int, pair)))} are dependent by a Bayes "
        f"factor of {np.exp(evidence):,.0f}. That is too little to join their groups, but leaves "
        "their independence in doubt."
    ]
