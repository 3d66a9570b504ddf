"""A quick, deterministic climb to a good partition, on which the factor model is estimated."""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np
from scipy.cluster.hierarchy import linkage

from .._compiled import Floats, Floats2D, Ints, Struct, jit
from .._priors import ChineseRestaurant
from ._factor_score import COUNT, TIES, FactorScorer, Terms, score_of_sums

#: A step must gain this much, so that rounding cannot make the climb cycle.
_LEAST_GAIN = 1e-6
#: Climbs settle in about ten sweeps. This only bounds the worst case.
_MOST_SWEEPS = 100
#: The cost of each block more or fewer than asked for, relative to that of the rows and columns.
_INSISTENCE = 100.0


class _Climber(Struct):
    scorer: FactorScorer
    size_weights: Floats
    count_weights: Floats
    labels: Ints
    n_blocks: int = 0
    # By label. An unused label has sums and a weight of zero.
    sums: Floats2D
    weights: Floats
    pulls: Floats
    partners: Ints
    gains: Floats


def ward_cuts(correlation: np.ndarray, counts: Iterable[float]) -> list[np.ndarray]:
    """Labels of Ward's tree on √(1 − |r|), cut into each of about these numbers of blocks."""
    n_columns = len(correlation)
    if n_columns < 2:
        return [np.zeros(n_columns, int)]
    distances = np.sqrt(1 - np.abs(correlation[~np.tri(n_columns, dtype=bool)]).clip(max=1))
    children, cuts = linkage(distances, "ward")[:, :2].astype(int), []
    for count in sorted({min(round(count), n_columns) for count in counts}):
        roots, n_merges = np.arange(2 * n_columns), n_columns - count
        roots[children[:n_merges]] = n_columns + np.arange(n_merges)[:, None]
        for _ in range(n_merges.bit_length()):
            roots = roots[roots]
        cuts.append(np.unique(roots[:n_columns], return_inverse=True)[1])
    return cuts


def climb(terms: Terms, starts: Iterable[np.ndarray], n_blocks: int | None) -> np.ndarray:
    """The best of the local optima above these labels, under the default prior."""
    n_columns = len(terms.ties)
    size_weights, count_weights = _default_prior(n_columns)
    if n_blocks is not None:
        distance = np.abs(np.arange(n_columns + 2) - n_blocks)
        count_weights = -_INSISTENCE * terms.half_rows * n_columns * distance
    climber = _Climber(
        scorer=terms.scorer(),
        size_weights=size_weights,
        count_weights=count_weights,
        labels=np.zeros(n_columns, int),
        sums=np.zeros((n_columns, TIES + 1)),
        weights=np.zeros(n_columns),
        pulls=np.zeros(n_columns),
        partners=np.zeros(n_columns, int),
        gains=np.zeros(n_columns),
    )
    best, best_weight = climber.labels, -np.inf
    for start in starts:
        climber.labels[:] = start
        for _ in range(_MOST_SWEEPS):
            if not (_sweep(climber) or _merge(climber)):
                break
        weight = climber.weights.sum() + count_weights[climber.n_blocks]
        if weight > best_weight + _LEAST_GAIN:
            best, best_weight = climber.labels.copy(), weight
    _, first, labels = np.unique(best, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[labels]


@lru_cache(maxsize=256)
def _default_prior(n_columns: int) -> tuple[np.ndarray, np.ndarray]:
    by_size, by_count = ChineseRestaurant().log_weights(n_columns)
    return by_size, np.append(by_count, -np.inf)


@jit
def _weight(climber: _Climber, label: int, other: np.ndarray, sign: float, ties: float) -> float:
    sums = climber.sums[label]
    prior = climber.size_weights[int(sums[COUNT] + sign * other[COUNT] + 0.5)]
    return prior + score_of_sums(climber.scorer, sums, other, sign, ties)


@jit
def _clear(values: np.ndarray) -> None:
    for i in range(len(values)):
        values[i] = 0.0


@jit
def _add_pulls(climber: _Climber, column: int) -> None:
    ties = climber.scorer.ties[column]
    for j in range(len(ties)):
        climber.pulls[climber.labels[j]] += ties[j]


@jit
def _add_up(climber: _Climber) -> None:
    """Compute every block's sums and weight afresh from the labels."""
    scorer, labels, sums = climber.scorer, climber.labels, climber.sums
    for label in range(len(labels)):
        _clear(sums[label])
    for column in range(len(labels)):
        ties, pull = scorer.ties[column], 0.0
        for j in range(len(labels)):
            pull += ties[j] if labels[j] == labels[column] else 0.0
        sums[labels[column], TIES] += pull
        for term in range(TIES):
            sums[labels[column], term] += scorer.by_column[term, column]
    climber.n_blocks = 0
    for label in range(len(labels)):
        climber.weights[label] = _weight(climber, label, sums[label], 0.0, 0.0)
        climber.n_blocks += sums[label, COUNT] > 0.5


@jit
def _best_label(climber: _Climber, column: int) -> int:
    own, terms, pulls = climber.labels[column], climber.scorer.by_column[:, column], climber.pulls
    by_count, n_others = climber.count_weights, climber.n_blocks - (climber.sums[own, COUNT] < 1.5)
    best, best_gain = (
        own,
        climber.weights[own] - _weight(climber, own, terms, -1.0, -2 * pulls[own]),
    )
    best_gain += by_count[climber.n_blocks] - by_count[n_others] + _LEAST_GAIN
    for label in range(len(pulls)):
        if label == own:
            continue
        if climber.sums[label, COUNT] < 0.5:
            gain = by_count[n_others + 1] - by_count[n_others]
        else:
            gain = _weight(climber, label, terms, 1.0, 2 * pulls[label]) - climber.weights[label]
        if gain > best_gain:
            best, best_gain = label, gain
    return best


@jit
def _shift(climber: _Climber, label: int, column: int, sign: float) -> None:
    sums, terms = climber.sums[label], climber.scorer.by_column[:, column]
    climber.n_blocks -= sums[COUNT] > 0.5
    for term in range(TIES):
        sums[term] += sign * terms[term]
    sums[TIES] += 2 * sign * climber.pulls[label]
    climber.n_blocks += sums[COUNT] > 0.5
    climber.weights[label] = _weight(climber, label, terms, 0.0, 0.0)


@jit
def _sweep(climber: _Climber) -> bool:
    """Move each column to its best block, and say whether any moved."""
    _add_up(climber)
    moved = False
    for column in range(len(climber.labels)):
        _clear(climber.pulls)
        _add_pulls(climber, column)
        own, best = climber.labels[column], _best_label(climber, column)
        if best != own:
            _shift(climber, own, column, -1.0)
            _shift(climber, best, column, 1.0)
            climber.labels[column], moved = best, True
    return moved


@jit
def _find_partner(climber: _Climber, label: int) -> None:
    """Note the block that this one gains most by joining. Lone columns are left to `_sweep`."""
    sums, weights = climber.sums, climber.weights
    climber.gains[label] = -np.inf
    if sums[label, COUNT] < 1.5:
        return
    _clear(climber.pulls)
    for column in range(len(weights)):
        if climber.labels[column] == label:
            _add_pulls(climber, column)
    for other in range(len(weights)):
        if other != label and sums[other, COUNT] > 1.5:
            ties = sums[other, TIES] + 2 * climber.pulls[other]
            gain = _weight(climber, label, sums[other], 1.0, ties) - weights[label] - weights[other]
            if gain > climber.gains[label]:
                climber.gains[label], climber.partners[label] = gain, other


@jit
def _merge(climber: _Climber) -> bool:
    """Join pairs of blocks, best first, until one is wanted twice. False if none gains."""
    gains, labels, by_count = climber.gains, climber.labels, climber.count_weights
    for label in range(len(gains)):
        _find_partner(climber, label)
    n_before = climber.n_blocks
    while True:
        best = 0
        for label in range(len(gains)):
            best = label if gains[label] > gains[best] else best
        gain = gains[best] + by_count[climber.n_blocks - 1] - by_count[climber.n_blocks]
        other = climber.partners[best]
        if gain < _LEAST_GAIN or gains[other] == -np.inf:
            return climber.n_blocks < n_before
        for column in range(len(labels)):
            labels[column] = best if labels[column] == other else labels[column]
        gains[best] = gains[other] = -np.inf
        climber.n_blocks -= 1
