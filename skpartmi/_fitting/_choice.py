"""From the estimator's parameters to a likelihood object."""

import inspect
from typing import Any

from sklearn.base import clone

from .._base import check_rules, is_name, warn
from ..likelihoods import Gaussian, Multinomial
from ..likelihoods._base import NAMED_LIKELIHOODS, Likelihood
from ..likelihoods._custom import Custom

Params = dict[str, Any]

#: The estimator's parameters that are shorthand for a likelihood's, with their defaults.
FLAT_DEFAULTS = Gaussian().get_params() | Multinomial().get_params()
#: These two have always been accepted in silence where they do not apply.
_QUIET = ("mean_precision", "n_bins")


def as_likelihood(given: Any) -> Likelihood:
    return given if isinstance(given, Likelihood) else Custom(given)


def reads_codes(likelihood: Any) -> bool:
    """Whether the `likelihood` parameter says that digits held as text are categories."""
    kind = NAMED_LIKELIHOODS.get(likelihood) if isinstance(likelihood, str) else likelihood
    return getattr(kind, "_reads_codes", False)


def given_flat(params: Params) -> list[str]:
    """The flat parameters that the user has set."""

    def is_default(value: Any, default: Any) -> bool:
        return value is default or (isinstance(value, str | int | float) and value == default)

    return [
        name for name, default in FLAT_DEFAULTS.items() if not is_default(params[name], default)
    ]


def check_flat(params: Params) -> None:
    """Every flat parameter is checked, whether or not the likelihood will use it."""
    check_rules(Multinomial._rules | Gaussian._rules, params)
    _from_flat(Gaussian, params)._check()
    if isinstance(stated := params["likelihood"], Likelihood):
        stated._check()
        if twice := [name for name in given_flat(params) if name in stated.get_params()]:
            raise ValueError(
                f"{', '.join(twice)} is set on the estimator, but likelihood={stated!r} has its "
                f"own. Set it there alone, as likelihood__{twice[0]}."
            )


def explicit_likelihood(params: Params) -> Likelihood | None:
    """The likelihood that the user named, or None for "auto"."""
    named = params["likelihood"]
    if is_name(named, "auto"):
        return None
    if isinstance(named, str):
        return shorthand(NAMED_LIKELIHOODS[named], params)
    likelihood = clone(named) if isinstance(named, Likelihood) else Custom(named)
    _check_applicable(likelihood, params)
    return likelihood


def shorthand(kind: type[Likelihood], params: Params) -> Likelihood:
    likelihood = _from_flat(kind, params)
    _check_applicable(likelihood, params)
    likelihood._check()
    return likelihood


def _from_flat(kind: type[Likelihood], params: Params) -> Likelihood:
    taken = inspect.signature(kind).parameters
    return kind(**{name: params[name] for name in FLAT_DEFAULTS if name in taken})


def _check_applicable(likelihood: Likelihood, params: Params) -> None:
    """Refuse a criterion that the likelihood lacks, and say which parameters go unused."""
    criterion = params["criterion"]
    taken = likelihood.get_params(deep=False)
    name = likelihood._name
    rule = likelihood._rules.get("criterion")
    if criterion.startswith("bayes_") and not (rule and criterion in rule.names):
        raise ValueError(
            f"criterion={criterion!r} is for the Gaussian likelihood only, and this fit uses a "
            f"{name} one. Use criterion='bayes'."
        )
    meant = (*_QUIET, *["criterion"] * (criterion == likelihood._criterion))
    unused = [key for key in given_flat(params) if key not in taken and key not in meant]
    unused += [key for key in given_flat(FLAT_DEFAULTS | taken) if key in likelihood._idle()]
    if unused:
        criterion = taken.get("criterion", criterion)
        warn(
            f"{', '.join(unused)}: no effect on the {name} likelihood with criterion={criterion!r}."
        )
