"""How the groups split from level to level, and how each column loads on its group."""

from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from .._estimator import MutualIndependenceClustering
from .._report import by_strength, column_loadings, feature_labels, largest_first
from ._axes import (
    ACCENT,
    ALONE,
    MOST_NAMED,
    PALETTE,
    label_rows,
    margin,
    new_axes,
    rows_height,
    set_title,
)
from ._order import shown_columns

#: Half the width of a level, where levels are 1 apart.
_HALF_WIDTH = 0.44


def plot_levels(model: MutualIndependenceClustering, *, ax: Axes | None = None) -> Axes:
    """Draw how the groups split, from the coarsest of `levels_` on the left to the finest.

    Each column of X is a row, and each group a box. The largest part of a group keeps its colour,
    and a lone column is grey. Only the factor likelihood finds more than one level.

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
    levels = np.array([level.to_labels() for level in model.levels_])
    ranks = np.array([np.argsort(largest_first(labels))[labels[shown]] for labels in levels])
    order = shown[np.lexsort(ranks[::-1])]
    ax = ax or new_axes(2.4 + 0.9 * len(levels) + margin(model), rows_height(len(order)))
    boxes = []
    colours = []
    colour_at: dict[int, int] = {}  # By first row, which a group shares with its largest part.
    for position, labels in enumerate(levels):
        sizes = np.bincount(labels + 1)[labels[order] + 1]
        edges = np.flatnonzero(np.diff(labels[order], prepend=-1, append=-1)).tolist()
        left = position - _HALF_WIDTH
        right = position + _HALF_WIDTH
        for start, end in pairwise(edges):
            boxes.append([(left, start), (right, start), (right, end), (left, end)])
            colour = colour_at.setdefault(start, len(colour_at)) % len(PALETTE)
            colours.append(PALETTE[colour] if sizes[start] > 1 else ALONE)
    gap = min(40 / len(set(levels[-1, order])), 2.0)
    corners = np.array(boxes) - [0, 0.5]
    ax.add_collection(PolyCollection([*corners], facecolors=colours, edgecolors="white", lw=gap))
    least = model.min_block_size or 1
    counts = [sum(len(block) >= least for block in level) for level in model.levels_]
    ax.set_xticks(range(len(levels)), [f"{count:,}" for count in counts])
    ax.get_xticklabels()[model.levels_.index(model.map_partition_)].set(color=ACCENT, weight="bold")
    ax.set(xlim=(-0.5, len(levels) - 0.5), xlabel="Number of groups")
    ax.spines[:].set_visible(False)
    label_rows(ax, model, order)
    set_title(ax, "Levels, the reported one in bold", model, len(shown))
    return ax


def plot_loadings(model: MutualIndependenceClustering, *, ax: Axes | None = None) -> Axes:
    """Draw each column's correlation with its score, the feature that it is pooled into.

    These are the loadings of `to_frame`. They are larger than factor loadings, as a column is part
    of its score. A weak item is short, and one that runs against most of the others points left.
    Each feature has a colour, so a group that gives several has several.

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
    loadings = column_loadings(model)
    order = by_strength(model, loadings)
    order = order[np.isin(order, shown)]
    features = feature_labels(model) + 1
    colours = PALETTE[
        np.cumsum(np.diff(features[order], prepend=features[order[0]]) != 0) % len(PALETTE)
    ]
    colours[np.bincount(features)[features[order]] == 1] = ALONE
    ax = ax or new_axes(4.5 + margin(model), rows_height(len(order)))
    is_dense = len(order) > MOST_NAMED
    height = 1.0 if is_dense else 0.8
    ax.barh(range(len(order)), loadings[order], height, color=colours, antialiased=not is_dense)
    ax.axvline(0, color="black", linewidth=0.8)
    ax.set(xlim=(-1 if (loadings[order] < 0).any() else 0, 1))
    ax.set_xlabel("Correlation with its score")
    label_rows(ax, model, order)
    set_title(ax, "Loadings on the scores", model, len(shown))
    return ax
