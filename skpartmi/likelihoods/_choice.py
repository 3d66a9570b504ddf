"""From the estimator's parameters to a likelihood object."""

import inspect
from typing import Any, TypeVar

import numpy as np
from sklearn.base import clone

from .._base import check_rules, is_name
from .._prepared import Params, Reading
from ._base import NAMED_LIKELIHOODS, Choice, Likelihood
from ._custom import Custom
from ._factor import Factor
from ._gaussian import Gaussian
from ._needs import Need
from ._student import Student
from .multinomial._likelihood import Multinomial

Kind = TypeVar("Kind", bound=Choice)

#: The estimator's parameters that are shorthand for a likelihood's, with their defaults.
FLAT_DEFAULTS = Gaussian().get_params() | Multinomial().get_params()


def as_likelihood(given: Any) -> Likelihood:
    return given if isinstance(given, Likelihood) else Custom(given)


def reads_codes(likelihood: Any) -> bool:
    """Whether the `likelihood` parameter says that digits held as text are categories."""
    kind = NAMED_LIKELIHOODS.get(likelihood) if isinstance(likelihood, str) else likelihood
    return getattr(kind, "_reads_codes", False)


def is_default(value: Any, default: Any) -> bool:
    return value is default or (isinstance(value, str | int | float) and value == default)


def given_flat(params: Params) -> list[str]:
    """The flat parameters that the user has set."""
    return [name for name, usual in FLAT_DEFAULTS.items() if not is_default(params[name], usual)]


def check_flat(params: Params) -> None:
    """Every flat parameter is checked, whether or not the likelihood will use it."""
    check_rules(Multinomial._rules | Gaussian._rules, params)
    _from_flat(Gaussian, params)._check()
    if isinstance(stated := params["likelihood"], Choice):
        stated._check()
        if twice := [name for name in given_flat(params) if name in stated.get_params()]:
            raise ValueError(
                f"{', '.join(twice)} is set on the estimator, but likelihood={stated!r} has its "
                f"own. Set it there alone, as likelihood__{twice[0]}."
            )


def explicit_choice(params: Params) -> Choice | None:
    """The object that the user named, or None for "auto"."""
    named = params["likelihood"]
    if is_name(named, "auto"):
        return None
    if isinstance(named, str):
        return shorthand(NAMED_LIKELIHOODS[named], params)
    choice = clone(named) if isinstance(named, Choice) else Custom(named)
    _check_criterion(choice, params["criterion"])
    return choice


def shorthand(kind: type[Kind], params: Params) -> Kind:
    choice = _from_flat(kind, params)
    _check_criterion(choice, params["criterion"])
    choice._check()
    return choice


def reading_of(params: Params) -> Reading:
    """A model that the user has stated in full is fitted as it is stated."""
    choice = explicit_choice(params)
    stated = {**params, **(vars(choice) if choice else {})}
    is_stated = stated["criterion"] != "bayes" or stated["pseudocounts"] != "auto"
    is_stated |= stated["mean"] is not None or np.ndim(stated["scale_matrix"]) > 0
    can_regress = not isinstance(choice, Likelihood) or Need.MEASUREMENTS in choice._supports
    return Reading(
        reads_codes(params["likelihood"]),
        adapts=can_regress and not is_stated,
        bends=not isinstance(choice, Gaussian | Student),
        aligns=not (isinstance(choice, Factor) and choice.signed),
        counts_rows=not is_stated and not isinstance(choice, Likelihood),
        known_mean=stated["mean"],
    )


def idle_flat(choice: Choice, params: Params) -> list[str]:
    """The flat parameters, set on the estimator or on the object, that it leaves without effect."""
    taken = choice.get_params(deep=False)
    meant = {*taken, *["criterion"] * (params["criterion"] == choice._criterion)}
    unused = [name for name in given_flat(params) if name not in meant]
    return unused + [name for name in given_flat(FLAT_DEFAULTS | taken) if name in choice._idle()]


def _from_flat(kind: type[Kind], params: Params) -> Kind:
    taken = inspect.signature(kind).parameters
    return kind(**{name: params[name] for name in FLAT_DEFAULTS if name in taken})


def _check_criterion(choice: Choice, criterion: str) -> None:
    rule = choice._rules.get("criterion")
    if criterion.startswith("bayes_") and not (rule and criterion in rule.names):
        raise ValueError(
            f"criterion={criterion!r} is for the Gaussian likelihood only, and this fit uses a "
            f"{choice._name} one. Use criterion='bayes'."
        )
