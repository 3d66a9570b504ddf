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
from .._target import Scorer

#: The work counted for a call. Its true cost is unknown, and a clock would make fits unrepeatable.
_CALL_WORK = 50_000


@stored("custom")
@dataclass(frozen=True)
class Custom:
    """A fitted copy of the user's object."""

    fitted: Any
    n_columns: int

    @classmethod
    def fit(cls, given: Any, values: np.ndarray, weights: np.ndarray | None) -> "Custom":
        fitted = clone(given, safe=False)
        if hasattr(fitted, "fit"):
            fitted.fit(values, **({} if weights is None else {"sample_weight": weights}))
        elif weights is not None:
            raise ValueError(
                f"sample_weight needs {type(given).__name__} to have a method "
                "fit(X, sample_weight)."
            )
        return cls(fitted, values.shape[1])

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
