"""Rows that follow one another in time."""

import numpy as np

from .._base import warn
from .._statistics import autocorrelated_columns
from ._sample import Sample

#: A block with a smaller share of autocorrelated columns does not owe its existence to them.
_SLOW_SHARE = 0.2


def warn_of_time_series(samples: list[Sample], labels: np.ndarray) -> None:
    """Only if a block is made in good part of autocorrelated columns, which is the harm."""
    if not samples or samples[0].effective_n_samples is not None or len(set(labels)) == len(labels):
        return
    found = np.concatenate([autocorrelated_columns(sample.table) for sample in samples])
    slow = np.flatnonzero(np.bincount(found, minlength=len(labels)) > len(samples) / 4)
    counts = np.bincount(labels[slow], minlength=len(labels))
    sizes = np.bincount(labels, minlength=len(labels))
    if len(joined := slow[(counts > np.maximum(1, _SLOW_SHARE * sizes))[labels[slow]]]):
        warn(
            f"The rows of X are autocorrelated in {samples[0].columns.describe(joined)}, which "
            "makes independent columns seem dependent. If they are a time series, set "
            "effective_n_samples='auto'; and for prices or other random walks, fit their "
            "differences. If they are samples sorted by experiment, batch or subject, add that as "
            "a column and name it in given or strata."
        )
