"""The layered tables in plain numbers rather than logarithms, which is several times quicker.

Each set's weights are held as ratios to that of its best partition. A term then needs one
exponential for all its layers, and the layers are added as a vector. The price is range: a
partition whose blocks weigh `DEPTH` nats less than the best one's may be left out.
"""

import math

import numpy as np

from .._compiled import LANES, exp, jit, log, new_stop_flag, run_interruptibly, sum_and_max_lanes
from ._programme import Tables, count_bits, highest_and_others, negligible

#: The product of two ratios this small is still a normal number.
DEPTH = 345.0
_SMALLEST = math.exp(-DEPTH)


def tabulate_scaled(
    weights: np.ndarray, most_blocks: int, stop: np.ndarray | None = None
) -> Tables:
    n_rows, n_vectors = len(weights) // 2 + 1, most_blocks // LANES + 1
    ratios, scales = _aligned_zeros((n_rows, 2, n_vectors * LANES)), np.zeros(n_rows)
    ratios[0, :, 0] = 1.0
    # Term t of any set leaves a rest with as many units as t has bits, and so at most as many
    # blocks. Most terms therefore have nothing in the higher layers.
    bits = np.zeros(1, np.int8)
    while len(bits) < n_rows - 1:
        bits = np.concatenate([bits, bits + 1])
    picks, n_picks = np.zeros((n_vectors, len(bits)), np.int64), np.zeros((n_vectors, 32), np.int64)
    for vector in range(n_vectors):
        terms = np.flatnonzero(bits >= vector * LANES)
        picks[vector, : len(terms)] = terms
        n_picks[vector] = np.searchsorted(terms, 1 << np.arange(32))
    scratch = np.empty(n_rows, np.int64), np.empty(n_rows), np.empty(ratios.shape[1:])
    stop = new_stop_flag() if stop is None else stop
    run_interruptibly(lambda: _fill(weights, ratios, scales, picks, n_picks, *scratch, stop), stop)
    return Tables(
        ratios[:, 0, : most_blocks + 1], ratios[:, 1, : most_blocks + 1], 1, scales[-1] - DEPTH
    )


def scaled_block_probabilities(
    weights: np.ndarray, tables: Tables, layers: np.ndarray
) -> np.ndarray:
    """`block_probabilities`, for tables from `tabulate_scaled`."""
    scales = tables.totals.max(axis=1)
    ratios = tables.totals - np.where(scales > -np.inf, scales, 0.0)[:, None]
    np.exp(ratios, out=ratios)
    pulls, result, stop = np.zeros(ratios.shape), np.zeros(len(weights)), new_stop_flag()
    np.divide(layers, ratios[-1], out=pulls[-1], where=ratios[-1] > 0)
    scratch, least = (np.empty(len(ratios), np.int64), np.empty(len(ratios))), negligible(weights)
    run_interruptibly(
        lambda: _flow(weights, ratios, scales, pulls, least, result, *scratch, stop), stop
    )
    return result


def _aligned_zeros(shape: tuple[int, ...]) -> np.ndarray:
    """No vector straddles two cache lines."""
    flat = np.zeros(math.prod(shape) + LANES)
    skip = -flat.ctypes.data // flat.itemsize % LANES
    return flat[skip : skip + math.prod(shape)].reshape(shape)


@jit
def _list_terms(
    weights: np.ndarray, scales: np.ndarray, row: int, rests: np.ndarray, shares: np.ndarray
) -> tuple[int, float]:
    """Write each term's rest and its share of the top term. Return log2 of the count, and top."""
    highest, others = highest_and_others(row, len(weights))
    whole, rest, top = np.uint64(highest + others), np.uint64(0), -math.inf
    n_bits = count_bits(others)
    for term in range(1 << n_bits):
        share = weights[whole - rest] + scales[rest]
        rests[term], shares[term], top = rest, share, share if share > top else top
        rest = (rest - np.uint64(others)) & np.uint64(others)
    for term in range(1 << n_bits):
        shares[term] = exp(shares[term] - top) if shares[term] - top > -DEPTH else 0.0
    return n_bits, top


@jit
def _fill(
    weights: np.ndarray,
    ratios: np.ndarray,
    scales: np.ndarray,
    picks: np.ndarray,
    n_picks: np.ndarray,
    rests: np.ndarray,
    shares: np.ndarray,
    sums: np.ndarray,
    stop: np.ndarray,
) -> None:
    """Fill `ratios` by set, sum or best, and layer. Then turn them into logarithms of weights."""
    for row in range(1, len(ratios)):
        n_bits, scales[row] = _list_terms(weights, scales, row, rests, shares)
        for vector in range(len(picks)):
            terms = picks[vector, : n_picks[vector, n_bits]]
            sum_and_max_lanes(ratios, vector * LANES, terms, rests, shares, sums)
        for layer in range(1, ratios.shape[2]):
            if sums[1, layer - 1] > _SMALLEST:
                ratios[row, 0, layer] = sums[0, layer - 1]
                ratios[row, 1, layer] = sums[1, layer - 1]
        stop[1] += 1 << n_bits
        if stop[0]:
            return
    for row in range(len(ratios)):
        for half in range(2):
            for layer in range(ratios.shape[2]):
                ratio = ratios[row, half, layer]
                ratios[row, half, layer] = scales[row] + log(ratio) if ratio > 0.0 else -math.inf


@jit
def _flow(
    weights: np.ndarray,
    ratios: np.ndarray,
    scales: np.ndarray,
    pulls: np.ndarray,
    least: float,
    result: np.ndarray,
    rests: np.ndarray,
    shares: np.ndarray,
    stop: np.ndarray,
) -> None:
    """Pass probability down from each set. A state's probability is its pull times its ratio."""
    n_layers = ratios.shape[1]
    for row in range(len(ratios) - 1, 0, -1):
        pull = 0.0
        for layer in range(1, n_layers):
            pulls[row, layer] *= pulls[row, layer] * ratios[row, layer] > least
            pull += pulls[row, layer]
        if pull == 0.0 or stop[0]:
            continue
        highest, others = highest_and_others(row, len(weights))
        n_bits, top = _list_terms(weights, scales, row, rests, shares)
        rescale = exp(top - scales[row])
        for term in range(1 << n_bits):
            share, rest, total = shares[term] * rescale, rests[term], 0.0
            if share * pull > least:  # No ratio is above one.
                for layer in range(min(count_bits(term) + 1, n_layers - 1)):
                    passed = share * pulls[row, layer + 1]
                    pulls[rest, layer] += passed
                    total += passed * ratios[rest, layer]
                result[highest + others - rest] += total
