"""The steps of a fit, from typed columns to a posterior."""

from typing import Any, NamedTuple

import numpy as np

from .._base import is_name, warn
from .._data import Roles, Table, autocorrelated_columns
from .._partitions import Columns
from ..likelihoods._custom import Custom
from ..likelihoods._sample import MatrixSample, continuous_covariates
from ..likelihoods._strata import combine
from ._auto import Choice, final_choice, first_choice, tabulates_pairs, warn_of_misfit
from ._choice import Params, reads_codes
from ._fitted import Fitted
from ._inference import Inference, infer
from ._study import Study, cut
from ._wide import MANY_COLUMNS, MANY_UNITS, fit_islands, may_try_islands, uses_islands

#: A block with a smaller share of autocorrelated columns does not owe its existence to them.
_SLOW_SHARE = 0.2


class Result(NamedTuple):
    study: Study
    fitted: Fitted
    inference: Inference


def sample_settings(params: Params) -> dict[str, Any]:
    shared = {name: params[name] for name in ("effective_n_samples", "max_block_size", "n_blocks")}
    return shared | {"numbers_are_codes": reads_codes(params["likelihood"])}


def fit_table(table: Table, roles: Roles, lengths: list[int] | None, params: Params) -> Result:
    study = cut(table, roles, lengths, False, **sample_settings(params))
    choice = first_choice(params, study.samples)
    if (
        len(roles.given)
        and not uses_islands(study, choice, params)
        and choice.likelihood._stratifies(study.samples[0])
    ):
        _refuse_continuous(study, choice)
        study = cut(table, roles, lengths, True, **sample_settings(params))
    is_stratified = lengths is not None or len(study.key_columns) > 0
    return _fit(study, choice, table.schema.columns, params, is_stratified)


def fit_matrices(study: Study, columns: Columns, params: Params) -> Result:
    return _fit(study, first_choice(params, study.samples), columns, params, len(study.samples) > 1)


def _refuse_continuous(study: Study, choice: Choice) -> None:
    for sample in study.samples:
        if sample.covariates and len(continuous := continuous_covariates(sample)):
            raise ValueError(
                f"likelihood={getattr(choice.likelihood, 'given', choice.likelihood)!r} conditions "
                "on covariates by stratifying, but given has measurements in "
                f"{sample.covariates.schema.columns.describe(continuous)}. Cut them into a few "
                "categories, or use likelihood='mixed'."
            )


def _fit(
    study: Study, choice: Choice, columns: Columns, params: Params, is_stratified: bool
) -> Result:
    warn_of_misfit(choice, study.samples)
    choice, inference = _solve(study, choice, columns, params)
    labels = inference.layout.to_columns(inference.distribution.top(1)[0])[0]
    notes = [*inference.notes, *_describe_links(study, choice, labels)]
    is_stratified = is_stratified and not is_name(inference.sampler, "islands")
    if params["effective_n_samples"] is None:
        _warn_of_time_series(study, labels)
    return Result(study, _gather(study, choice, is_stratified, notes), inference)


def _solve(
    study: Study, choice: Choice, columns: Columns, params: Params
) -> tuple[Choice, Inference]:
    own, is_needed = study.samples[0].columns, uses_islands(study, choice, params)
    may_try = may_try_islands(study, choice, params)
    if is_needed or (may_try and own.count > MANY_COLUMNS):
        if found := fit_islands(study, choice, columns, params, not is_needed):
            return found
        may_try = False
    choice = final_choice(choice, study.samples, params)
    links = choice.links.labels if choice.links else None
    is_many = (own.count if links is None else links.max() + 1) > MANY_UNITS
    if may_try and is_many and (found := fit_islands(study, choice, columns, params, True)):
        return found
    return choice, infer(combine(choice.parts), study.roles, columns, own, params, links)


def _gather(study: Study, choice: Choice, is_stratified: bool, notes: list[str]) -> Fitted:
    likelihood = choice.likelihood
    kept = likelihood.given if isinstance(likelihood, Custom) else likelihood
    if choice.reason:
        notes = [f"The {likelihood._name} likelihood was chosen as {choice.reason}.", *notes]
    return Fitted(
        choice.parts,
        study.roles,
        study.key_columns,
        study.keys,
        study.crossed,
        kept if is_stratified else None,
        notes,
    )


def _describe_links(study: Study, choice: Choice, labels: np.ndarray) -> list[str]:
    """What the probabilities leave unsaid."""
    if not choice.links or len(set(labels)) == 1:
        return []
    notes = []
    if link := choice.links.likely_link(labels):
        notes.append(
            f"Taken as a pair, {study.samples[0].columns.describe(sorted(link[:2]))} are dependent "
            f"by a Bayes factor of {np.exp(link[2]):,.0f}. That is too little to join their "
            "groups, which are less surely independent than the probabilities say."
        )
    if not (isinstance(study.samples[0], MatrixSample) or tabulates_pairs(study.samples)):
        notes.append("Only dependence that shows as correlation was looked for.")
    return notes


def _warn_of_time_series(study: Study, labels: np.ndarray) -> None:
    """Only if a block is made in good part of autocorrelated columns, which is the harm."""
    samples = [sample for sample in study.samples if not isinstance(sample, MatrixSample)]
    if not samples or len(set(labels)) == len(labels):
        return
    found = np.concatenate([autocorrelated_columns(sample.table) for sample in samples])
    slow = np.flatnonzero(np.bincount(found, minlength=len(labels)) > len(samples) / 4)
    counts, sizes = (
        np.bincount(labels[slow], minlength=len(labels)),
        np.bincount(labels, minlength=len(labels)),
    )
    if len(joined := slow[(counts > np.maximum(1, _SLOW_SHARE * sizes))[labels[slow]]]):
        warn(
            f"The rows of X are autocorrelated in {samples[0].columns.describe(joined)}, as in a "
            "time series, which makes independent columns seem dependent. Set "
            "effective_n_samples='auto'; and for prices or other random walks, fit their "
            "differences."
        )
