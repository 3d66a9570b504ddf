"""The steps of a fit by islands, and when a table needs them."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._base import is_name, warn
from .._data import Schema, Table
from .._islands import Carving, IslandBlocks, Scores, carve, fit_batches, solve_islands
from .._partitions import Columns
from .._priors import ChineseRestaurant
from .._progress import Progress
from .._statistics import thin_columns
from ..likelihoods._base import Likelihood, Model, Shared
from ..likelihoods._sample import MatrixSample, Sample
from ._auto import Choice
from ._choice import Params
from ._inference import FUSED_NOTE, Inference, constrainer, warn_of_flat_columns
from ._parameters import mcmc_settings, resolve_prior
from ._study import Study

#: The most columns: of all, since time grows with their square; and for dense matrices.
MAX_COLUMNS, MAX_DENSE = 100_000, 5000
#: Past this many, ``sampler="auto"`` uses islands if it can.
_WIDE = 2000
#: Past so many columns, or so many units, the full sampler seldom converges. Islands are then tried
#: first, and kept if none has more columns than the last.
MANY_COLUMNS, MANY_UNITS, _SMALL_ISLAND = 1000, 500, 100
#: What a likelihood's settings for the whole table are estimated from.
_PILOT_COLUMNS = 600


def check_width(n_columns: int) -> None:
    if n_columns > MAX_COLUMNS:
        raise ValueError(
            f"X has {n_columns:,} columns, and the limit is {MAX_COLUMNS:,}: time grows with their "
            "square. Select fewer first or, if the variables are the rows, transpose X."
        )


def uses_islands(study: Study, choice: Choice, params: Params) -> bool:
    """Or else refuse, before any large array is made, a table that nothing can solve."""
    n_columns, is_asked = study.samples[0].columns.count, is_name(params["sampler"], "islands")
    if n_columns <= _WIDE and not is_asked:
        return False
    obstacle = _obstacle(study, choice.likelihood, params)
    if obstacle and is_asked:
        raise ValueError(f"sampler='islands' cannot take {obstacle}. Drop one of the two.")
    if obstacle and n_columns > MAX_DENSE:
        raise ValueError(
            f"X has {n_columns:,} columns. Past {MAX_DENSE:,} they are solved by islands, which "
            f"cannot take {obstacle}. Drop that, or select fewer columns; or, if the variables are "
            "the rows, transpose X."
        )
    return obstacle is None


def may_try_islands(study: Study, choice: Choice, params: Params) -> bool:
    is_free = is_name(params["max_iter"], "auto") and not study.crossed
    return is_free and _obstacle(study, choice.likelihood, params) is None


def _obstacle(study: Study, likelihood: Likelihood, params: Params) -> str | None:
    prior = params["prior"]
    is_smooth = is_name(prior, "crp", "uniform") or isinstance(prior, ChineseRestaurant)
    obstacles = {
        "a covariance matrix": isinstance(study.samples[0], MatrixSample),
        "strata or a list of runs": len(study.samples) > 1,
        f"sampler={params['sampler']!r}": not is_name(params["sampler"], "auto", "islands"),
        "n_blocks": params["n_blocks"] is not None,
        f"prior={prior!r}": not is_smooth,
    }
    return next(
        (words for words, is_met in obstacles.items() if is_met), likelihood._not_by_islands()
    )


def fit_islands(
    study: Study, choice: Choice, columns: Columns, params: Params, is_optional: bool
) -> tuple[Choice, Inference] | None:
    """None if islands are optional, and the table does not fall into small ones."""
    with Progress(params["verbose"] > 0) as progress:
        stage = partial(_Stage, progress)
        likelihood, sample, shared = _prepare(choice.likelihood, study.samples[0])
        scores = Scores.of(sample, likelihood._uses_ranks(sample))
        constrain = constrainer(study.roles, columns, sample.columns, params)
        everything = np.ones(sample.columns.count, bool)
        fuses = choice.fuses and params["max_block_size"] is None and not params["cannot_link"]
        known = choice.links.labels if fuses and choice.links else None
        ties = constrain(everything, fused=known).layout.unit_of
        carving = carve(
            scores,
            _dof(sample, scores),
            ties,
            fuses,
            likelihood._is_saturated,
            stage(0, 0.4, "neighbours"),
        )
        if is_optional and (
            carving.is_cut.any() or np.bincount(carving.islands).max() > _SMALL_ISLAND
        ):
            return None
        batches, own = fit_batches(likelihood, sample, carving.islands, stage(0.4, 0.2, "models"))
        blocks = IslandBlocks(batches, own, shared, _vectors(scores, len(ties)))
        informative = np.concatenate([b.informative for b in batches])[
            np.argsort(np.concatenate(own))
        ]
        constraints = constrain(informative, fused=carving.cores if fuses else None)
        warn_of_flat_columns(constraints.layout, sample.columns, len(study.roles.given) > 0)
        target = constraints.target(blocks, resolve_prior(params["prior"]))
        heads = np.array([unit[0] for unit in target.units], int)
        settings = mcmc_settings(params)
        solution = solve_islands(
            target,
            blocks,
            carving.islands[heads],
            carving.cores[heads],
            settings,
            stage(0.6, 0.4, "islands"),
        )
    layout = replace(constraints.layout, left_out=study.roles.left_out.tolist())
    errors = layout.spread(solution.unit_errors)
    is_slow = layout.spread(solution.is_unsettled)[layout.positions]
    diagnostics = {
        "coassignment_error": float(errors.max()),
        "rhat": solution.rhat,
        "column_errors": errors,
        "unsettled": layout.positions[is_slow | carving.is_cut],
        "n_islands": int(carving.islands.max()) + 1,
        "n_sampled_islands": solution.n_sampled,
    }
    doubt = _doubt(is_slow, carving, sample.columns)
    notes = [FUSED_NOTE] * fuses + [
        "At this width, only columns that are correlated are tried together."
    ]
    first = batches[0]
    model = Model(first.name, blocks, informative, first.n_samples, first.effective_n_samples)
    inference = Inference(
        solution.distribution, layout, "islands", solution.n_iter, diagnostics, doubt, notes
    )
    return replace(choice, parts=[model]), inference


class _Stage:
    """A stretch of the progress bar, which moves in steps large enough to be worth a line."""

    def __init__(self, progress: Progress, start: float, length: float, note: str) -> None:
        self.progress, self.start, self.length, self.note = progress, start, length, note
        self.shown = -1.0

    def __call__(self, share: float) -> None:
        if share >= self.shown + 0.05:
            self.shown = share
            self.progress.update(self.start + self.length * share, self.note)


def _prepare(likelihood: Likelihood, sample: Sample) -> tuple[Likelihood, Sample, Shared | None]:
    """Settle, once for the whole table, what each batch would otherwise decide for itself."""
    pilot = thin_columns(sample.columns.count, _PILOT_COLUMNS)
    if sample.effective_n_samples == "auto":
        sample = replace(sample, effective_n_samples=sample.effective_count(_n_samples(sample)))
    sample = replace(sample, by_ranks=likelihood._uses_ranks(sample), is_tabulated=False)
    likelihood, shared = likelihood._for_islands(sample.take(pilot))
    if shared is None:
        return likelihood, sample, None
    shared, table = replace(shared, columns=pilot), sample.table
    values = shared.scores(table.dense(pilot))
    levels: list[Any] = [None] * values.shape[1]
    if sample.covariates:
        values = np.hstack(
            [sample.covariates.dense(np.arange(len(sample.covariates.schema.levels))), values]
        )
        levels = [*sample.covariates.schema.levels, *levels]
    covariates = Table(Schema(None, levels), values, table.weights)
    return likelihood, replace(sample, covariates=covariates), shared


def _n_samples(sample: Sample) -> float:
    weights = sample.table.weights
    return float(sample.table.n_rows if weights is None else weights.sum())


def _dof(sample: Sample, scores: Scores) -> float:
    n_samples = _n_samples(sample)
    worth = sample.effective_count(n_samples) / n_samples
    return max(worth * (n_samples - scores.basis.shape[1]), 1.0)


def _vectors(scores: Scores, n_columns: int) -> np.ndarray | None:
    """One vector for each column, no longer than their number, with the same inner products."""
    if n_columns > MAX_DENSE:
        return None
    vectors = scores.vectors(np.searchsorted(scores.owner, np.arange(n_columns)))
    return vectors if scores.n_rows <= n_columns else np.transpose(np.linalg.qr(vectors.T, "r"))


def _doubt(is_slow: np.ndarray, carving: Carving, columns: Columns) -> str | None:
    causes = {
        "the chains of their islands did not converge": is_slow,
        "their islands grew too large to hold all their likely partners": carving.is_cut,
    }
    found = [
        f"{where.sum():,} columns are unsettled, as {cause} "
        f"({columns.describe(np.flatnonzero(where))})"
        for cause, where in causes.items()
        if where.any()
    ]
    if found:
        warn(
            f"The chains did not converge everywhere: {'; and '.join(found)}. diagnostics_"
            "['unsettled'] lists them, and the answers for the other columns stand. Fit them on "
            "their own, or name what joins them in given.",
            ConvergenceWarning,
        )
    return "; and ".join(found) or None
