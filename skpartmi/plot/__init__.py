"""Pictures of a fitted estimator. They need matplotlib, which the ``plot`` extra installs.

Each function takes ``ax`` and returns what it drew on. Column names are always plain text.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.cluster.hierarchy import leaves_list, linkage
from scipy.spatial.distance import squareform
from sklearn.utils.validation import check_is_fitted

from .._estimator import MutualIndependenceClustering
from .._partitions import Columns, Partition

try:
    from matplotlib import colormaps
    from matplotlib import pyplot as plt
    from matplotlib.axes import Axes
    from matplotlib.collections import LineCollection
    from matplotlib.ticker import MaxNLocator
except ImportError as error:
    raise ImportError("skpartmi.plot needs matplotlib: pip install matplotlib") from error

__all__ = ["plot_coassignment", "plot_diagnostics", "plot_n_blocks", "plot_top_partitions"]

_LONGEST_NAME = 24
_SMALLEST_FONT, _LARGEST_FONT = 5.5, 10.0
_ACCENT, _ALONE = "#d95f02", (0.88, 0.88, 0.88)


def plot_coassignment(model: MutualIndependenceClustering, *, ax: Axes | None = None) -> Axes:
    """Draw the probability that each two columns share a block, with the MAP's blocks outlined.

    Where not every name fits, evenly spaced ones are shown.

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
    check_is_fitted(model)
    together = model.posterior_.coassignment()
    order = _order(model, together)
    side = float(np.clip(2.7 + 0.08 * len(order), 3.5, 9.5)) + _margin(model)
    ax = ax or _new_axes(side + 1, side)
    image = ax.imshow(together[np.ix_(order, order)], cmap="Blues", vmin=0, vmax=1)
    bar = ax.inset_axes((1.03, 0.2, 0.03, 0.6))
    ax.figure.colorbar(image, cax=bar, label="Probability of sharing a block")
    edges = np.flatnonzero(np.diff(model.labels_[order], prepend=-1, append=-1)) - 0.5
    squares = [[(a, a), (a, b), (b, b), (b, a), (a, a)] for a, b in np.c_[edges[:-1], edges[1:]]]
    width = 2.0 if len(order) <= 30 else 1.0
    ax.add_collection(LineCollection(squares, colors=_ACCENT, linewidths=width, clip_on=False))
    length = min(_inches(ax))
    for axis in (ax.xaxis, ax.yaxis):
        _name_ticks(axis, model, order, length)
    ax.set_title("Co-assignment, most probable partition outlined", fontsize="medium")
    return ax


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
    check_is_fitted(model)
    top, order = model.posterior_.top(k), _order(model, model.posterior_.coassignment())
    width = float(np.clip(4 + 0.11 * len(order), 5, 14))
    ax = ax or _new_axes(width, 1.2 + 0.3 * len(top) + _margin(model))
    reference = np.unique(model.labels_[order], return_index=True)[1].argsort().argsort()
    first = reference[model.labels_]  # Numbered from left to right, so neighbours differ.
    rows = np.array([_match(partition, first) for partition, _ in top])[:, order]
    palette = np.array(colormaps["tab20"].colors)  # type: ignore[attr-defined]
    palette = np.delete(palette, [14, 15], axis=0)[[*range(0, 18, 2), *range(1, 18, 2)]]
    alone = np.array([np.bincount(row)[row] == 1 for row in rows])
    colours = np.where(alone[..., None], _ALONE, palette[rows % len(palette)])
    ax.imshow(colours, aspect="auto", interpolation="nearest")
    moved_rows, moved = np.nonzero(rows != first[order])
    ax.plot(moved, moved_rows, "o", color="black", markersize=3, markeredgecolor="white", mew=0.4)
    ax.hlines(np.arange(len(top) - 1) + 0.5, -0.5, len(order) - 0.5, color="white", linewidth=4)
    ax.set_yticks(range(len(top)), [f"{probability:.3g}" for _, probability in top])
    ax.set_ylabel("Probability")
    ax.spines[:].set_visible(False)
    _name_ticks(ax.xaxis, model, order, _inches(ax)[0])
    ax.set_title("Most probable partitions", fontsize="medium")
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
    shares, ax = model.posterior_.n_blocks_distribution(), ax or _new_axes(5, 3.2)
    visible = [*np.flatnonzero(shares > 1e-4), model.n_blocks_]
    counts = np.arange(max(min(visible) - 1, 1), min(max(visible) + 2, len(shares)))
    ax.bar(counts, shares[counts], color="#4878a8")
    best = model.n_blocks_
    ax.axvline(best, color=_ACCENT, linestyle=":", ymax=0.85, label="Most probable partition")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set(xlabel="Number of blocks", ylabel="Probability", ylim=(0, 1.25 * shares.max()))
    ax.legend(frameon=False, loc="upper right")
    return ax


def plot_diagnostics(
    model: MutualIndependenceClustering, *, ax: Sequence[Axes] | None = None
) -> np.ndarray:
    """Draw each chain's traces after burn-in, and its swap rates along the temperature ladder.

    Parameters
    ----------
    model : MutualIndependenceClustering
        An estimator fitted by MCMC.
    ax : sequence of three matplotlib Axes, default=None
        Where to draw. None makes a figure.

    Returns
    -------
    ndarray of three matplotlib Axes
    """
    check_is_fitted(model)
    found = model.diagnostics_
    if not found:
        raise ValueError("The exact engine runs no chains. To see some, fit with sampler='mcmc'.")
    axes = np.ravel(np.array(_new_axes(11, 3.4, ncols=3) if ax is None else ax, object))
    if len(axes) != 3:
        raise ValueError(f"ax must hold three Axes; got {len(axes)}.")
    for chain, temperatures in enumerate(found["temperatures"]):
        style: dict[str, Any] = {"color": f"C{chain}", "label": f"Chain {chain + 1}"}
        for panel, key in zip(axes[:2], ["log_posterior_trace", "n_blocks_trace"], strict=True):
            trace = found[key][chain]
            where = np.linspace(0, 100, len(trace))
            panel.plot(
                where, trace, linewidth=0.6, alpha=0.6, marker="." * (len(trace) < 20), **style
            )
        between = np.sqrt(temperatures[1:] * temperatures[:-1])
        axes[2].plot(between, found["swap_rates"][chain], "o-", markersize=3, **style)
    verdict = "Converged" if model.converged_ else "Not converged"
    progress = "Share of the kept draws (%)"
    axes[0].set(xlabel=progress, ylabel="Log posterior")
    axes[0].ticklabel_format(axis="y", useOffset=False)
    axes[1].set(xlabel=progress, ylabel="Number of blocks")
    axes[1].yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes[2].set(xlabel="Temperature", ylabel="Swap rate", ylim=(0, 1.02))
    axes[2].set_xlim(1, max(2, *map(np.max, found["temperatures"])))
    axes[2].legend(frameon=False, fontsize="small", ncols=2, loc="lower left")
    is_tempered = any(len(rates) for rates in found["swap_rates"])
    titles = [
        f"R-hat {found['rhat']:.3f}, effective size {found['ess']:,.0f}",
        f"{verdict}: co-assignment error {found['coassignment_error']:.3f}",
        f"{found['round_trips'].sum():,} round trips" if is_tempered else "One temperature only",
    ]
    for panel, title in zip(axes, titles, strict=True):
        panel.set_title(title, fontsize="medium")
    return axes


def _new_axes(width: float, height: float, ncols: int = 1) -> Any:
    return plt.subplots(ncols=ncols, figsize=(width, height), layout="constrained")[1]


def _margin(model: MutualIndependenceClustering) -> float:
    """The inches that the longest column name takes."""
    return 0.08 * max(len(_shorten(name)) for name in model.map_partition_.names or ["x000"])


def _inches(ax: Axes) -> tuple[float, float]:
    return ax.bbox.width / ax.figure.dpi, ax.bbox.height / ax.figure.dpi


def _order(model: MutualIndependenceClustering, together: np.ndarray) -> np.ndarray:
    """Columns by block, with columns and blocks that are often together side by side."""
    if len(together) < 3:
        return np.arange(len(together))
    rank = np.argsort(leaves_list(linkage(squareform(1 - together, checks=False), "average")))
    block_rank = np.bincount(model.labels_, rank) / np.bincount(model.labels_)
    return np.lexsort((rank, model.labels_, block_rank[model.labels_]))


def _name_ticks(
    axis: Any, model: MutualIndependenceClustering, order: np.ndarray, inches: float
) -> None:
    points = 72 * inches / len(order) / 1.25
    every = int(np.ceil(_SMALLEST_FONT / points))
    names = Columns(len(order), model.map_partition_.names).labels
    axis.set_ticks(
        range(0, len(order), every),
        [_shorten(names[column]) for column in order[::every]],
        fontsize=min(points * every, _LARGEST_FONT),
        rotation=90 if axis.axis_name == "x" else 0,
        parse_math=False,
        usetex=False,
    )
    axis.set_tick_params(length=2 * (every > 1))


def _shorten(name: str) -> str:
    """Keep both ends, since long names often differ in one of them only."""
    name, half = " ".join(name.split()), _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[: half - 1]}…{name[-half:]}"


def _match(partition: Partition, reference: np.ndarray) -> np.ndarray:
    """Labels under which each block inherits the reference label that it shares most, if free."""
    used: set[int] = set()
    labels = np.empty_like(reference)
    overlaps = [(np.bincount(reference[list(block)]), list(block)) for block in partition]
    for counts, block in sorted(overlaps, key=lambda overlap: -overlap[0].max()):
        label = int(counts.argmax())
        labels[block] = label if label not in used else max(int(reference.max()), *used) + 1
        used.add(int(labels[block[0]]))
    return labels
