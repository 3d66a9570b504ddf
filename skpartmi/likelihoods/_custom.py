"""A user's plain Python likelihood, which the compiled engines call back."""

import ctypes
import math
import weakref
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import clone

from .._base import stored
from .._compiled import Allocator
from .._prepared import Sample
from .._target import Scorer
from ._base import Blocks, Likelihood, Model
from ._needs import Need

#: The work counted for a call. Its true cost is unknown, and a clock would make fits unrepeatable.
_CALL_WORK = 50_000


class Custom(Likelihood):
    """The user's object, which has a method ``score_block``."""

    _supports = Need.CATEGORIES | Need.UNORDERED

    def __init__(self, given: Any) -> None:
        self.given = given
        self._name = "custom"  # type: ignore[misc]  # On the class, it would be a shorthand.

    @property
    def _title(self) -> str:
        return f"a likelihood of your own ({type(self.given).__name__})"

    def _stratifies(self, sample: Sample) -> bool:
        return True

    def _fit(self, sample: Sample) -> Model:
        values, weights = sample.table.in_memory()
        n_samples = sample.effective_count(float(weights.sum()))
        informative = np.fmax.reduce(values) > np.fmin.reduce(values)
        fitted = clone(self.given, safe=False)
        is_weighted = (weights != 1).any()
        if hasattr(fitted, "fit"):
            fitted.fit(values, **({"sample_weight": weights} if is_weighted else {}))
        elif is_weighted:
            raise ValueError(
                f"sample_weight needs {type(fitted).__name__} to have a method "
                "fit(X, sample_weight)."
            )
        blocks = CustomBlocks(fitted, values.shape[1])
        return Model("custom", blocks, informative, n_samples, n_samples)


@stored("custom")
@dataclass(frozen=True)
class CustomBlocks(Blocks):
    """A fitted copy of the user's object."""

    fitted: Any
    n_columns: int

    def scorer(self, empty: Allocator) -> Scorer:
        return _CallbackScorer.around(self.fitted, self.n_columns)

    def log_predictive(self, rows: np.ndarray, block: np.ndarray) -> np.ndarray:
        if not hasattr(self.fitted, "log_predictive"):
            raise TypeError(
                f"score needs the likelihood {type(self.fitted).__name__} to have a method "
                "log_predictive(X, block)."
            )
        return np.asarray(self.fitted.log_predictive(rows, block.tolist()), float)


class _CallbackScorer(Scorer):
    _callback: Any = None
    _error: Any = None

    @classmethod
    def around(cls, likelihood: Any, n_columns: int) -> "_CallbackScorer":
        scorer = cls(score=0, columns=np.zeros(n_columns, int), toggled=np.zeros(0))
        score_block = weakref.WeakMethod(scorer._score_block)  # No cycle keeps the data alive.
        callback_type = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_void_p)
        scorer._callback = callback_type(lambda _: score_block()(likelihood))  # type: ignore[misc]
        scorer.score = ctypes.cast(scorer._callback, ctypes.c_void_p).value or 0
        return scorer

    def _score_block(self, likelihood: Any) -> float:
        self.work += _CALL_WORK
        block = sorted(self.columns[: self.size].tolist())
        try:
            score = float(likelihood.score_block(block))
            if math.isfinite(score):
                return score
            raise ValueError(
                f"{type(likelihood).__name__}.score_block({block}) returned {score}. Scores must "
                "be finite; to forbid blocks, use cannot_link or max_block_size."
            )
        except BaseException as error:  # It cannot cross compiled code, so it waits here.
            self._error = error
            return math.nan

    def failure(self) -> BaseException:
        return self._error
