"""How reliable each group's sum is, from its columns' Pearson correlations."""

from dataclasses import replace
from numbers import Real

import numpy as np

from .._data import Table
from ._components import Components

#: The least share of a column's variance that is its own, as in the psych package.
_LEAST_NOISE = 0.005
#: Steps toward the least-squares loadings. After so many, omega moves by less than 0.001.
_N_STEPS = 20


def as_numbers(table: Table) -> Table:
    """Each category as its levels' own numbers, or else as its codes."""
    values = np.array(table.values, float)
    for column, levels in enumerate(table.schema.levels):
        if levels and all(isinstance(level, Real) for level in levels):
            values[:, column] = np.interp(values[:, column], np.arange(len(levels)), levels)
    schema = replace(table.schema, levels=[None] * values.shape[1], ordered=())
    return Table(schema, values, table.weights)


def reliabilities(components: Components) -> np.ndarray:
    """Cronbach's alpha and McDonald's omega total, for each block of numbers.

    Columns that load negatively on the block's one factor are reversed, and constant ones are left
    out. Alpha is in the columns' own units. A lone column has neither.
    """
    varies = components.varies
    owners = components.owners
    counts = components.totals(varies)
    loadings = _one_factor(components)
    signs = np.where(loadings < 0, -1.0, 1.0) * varies
    spreads = components.terms.spread * varies
    spreads /= np.maximum.reduceat(spreads, components.starts).clip(min=1e-300)[owners]
    with np.errstate(divide="ignore", invalid="ignore"):
        unshared = components.totals(spreads**2) / components.variances(signs * spreads)
        noise = components.totals(varies - loadings**2) / components.variances(signs)
        found = np.array([counts / (counts - 1) * (1 - unshared), 1 - noise])
    return np.where(counts > 1, found.clip(max=1), np.nan).astype(np.float32)


def _one_factor(components: Components) -> np.ndarray:
    """The loadings that leave the least squares off the diagonal, from the first component's."""
    loadings = np.nan_to_num(components.loadings(components.principal)[components.columns])
    largest = np.sqrt(1 - _LEAST_NOISE)
    for _ in range(_N_STEPS):
        others = components.totals(loadings**2)[components.owners] - loadings**2
        best = (components.covariances(loadings) - loadings) / (others + 1e-12)
        loadings = ((loadings + best) / 2).clip(-largest, largest)
    return loadings
