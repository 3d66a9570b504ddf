"""The dynamic programme against a list of every partition, at any range of weights."""

from functools import cache

import brute
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import logsumexp

from skpartmi import ChineseRestaurant
from skpartmi._exact import ExactDistribution
from skpartmi._exact._programme import block_probabilities, tabulate
from skpartmi._exact._scaled import scaled_block_probabilities, tabulate_scaled


@cache
def masks(n):
    """Each partition's blocks, padded with the empty set."""
    rows = [[sum(1 << unit for unit in block) for block in p] for p in brute.partitions(n)]
    return np.array([row + [0] * (n - len(row)) for row in rows])


@settings(max_examples=100)
@given(
    st.integers(0, 10**6),
    st.integers(2, 7),
    st.sampled_from([1, 30, 3000]),
    st.sampled_from([1, 30, 3000]),
    st.sampled_from([0, 0.3]),
)
def test_queries_at_any_range(seed, n, block_range, count_range, forbidden):
    rng = np.random.default_rng(seed)
    weights, by_count = block_range * rng.normal(size=2**n), count_range * rng.normal(size=n + 1)
    for array in weights, by_count:
        array[rng.random(len(array)) < forbidden] = -np.inf
    weights[0], counts = 0.0, np.count_nonzero(masks(n), axis=1)
    logs, exact = (
        weights[masks(n)].sum(axis=1) + by_count[counts],
        ExactDistribution(weights, by_count),
    )
    assert exact.log_total == pytest.approx(logsumexp(logs), abs=1e-9)
    if exact.log_total == -np.inf:
        return
    shares = np.exp(logs - logsumexp(logs))
    relevance = np.bincount(masks(n).ravel(), shares.repeat(n), 2**n)
    np.testing.assert_allclose(exact._blocks[1:], relevance[1:], atol=1e-9)
    np.testing.assert_allclose(
        exact.n_blocks_distribution(), np.bincount(counts, shares), atol=1e-9
    )
    best = np.argsort(-logs)[: min(6, np.isfinite(logs).sum())]
    expected = [brute.partitions(n)[index].to_labels().tolist() for index in best]
    assert [np.unique(row, return_inverse=True)[1].tolist() for row in exact.top(6)[0]] == expected


@pytest.mark.parametrize(("n", "most_blocks"), [(13, 13), (13, 8), (17, 17)])
def test_scaled_tables_equal_the_logarithmic_ones_in_every_layer(n, most_blocks, rng):
    sizes = np.array([mask.bit_count() for mask in range(2**n)])
    weights = 3 * rng.normal(size=2**n) - sizes**2 * (sizes > 0)
    weights[0] = 0
    scaled, whole = tabulate_scaled(weights, most_blocks), tabulate(weights, most_blocks)
    np.testing.assert_allclose(scaled.totals, whole.totals, atol=1e-9)
    np.testing.assert_allclose(scaled.best, whole.best, atol=1e-9)
    logs = whole.totals[-1] + ChineseRestaurant().log_weights(n)[1][: most_blocks + 1]
    layers = np.exp(logs - logsumexp(logs))
    np.testing.assert_allclose(
        scaled_block_probabilities(weights, scaled, layers),
        block_probabilities(weights, whole, layers),
        atol=1e-10,
    )
