"""Recombine the scout's peaks.

Where two partitions differ, their blocks fall into *regions*: the smallest sets of units that both
cover with whole blocks. Each region can be taken from either, so a peak that is worse as a whole
may still improve the best one, or hold a close rival to one part of it.
"""

import math

import numpy as np

from .._compiled import Ints, Labels, Struct, compact, inline, jit
from . import _costs as costs
from . import _tuning as tuning
from ._archive import Archive, Records
from ._walker import Walker, load, log_posterior, partition_key, remember


class Grafter(Struct):
    walker: Walker
    peaks: Archive  # In no order.
    best: Labels
    best_score: float
    trial: Labels
    regions: Ints  # For each unit, the first unit of its region.
    differs: Ints  # By region.


def new_grafter(walker: Walker) -> Grafter:
    n_units = len(walker.labels)
    return Grafter(
        walker=walker,
        peaks=Records.empty(tuning.MOST_PEAKS, n_units).open(),
        best=np.zeros(n_units, np.int16),
        best_score=-np.inf,
        trial=np.zeros(n_units, np.int16),
        regions=np.zeros(n_units, np.int64),
        differs=np.zeros(n_units, np.int64),
    )


def regraft(grafter: Grafter, earlier: Records, own_peak: np.ndarray) -> Records:
    """The best partition, and then its rivals in falling order, each as a variant of it.

    The chain's own peak is among them however poor it is, since the chain needs a way out.
    """
    table = Records(grafter.peaks.keys, grafter.peaks.scores, grafter.peaks.labels)
    rows, base_score = np.vstack([table.ranked().labels, earlier.labels]), -np.inf
    while base_score < grafter.best_score:  # An earlier peak can still improve the best.
        base = grafter.best.copy()
        table.keys[:], table.scores[:] = 0, -np.inf
        grafter.best_score = -np.inf
        graft(grafter, base, 0.0)
        base_score = grafter.best_score
        for labels in rows:
            graft(grafter, labels, tuning.RIVAL)
        graft(grafter, own_peak, np.inf)
    peaks = table.ranked()
    return peaks.take(np.argsort((peaks.labels != grafter.best).any(axis=1), kind="stable"))


@inline
def _root(parents: np.ndarray, unit: int) -> int:
    while parents[unit] != unit:
        parents[unit] = parents[parents[unit]]
        unit = parents[unit]
    return unit


@inline
def _find_regions(grafter: Grafter, peak: np.ndarray) -> None:
    regions, best = grafter.regions, grafter.best
    for unit in range(len(peak)):
        regions[unit], grafter.differs[unit] = best[unit], 0
    for unit in range(len(peak)):
        a, b = _root(regions, unit), _root(regions, peak[unit])
        regions[a if a > b else b] = b if a > b else a
    for unit in range(len(peak)):
        regions[unit] = regions[regions[unit]]  # A parent comes first, so it is already a root.
        grafter.differs[regions[unit]] |= peak[unit] != best[unit]
    grafter.walker.space.work += costs.load(len(peak))


@jit
@compact
def _offer(grafter: Grafter, labels: np.ndarray, depth: float) -> float:
    """Keep a partition in place of the worst peak, if it is within `depth` nats of the best."""
    walker, peaks, worst = grafter.walker, grafter.peaks, 0
    load(walker, labels)
    score, key = log_posterior(walker), partition_key(walker)
    if not score > grafter.best_score - depth:
        return score
    remember(walker)
    walker.space.work += costs.scan(len(peaks.keys))
    for place in range(len(peaks.keys)):
        if peaks.keys[place] == key:
            return score
        worst = place if peaks.scores[place] < peaks.scores[worst] else worst
    is_best = score > grafter.best_score + 1e-6  # Rounding must not break a tie.
    if score > peaks.scores[worst] + 1e-6:
        peaks.keys[worst], peaks.scores[worst] = key, score
        for unit in range(len(labels)):
            peaks.labels[worst, unit] = labels[unit]
            grafter.best[unit] = labels[unit] if is_best else grafter.best[unit]
        grafter.best_score = score if is_best else grafter.best_score
    return score


@jit
@compact
def graft(grafter: Grafter, peak: np.ndarray, depth: float) -> None:
    """Try each region of a peak on the best partition, and keep the results within `depth` nats."""
    is_needed_whole = False
    if grafter.best_score > -math.inf:
        _find_regions(grafter, peak)
        for region in range(len(peak)):
            if grafter.differs[region]:
                for unit in range(len(peak)):
                    is_inside = grafter.regions[unit] == region
                    grafter.trial[unit] = peak[unit] if is_inside else grafter.best[unit]
                # The prior on the number of blocks can forbid one region without another.
                is_needed_whole |= _offer(grafter, grafter.trial, depth) == -math.inf
    _offer(grafter, peak, depth if is_needed_whole else -1e-6)
