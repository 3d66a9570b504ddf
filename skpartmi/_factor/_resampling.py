"""Probabilities from repeating the whole fit on reweighted rows."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base import is_name
from .._partitions import Draws, distinct_rows, first_members
from .._repeat import repeat

#: The Monte Carlo standard error that ``tol="auto"`` allows a probability. It takes 157 resamples,
#: with which two seeds seldom differ by 0.2 in one pair of a thousand.
_USUAL_TOL = 0.04

Resampler = Callable[[np.random.Generator], np.ndarray]


def tolerance(params: dict[str, Any]) -> float:
    return _USUAL_TOL if params["tol"] is None or is_name(params["tol"], "auto") else params["tol"]


def n_resamples(params: dict[str, Any], tol: float) -> int:
    """Enough that a probability of one half is within `tol`, unless `max_iter` allows fewer."""
    needed = math.ceil(0.25 / tol**2 - 1e-9)
    if is_name(params["max_iter"], "auto"):
        return needed
    return int(params["max_iter"] if params["tol"] is None else min(needed, params["max_iter"]))


def resample(resampler: Resampler, best: np.ndarray, count: int, params: dict[str, Any]) -> Draws:
    rows = repeat(resampler, count, params["random_state"], params["n_jobs"], params["verbose"])
    return _tally(first_members(np.array([best, *rows], np.int32)))


def _tally(labels: np.ndarray) -> Draws:
    """The first row is the fit to the rows as they are, which is taken as the most probable.

    Any partition that was drawn more often shares its excess with it, as in isotonic regression.
    """
    first, which = distinct_rows(labels)
    counts = np.bincount(which[1:], minlength=len(first)).astype(float)
    order = np.lexsort((first, -counts, first > 0))
    means = np.cumsum(counts[order]) / np.arange(1, len(order) + 1)
    counts = counts[order]
    counts[: means.argmax() + 1] = means.max()
    return Draws(labels[first[order]], counts)


def unit_errors(draws: Draws) -> np.ndarray:
    """For each unit, a bound on the standard error of the probability that another joins it.

    No pair's answer changes more often than the unit's group does.
    """
    best = draws.labels[0]
    n_changed = np.zeros(len(best))
    for labels, count in zip(draws.labels, draws.counts, strict=True):
        # Groups are named by their first members, so two that agree have one name.
        is_moved = labels != best
        is_changed = np.isin(labels, labels[is_moved]) | np.isin(best, best[is_moved])
        n_changed += count * is_changed
    n_draws = draws.counts.sum()
    # Agreement among few resamples is no certainty: Laplace's rule keeps its error above zero.
    shares = ((n_changed + 1) / (n_draws + 2)).clip(max=0.5)
    return np.sqrt(shares * (1 - shares) / n_draws)
