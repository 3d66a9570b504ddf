"""The factor likelihood's own engine: one fit, and then resamples of it for the probabilities."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_memory

from ..._base import is_name, warn
from ..._data import apply_missing_policy
from ..._partitions import Draws, first_members, members
from ..._priors import Constraints
from .._engine import Solution, Task, no_chains, warn_of_flat_columns
from .._matrix import Matrix
from ._bundles import MOST_ITEMS, plan_rounds
from ._factors import Factors
from ._levels import RESOLUTION
from ._margins import fit_margins
from ._narrow import Narrow
from ._path import trace
from ._reading import Reading, read
from ._resampling import n_resamples, resample, tolerance, unit_errors
from ._rules import Rules
from ._search import Question, Settings
from ._sources import Rows
from ._wide import Wide

if TYPE_CHECKING:
    from ._likelihood import Factor

#: The `resolution` that stands for the modularity's usual one.
_USUAL_RESOLUTION = 0.1


def solve(likelihood: "Factor", is_greedy: bool, task: Task) -> Solution:
    params = task.params
    misfit: Any = 0.0 if is_name(likelihood.misfit, "auto") else likelihood.misfit
    samples = [*map(_without_empty_rows, task.samples)]
    reading = read(samples, bool(likelihood.signed), misfit)
    varies = reading.informative
    # Constant columns are blocks that count, unless the groups are wanted as features.
    skips_flat = is_greedy or params["min_explained_variance"] is not None
    counts_flat = not skips_flat and (params["min_block_size"] or 1) == 1
    constraints = task.constrain(varies, n_blocks=params["n_blocks"] if counts_flat else None)
    layout = constraints.layout
    warn_of_flat_columns(constraints, params)
    models = [
        replace(fit_margins(likelihood._name, sample, count, signs), informative=row)
        for sample, count, signs, row in zip(
            samples, reading.counts, reading.signs, reading.varies, strict=True
        )
    ]
    n_groups = params["n_blocks"] and params["n_blocks"] - layout.n_fixed * counts_flat
    if not layout.n_free:
        nothing = np.zeros(0, np.int32)
        return _without_choice(Solution(models, layout, nothing), varies, is_greedy)
    rules = _rules(constraints, task)
    if n_groups and n_groups > layout.n_free:
        raise ValueError(
            f"n_blocks={n_groups} is more than the {layout.n_free} groups that the columns can "
            f"form: n_features = {len(varies)}, less those that are constant or linked. Lower it."
        )
    trial = Question(n_groups, rules.least_size > 1) if is_greedy else Question()
    fit = _first_fit(likelihood, reading, rules, trial, params)
    question, best, levels = _answer(fit, task, reading, n_groups, is_greedy)
    factors = _complete(fit.factors(best, not is_greedy), reading, likelihood)
    canonical = first_members(np.array([best, *levels], np.int32))
    solution = Solution(
        models,
        layout,
        canonical[0],
        levels=[*canonical[1:]],
        factors=factors,
        skips_flat=skips_flat,
    )
    return solution if is_greedy else _with_probabilities(solution, fit, question, params)


def _without_empty_rows(sample: Any) -> Any:
    if isinstance(sample, Matrix):
        return sample
    weights = apply_missing_policy(sample.table, "keep").weights
    is_changed = weights is not sample.table.weights and weights is not None and weights.sum() >= 2
    return sample.with_weights(weights) if is_changed else sample


def _rules(constraints: Constraints, task: Task) -> Rules:
    layout = constraints.layout
    params = task.params
    sizes = constraints.sizes[: layout.n_free]
    by_size, by_count = constraints.weights(task.prior)
    unit_of = layout.unit_of[constraints.informative]
    least = params["min_block_size"] or 1
    words = [f"{name}={params[name]}" for name in ("n_blocks", "min_block_size") if params[name]]
    words = [
        *dict.fromkeys([*words, *constraints.given]),
        *["prior"] * (not is_name(params["prior"], "crp")),
    ]
    return Rules(unit_of, sizes, constraints.conflicts, by_size, by_count, least, ", ".join(words))


def _first_fit(
    likelihood: "Factor", reading: Reading, rules: Rules, trial: Question, params: dict[str, Any]
) -> Narrow | Wide:
    source = reading.source
    cache = check_memory(params["memory"]).cache
    settings = Settings(
        bool(likelihood.signed),
        inflation=source.dof / source.worth,
        trace=trace if params["memory"] is None else cache(trace),
    )
    if not isinstance(likelihood.resolution, str):
        settings = replace(
            settings, resolution=RESOLUTION * likelihood.resolution / _USUAL_RESOLUTION
        )
    n_common = None if isinstance(likelihood.n_common, str) else likelihood.n_common
    if (n_common or 0) >= len(source):
        raise ValueError(
            f"n_common={n_common} must be less than the number of columns that vary, "
            f"{len(source)}. Lower it, or leave it at 'auto'."
        )
    if isinstance(source, Rows) and len(source) > MOST_ITEMS:
        return Wide.fit(source, rules, settings, n_common, cache(plan_rounds))
    return Narrow.fit(source, rules, settings, n_common, trial)


def _answer(
    fit: Narrow | Wide, task: Task, reading: Reading, n_groups: int | None, is_greedy: bool
) -> tuple[Question, np.ndarray, list[np.ndarray]]:
    """What resamples are asked, the groups, and the levels. A level's size asks for it."""
    question = Question(n_groups, n_groups is None or fit.rules.least_size > 1)
    if task.params["min_explained_variance"] is not None:
        question = _fewest_groups(fit, task, reading)
    if question.n_groups is None:
        return question, fit.answer(question), fit.levels(question)
    if is_greedy:
        return question, fit.answer(question), []
    levels = fit.levels(Question())
    for labels in levels if n_groups else ():
        if fit.rules.count(labels) == n_groups:
            # Resamples of a wide table cannot both leave columns alone and keep their count.
            return (question if isinstance(fit, Wide) else Question(n_groups)), labels, levels
    return question, fit.answer(question), fit.levels(question)


def _fewest_groups(fit: Narrow | Wide, task: Task, reading: Reading) -> Question:
    """Double the number of groups until they keep enough variance, and then bisect."""
    wanted = task.params["min_explained_variance"]
    rules = fit.rules
    columns = np.flatnonzero(reading.informative)
    counts = sorted(rules.possible_counts(0))

    def kept(position: int) -> float:
        assert task.variance_kept
        labels = fit.answer(Question(counts[position], False))
        factors = replace(fit.factors(labels, False), columns=reading.informative)
        groups = [
            columns[group]
            for group in members(labels[rules.unit_of])
            if len(group) >= rules.least_size
        ]
        return task.variance_kept(groups, factors.pooling_weights)

    if not counts:
        raise rules.refusal()
    low = -1
    high = 0
    most = 0.0
    while (most := max(most, kept(high))) < wanted - 1e-9:
        if high == len(counts) - 1:
            raise ValueError(
                f"min_explained_variance={wanted} cannot be met: under the constraints "
                f"({rules.words}) the groups keep at most {most:.2f}. Lower it, or relax them."
            )
        low = high
        high = min(2 * high + 1, len(counts) - 1)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if kept(middle) >= wanted - 1e-9 else (middle, high)
    return Question(counts[high], False)


def _complete(factors: Factors, reading: Reading, likelihood: "Factor") -> Factors:
    source = reading.source
    notes = []
    if likelihood.signed:
        notes.append("The columns of a group rise together.")
    if likelihood.misfit and not isinstance(likelihood.misfit, str):
        notes.append(f"With misfit={likelihood.misfit:g}, the rows count as {source.worth:,.0f}.")
    if reading.n_folded:
        notes.append(f"To bound memory, the rows were added together into {reading.n_folded:,}.")
    if (n_reversed := int((reading.signs < 0).any(axis=0).sum())) > 0:
        notes.append(
            f"{n_reversed} columns run the other way in some strata, and were reversed there."
        )
    if isinstance(source, Rows) and len(source) > MOST_ITEMS:
        notes.append(
            f"At this width, columns were first gathered into at most {MOST_ITEMS:,} bundles."
        )
    return replace(
        factors,
        columns=reading.informative,
        level_scores=reading.level_scores,
        dof=source.dof,
        notes=notes,
    )


def _with_probabilities(
    solution: Solution, fit: Narrow | Wide, question: Question, params: dict[str, Any]
) -> Solution:
    tol = tolerance(params, isinstance(fit, Wide))
    count = n_resamples(params, tol)
    draws = resample(fit.resampler(question), solution.best, count, params)
    errors = solution.layout.spread(unit_errors(draws))
    limit = tol + 1e-12
    diagnostics = no_chains(len(errors)) | {
        "coassignment_error": float(errors.max()),
        "column_errors": errors,
        "unsettled": np.flatnonzero(errors > limit),
        "n_draws": count,
    }
    doubt = None
    if errors.max() > limit:
        doubt = f"the Monte Carlo error of a probability is {errors.max():.3f}, above {limit:.3g}"
        warn(
            f"The fit did not converge in {count:,} resamples: {doubt}. Raise max_iter or tol.",
            ConvergenceWarning,
        )
    return replace(solution, distribution=draws, n_iter=count, diagnostics=diagnostics, doubt=doubt)


def _without_choice(solution: Solution, varies: np.ndarray, is_greedy: bool) -> Solution:
    """No column varies."""
    empty = np.zeros(0, np.float32)
    factors = Factors(solution.best, empty, np.zeros((0, 0)), empty, empty, columns=varies)
    draws = None if is_greedy else Draws(solution.best[None], np.ones(1))
    return replace(solution, distribution=draws, factors=factors)
