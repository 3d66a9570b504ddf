"""A user's transformer, fitted to one block."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from scipy.sparse import issparse
from sklearn.base import clone
from sklearn.utils import _safe_indexing
from sklearn.utils.validation import has_fit_parameter

from .._base import stored
from .._tables import take_columns


@stored("delegate")
@dataclass(frozen=True)
class Delegate:
    transformer: Any
    block: np.ndarray
    suffixes: list[str]  # One for each output.

    @classmethod
    def fit(
        cls, template: Any, X: Any, y: Any, weights: np.ndarray | None, block: np.ndarray
    ) -> "Delegate":
        transformer, part, options = clone(template), take_columns(X, block), {}
        for name, value in transformer.get_params().items():
            if name.split("__")[-1] == "n_components" and isinstance(value, Integral):
                transformer.set_params(**{name: min(int(value), len(block))})
        if weights is not None:
            rows = np.flatnonzero(weights)
            if has_fit_parameter(transformer, "sample_weight"):
                options["sample_weight"] = weights[rows]
            elif (weights == np.round(weights)).all():
                rows = np.repeat(rows, weights[rows].astype(int))
            else:
                raise ValueError(
                    f"pooling={template!r} takes no sample_weight. Use whole numbers as weights, "
                    "so that rows can be repeated, or another pooling."
                )
            part, y = _safe_indexing(part, rows), y if y is None else _safe_indexing(y, rows)
        transformer.fit(part, y, **options)
        width = _dense(transformer.transform(_safe_indexing(part, [0]))).shape[1]
        try:
            suffixes = [str(name) for name in transformer.get_feature_names_out()]
        except AttributeError:
            suffixes = [str(index) for index in range(width)]
        return cls(transformer, block, suffixes)

    def reduce(self, X: Any) -> np.ndarray:
        return _dense(self.transformer.transform(take_columns(X, self.block)))

    def restore(self, pooled: np.ndarray) -> np.ndarray:
        if not hasattr(self.transformer, "inverse_transform"):
            raise TypeError(f"pooling={self.transformer!r} has no inverse_transform.")
        return _dense(self.transformer.inverse_transform(pooled))


def _dense(output: Any) -> np.ndarray:
    array = output.toarray() if issparse(output) else np.asarray(output)
    return array.reshape(len(array), -1)
