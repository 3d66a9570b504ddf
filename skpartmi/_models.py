"""Which of the two models groups the columns."""

from dataclasses import replace
from typing import cast

from ._factor import FactorSearch
from ._grouping import Found, Result
from ._independence import Unfit, make_plan, solve_plan
from ._parameters import warn_of_idle
from ._pooling import PoolingSource
from ._prepared import Params, describe_rows
from .likelihoods._base import Likelihood
from .likelihoods._choice import explicit_choice
from .likelihoods._factor import Factor


def find_groups(source: PoolingSource, params: Params) -> tuple[Result, Found]:
    prepared = source.prepared
    choice = explicit_choice(params)
    if isinstance(choice, Factor):
        result, found = _by_factors(source, choice, params, [])
    elif isinstance(plan := make_plan(prepared, params, cast(Likelihood | None, choice)), Unfit):
        note = f"The factor likelihood was chosen as {plan.reason}."
        result, found = _by_factors(source, Factor(), params, [note])
    else:
        warn_of_idle(params, plan.task.likelihood)
        result, found = solve_plan(plan)
    return replace(result, notes=[*describe_rows(prepared.samples), *result.notes]), found


def _by_factors(
    source: PoolingSource, factor: Factor, params: Params, notes: list[str]
) -> tuple[Result, Found]:
    warn_of_idle(params, factor)
    search = FactorSearch(source.prepared, factor, params)
    wanted = params["min_explained_variance"]
    return search.solve(wanted and source.fewest_groups(search, wanted), notes)
