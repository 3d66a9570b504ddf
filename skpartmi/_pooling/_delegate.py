"""Each block through a clone of the user's transformer."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from scipy.sparse import issparse
from sklearn.base import clone

from .._base import stored
from .._data import Schema, Table
from .._prepared import take_adjusted
from .._tables import as_table, take_rows
from ._metadata import Call, takes_weights


@stored("delegate")
@dataclass(frozen=True)
class Delegate:
    transformer: Any
    block: np.ndarray
    suffixes: list[str]  # One for each output.

    def names_out(self, names: Sequence[str]) -> list[str]:
        """A transformer that saw no names numbers its own columns from zero, so it is told ours."""
        if hasattr(self.transformer, "feature_names_in_"):
            return self.suffixes
        return _suffixes(self.transformer, len(self.suffixes), [names[j] for j in self.block])


@stored("delegation")
@dataclass(frozen=True)
class Delegation:
    delegates: list[Delegate]

    @classmethod
    def fit(
        cls, template: Any, blocks: list[list[int]], table: Table, call: Call
    ) -> tuple["Delegation", np.ndarray | None]:
        """Also returns the pooled rows, if the call is to `fit_transform`."""
        X = as_table(call.X)
        delegates = []
        outputs = []
        rows, params = _weigh(template, table.weights, call.params, X.shape[0])
        y = call.y if call.y is None or rows is None else take_rows(call.y, rows)
        for block in map(np.array, blocks):
            whole = take_adjusted(X, table, block)
            part = whole if rows is None else take_rows(whole, rows)
            is_joint = call.transforms and hasattr(template, "fit_transform")
            method = "fit_transform" if is_joint else "fit"
            transformer, output = _fit_clone(template, method, part, y, params)
            if not is_joint:
                sample = whole if call.transforms else take_rows(part, np.zeros(1, int))
                output = transformer.transform(sample, **call.for_transform(sample.shape[0]))
            output = _dense(output)
            if is_joint and rows is not None:
                output = _all_rows(transformer, whole, rows, output, call)
            delegates.append(Delegate(transformer, block, _suffixes(transformer, output.shape[1])))
            outputs.append(output)
        return cls(delegates), np.hstack(outputs) if call.transforms else None

    def names_out(self, blocks: list[str], names: Sequence[str]) -> list[list[str]]:
        pairs = zip(blocks, self.delegates, strict=True)
        return [[f"{block}_{suffix}" for suffix in d.names_out(names)] for block, d in pairs]

    def column_weights(self, schema: Schema) -> np.ndarray:
        return np.full(len(schema.levels), np.nan)

    def transform(self, X: Any, table: Table, params: dict[str, Any]) -> np.ndarray:
        table.check_finite()
        X = as_table(X)
        outputs = (
            d.transformer.transform(take_adjusted(X, table, d.block), **params)
            for d in self.delegates
        )
        return np.hstack([*map(_dense, outputs)])

    def inverse_transform(self, pooled: np.ndarray, width: int) -> np.ndarray:
        if not hasattr(first := self.delegates[0].transformer, "inverse_transform"):
            raise TypeError(f"pooling={first!r} has no inverse_transform.")
        ends = np.cumsum([len(delegate.suffixes) for delegate in self.delegates])
        pairs = zip(self.delegates, np.split(pooled, ends[:-1], axis=1), strict=True)
        parts = [_dense(delegate.transformer.inverse_transform(part)) for delegate, part in pairs]
        columns = np.concatenate([delegate.block for delegate in self.delegates])
        if len(left_out := np.setdiff1d(np.arange(width), columns)):
            parts.append(np.full((len(pooled), len(left_out)), np.nan))
        return np.hstack(parts)[:, np.argsort(np.append(columns, left_out))]


def _fit_clone(
    template: Any, method: str, X: Any, y: Any, params: dict[str, Any]
) -> tuple[Any, Any]:
    """A fitted clone, and what the method returned.

    Only the transformer knows whether the columns bound an `n_components`, so one is lowered to
    their number when it is refused. Sparse solvers stop short of that number.
    """
    transformer = clone(template)
    for name, value in template.get_params().items():
        if name.endswith("n_components") and isinstance(value, Integral) and value >= X.shape[1]:
            with suppress(ValueError):
                return transformer, getattr(transformer, method)(X, y, **params)
            transformer = clone(transformer).set_params(**{name: X.shape[1]})
            X = X.toarray() if issparse(X) else X
    return transformer, getattr(transformer, method)(X, y, **params)


def _weigh(
    template: Any, weights: np.ndarray | None, params: dict[str, Any], n_rows: int
) -> tuple[np.ndarray | None, dict[str, Any]]:
    """The rows to fit to, unless that is all of them, and their metadata."""
    if weights is None:
        return None, params
    rows, wanted = np.flatnonzero(weights), takes_weights(template)
    if wanted:
        params = {"sample_weight": weights} | params
    elif wanted is None and "sample_weight" not in params:
        if (weights != np.round(weights)).any():
            raise ValueError(
                f"pooling={template!r} takes no sample_weight. Use whole numbers as weights, "
                "so that rows can be repeated, or another pooling."
            )
        rows = np.repeat(rows, weights[rows].astype(int))
    if np.array_equal(rows, np.arange(n_rows)):
        return None, params
    return rows, Call.take_rows(params, rows, n_rows)


def _all_rows(
    transformer: Any, whole: Any, rows: np.ndarray, fitted: np.ndarray, call: Call
) -> np.ndarray:
    """The output for every row, from what `fit_transform` gave for the rows that it was given."""
    output = _dense(transformer.transform(whole, **call.transform_params)).copy()
    if len(np.unique(rows)) == len(rows):
        output[rows] = fitted
    elif call.y is not None and fitted.dtype.kind == "f":
        scale = np.nanmax(np.abs(fitted))
        if not np.allclose(output[rows], fitted, rtol=0, atol=1e-4 * scale, equal_nan=True):
            raise ValueError(
                f"pooling={transformer!r} keeps each row's target out of its own output, which the "
                "repeats that sample_weight stands for would undo. Drop sample_weight."
            )
    return output


def _suffixes(transformer: Any, width: int, *names_in: list[str]) -> list[str]:
    try:
        return [str(name) for name in transformer.get_feature_names_out(*names_in)]
    except (AttributeError, TypeError, ValueError):  # It gives no names, or takes none.
        return [str(index) for index in range(width)]


def _dense(output: Any) -> np.ndarray:
    if isinstance(output, tuple):  # A cross decomposition also returns the scores of y.
        output = output[0]
    array = output.toarray() if issparse(output) else np.asarray(output)
    return array.reshape(len(array), -1)
