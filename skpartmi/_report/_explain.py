"""Why two columns share a block: the chain of dependent pairs between them."""

from contextlib import suppress
from typing import Any

import numpy as np

from .._base import TooWideError
from .._grouping import Links, Result
from .._partitions import Columns
from ._chains import chain_between
from ._frame import import_pandas

_SOURCES = [
    "correlation",
    "correlation of their groups",
    "means in bins",
    "parity",
    "correlation of innovations",
    "correlation implied by the factors",
]


def explanation(model: Result, columns: Columns, labels: np.ndarray, a: Any, b: Any) -> Any:
    """`labels` are those of the whole partition, with −1 for `given` and `strata`."""
    pd = import_pandas("explain")
    (start,), (end,) = columns.resolve([a], "a"), columns.resolve([b], "b")
    if wrong := [column for column in (start, end) if labels[column] < 0]:
        raise ValueError(
            f"explain was asked of {columns.describe(wrong[:1])}, which given or strata leaves out "
            "of every block. Ask about the other columns."
        )
    block = np.flatnonzero((labels == labels[start]) & (labels == labels[end]))
    steps = Links.join([])
    strengths = np.zeros(0)
    if len(block) and start != end:
        steps = chain_between(model.links(block), len(block), *np.searchsorted(block, [start, end]))
        strengths = np.full(len(steps), np.nan)
        for k, pair in enumerate(block[np.c_[steps.first, steps.second]]):
            with suppress(TooWideError):
                strengths[k] = model.dependence(pair)[0, 1]
    table = {
        "source": pd.Series(columns.keys(block[steps.first]), dtype=object),
        "target": pd.Series(columns.keys(block[steps.second]), dtype=object),
        "evidence": steps.evidence.astype(float),
        "correlation": strengths,
        "shown_by": pd.Series([_SOURCES[source] for source in steps.source], dtype=object),
    }
    return pd.DataFrame(table)
