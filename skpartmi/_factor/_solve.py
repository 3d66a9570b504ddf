"""The factor model of a prepared table: one fit, and then resamples for the probabilities."""

import os
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.utils.validation import check_memory

from .._base import NotConvergedWarning, cached_property, is_name, warn
from .._grouping import (
    Found,
    Result,
    Strata,
    constrainer,
    of_leftovers,
    of_overlaps,
    resolve_prior,
    warn_of_flat_columns,
)
from .._partitions import Draws, first_members, members
from .._prepared import Params, Prepared
from .._priors import Constraints
from ..likelihoods._factor import Factor
from ._common import with_common_factors
from ._factors import Factors, fit_factors
from ._fit import Fit, Request
from ._levels import RESOLUTION
from ._margins import fit_margins
from ._reading import Pooled, read, without_blank_rows
from ._remainder import Remainder
from ._resampling import n_resamples, resample, tolerance, unit_errors
from ._result import FactorResult
from ._rules import Rules
from ._search import Tuning

#: The `resolution` that stands for the modularity's usual one.
_USUAL_RESOLUTION = 0.1


class FactorSearch:
    """Groupings of one table. Columns are positions in X."""

    def __init__(self, prepared: Prepared, factor: Factor, params: Params) -> None:
        self._prepared = prepared
        self._factor = factor
        self._params = params
        self._is_greedy = is_name(params["sampler"], "greedy")
        misfit: Any = 0.0 if is_name(factor.misfit, "auto") else factor.misfit
        self._reading = read(prepared, bool(factor.signed), misfit)
        # A constant column is in no group, so it counts toward no number of them.
        self._constraints = constrainer(prepared, params)(self._reading.informative, n_blocks=None)
        warn_of_flat_columns(self._constraints, params)

    @cached_property
    def _fit(self) -> Fit:
        rules = _rules(self._constraints, self._params)
        n_groups = self._params["n_blocks"]
        if (n_groups or 0) > len(rules.sizes):
            raise ValueError(
                f"n_blocks={n_groups} is more than the {len(rules.sizes)} groups that the columns "
                f"can form: n_features = {self._prepared.modelled.count}, less those that are "
                "constant or linked. Lower it."
            )
        trial = Request(n_groups, rules.least_size > 1) if self._is_greedy else Request()
        return _first_fit(self._factor, self._reading, rules, trial, self._params)

    @property
    def counts(self) -> list[int]:
        """The numbers of groups that the constraints allow, ascending."""
        if not self._constraints.layout.n_free:
            return []
        if not (counts := sorted(self._fit.rules.possible_counts(0))):
            raise self._fit.rules.refusal()
        return counts

    def cut(self, n_groups: int) -> list[list[int]]:
        """So many groups that keep the most variance."""
        fit = self._fit
        labels = fit.answer(Request(n_groups, False))
        columns = self._prepared.roles.modelled[self._reading.informative]
        groups = [columns[group].tolist() for group in members(labels[fit.rules.unit_of])]
        return [group for group in groups if len(group) >= fit.rules.least_size]

    def solve(self, n_cut: int | None, notes: list[str]) -> tuple[Result, Found]:
        """The groups of `cut`; or else those that the parameters ask for."""
        reading = self._reading
        layout = self._constraints.layout
        if layout.n_free:
            fit = self._fit
            n_groups = self._params["n_blocks"]
            request, best, levels = _answer(fit, n_groups, n_cut, self._is_greedy)
            factors = fit_factors(fit.remainder, best[fit.rules.unit_of], not self._is_greedy)
            factors = _complete(factors, reading, self._factor)
            canonical = first_members(np.array([best, *levels], np.int32))
            found = Found(layout, canonical[0], levels=[*canonical[1:]])
            if not self._is_greedy:
                found = _with_probabilities(found, fit, request, self._params)
        else:
            best, empty = np.zeros(0, np.int32), np.zeros(0, np.float32)
            factors = Factors(best, empty, np.zeros((0, 0)), empty, columns=reading.informative)
            found = Found(layout, best, None if self._is_greedy else Draws(best[None], np.ones(1)))
        prepared = self._prepared
        margins = [
            replace(fit_margins(without_blank_rows(sample), count, signs), informative=varies)
            for sample, count, signs, varies in zip(
                prepared.strata, reading.counts, reading.signs, reading.varies, strict=True
            )
        ]
        # Resampled rows show any spread that covariates change.
        causes = (
            of_overlaps(prepared, found.labels),
            of_leftovers(prepared, found.labels, False, True),
        )
        for doubt in (doubts := [*filter(None, causes)]):
            warn(doubt)
        result = FactorResult(
            strata=Strata.of(prepared, margins),
            sampler="greedy" if self._is_greedy else "resample",
            notes=notes + doubts,
            factors=factors,
        )
        return result, found


def finest_groups(prepared: Prepared) -> np.ndarray:
    """By modelled column, the finest groups that the data support; −1 for a constant one."""
    reading = read(prepared, False, 0.0)
    labels = np.full(len(reading.informative), -1)
    if count := int(reading.informative.sum()):
        fit = Fit(Remainder.whole(reading.source), Rules.free(count), Tuning())
        labels[reading.informative] = fit.finest
    return labels


def _rules(constraints: Constraints, params: Params) -> Rules:
    layout = constraints.layout
    sizes = constraints.sizes[: layout.n_free]
    by_size, by_count = constraints.weights(resolve_prior(params["prior"]))
    unit_of = layout.unit_of[constraints.informative]
    least = params["min_block_size"] or 1
    words = [f"{name}={params[name]}" for name in ("n_blocks", "min_block_size") if params[name]]
    words = [
        *dict.fromkeys([*words, *constraints.given]),
        *["prior"] * (not is_name(params["prior"], "crp")),
    ]
    return Rules(unit_of, sizes, constraints.conflicts, by_size, by_count, least, ", ".join(words))


def _first_fit(
    likelihood: Factor, reading: Pooled, rules: Rules, trial: Request, params: dict[str, Any]
) -> Fit:
    source = reading.source
    memory = params["memory"]
    if memory is not None:
        memory = check_memory(os.fspath(memory) if isinstance(memory, os.PathLike) else memory)
    resolution = likelihood.resolution
    tuning = Tuning(
        bool(likelihood.signed),
        None if isinstance(resolution, str) else RESOLUTION * resolution / _USUAL_RESOLUTION,
        source.dof / source.worth,
        memory,
    )
    n_common = None if isinstance(likelihood.n_common, str) else likelihood.n_common
    if (n_common or 0) >= len(source):
        raise ValueError(
            f"n_common={n_common} must be less than the number of columns that vary, "
            f"{len(source)}. Lower it, or leave it at 'auto'."
        )
    return with_common_factors(Fit(Remainder.whole(source), rules, tuning), n_common, trial)


def _answer(
    fit: Fit, n_groups: int | None, n_cut: int | None, is_greedy: bool
) -> tuple[Request, np.ndarray, list[np.ndarray]]:
    """What resamples are asked, the groups, and the levels. A level's size asks for it."""
    request = Request(n_groups, n_groups is None or fit.rules.least_size > 1)
    if n_cut:
        request = Request(n_cut, False)
    if n_groups and not is_greedy:
        levels = fit.levels(fit.answer(Request()))
        for labels in levels:
            if fit.rules.count(labels) == n_groups:
                return Request(n_groups), labels, levels
    best = fit.answer(request)
    return request, best, [] if is_greedy and request.n_groups else fit.levels(best)


def _complete(factors: Factors, reading: Pooled, likelihood: Factor) -> Factors:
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
    return replace(
        factors,
        columns=reading.informative,
        level_scores=reading.level_scores,
        dof=source.dof,
        notes=notes,
    )


def _with_probabilities(found: Found, fit: Fit, request: Request, params: dict[str, Any]) -> Found:
    tol = tolerance(params)
    count = n_resamples(params, tol)
    draws = resample(fit.resampler(request, found.best), found.best, count, params)
    errors = found.layout.spread(unit_errors(draws))
    limit = tol + 1e-12
    diagnostics = {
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
            NotConvergedWarning,
        )
    return replace(found, distribution=draws, n_iter=count, measured=diagnostics, doubt=doubt)
