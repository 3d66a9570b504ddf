"""What a fit asks for, and the one check that its likelihood and its engine support it."""

import numpy as np

from .._base import is_name
from .._prepared import Params, Prepared, continuous_covariates
from .._priors import ChineseRestaurant
from ..likelihoods._base import Likelihood
from ..likelihoods._needs import Need
from ._task import Engine

#: The most columns of which a matrix is built. It then takes 200 MB.
MAX_DENSE = 5000

#: For each need, what to say of a likelihood or an engine that lacks it.
Needs = dict[Need, str]

_OF_ENGINES = (
    Need.WIDTH
    | Need.WIDE_STUDY
    | Need.N_BLOCKS
    | Need.N_LARGE_BLOCKS
    | Need.VARIANCE
    | Need.ANY_PRIOR
)


def needs_of(prepared: Prepared, params: Params) -> Needs:
    return _of_data(prepared) | _of_parameters(params) | _of_width(prepared)


def refusal(needs: Needs, likelihood: Likelihood, engine: Engine, sampler: object) -> str | None:
    """Why this likelihood and engine cannot meet the needs, or None if they can."""
    if Need.ISLANDS not in engine.needs:
        needs = {need: words for need, words in needs.items() if need is not Need.BATCHES}
    elif Need.ISLANDS not in likelihood._supports:
        needs = {Need.ISLANDS: _NO_ISLANDS} | needs
    for need, words in needs.items():
        if need not in (engine.supports if need in _OF_ENGINES else likelihood._supports):
            is_forced = Need.ISLANDS in engine.needs and not is_name(sampler, "islands")
            return words.replace("{likelihood}", likelihood._title, 1).replace(
                "{engine}", _FORCED if is_forced else f"sampler={sampler!r}", 1
            )
    return None


_FORCED = f"Past {MAX_DENSE:,} columns a table is solved by islands, which"
_SELECT = "select fewer columns; or, if the variables are the rows, transpose X."
_NO_ISLANDS = (
    "{engine} cannot take {likelihood}, whose dependence need not show in pairs of columns. Drop "
    f"one of the two, or {_SELECT}"
)


def _of_data(prepared: Prepared) -> Needs:
    if prepared.matrices:
        return {Need.MATRIX: "{likelihood} needs the rows, so not fit_covariance. Use fit."}
    needs = {}
    first = prepared.samples[0]
    levels = first.table.schema.levels
    coded = [column for column, names in enumerate(levels) if set(names or ()) - {False, True}]
    for need, kind, columns in [
        (Need.CATEGORIES, "numbers", coded),
        (Need.UNORDERED, "numbers or ordered categories", first.unordered_columns()),
    ]:
        if columns:
            needs[need] = (
                f"{{likelihood}} needs {kind}, but X has categories in "
                f"{first.columns.describe(columns)}. Convert them, or use likelihood='mixed' or "
                "'multinomial'."
            )
    measured = np.unique(np.concatenate([*map(continuous_covariates, prepared.samples)]))
    if len(measured):
        needs[Need.MEASUREMENTS] = (
            "{likelihood} conditions on covariates by stratifying, but given has measurements in "
            f"{prepared.columns.describe(prepared.roles.given[measured])}. Cut them into a few "
            "categories, or use likelihood='mixed'."
        )
    return needs


def _of_parameters(params: Params) -> Needs:
    needs = {}
    prior = params["prior"]
    if params["effective_n_samples"] is not None:
        needs[Need.RECOUNT] = "effective_n_samples cannot rescale {likelihood}. Leave it None."
    if params["n_blocks"] is not None:
        needs[Need.N_BLOCKS] = "{engine} cannot take n_blocks. Drop it, or use likelihood='factor'."
        if (params["min_block_size"] or 1) > 1:
            needs[Need.N_LARGE_BLOCKS] = (
                "Under {likelihood}, n_blocks counts every block, so it cannot be set together "
                "with min_block_size. Drop one of the two, or use likelihood='factor'."
            )
    if params["min_explained_variance"] is not None:
        needs[Need.VARIANCE] = (
            "{likelihood} cannot take min_explained_variance. Use likelihood='factor'."
        )
    if not (is_name(prior, "crp", "uniform") or isinstance(prior, ChineseRestaurant)):
        needs[Need.ANY_PRIOR] = f"{{engine}} cannot take prior={prior!r}. Use prior='crp'."
    return needs


def _of_width(prepared: Prepared) -> Needs:
    count = prepared.modelled.count
    if count <= MAX_DENSE:
        return {}
    needs = {
        Need.WIDTH: (
            f"{{engine}} cannot take {count:,} columns, as its limit is {MAX_DENSE:,}. Use "
            f"sampler='auto', or {_SELECT}"
        ),
        Need.BATCHES: (
            "{engine} cannot take a mean, an array as scale_matrix or a number as nu, which "
            f"describe all the columns at once. State nu as in 'D+2', or {_SELECT}"
        ),
    }
    if prepared.matrices or len(prepared.samples) > 1:
        kind = "a covariance matrix" if prepared.matrices else "strata or a list of runs"
        needs[Need.WIDE_STUDY] = (
            f"{{engine}} cannot take {kind}. Use likelihood='factor', or {_SELECT}"
        )
    return needs
