"""The most probable partitions, and the number of groups."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from sklearn.utils.validation import check_is_fitted

from .._estimator import MutualIndependenceClustering
from .._partitions import members
from .._report import by_group, describe_probability, largest_first
from ._axes import (
    ACCENT,
    ALONE,
    PALETTE,
    ROW_INCHES,
    inches,
    label_axis,
    margin,
    new_axes,
    number_groups,
    set_title,
)
from ._order import by_coassignment, shown_columns


def plot_top_partitions(
    model: MutualIndependenceClustering, k: int = 8, *, ax: Axes | None = None
) -> Axes:
    """Draw the most probable partitions as rows of coloured blocks, beside their probabilities.

    Within a row, columns of one colour share a block, and grey columns are alone. A dot marks a
    column that has left its block of the first row.

    Parameters
    ----------
    model : MutualIndependenceClustering
        A fitted estimator.
    k : int, default=8
        How many partitions.
    ax : matplotlib Axes, default=None
        Where to draw. None makes a figure of a suitable size.

    Returns
    -------
    matplotlib Axes
    """
    shown = shown_columns(model)
    top = model.posterior_.top(k)
    order = by_group(model.labels_, shown[by_coassignment(model.posterior_._coassignment(shown))])
    width = float(np.clip(1.5 + ROW_INCHES * len(order), 5, 14))
    ax = ax or new_axes(width, 1.4 + 0.3 * len(top) + margin(model))
    blocks = model.map_partition_.to_labels()
    first = np.argsort(largest_first(blocks))[blocks[order]]  # So that neighbours differ.
    partitions = [partition.to_labels() for partition, _ in top]
    rows = np.array([_match(labels[order], first) for labels in partitions])
    alone = np.array([np.bincount(labels + 1)[labels[order] + 1] == 1 for labels in partitions])
    colours = np.where(alone[..., None], ALONE, PALETTE[rows % len(PALETTE)])
    ax.imshow(colours, aspect="auto", interpolation="nearest")
    moved_rows, moved = np.nonzero(rows != first)
    ax.plot(moved, moved_rows, "o", color="black", markersize=3, markeredgecolor="white", mew=0.4)
    ax.hlines(np.arange(len(top) - 1) + 0.5, -0.5, len(order) - 0.5, color="white", linewidth=4)
    ax.set_yticks(range(len(top)), [_short(probability, model) for _, probability in top])
    ax.set_ylabel("Probability")
    ax.spines[:].set_visible(False)
    label_axis(ax.xaxis, model, order, inches(ax)[0])
    number_groups(ax, "x", model, order, inches(ax)[0])
    set_title(ax, "Most probable partitions", model, len(shown))
    return ax


def plot_n_blocks(model: MutualIndependenceClustering, *, ax: Axes | None = None) -> Axes:
    """Draw the posterior distribution of the number of blocks.

    Parameters
    ----------
    model : MutualIndependenceClustering
        A fitted estimator.
    ax : matplotlib Axes, default=None
        Where to draw. None makes a figure.

    Returns
    -------
    matplotlib Axes
    """
    check_is_fitted(model)
    shares = model.posterior_.n_blocks_distribution()
    ax = ax or new_axes(5, 3.2)
    best = len(model.map_partition_)
    visible = [*np.flatnonzero(shares > 1e-4), best]
    counts = np.arange(max(min(visible) - 1, 1), min(max(visible) + 2, len(shares)))
    ax.bar(counts, shares[counts], color="#4878a8")
    ax.axvline(best, color=ACCENT, linestyle=":", ymax=0.85, label="Most probable partition")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    counted = "blocks of any size" if len(model.unassigned_) else "groups"
    ax.set(xlabel=f"Number of {counted}", ylabel="Probability", ylim=(0, 1.25 * shares.max()))
    ax.legend(frameon=False, loc="upper right")
    return ax


def _short(probability: float, model: MutualIndependenceClustering) -> str:
    return describe_probability(probability, model) if probability > 0.999 else f"{probability:.3g}"


def _match(blocks: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Labels under which each block inherits the reference label that it shares most, if free."""
    used: set[int] = set()
    labels = np.zeros_like(reference)
    overlaps = [(np.bincount(reference[block]), block) for block in members(blocks) if len(block)]
    for counts, block in sorted(overlaps, key=lambda overlap: -overlap[0].max()):
        label = int(counts.argmax())
        labels[block] = label if label not in used else max(int(reference.max()), *used) + 1
        used.add(int(labels[block[0]]))
    return labels
