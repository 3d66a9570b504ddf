"""Matrices of the columns, ordered and outlined by group."""

from contextlib import suppress
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from .._base import TooWideError
from .._estimator import MutualIndependenceClustering
from .._partitions import members
from .._report import by_group, column_loadings
from ._axes import (
    ACCENT,
    ALONE,
    MOST_NAMED,
    ROW_INCHES,
    group_edges,
    inches,
    label_axis,
    margin,
    new_axes,
    number_groups,
    set_title,
)
from ._order import by_coassignment, by_dependence, shown_columns

#: The colours end at this quantile of the strengths, so that a few twins do not pale the rest.
_COLOUR_QUANTILE, _LEAST_LIMIT = 0.995, 0.3
#: The inches before the colour bar, which hold the groups' numbers, and for it and its labels.
_BAR_GAP, _BAR_ROOM = 0.3, 0.8


def plot_dependence(model: MutualIndependenceClustering, *, ax: Axes | None = None) -> Axes:
    """Draw how strongly each two columns depend on one another, with the groups outlined.

    Within a group the columns follow `linkage`, so one large group still shows its structure. The
    values are correlations: of ranks if the likelihood uses ranks, and given any covariates. An
    unordered category has an association from 0 to 1 instead. A model of independence among
    many thousands of columns stores few correlations outside its groups; the others are grey.

    Parameters
    ----------
    model : MutualIndependenceClustering
        A fitted estimator.
    ax : matplotlib Axes, default=None
        Where to draw. None makes a figure of a suitable size.

    Returns
    -------
    matplotlib Axes
    """
    shown = shown_columns(model)
    dependence = _held_dependence(model, shown)
    order = shown[by_dependence(np.nan_to_num(dependence), model.labels_[shown])]
    if len(order) > MOST_NAMED:  # Opposite signs in neighbouring pixels would blend to grey.
        order = order[np.argsort(column_loadings(model)[order] < 0, kind="stable")]
    strengths = np.abs(dependence[np.tri(len(order), k=-1, dtype=bool) & ~np.isnan(dependence)])
    typical = np.quantile(strengths, _COLOUR_QUANTILE) if len(strengths) else 1.0
    limit = float(np.clip(np.ceil(10 * typical) / 10, _LEAST_LIMIT, 1))
    style = {"cmap": colormaps["RdBu_r"].with_extremes(bad=ALONE), "vmin": -limit, "vmax": limit}
    bar = {"label": "Correlation", "extend": "both" if limit < 1 else "neither"}
    ax = _heat_map(model, dependence, order, ax, "black", style, bar)
    unknown = "; grey is not stored" * bool(np.isnan(dependence).any())
    set_title(ax, f"Dependence, groups outlined{unknown}", model, len(shown))
    return ax


def _held_dependence(model: MutualIndependenceClustering, columns: np.ndarray) -> np.ndarray:
    """NaN for the pairs that the fit does not hold. It holds any one group, or parts of it."""
    with suppress(TooWideError):
        return model._result.dependence(columns)
    groups = np.unique(model.labels_[columns], return_inverse=True)[1]
    result = np.full((len(columns),) * 2, np.nan)
    for part in members(groups) if groups.any() else np.array_split(np.arange(len(columns)), 2):
        result[np.ix_(part, part)] = _held_dependence(model, columns[part])
    return result


def plot_coassignment(model: MutualIndependenceClustering, *, ax: Axes | None = None) -> Axes:
    """Draw the probability that each two columns share a block, with the groups outlined.

    Parameters
    ----------
    model : MutualIndependenceClustering
        A fitted estimator.
    ax : matplotlib Axes, default=None
        Where to draw. None makes a figure of a suitable size.

    Returns
    -------
    matplotlib Axes
    """
    shown = shown_columns(model)
    together = model.posterior_._coassignment(shown)
    order = shown[by_coassignment(together)]
    style = {"cmap": "Blues", "vmin": 0, "vmax": 1}
    bar = {"label": "Probability"}
    ax = _heat_map(model, together, order, ax, ACCENT, style, bar)
    set_title(ax, "Pairs that share a group", model, len(shown))
    return ax


def _heat_map(
    model: MutualIndependenceClustering,
    matrix: np.ndarray,
    order: np.ndarray,
    ax: Axes | None,
    outline: str,
    style: dict[str, Any],
    bar: dict[str, Any],
) -> Axes:
    """The matrix is of the columns of `order`, but in the order of X."""
    order = by_group(model.labels_, order)
    places = np.searchsorted(np.sort(order), order)
    side = max(1 + ROW_INCHES * len(order), 3.2) if len(order) <= MOST_NAMED else 9.0
    is_new = ax is None
    ax = ax or new_axes(side + margin(model) + 1.6, side + margin(model))
    image = ax.imshow(matrix[np.ix_(places, places)], **style)
    # The bar and its labels take their room from these axes, and so never from a neighbour.
    width = ax.get_position(original=True).width * ax.figure.bbox.width / ax.figure.dpi
    pad = min(_BAR_GAP / width, 0.2)
    fraction = min(_BAR_ROOM / width, 0.3)
    ax.figure.colorbar(image, ax=ax, shrink=0.6, aspect=25, pad=pad, fraction=fraction, **bar)
    length = side - 0.5 if is_new else min(inches(ax))
    edges = group_edges(model, order) - 0.5
    squares = [[(a, a), (a, b), (b, b), (b, a), (a, a)] for a, b in np.c_[edges[:-1], edges[1:]]]
    line = 2.0 if len(order) <= 30 else 1.0
    ax.add_collection(LineCollection(squares, colors=outline, linewidths=line, clip_on=False))
    for axis in (ax.xaxis, ax.yaxis):
        label_axis(axis, model, order, length)
    number_groups(ax, "y", model, order, length)
    return ax
