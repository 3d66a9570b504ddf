"""Checks of parameters that need no data."""

from collections.abc import Callable, Collection, Mapping
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils import check_random_state


class Rule(NamedTuple):
    """The names that a parameter takes, a test of any other value, and words for that test."""

    names: Collection[str | None] = ()
    test: Callable[[Any], bool] = lambda value: False
    description: str = ""


def integer(least: int) -> Callable[[Any], bool]:
    return lambda v: isinstance(v, Integral) and not isinstance(v, bool) and int(v) >= least


def number(test: Callable[[float], bool]) -> Callable[[Any], bool]:
    return lambda v: isinstance(v, Real) and not isinstance(v, bool) and test(float(v))


def has_methods(*methods: str) -> Callable[[Any], bool]:
    return lambda v: not isinstance(v, type) and all(hasattr(v, method) for method in methods)


def check_rules(rules: Mapping[str, Rule], params: Mapping[str, Any]) -> None:
    for name, (options, test, description) in rules.items():
        value = params[name]
        if not (value in options if value is None or isinstance(value, str) else test(value)):
            allowed = " or ".join(filter(None, [", ".join(map(repr, options)), description]))
            raise ValueError(f"The {name!r} parameter must be {allowed}; got {value!r}.")


def is_name(value: Any, *names: str) -> bool:
    """Whether a parameter, which may be an array or an object, is one of these strings."""
    return isinstance(value, str) and value in names


def resolve_seed(random_state: Any) -> np.random.SeedSequence:
    if not isinstance(random_state, np.random.Generator):
        random_state = check_random_state(random_state)
    return np.random.SeedSequence(np.frombuffer(random_state.bytes(16), "<u4"))


class TooWideError(ValueError):
    """An answer would need an array with an entry for each two of very many columns."""
