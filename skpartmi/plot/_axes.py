"""Figures of a fitting size, and ticks that name every column or else the groups."""

from typing import Any

import numpy as np
from matplotlib import pyplot as plt
from matplotlib.axes import Axes

from .._estimator import MutualIndependenceClustering

ACCENT = "#d95f02"
_LONGEST_NAME = 24
_SMALLEST_FONT, _GROUP_FONT, _LARGEST_FONT = 5.5, 7.0, 10.0
#: The height of a line of text, in units of its font size.
_LEADING = 1.15
#: What a column needs of a new figure to be named, with some room to spare.
ROW_INCHES = 0.1


def new_axes(width: float, height: float, ncols: int = 1) -> Any:
    return plt.subplots(ncols=ncols, figsize=(width, height), layout="constrained")[1]


def margin(model: MutualIndependenceClustering) -> float:
    """The inches that the longest column name takes."""
    return 0.08 * max(map(len, _names(model)))


def inches(ax: Axes) -> tuple[float, float]:
    """The size of the axes, as far as it is known before their labels are laid out."""
    return ax.bbox.width / ax.figure.dpi, ax.bbox.height / ax.figure.dpi


def group_edges(model: MutualIndependenceClustering, order: np.ndarray) -> np.ndarray:
    """Where each group starts among the ordered columns, and where the last one ends."""
    return np.flatnonzero(np.diff(model.labels_[order], prepend=-1, append=-1))


def label_axis(
    axis: Any, model: MutualIndependenceClustering, order: np.ndarray, length: float
) -> None:
    """Name every column or, if the names do not fit in `length` inches, the groups."""
    names, font = _names(model), _font(order, length)
    if font >= _SMALLEST_FONT:
        places, texts = np.arange(len(order)), [names[column] for column in order]
    else:
        places, starts, sizes = _spaced_groups(model, order, length, _GROUP_FONT * _LEADING)
        font, texts = _GROUP_FONT, []
        for start, size in zip(starts, sizes, strict=True):
            first = order[start : start + size].min()
            texts.append(
                f"{model.labels_[first]}: {names[first]}" + f" +{size - 1}" * int(size > 1)
            )
    axis.set_ticks(
        places,
        texts,
        fontsize=min(font, _LARGEST_FONT),
        rotation=90 if axis.axis_name == "x" else 0,
        parse_math=False,
        usetex=False,
    )
    axis.set_tick_params(length=2 * (len(places) < len(order)))


def number_groups(
    axis: Any, model: MutualIndependenceClustering, order: np.ndarray, length: float
) -> None:
    """Put each group's number on a second axis, unless the first one has it already."""
    font = _font(order, length)
    size = min(max(font, _GROUP_FONT), _LARGEST_FONT)
    room = size * (_LEADING if axis.axis_name == "y" else 0.65 * len(str(model.n_blocks_)) + 0.3)
    places, starts, _ = _spaced_groups(model, order, length, room)
    shown = slice(None if font >= _SMALLEST_FONT else 0)
    numbers = [*map(str, model.labels_[order[starts]])]
    axis.set_ticks(places[shown], numbers[shown], fontsize=size, color=ACCENT)
    axis.set_tick_params(length=0)
    axis.axes.spines[:].set_visible(False)


def _font(order: np.ndarray, length: float) -> float:
    return 72 * length / len(order) / _LEADING


def _spaced_groups(
    model: MutualIndependenceClustering, order: np.ndarray, length: float, points: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The middle, start and size of the largest groups, for as long as their labels have room."""
    edges = group_edges(model, order)
    middles = (edges[:-1] + edges[1:] - 1) / 2
    has_room = np.diff(middles, prepend=-np.inf) * 72 * length / len(order) >= points
    shown = np.logical_and.accumulate(has_room)
    return middles[shown], edges[:-1][shown], np.diff(edges)[shown]


def _names(model: MutualIndependenceClustering) -> list[str]:
    return [*map(_shorten, model._step.schema.columns.titles)]


def _shorten(name: str) -> str:
    """Keep both ends, since long names often differ in one of them only."""
    name, half = " ".join(name.split()), _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[: half - 1]}…{name[-half:]}"
