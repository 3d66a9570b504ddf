"""Pool every block of a partition, and name the results."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base import stored
from .._tables import Moments, Schema, Table, original, read_table, split_table, take_columns
from ._delegate import Delegate
from ._features import Features
from ._reducers import Projection, Selection, representative


def name_groups(blocks: Iterable[Sequence[int]], names: Sequence[str]) -> list[str]:
    """Names such as ``a+b+c`` and ``a+b+5_more``, which `ColumnTransformer` accepts for steps."""
    groups = []
    for block in blocks:
        members = [names[column] for column in block]
        listed = members if len(members) <= 3 else [*members[:2], f"{len(members) - 2}_more"]
        groups.append(re.sub("__+", "_", "+".join(listed)))
    return _distinct(groups, taken=_RESERVED)


#: The parameters of `ColumnTransformer`, which its steps cannot be named after.
_RESERVED = {
    "force_int_remainder_cols",
    "n_jobs",
    "remainder",
    "sparse_threshold",
    "transformer_weights",
    "transformers",
    "verbose",
    "verbose_feature_names_out",
}


def _distinct(names: list[str], taken: Iterable[str] = ()) -> list[str]:
    result, used = [], set(taken)
    for name in names:
        copy, candidate = 1, name
        while candidate in used:
            copy += 1
            candidate = f"{name}#{copy}"
        used.add(candidate)
        result.append(candidate)
    return result


@stored("pooler")
@dataclass(frozen=True)
class Pooler:
    schema: Schema
    blocks: list[list[int]]
    reducers: list[Any]  # All `Delegate`, or else `Projection` and `Selection`.
    selects: bool  # Whether the output is original columns, in their own dtypes.

    @classmethod
    def fit(
        cls, pooling: str, blocks: list[list[int]], table: Table, known: Moments | None
    ) -> "Pooler":
        reducers: list[Projection | Selection] = []
        for block in blocks:
            features, moments = Features.fit(table, np.array(block), known)
            column = representative(features, moments, table.schema)
            is_lone_category = len(block) == 1 and table.schema.levels[column] is not None
            if pooling == "representative" or is_lone_category:
                reducers.append(Selection.fit(features, moments, column))
            else:
                reducers.append(Projection.fit(features, moments, column, pooling == "mean"))
        return cls(table.schema, blocks, reducers, pooling == "representative")

    @classmethod
    def delegate(
        cls, template: Any, blocks: list[list[int]], table: Table, X: Any, y: Any
    ) -> "Pooler":
        reducers = [Delegate.fit(template, X, y, table.weights, np.array(b)) for b in blocks]
        return cls(table.schema, blocks, reducers, False)

    @property
    def _delegates(self) -> bool:
        return isinstance(self.reducers[0], Delegate)

    @property
    def _selected(self) -> np.ndarray:
        return np.array([reducer.column for reducer in self.reducers])

    def names_out(self, names: Sequence[str]) -> list[str]:
        if self.selects:
            return [names[column] for column in self._selected]
        groups = name_groups(self.blocks, names)
        if not self._delegates:
            return groups
        pairs = zip(groups, self.reducers, strict=True)
        return _distinct([f"{group}_{suffix}" for group, r in pairs for suffix in r.suffixes])

    def transform(self, X: Any, table: Table) -> Any:
        """An array or, for original columns, the same kind of container as X."""
        if self.selects or self._delegates:
            for _ in table.chunks():  # Reading checks the values.
                pass
            if self.selects:
                return take_columns(X, self._selected)
            return np.hstack([reducer.reduce(X) for reducer in self.reducers])
        return np.vstack(
            [
                np.column_stack([reducer.reduce(chunk) for reducer in self.reducers])
                for chunk, _ in table.chunks()
            ]
        )

    def inverse_transform(self, pooled: Any) -> np.ndarray:
        raw, levels = split_table(pooled), self.schema.levels
        widths = [len(r.suffixes) if self._delegates else 1 for r in self.reducers]
        width = raw.width
        if width != sum(widths):
            raise ValueError(f"X has {width} features, but transform gives {sum(widths)}.")
        if self._delegates:
            inputs = np.split(np.asarray(pooled), np.cumsum(widths)[:-1], axis=1)
            parts = [r.restore(part) for r, part in zip(self.reducers, inputs, strict=True)]
            return np.hstack(parts)[:, np.argsort(np.concatenate(self.blocks))]
        own_levels = [levels[c] for c in self._selected] if self.selects else [None] * width
        values, _ = read_table(raw, Schema(raw.names, own_levels)).in_memory()
        restored = np.zeros((len(values), len(levels)))
        for reducer, column in zip(self.reducers, values.T, strict=True):
            reducer.restore(column, restored)
        return self._decode(restored) if self.schema.is_categorical.any() else restored

    def _decode(self, values: np.ndarray) -> np.ndarray:
        decoded = values.astype(object)
        for j, levels in enumerate(self.schema.levels):
            if levels is not None:
                codes = np.nan_to_num(values[:, j].round(), nan=len(levels)).clip(0, len(levels))
                decoded[:, j] = np.fromiter([*map(original, levels), None], object)[
                    codes.astype(int)
                ]
        return decoded
