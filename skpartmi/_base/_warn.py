"""Warnings that point at the user's own line of code."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from sklearn.exceptions import ConvergenceWarning

from ._storage import public

_LIBRARIES = ("skpartmi", "sklearn", "joblib")
_is_quiet = ContextVar("is_quiet", default=False)


@public("skpartmi")
class SkpartmiWarning(UserWarning):
    """The base of every warning that skpartmi gives.

    One about convergence is also scikit-learn's ``ConvergenceWarning``.
    """

    def __init__(self, *args: object) -> None:  # A built-in one has no signature to show.
        super().__init__(*args)


class NotConvergedWarning(SkpartmiWarning, ConvergenceWarning):
    """Chains or resamples did not meet `tol`."""


def warn(message: str, category: type[Warning] = SkpartmiWarning) -> None:
    if _is_quiet.get():
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def quietly(is_quiet: bool = True) -> Iterator[None]:
    """Silence `warn` for a step that repeats an earlier one, in this thread alone."""
    token = _is_quiet.set(is_quiet or _is_quiet.get())
    try:
        yield
    finally:
        _is_quiet.reset(token)
