"""Several tables with the same columns, given as a list or a 3-D array."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import issparse, vstack

from ._annotated import is_annotated
from ._containers import as_array
from ._frames import column_labels, frame_columns, frame_library, stack_frames


class Stack(NamedTuple):
    """X as one table."""

    X: Any
    lengths: list[int] | None = None  # Of its runs, if it came as several.

    def join(self, by_row: Any, name: str) -> Any:
        """Values for each row, which may come as one array for each run."""
        if self.lengths is None or not isinstance(by_row, list | tuple | np.ndarray):
            return by_row
        if len(by_row) != len(self.lengths) or not np.ndim(by_row[0]):
            return by_row
        if (found := [*map(len, by_row)]) != self.lengths:
            raise ValueError(f"{name} has the lengths {found}, but the runs have {self.lengths}.")
        return np.concatenate(by_row)


def is_runs(X: Any) -> bool:
    """A nested list of numbers is one table; a list of tables is several."""
    if isinstance(X, np.ndarray):
        return X.ndim == 3
    return isinstance(X, list | tuple) and len(X) > 0 and _is_table(X[0])


def _is_table(item: Any) -> bool:
    if isinstance(item, list | tuple):
        return len(item) > 0 and all(isinstance(row, list | tuple | np.ndarray) for row in item)
    return len(getattr(item, "shape", ())) == 2


def stack_runs(X: Any) -> Stack:
    if not is_runs(X):
        return Stack(X)
    runs = align_runs(X)
    lengths = [run.shape[0] for run in runs]
    if frame_library(runs[0]):
        return Stack(stack_frames(runs), lengths)
    if any(map(issparse, runs)):
        return Stack(vstack(runs), lengths)
    is_numeric = all(run.dtype.kind in "biuf" for run in runs)
    return Stack(np.concatenate(runs, dtype=None if is_numeric else object), lengths)


def align_runs(runs: Sequence[Any]) -> list[Any]:
    """The runs in one kind of container, with their columns in the order of the first."""
    if not len(runs):
        raise ValueError("X holds no runs. Give at least one table.")
    if others := [k for k, run in enumerate(runs) if not _is_table(run)]:
        raise ValueError(f"X is a list of tables, but its entry {others[0]} is not a table.")
    if any(map(is_annotated, runs)):
        raise ValueError(
            "X is a list of AnnData. Join them with anndata.concat(X, label='run'), and set "
            "strata='run'."
        )
    if len({frame_library(run) for run in runs}) > 1:
        raise ValueError("The runs in X must be all arrays, or all frames of one library.")
    if frame_library(runs[0]):
        return [_align(run, k, column_labels(runs[0])) for k, run in enumerate(runs)]
    arrays = [run if issparse(run) else as_array(run) for run in runs]
    for k, run in enumerate(arrays):
        if run.shape[1] != arrays[0].shape[1]:
            raise ValueError(
                f"Run {k} has {run.shape[1]} columns, but run 0 has {arrays[0].shape[1]}. Every "
                "run needs the same columns."
            )
    return arrays


def _align(run: Any, index: int, wanted: list[Any]) -> Any:
    labels = column_labels(run)
    if labels == wanted:
        return run
    positions = {label: position for position, label in enumerate(labels)}
    known = set(wanted)
    lacks = [label for label in wanted if label not in positions]
    adds = [label for label in labels if label not in known]
    if lacks or adds or not len(labels) == len(positions) == len(wanted):
        faults = [f"lacks {lacks[:10]}"] * bool(lacks) + [f"adds {adds[:10]}"] * bool(adds)
        raise ValueError(
            f"Run {index} has other columns than run 0: it "
            f"{' and '.join(faults) or 'repeats some'}. Keep the columns that all runs share."
        )
    return frame_columns(run, [positions[label] for label in wanted])
