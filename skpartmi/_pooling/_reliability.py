"""How reliable each group's sum is, from its columns' Pearson correlations."""

from dataclasses import replace
from itertools import chain, compress
from numbers import Real

import numpy as np

from .._data import Table
from ._components import Components
from ._reducers import unordered
from ._standardised import Standardised

#: The least share of a column's variance that is its own, as in the psych package.
_LEAST_NOISE = 0.005
#: Steps toward the least-squares loadings. After so many, omega moves by less than 0.001.
_N_STEPS = 20


def reliabilities(whole: Standardised, groups: list[list[int]], pooled: Components) -> np.ndarray:
    """Cronbach's alpha and McDonald's omega total, by group. `pooled` may save a pass.

    Columns that load negatively on the group's one factor are reversed, and constant ones are left
    out. Alpha is in the columns' own units. A lone column has no sum, nor have unordered levels.
    """
    schema = whole.table.schema
    sizes = np.fromiter(map(len, groups), int)
    group_of = np.repeat(np.arange(len(groups)), sizes)
    columns = np.fromiter(chain(*groups), int)
    has_sum = (sizes > 1) & (np.bincount(group_of, unordered(schema)[columns]) == 0)
    summed = [*compress(groups, has_sum)]
    result = np.full((2, len(groups)), np.nan, np.float32)
    if schema.is_categorical[columns[has_sum[group_of]]].any():
        result[:, has_sum] = _of_blocks(Components(Standardised.of(_numbers(whole.table)), summed))
    elif len(groups) == len(pooled.counts):
        result[:, has_sum] = _of_blocks(pooled)[:, has_sum]
    else:
        result[:, has_sum] = _of_blocks(Components(whole, summed))
    return result


def _numbers(table: Table) -> Table:
    """Each category as its levels' own numbers, or else as its codes."""
    values = np.array(table.values, float)
    for column, levels in enumerate(table.schema.levels):
        if levels and all(isinstance(level, Real) for level in levels):
            values[:, column] = np.interp(values[:, column], np.arange(len(levels)), levels)
    schema = replace(table.schema, levels=[None] * values.shape[1], ordered=())
    return Table(schema, values, table.weights)


def _of_blocks(components: Components) -> np.ndarray:
    varies = components.varies
    counts = components.totals(varies)
    loadings = _one_factor(components)
    signs = np.where(loadings < 0, -1.0, 1.0) * varies
    spreads = components.terms.spread * varies
    spreads /= components.totals(spreads).clip(min=1e-300)[components.owners]
    with np.errstate(divide="ignore", invalid="ignore"):
        unshared = components.totals(spreads**2) / components.variances(signs * spreads)
        noise = components.totals(varies - loadings**2) / components.variances(signs)
        found = np.array([counts / (counts - 1) * (1 - unshared), 1 - noise])
    return np.where(counts > 1, found.clip(max=1), np.nan)


def _one_factor(components: Components) -> np.ndarray:
    """The loadings that leave the least squares off the diagonal, from the first component's."""
    loadings = components.correlations(components.principal)
    largest = np.sqrt(1 - _LEAST_NOISE)
    for _ in range(_N_STEPS):
        others = components.totals(loadings**2)[components.owners] - loadings**2
        best = (components.covariances(loadings) - loadings) / (others + 1e-12)
        loadings = ((loadings + best) / 2).clip(-largest, largest)
    return loadings
