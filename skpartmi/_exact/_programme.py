"""Sums and maxima over all partitions of all subsets, which are bit masks.

Every partition of a set is the block that holds its highest unit, and a partition of the rest. So
only sets without the very highest unit are ever a rest, and the tables cover those: a third of the
work. Where the prior weighs the number of blocks, the tables have a layer for each number.
"""

import math
from typing import NamedTuple

import numpy as np

from .._compiled import exp, inline, jit, log, new_stop_flag, run_interruptibly


class Tables(NamedTuple):
    """By set and layer, the log of the total weight of its partitions, and of the largest one.

    The last row is the full set's. `step` is the number of layers that a block adds: 0 or 1.
    """

    totals: np.ndarray
    best: np.ndarray
    step: int
    floor: float = -math.inf  # Partitions whose blocks weigh less than this may be left out.


def counts_matter(count_weights: np.ndarray) -> bool:
    return bool((count_weights[1:] != count_weights[-1]).any() or np.isinf(count_weights[-1]))


def negligible(weights: np.ndarray) -> float:
    """States and terms less probable than this are not followed.

    Together they hold less than 1e-30 up to 16 units, and less than 1e-10 beyond.
    """
    return 1e-40 if len(weights) <= 1 << 16 else 1e-22


def count_terms(n_units: int) -> float:
    """How many terms fill the tables."""
    return (3 ** (n_units - 1) + 2**n_units - 1) / 2


def tabulate(
    weights: np.ndarray, most_blocks: int | None, stop: np.ndarray | None = None
) -> Tables:
    """Fill the tables, with a layer for each count up to `most_blocks`, or with one for all."""
    shape = (len(weights) // 2 + 1, 1 if most_blocks is None else most_blocks + 1)
    totals, best = np.zeros(shape), np.full(shape, -np.inf)
    best[0, 0], stop = 0.0, new_stop_flag() if stop is None else stop
    if most_blocks is None:
        flat, terms = (totals.ravel(), best.ravel()), np.empty(len(totals))
        run_interruptibly(lambda: _fill(weights, *flat, terms, stop), stop)
        return Tables(totals, best, 0)
    totals[0, 0] = 1.0
    run_interruptibly(lambda: _fill_layers(weights, totals, best, stop), stop)
    with np.errstate(divide="ignore"):
        np.log(totals, out=totals)
    totals += best
    return Tables(totals, best, 1)


def block_probabilities(weights: np.ndarray, tables: Tables, layers: np.ndarray) -> np.ndarray:
    """Each subset's probability of being a block, given the probability of each layer."""
    flow, result, stop = np.zeros(tables.totals.shape), np.zeros(len(weights)), new_stop_flag()
    flow[-1] = layers
    totals, step, least = tables.totals, tables.step, negligible(weights)
    run_interruptibly(lambda: _flow(weights, totals, step, least, flow, result, stop), stop)
    return result


@inline
def highest_and_others(row: int, n_subsets: int) -> tuple[int, int]:
    if 2 * row == n_subsets:
        return row, row - 1
    highest = 1
    while 2 * highest <= row:
        highest *= 2
    return highest, row - highest


@inline
def count_bits(subset: int) -> int:
    subset -= (subset >> 1) & 0x55555555
    subset = (subset & 0x33333333) + ((subset >> 2) & 0x33333333)
    return ((((subset + (subset >> 4)) & 0x0F0F0F0F) * 0x01010101) >> 24) & 0xFF


@jit
def _fill(
    weights: np.ndarray, totals: np.ndarray, best: np.ndarray, terms: np.ndarray, stop: np.ndarray
) -> None:
    for row in range(1, len(totals)):
        highest, others = highest_and_others(row, len(weights))
        whole, rest, top = np.uint64(highest + others), np.uint64(0), -math.inf
        n_terms = 1 << count_bits(others)
        for term in range(n_terms):
            weight = weights[whole - rest]
            terms[term] = weight + totals[rest]
            top = weight + best[rest] if weight + best[rest] > top else top
            rest = (rest - np.uint64(others)) & np.uint64(others)
        total = 0.0  # Relative to the best partition: between 1 and a Bell number.
        for term in range(n_terms):
            total += exp(terms[term] - top)
        best[row], totals[row] = top, top + log(max(total, 1.0))
        stop[1] += n_terms
        if stop[0]:
            return


@jit
def _fill_layers(
    weights: np.ndarray, ratios: np.ndarray, best: np.ndarray, stop: np.ndarray
) -> None:
    """Like `_fill`, but leaves each total as its ratio to the best partition's weight."""
    n_layers = best.shape[1] - 1
    for row in range(1, len(best)):
        highest, others = highest_and_others(row, len(weights))
        top, ratio = best[row, 1:], ratios[row, 1:]
        for summing in range(2):
            rest = 0
            for _ in range(1 << count_bits(others)):
                weight = weights[highest + others - rest]
                if weight > -math.inf:
                    for k in range(min(count_bits(rest) + 1, n_layers)):
                        term = weight + best[rest, k]
                        if not summing:
                            top[k] = term if term > top[k] else top[k]
                        else:
                            ratio[k] += exp(term - top[k]) * ratios[rest, k]
                rest = (rest - others) & others
        stop[1] += 1 << count_bits(others)
        if stop[0]:
            return


@jit
def _flow(
    weights: np.ndarray,
    totals: np.ndarray,
    step: int,
    least: float,
    flow: np.ndarray,
    result: np.ndarray,
    stop: np.ndarray,
) -> None:
    """Pass probability from each set down to the rests that its blocks leave."""
    for row in range(len(totals) - 1, 0, -1):
        highest, others = highest_and_others(row, len(weights))
        for layer in range(step, totals.shape[1]):
            if flow[row, layer] < least:
                continue
            rest, least_share = 0, log(least / flow[row, layer])
            for _ in range(1 << count_bits(others)):
                block = highest + others - rest
                share = weights[block] + totals[rest, layer - step] - totals[row, layer]
                if share > least_share:
                    probability = flow[row, layer] * exp(share)
                    result[block] += probability
                    flow[rest, layer - step] += probability
                rest = (rest - others) & others
        if stop[0]:
            return
