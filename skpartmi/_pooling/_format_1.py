"""Read the pooler of format 1, which had a reducer for each block."""

from dataclasses import astuple
from types import SimpleNamespace
from typing import Any

import numpy as np

from .._base import reads
from .._data import Schema
from ._delegate import Delegate, Delegation
from ._features import CODE, Features
from ._pooler import Pooler
from ._projection import Projection
from ._selection import Selection

reads("projection")(SimpleNamespace)
reads("selection")(SimpleNamespace)


@reads("pooler")
def _read_pooler(
    schema: Schema, blocks: list[list[int]], reducers: list[Any], selects: bool
) -> Pooler:
    if isinstance(reducers[0], Delegate):
        return Pooler(schema, blocks, Delegation(reducers), None)
    return Pooler(schema, blocks, _selection(reducers) if selects else _projection(reducers), None)


def _join(parts: list[Features]) -> Features:
    return Features(*map(np.concatenate, zip(*map(astuple, parts), strict=True)))


def _projection(reducers: list[Any]) -> Projection:
    """A lone category was a selection, and is now one feature: its codes."""
    is_lone, one = np.array([hasattr(reducer, "column") for reducer in reducers]), np.ones(1)
    parts = [
        (Features(np.array([r.column]), CODE * one, 0 * one, one), one, one)
        if lone
        else (r.features, r.weights, r.slopes)
        for r, lone in zip(reducers, is_lone, strict=True)
    ]
    features, weights, slopes = zip(*parts, strict=True)
    owners = np.repeat(np.arange(len(parts)), [*map(len, weights)])
    lone = np.flatnonzero(is_lone[owners])
    return Projection(_join([*features]), owners, np.hstack(weights), np.hstack(slopes), lone)


def _selection(reducers: list[Any]) -> Selection:
    terms, start = [], 0
    for reducer in reducers:
        kept = np.flatnonzero(reducer.features.columns == reducer.column)
        sources, targets = np.indices(reducer.slopes.shape).reshape(2, -1)
        terms.append((start + targets, start + kept[sources], reducer.slopes.ravel()))
        start += len(reducer.features.columns)
    features, columns = _join([r.features for r in reducers]), [r.column for r in reducers]
    return Selection(features, np.array(columns), *map(np.concatenate, zip(*terms, strict=True)))
