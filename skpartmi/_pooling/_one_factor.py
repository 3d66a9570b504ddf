"""One factor for each group's Pearson correlations: how well it fits, and how reliable a sum is."""

from dataclasses import replace
from itertools import chain, compress
from numbers import Real
from typing import NamedTuple

import numpy as np

from .._data import Table
from ._components import Components
from ._reducers import unordered
from ._standardised import Standardised


class OneFactor(NamedTuple):
    """By group, of the columns that vary. NaN for a lone one, and where levels have no order."""

    alphas: np.ndarray  # Cronbach's, in the columns' own units, with reversed ones flipped.
    omegas: np.ndarray  # McDonald's total.
    weakest: np.ndarray  # The size of the smallest loading.
    misfit: np.ndarray  # Times the number of rows, about χ² if the factor is all that they share.


def fit_one_factor(
    whole: Standardised, groups: list[list[int]], known: Components | None
) -> OneFactor:
    """`known` are the groups' components, if they are at hand."""
    schema = whole.table.schema
    sizes = np.fromiter(map(len, groups), int)
    group_of = np.repeat(np.arange(len(groups)), sizes)
    columns = np.fromiter(chain(*groups), int)
    has_sum = (sizes > 1) & (np.bincount(group_of, unordered(schema)[columns]) == 0)
    if schema.is_categorical[columns[has_sum[group_of]]].any():
        whole, known = Standardised.of(_as_numbers(whole.table)), None
    result = np.full((len(OneFactor._fields), len(groups)), np.nan, np.float32)
    if known is None:
        result[:, has_sum] = _measure(Components(whole, [*compress(groups, has_sum)]))
    else:
        result[:, has_sum] = _measure(known)[:, has_sum]
    return OneFactor(*result)


def _as_numbers(table: Table) -> Table:
    """Each category as its levels' own numbers, or else as its codes."""
    values = np.array(table.values, float)
    for column, levels in enumerate(table.schema.levels):
        if levels and all(isinstance(level, Real) for level in levels):
            values[:, column] = np.interp(values[:, column], np.arange(len(levels)), levels)
    schema = replace(table.schema, levels=[None] * values.shape[1], ordered=())
    return Table(schema, values, table.weights)


def _measure(components: Components) -> np.ndarray:
    totals, varies = components.totals, components.varies
    counts = totals(varies)
    loadings = components.on_factor
    noise = 1 - loadings**2
    signs = np.where(loadings < 0, -1.0, 1.0) * varies
    spreads = components.terms.spread * varies
    spreads /= totals(spreads).clip(min=1e-300)[components.owners]
    with np.errstate(divide="ignore", invalid="ignore"):
        unshared = totals(spreads**2) / components.variances(signs * spreads)
        alphas = counts / (counts - 1) * (1 - unshared)
        omegas = 1 - totals(noise * varies) / components.variances(signs)
    weakest = np.ones(len(counts))
    np.minimum.at(weakest, components.owners, abs(loadings))
    # The sum over pairs of (r − λλ)² / (noise × noise), with the square multiplied out.
    squares = totals(components.matrix.squares_times(1 / noise) / noise)
    cross = components.variances(loadings / noise)
    misfit = (squares - 2 * cross + totals(loadings**2 / noise) ** 2 - counts) / 2
    return np.where(counts > 1, [alphas.clip(max=1), omegas.clip(max=1), weakest, misfit], np.nan)
