"""Figures of a fitting size, and ticks that name every column or else the groups."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib import pyplot as plt
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from .._estimator import MutualIndependenceClustering
from .._report import hubs_first

ACCENT = "#d95f02"
#: The colours of groups, strong ones first; and the grey that is kept for lone columns.
PALETTE = colormaps["tab20"](np.r_[0:14:2, 16:20:2, 1:14:2, 17:20:2])[:, :3]
ALONE = (0.82, 0.82, 0.82)
#: A new figure grows to name this many columns. With more, it names the groups.
MOST_NAMED = 140
_LONGEST_NAME = 24
_SMALLEST_FONT, _GROUP_FONT, _LARGEST_FONT = 5.5, 7.0, 10.0
#: The height of a line of text, in units of its font size.
_LEADING = 1.15
#: What a column needs of a new figure to be named, with some room to spare.
ROW_INCHES = 0.1


def new_axes(width: float, height: float, ncols: int = 1) -> Any:
    return plt.subplots(ncols=ncols, figsize=(width, height), layout="constrained")[1]


def rows_height(n_rows: int) -> float:
    """The inches of a new figure with a row for each column."""
    return max(1.6 + ROW_INCHES * n_rows, 3.2) if n_rows <= MOST_NAMED else 9.0


def margin(model: MutualIndependenceClustering) -> float:
    """The inches that the longest column name takes."""
    return 0.08 * max(map(len, _names(model)))


def inches(ax: Axes) -> tuple[float, float]:
    """The size of the axes, as far as it is known before their labels are laid out."""
    return ax.bbox.width / ax.figure.dpi, ax.bbox.height / ax.figure.dpi


def set_title(ax: Axes, title: str, model: MutualIndependenceClustering, n_shown: int) -> None:
    if n_shown < (count := np.count_nonzero(model.labels_ >= 0)):
        title += f"\n{n_shown:,} of {count:,} columns: the hubs of the larger groups"
    ax.set_title(title, fontsize="medium")


def group_edges(model: MutualIndependenceClustering, order: np.ndarray) -> np.ndarray:
    """Where each group starts among the ordered columns, and where the last one ends."""
    return np.flatnonzero(np.diff(model.labels_[order], prepend=-1, append=-1))


class _Spacer(Artist):
    """Shrinks an axis's labels if the figure's layout has left them less room than was foreseen."""

    def __init__(self, axis: Any, ax: Axes, room: float) -> None:
        """`room` is what a label needs along the axis, in units of its font size."""
        super().__init__()
        self._labelled = axis
        self._room = room
        self.set(zorder=-np.inf, in_layout=False)
        ax.add_artist(self)

    def draw(self, renderer: Any) -> None:
        axis = self._labelled
        assert isinstance(self.axes, Axes)
        limits = self.axes.get_xlim() if axis.axis_name == "x" else self.axes.get_ylim()
        points = 72 * inches(self.axes)[axis.axis_name == "y"] / np.ptp(limits)
        gap = np.diff(axis.get_majorticklocs() * points).min(initial=np.inf)
        for label in axis.get_majorticklabels():
            label.set_fontsize(min(label.get_fontsize(), max(gap / self._room, 1.0)))


def label_rows(ax: Axes, model: MutualIndependenceClustering, order: np.ndarray) -> None:
    """Names on the left and the groups' numbers on the right, from the top down."""
    ax.set_ylim(len(order) - 0.5, -0.5)
    length = inches(ax)[1]
    label_axis(ax.yaxis, model, order, length)
    number_groups(ax, "y", model, order, length)


def label_axis(
    axis: Any, model: MutualIndependenceClustering, order: np.ndarray, length: float
) -> None:
    """Name every column or, if the names do not fit in `length` inches, the groups."""
    names = _names(model)
    font = _font(order, length)
    if font >= _SMALLEST_FONT:
        places = np.arange(len(order))
        texts = [names[column] for column in order]
    else:
        places, starts = _spaced_groups(model, order, length, _GROUP_FONT * _LEADING)
        font = _GROUP_FONT
        texts = []
        hubs = hubs_first(model)
        for label in model.labels_[order[starts]]:
            hub, *others = hubs[model.labels_[hubs] == label]
            texts.append(f"{label}: {names[hub]}" + f" +{len(others)}" * bool(others))
    axis.set_ticks(
        places,
        texts,
        fontsize=min(font, _LARGEST_FONT),
        rotation=90 if axis.axis_name == "x" else 0,
        parse_math=False,
        usetex=False,
    )
    axis.set_tick_params(length=2 * (len(places) < len(order)))
    _Spacer(axis, axis.axes, _LEADING)


def number_groups(
    ax: Axes, along: str, model: MutualIndependenceClustering, order: np.ndarray, length: float
) -> None:
    """Put each group's number on a second axis, unless the first one has it already."""
    font = _font(order, length)
    size = min(max(font, _GROUP_FONT), _LARGEST_FONT)
    axis = ax.secondary_yaxis("right").yaxis if along == "y" else ax.secondary_xaxis("top").xaxis
    room = _LEADING if along == "y" else 0.65 * len(str(model.n_blocks_)) + 0.3
    places, starts = _spaced_groups(model, order, length, size * room)
    shown = slice(None if font >= _SMALLEST_FONT else 0)
    numbers = [*map(str, model.labels_[order[starts]])]
    axis.set_ticks(places[shown], numbers[shown], fontsize=size, color=ACCENT)
    axis.set_tick_params(length=0)
    axis.axes.spines[:].set_visible(False)
    _Spacer(axis, ax, room)


def _font(order: np.ndarray, length: float) -> float:
    return 72 * length / len(order) / _LEADING


def _spaced_groups(
    model: MutualIndependenceClustering, order: np.ndarray, length: float, points: float
) -> tuple[np.ndarray, np.ndarray]:
    """The middle and start of each group whose label has room beside larger ones."""
    edges = group_edges(model, order)
    middles = (edges[:-1] + edges[1:] - 1) / 2
    sizes = np.diff(edges)
    reach = points * len(order) / (72 * length)
    shown = np.zeros(len(sizes), bool)
    for group in np.argsort(-sizes, kind="stable"):
        is_visible = 4 * sizes[group] >= reach or not shown.any()
        shown[group] = is_visible and (abs(middles[shown] - middles[group]) >= reach).all()
    return middles[shown], edges[:-1][shown]


def _names(model: MutualIndependenceClustering) -> list[str]:
    return [*map(_shorten, model._columns.titles)]


def _shorten(name: str) -> str:
    """Keep both ends, since long names often differ in one of them only."""
    name, half = " ".join(name.split()), _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[: half - 1]}…{name[-half:]}"
